"""Write what describes a drought study: its summary, its tables, its report and its forecast."""

import json
from typing import Any

import numpy as np
import xarray as xr

from evgrid.charts import Section
from evgrid.events.droughts import MARKS, month_text
from evgrid.events.episodes import State
from evgrid.models.drought.forecast.layers import FILLED, FORECAST_LAYERS, STATE, filled_notes
from evgrid.models.drought.layers import mark_variables
from evgrid.models.drought.sites import MONTHLY, RECENT
from evgrid.models.interface import Context, Fitted
from evgrid.report import writing
from evgrid.report.page import rendered
from evgrid.results.folder import DROUGHT, STORE
from evgrid.results.naming import column_name, headline_period, maps_of
from evgrid.results.store import map_layers, open_group, with_ids
from evgrid.results.tables import write_sites_csv
from evgrid.results.workspace import Workspace
from evgrid.storage import Location
from evgrid.study import Study
from evgrid.surveys.interface import Survey

_FORECAST_MAPS = (STATE, "months_remaining", "chance_ending")
_LISTED = 300


def _pictures(layers: xr.Dataset, stems: list[str], folder: Location) -> dict[str, bytes]:
    """None of a station or two, which make no map."""
    own, stems = {item.stem: item for item in maps_of(layers)}, stems * (layers.sizes["site"] > 2)
    return writing.pictures_of(layers, [(own[stem], folder / "maps") for stem in stems])


def write_drought_descriptions(
    space: Workspace,
    study: Study,
    survey: Survey,
    fitted: Fitted,
    context: Context,
    tallies: list[dict[str, Any]],
    attributes: dict[str, Any],
    inputs: list[Location],
) -> None:
    assert fitted.account
    sites = with_ids(open_group(space.store, "sites"))
    account, layers = fitted.account(sites, survey.noun), map_layers(sites)
    for name, table in account.tables.items():
        target = "diagnostics.csv" if name == "checks" else f"{DROUGHT}/{name}.csv"
        with (space.result / target).writing() as path:
            write_sites_csv(table, path)
    if not any(part["fitted"] for part in tallies):
        context.notes.insert(0, "No site has enough droughts, so there are no return levels.")
    month = month_text(sites[MONTHLY].first_month + sites.sizes["month"] - 1)
    context.notes.extend(_dropped_notes(space.folder, month))
    said = {"scores": account.scores, **account.summary}
    said["forecast"] = {"month": month, "fitted_to": month, "warnings": filled_notes(sites, sites)}
    variables = mark_variables(context.units)
    summary = writing.write_summary(
        space, study, survey, fitted, context, tallies, attributes, said, variables
    )
    stems = [column_name("return_level", headline_period(layers), mark) for mark in MARKS]
    stems = [stems[1], *stems[::2], "threshold", "rate", "status", STATE]
    page = rendered(
        "drought.html",
        summary=summary,
        pictures=_pictures(layers, stems, space.result),
        sections=account.sections,
        panels=account.panels,
        **writing.context_of(study, survey, fitted, context, tallies, inputs),
    )
    (space.result / "report.html").write(page.encode())
    write_bulletin(space.result, summary, sites)
    writing.write_stac(space, survey, summary, layers)


def _dropped_notes(folder: Location, month: str) -> list[str]:
    """Months that were added to the result which this one replaces."""
    if not (folder / STORE / "sites" / RECENT).exists():
        return []
    try:
        reached = json.loads((folder / "summary.json").read())["forecast"]["month"]
    except (OSError, ValueError, KeyError):  # a run was stopped while replacing it
        return []
    note = (
        f"The earlier result had months added up to {reached}, but the study's record ends in "
        f"{month}. Add them again with `evgrid forecast --add`."
    )
    return [note] if reached > month else []


def write_bulletin(folder: Location, summary: dict[str, Any], sites: xr.Dataset) -> None:
    """One page on the month that is forecast. `sites` have ids."""
    now = sites[[*FORECAST_LAYERS, FILLED]].load()
    states = now[STATE].to_numpy()
    dry = np.flatnonzero(states == State.DROUGHT)
    dry = dry[np.argsort(-now["months_so_far"].to_numpy()[dry], kind="stable")]
    counts = {
        state.name.replace("_", " ").capitalize(): f"{np.sum(states == state):,}" for state in State
    }
    note = (
        "Indeterminate: not dry now, but too soon after a dry month to call the drought over; it "
        "has no forecast. Unknown: one of the last twelve months is missing, or the thresholds."
    )
    sections = [Section("Sites in each state", note, [], [counts])]
    if len(dry):
        note = f"The longest {_LISTED} are listed. " * (len(dry) > _LISTED)
        note += f"Figures in brackets are {summary['interval']:.0%} bounds."
        sections.append(Section("In drought", note, [], _rows(now.isel(site=dry[:_LISTED]))))
    pictures = _pictures(map_layers(sites), list(_FORECAST_MAPS), folder)
    page = rendered("forecast.html", summary=summary, pictures=pictures, sections=sections)
    (folder / f"{DROUGHT}/forecast.html").write(page.encode())


def _rows(dry: xr.Dataset) -> list[dict[str, Any]]:
    def bounded(row: dict[str, Any], name: str, form: str) -> str:
        three = (format(row[name + end], form) for end in ("", "_lower", "_upper"))
        return "–" if np.isnan(row[name]) else "{} ({} to {})".format(*three)

    return [
        {
            "Site": f"{row['station']} {row.get('name', '')}",
            "Months so far": f"{row['months_so_far']:g}",
            "Months remaining": bounded(row, "months_remaining", "g"),
            "Chance that it ends now": bounded(row, "chance_ending", ".0%"),
            "Alarm": "may end now" * (row["ending_alarm"] == 1),
            "Filled months": f"{row[FILLED] or ''}",
        }
        for row in dry.to_dataframe().to_dict("records")
    ]
