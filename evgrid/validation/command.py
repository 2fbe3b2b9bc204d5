"""Cross-validation in full: every fold fits every candidate afresh."""

import io
import json
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from evgrid.cluster.runner import Runner
from evgrid.downloads import fetch_dataset
from evgrid.errors import InputError
from evgrid.formats import is_zarr, stamp
from evgrid.ingest.sources import other_inputs, source_files
from evgrid.report.page import validation_page
from evgrid.results.tables import write_csv
from evgrid.results.workspace import scratch_space
from evgrid.storage import Location
from evgrid.study import Study
from evgrid.study_files import load_study, study_text
from evgrid.surveys import open_survey
from evgrid.validation.candidates import check_comparable, for_levels, variations
from evgrid.validation.findings import warnings_of
from evgrid.validation.folds import Candidate, Fold, areas, dealt, judged, predict
from evgrid.validation.scoring import STUDY

if TYPE_CHECKING:
    from distributed import Client

Source = str | os.PathLike[str] | Mapping[str, Any]
FILES = ("validation.json", "validation.csv", "validation.html")
MAX_FOLDS = 1000
_SCORED_SITES = 2000
_MOST_GROUPS = 10  # of areas or of years; more would make an area no test of distance
_YEAR_GROUPS = 3  # beside hidden sites, where each group multiplies the fits


def validate(
    study: Source,
    output: str | os.PathLike[str],
    client: "Client | None" = None,
    *,
    folds: int = 10,
    hold_out_years: bool = False,
    against: Sequence[Source] = (),
) -> pd.DataFrame:
    """Cross-validate a study, write validation.json, .csv and .html, and return the scores.

    `study`, `output` and `client` are those of `run`; `output` may be a result folder.

    Parameters
    ----------
    folds
        How many groups of stations, of areas and of years are left out in turn.
    hold_out_years
        Hide the years that are scored from the remaining stations too, since they share storms.
    against
        Other studies of the same records, to be scored beside this one.
    """
    others = [against] if isinstance(against, str | os.PathLike | Mapping) else against
    studies = [load_study(source) for source in (study, *others)]
    found = validate_studies(studies, Location.of(output), Runner(client), folds, hold_out_years)
    return pd.DataFrame(found["scores"])


def validate_studies(
    studies: list[Study], output: Location, runner: Runner, folds: int, hold_out_years: bool
) -> dict[str, Any]:
    if not 2 <= folds <= MAX_FOLDS:
        raise InputError(f"folds is {folds}; give from 2 to {MAX_FOLDS:,}.")
    if any(study.is_paired for study in studies):
        raise InputError(
            "`validate` scores the levels of one series. Give it each alone; the report of a joint "
            "study already tests its margins and its copula."
        )
    if any(study.events.kind == "droughts" for study in studies):
        raise InputError(
            "`validate` scores yearly extremes, which droughts are not. `run` already tests the "
            "forecasts and the map on what they have not seen: read its report."
        )
    _check_destination(output)
    first, notes = studies[0], list[str]()
    with threadpool_limits(1, "blas"), scratch_space(output) as scratch:
        study = _opened(first, STUDY, scratch / "0", runner, notes)
        candidates = [study, *variations(study)]
        for number, other in enumerate(studies[1:], 1):
            name = f"against {number}: {other.name}"
            candidates.append(_opened(other, name, scratch / str(number), runner, []))
            check_comparable(first, study, other, candidates[-1])
        parts = [
            _run_design(design, own, candidates, first, runner)
            for design, own in _designs(study, folds, hold_out_years, first.seed).items()
        ]
        if not (scores := [row for part in parts for row in part["scores"]]):
            raise InputError(
                f"{first.name}: too little is left to fit or to score once a fold is hidden. Give "
                "longer records, with whole years, or more folds."
            )
        found = {
            "name": first.name,
            "units": study.sample.attrs["units"],
            "interval": first.interval,
            "folds": folds,
            "hold_out_years": hold_out_years,
            "scores": scores,
            "pit": {design: pit for part in parts for design, pit in part["pit"].items()},
            "warnings": [note for part in parts for note in part["notes"]]
            + notes
            + warnings_of(scores),
            **{
                key: value for key, value in stamp("validation").items() if key.startswith("evgrid")
            },
        }
        write_csv(pd.DataFrame(scores), table := io.BytesIO())
        text = json.dumps(found, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
        contents = (
            text.encode(),
            table.getvalue(),
            validation_page(found, study_text(first)).encode(),
        )
        for name, content in zip(FILES, contents, strict=True):
            (output / name).write(content)
    return found


def _check_destination(output: Location) -> None:
    with output.reaching():
        if output.is_file() or is_zarr(output):
            raise InputError(f"{output} is a file or a Zarr store. Give a folder.")
        taken = [output / name for name in FILES if (output / name).exists()]
        if taken and not (
            (output / FILES[0]).is_file()
            and b'"evgrid_format": "validation"' in (output / FILES[0]).read()
        ):
            raise InputError(
                f"{taken[0]} is not evgrid's, and would be overwritten. Choose another folder."
            )


def _opened(
    study: Study, name: str, scratch: Location, runner: Runner, notes: list[str]
) -> Candidate:
    fetch_dataset(study, runner, notes)
    other_inputs(study)
    survey = open_survey(study, source_files(study.observations), runner, notes)
    runner.share(scratch / "depot")
    bands, terrain = survey.extremes(scratch)
    sample, (timeline,) = survey.sample(_SCORED_SITES), survey.timelines
    sample = sample.assign_attrs(units=survey.variables[0].units, year_start=timeline.year_start)
    assert study.model
    return Candidate(name, for_levels(study.model), bands, terrain, sample, timeline.years)


def _designs(
    study: Candidate, count: int, hold_out_years: bool, seed: int
) -> dict[str, list[Fold]]:
    designs = {}
    if study.terrain:
        points = study.terrain.sites.points
        years = dealt(study.years, _YEAR_GROUPS, seed) if hold_out_years else [None]
        groups = {
            "stations": dealt(np.arange(len(points)), count, seed),
            "blocks": areas(points, min(count, _MOST_GROUPS)),
        }
        designs = {
            name: [Fold(*pair) for pair in product(own, years)] for name, own in groups.items()
        }
    designs["years"] = [
        Fold(None, years) for years in dealt(study.years, min(count, _MOST_GROUPS), seed)
    ]
    return designs


def _run_design(
    design: str, folds: list[Fold], candidates: list[Candidate], study: Study, runner: Runner
) -> dict[str, Any]:
    able = [each for each in candidates if each.terrain or design == "years"]
    jobs = list(product(range(len(able)), [f for f in folds if f.scored(able[0])[0].any()]))
    found = runner.map(f"Leaving out {design}", predict, jobs, able, study.seed)
    pairs = [(fold, levels) for (_, fold), (levels, _) in zip(jobs, found, strict=True)]
    caveats = Counter(caveat for _, caveat in found if caveat)
    notes = [
        f"{caveat} in {count} of the folds that leave out {design}, so doubt those scores."
        for caveat, count in caveats.items()
    ]
    return judged(design, able[0], pairs, study.interval, study.seed) | {"notes": notes}
