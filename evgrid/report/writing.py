"""Write the files that describe a result: the summary, the diagnostics, the report and STAC."""

import json
from dataclasses import asdict
from datetime import date
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.events.timeline import Timeline
from evgrid.fingerprints import build
from evgrid.formats import stamp
from evgrid.models.drought.layers import is_drought
from evgrid.models.interface import Context, Fitted
from evgrid.report.evidence import Evidence
from evgrid.report.page import report_page
from evgrid.report.provenance import input_digests
from evgrid.results import folder
from evgrid.results.naming import (
    BANDS,
    Map,
    bands_of,
    headline_period,
    maps_of,
    with_period,
)
from evgrid.results.stac import stac_item
from evgrid.results.store import map_layers, open_group
from evgrid.results.tables import write_sites_csv
from evgrid.results.workspace import Workspace
from evgrid.spatial import world_elevation
from evgrid.status import Status
from evgrid.storage import Location
from evgrid.study import Study
from evgrid.study_files import study_text
from evgrid.surveys.interface import SITE_PROBLEMS, Survey
from evgrid.variables import Variable, names_in, with_variable

_STATES = {Status.OK: "a fit", Status.NO_COVARIATE: "no covariate", **SITE_PROBLEMS}
_STATES[Status.UNCONVERGED] = "levels from a sampler that did not converge"


def report_pictures(layers: xr.Dataset, space: Workspace) -> list[tuple[Map, Location]]:
    """The maps in the report, and the folder of each. Some are drawn for it alone."""
    period, maps = headline_period(layers), space.result / "maps"
    own, variables = {item.stem: item for item in maps_of(layers)}, names_in(layers)
    if is_drought(layers):
        return []
    if variables:
        stems = [with_variable(with_period("return_level", period), name) for name in variables]
        stems = ["joint_return_period_and", *stems, "chi", "copula", "status"]
        return [(own[stem], maps) for stem in stems]
    bands = {band.stem: band for band in bands_of(layers)}
    estimate, *spread, _ = (bands[with_period(name, period)] for name in BANDS.values())
    extra = [(band, space.drafts) for band in spread]
    others = ("status", "extremal_coefficient", with_period("joint_exceedance", period))
    return [(own[estimate.stem], maps), *extra, *((own[k], maps) for k in others if k in own)]


def write_descriptions(
    space: Workspace,
    study: Study,
    survey: Survey,
    fitted: Fitted,
    context: Context,
    evidence: list[Evidence],
    tallies: list[dict[str, Any]],
    attributes: dict[str, Any],
    inputs: list[Location],
) -> None:
    validation = _validation(evidence)
    scores = fitted.scores | evidence[0].validation.get("residuals", {})
    said = {"scores": scores | _headline_scores(validation["scores"]), **fitted.tables}
    variables = survey.variables if study.is_paired else ()
    found = (fitted, context, tallies)
    summary = write_summary(
        space, study, survey, *found, attributes, said | {"validation": validation}, variables
    )
    with (space.result / "diagnostics.csv").writing() as path:
        write_sites_csv(pd.concat([each.table.assign(**_label(each)) for each in evidence]), path)
    layers = map_layers(open_group(space.store, "sites")) if study.is_paired else evidence[0].layers
    page = report_page(
        summary,
        evidence,
        pictures_of(layers, report_pictures(layers, space)),
        fitted.sections(),
        is_peaks=study.events.kind != "maxima",
        panels=fitted.panels,
        covered={k.partition(".")[2]: v for k, v in fitted.scores.items() if "coverage." in k},
        **context_of(study, survey, *found, inputs),
    )
    (space.result / "report.html").write(page.encode())
    write_stac(space, survey, summary, layers)


