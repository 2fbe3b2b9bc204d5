"""Cross-validation in full: every fold fits every candidate afresh."""

import io
import json
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from evgrid.cluster.runner import Runner
from evgrid.downloads import fetch_dataset
from evgrid.errors import InputError
from evgrid.events.pairing import margins_of
from evgrid.events.timeline import years_of
from evgrid.formats import is_zarr, stamp
from evgrid.ingest.series import series_files
from evgrid.ingest.sources import other_inputs
from evgrid.report.page import validation_page
from evgrid.results.tables import write_csv
from evgrid.results.workspace import scratch_space
from evgrid.storage import Location
from evgrid.study import Study
from evgrid.study_data import saved_data
from evgrid.study_files import load_study, study_text
from evgrid.surveys import open_survey
from evgrid.validation.candidates import check_comparable, for_levels, for_margin, variations
from evgrid.validation.findings import warnings_of
from evgrid.validation.folds import Candidate, Fold, areas, dealt, judged, predict
from evgrid.validation.scoring import STUDY
from evgrid.variables import Variable, with_variable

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
    with ExitStack() as stack:
        studies = [load_study(stack.enter_context(saved_data(each))) for each in (study, *others)]
        found = validate_studies(
            studies, Location.of(output), Runner(client), folds, hold_out_years
        )
    return pd.DataFrame(found["scores"])


def validate_studies(
    studies: list[Study], output: Location, runner: Runner, folds: int, hold_out_years: bool
) -> dict[str, Any]:
    if not 2 <= folds <= MAX_FOLDS:
        raise InputError(f"folds is {folds}; give from 2 to {MAX_FOLDS:,}.")
    if studies[1:] and any(each.is_paired or each.events.kind == "droughts" for each in studies):
        raise InputError("--against compares studies of one series' maxima, peaks or storms.")
    _check_destination(output)
    first, notes = studies[0], list[str]()
    with threadpool_limits(1, "blas"), scratch_space(output) as scratch:
        study, variables = open_candidate(first, STUDY, scratch / "0", runner, notes)
        against = []
        for number, other in enumerate(studies[1:], 1):
            name = f"against {number}: {other.name}"
            against.append(open_candidate(other, name, scratch / str(number), runner, [])[0])
            check_comparable(first, study, other, against[-1])
        designs = designs_of(study, folds, hold_out_years, first.seed)
        if first.events.kind == "droughts":
            variables, parts = _of_droughts(study, variables[0].units, designs, first, runner)
        else:
            parts = []
            for variable, own in zip(variables, _by_series(study), strict=True):
                candidates = [own, *variations(own), *against]
                for design, hidden in designs.items():
                    parts.append(
                        _labelled(_run_design(design, hidden, candidates, first, runner), variable)
                    )
        if not (scores := [row for part in parts for row in part["scores"]]):
            raise InputError(
                f"{first.name}: too little is left to fit or to score once a fold is hidden. Give "
                "longer records, with whole years, or more folds."
            )
        notes = [note for part in parts for note in part["notes"]] + notes
        breakdowns = {k: [row for part in parts for row in part[k]] for k in ("terrain", "missed")}
        found = {
            "name": first.name,
            "units": study.sample.attrs["units"],
            **({"variables": list(map(asdict, variables))} if variables[1:] else {}),
            "interval": first.interval,
            "folds": folds,
            "hold_out_years": hold_out_years,
            "scores": scores,
            "pit": {design: pit for part in parts for design, pit in part["pit"].items()},
            **breakdowns,
            "warnings": list(dict.fromkeys(notes + warnings_of({"scores": scores} | breakdowns))),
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


def open_candidate(
    study: Study, name: str, scratch: Location, runner: Runner, notes: list[str]
) -> tuple[Candidate, tuple[Variable, ...]]:
    fetch_dataset(study, runner, notes)
    other_inputs(study)
    survey = open_survey(study, series_files(study), runner, notes)
    runner.share(scratch / "depot")
    bands, terrain = survey.extremes(scratch)
    sample, timeline = survey.sample(_SCORED_SITES), survey.timelines[0]
    sample = sample.assign_attrs(units=survey.variables[0].units, year_start=timeline.year_start)
    assert study.model
    years = years_of(survey.timelines)
    return Candidate(name, for_levels(study.model), bands, terrain, sample, years), survey.variables


def _by_series(study: Candidate) -> list[Candidate]:
    """Each of two is validated as if it were alone."""
    if len(margins := margins_of(study.sample)) == 1:
        return [study]
    return [
        replace(study, settings=for_margin(study.settings, side), bands=[own], sample=own)
        for side, own in enumerate(margins)
    ]


def _labelled(part: dict[str, Any], variable: Variable) -> dict[str, Any]:
    label = {"variable": variable.name} if variable.name else {}
    return part | {
        "scores": [label | row for row in part["scores"]],
        "pit": {with_variable(design, variable.name): pit for design, pit in part["pit"].items()},
    }


def _of_droughts(
    own: Candidate, units: str, designs: dict[str, list[Fold]], study: Study, runner: Runner
) -> tuple[tuple[Variable, ...], list[dict[str, Any]]]:
    from evgrid.models.drought.layers import mark_variables  # they are slow to import
    from evgrid.validation.droughts import by_mark, predict_droughts

    variables, parts = mark_variables(units), []
    found = {
        design: runner.map(f"Leaving out {design}", predict_droughts, folds, own, study.seed)
        for design, folds in designs.items()
    }
    for i, (variable, scored) in enumerate(zip(variables, by_mark(own), strict=True)):
        for design, folds in designs.items():
            pairs = [(fold, levels[i]) for fold, levels in zip(folds, found[design], strict=True)]
            part = judged(design, scored, pairs, study.interval, study.seed)
            # Most years have no drought, so the 2-year level is 0.
            part["scores"] = [row for row in part["scores"] if row["return_period"] > 2]
            parts.append(_labelled(part | {"notes": []}, variable))
    return variables, parts


def designs_of(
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