def write_summary(
    space: Workspace,
    study: Study,
    survey: Survey,
    fitted: Fitted,
    context: Context,
    tallies: list[dict[str, Any]],
    attributes: dict[str, Any],
    said: dict[str, Any],
    variables: tuple[Variable, ...],
) -> dict[str, Any]:
    """With the study. `said` is the model's own part, and `variables` are those of the layers."""
    spans = list(map(_span, survey.timelines, survey.observed or repeat(True)))
    summary = {
        "name": study.name,
        **{key: value for key, value in attributes.items() if key != "title"},
        "quantity": " and ".join(dict.fromkeys(each.quantity for each in survey.variables)),
        "units": " and ".join(dict.fromkeys(each.units for each in survey.variables)),
        **({"variables": list(map(asdict, variables))} if variables else {}),
        "record": [min(span[0] for span in spans), max(span[1] for span in spans)],
        "return_periods": study.return_periods,
        "n_sites": survey.size,
        "n_events": sum(part["events"] for part in tallies),
        "parameters": fitted.parameters,
        **said,
        "warnings": list(dict.fromkeys(context.notes)),
        **{key: value for key, value in stamp("result").items() if key.startswith("evgrid")},
    }
    store_summary(space.result, summary)
    (space.result / "study.yaml").write(study_text(study).encode())
    return summary


def store_summary(result: Location, summary: dict[str, Any]) -> None:
    text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
    (result / "summary.json").write(text.encode())


def pictures_of(layers: xr.Dataset, maps: list[tuple[Map, Location]]) -> dict[str, bytes]:
    """By heading, those that were drawn."""
    files = {item.heading(layers): at / f"{item.stem}.png" for item, at in maps}
    return {heading: file.read() for heading, file in files.items() if file.exists()}


def context_of(
    study: Study,
    survey: Survey,
    fitted: Fitted,
    context: Context,
    tallies: list[dict[str, Any]],
    inputs: list[Location],
) -> dict[str, Any]:
    """What every report tells."""
    statuses = np.sum([part["statuses"] for part in tallies], axis=0)
    given = context.terrain.covariate_names if context.terrain else ()
    covariates = given if fitted.covariates is None else fitted.covariates
    return {
        "noun": survey.noun,
        "statuses": {state: statuses[code] for code, state in _STATES.items() if statuses[code]},
        "method": fitted.method,
        "covariates": covariates,
        "elevation_credit": world_elevation.CREDIT
        * any(world_elevation.NAME in c for c in covariates),
        "inputs": input_digests(inputs),
        "reading": survey.reading,
        "build": build(),
        "study": study_text(study),
    }


def write_stac(
    space: Workspace, survey: Survey, summary: dict[str, Any], layers: xr.Dataset
) -> None:
    """Last, since it lists the other files."""
    files = [folder.STORE, *(name for name in folder.files_in(space.result) if name != "stac.json")]
    item = stac_item(summary, survey.area.grid if survey.area else None, files, maps_of(layers))
    (space.result / "stac.json").write(item.encode())


def _label(evidence: Evidence) -> dict[str, str]:
    return {"variable": evidence.variable.name} if evidence.variable.name else {}


def _validation(evidence: list[Evidence]) -> dict[str, Any]:
    return {
        "scores": [_label(each) | row for each in evidence for row in each.validation["scores"]],
        "pit": {
            with_variable(design, each.variable.name): pit
            for each in evidence
            for design, pit in each.validation["pit"].items()
        },
        **{key: evidence[0].validation[key] for key in ("terrain", "missed")},
    }


def _headline_scores(rows: list[dict[str, Any]]) -> dict[str, float]:
    return {
        with_variable(f"{name}_{row['return_period']}y", row.get("variable")): row[name]
        for row in rows
        if row["method"] == "study"
        for name in ("quantile_score", "exceedance")
    }


def _span(timeline: Timeline, observed: np.ndarray | bool) -> list[str]:
    """The first and last day with a value in use, moved if the ordinary calendar lacks it."""
    used = timeline.selected & observed
    times = timeline.times[used if used.any() else timeline.selected]
    first, last = (str(time)[:10] for time in times[[0, -1]])
    if not timeline.step:
        return [f"{first[:4]}-01-01", f"{last[:4]}-12-31"]

    def ordinary(day: str) -> str:
        try:
            return date.fromisoformat(day).isoformat()
        except ValueError:
            return f"{day[:8]}28"

    return [ordinary(first), ordinary(last)]
