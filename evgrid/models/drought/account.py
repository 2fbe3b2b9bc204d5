"""What the `drought` model says of itself: tables, warnings, and the report's sections."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.charts import Panel, Section, figure_text
from evgrid.diagnostics.network import FALSE_DISCOVERY_RATE
from evgrid.diagnostics.trends import discovery_rates
from evgrid.errors import listing
from evgrid.events.droughts import MARKS, DroughtRecords
from evgrid.models.drought import checks, panels, selection, thresholds, worst
from evgrid.models.drought.forecast.account import model_section, skill_section
from evgrid.models.drought.forecast.forecaster import Forecaster
from evgrid.models.drought.forecast.skill import HeldOut, skill_of
from evgrid.models.drought.layers import stored_laws
from evgrid.models.drought.sample import Sample
from evgrid.models.drought.sites import FORECASTER, MONTHLY, SiteFitter
from evgrid.models.drought.surface import DroughtSurface
from evgrid.models.interface import Account, Context
from evgrid.models.kriged.account import held_out_coverage
from evgrid.status import status_names
from evgrid.variables import selected

LIMITS = {"stations": (1000, 400), "cells": (60, 12)}  # how many are examined, and get a panel
_A_TASK = 16
_THRESHOLD_COLUMNS = ["candidate", "threshold", "spells", "poisson_ratio", "exponential_ratio"]
_THRESHOLD_COLUMNS += ["mean_excess", "excess_ratio"]
# Of the many tests of a trend, one for the rate and one for the size are warned of.
_TRENDS = {("arrivals by midpoint", "laplace"): "rate", ("deficit", "kendall"): "deficit"}
_SKILL = (
    "Each episode was forecast by regressions fitted without {}. A skill is the share of a "
    "constant hazard's loss that the model saves: 0 is no better, and 1 is perfect."
)


@dataclass(frozen=True)
class Findings:
    """`compared` and `held_out` number the sites as the sample does."""

    sample: Sample
    compared: pd.DataFrame
    families: dict[str, str]
    fitter: SiteFitter
    held_out: HeldOut | None
    surface: DroughtSurface | None
    parameters: dict[str, dict[str, float]]


def method_of(found: Findings) -> str:
    laws = ", ".join(f"{mark} {found.families[mark]}" for mark in MARKS)
    mapped = (
        " The thresholds, the rate and the laws' parameters were kriged as noisy observations, "
        "with errors that neighbours share. A place's forecast is that of the nearest station."
    )
    return (
        "A month is dry when the total of the last twelve is under the threshold, and dry spells "
        "that follow closely make one drought. Droughts arrive as a Poisson process, and each mark "
        f"has its own law: {laws}. The laws were fitted to the whole droughts by maximum "
        "likelihood, and their errors found by bootstrap." + mapped * bool(found.surface)
    )


def _examined(records: DroughtRecords) -> list[tuple[list[Any], list[Any]]]:
    each = (records.at(slice(i, i + 1)) for i in range(len(records)))
    return [(checks.checks_of(one), thresholds.candidate_table(one)) for one in each]


def _spread(size: int, most: int) -> np.ndarray:
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)


def account_of(found: Findings, context: Context, sites: xr.Dataset, noun: str) -> Account:
    """`sites` are as written, with a `station` id for each."""
    sample, interval, held_out = found.sample, context.request.interval, found.held_out
    ids = sites["station"].to_numpy()[sample.sites]
    chosen = _spread(len(ids), LIMITS[noun][0])
    layers = sites.drop_vars(MONTHLY).load().isel(site=sample.sites)
    batches = [sample.records.at(chosen[i : i + _A_TASK]) for i in range(0, len(chosen), _A_TASK)]
    examined = context.runner.map("Examining sites", _examined, batches)
    by_site = list(zip(chosen, (each for batch in examined for each in batch), strict=True))
    tests = pd.DataFrame(
        [(i, *row) for i, (rows, _) in by_site for row in rows], columns=["site", *checks.COLUMNS]
    )
    tests["q"] = tests.groupby(["series", "test"])["p"].transform(
        lambda p: discovery_rates(p.to_numpy())
    )
    skilled = chosen[np.isin(chosen, held_out.rows.site)] if held_out else ()
    forecasts = {i: held_out.at(held_out.rows.site == i) for i in skilled} if held_out else {}
    tables = {
        "checks": tests,
        "thresholds": pd.DataFrame(
            [{"site": i} | row for i, (_, rows) in by_site for row in rows],
            columns=["site", *_THRESHOLD_COLUMNS],
        ),
        "families": found.compared[found.compared["site"].isin(chosen)],
        "worst": _worst_table(layers.isel(site=chosen), chosen),
        "skill": pd.DataFrame(
            [{"site": i} | skill_of(own, interval) for i, own in forecasts.items()] or {"site": []}
        ),
    }
    shown = chosen[_spread(len(chosen), LIMITS[noun][1])]
    scores = (
        {f"forecast.{k}": v for k, v in skill_of(held_out, interval).items()} if held_out else {}
    )
    for group in found.surface.groups.values() if found.surface else ():
        scores |= held_out_coverage(group, interval)
    context.notes.extend(_notes(found, tests, scores, ids, noun))
    named = {
        name: table.assign(site=ids[table["site"].astype(int)]).rename(columns={"site": "station"})
        for name, table in tables.items()
    }
    return Account(
        _sections(found, tests, scores, interval),
        [_panel(found, i, layers.isel(site=[i]), tables, forecasts.get(i)) for i in shown],
        named,
        {name: value for name, value in scores.items() if ".sum_" not in name},
        {"families": found.families},
    )


def _worst_table(layers: xr.Dataset, numbers: np.ndarray) -> pd.DataFrame:
    fitted, years = layers["rate"].notnull().to_numpy(), layers["return_period"].to_numpy()
    layers, parts = layers.isel(site=fitted), []
    for mark in MARKS:
        laws = stored_laws(selected(layers, mark), mark)
        for name, method in worst.METHODS.items():
            where = {"site": np.tile(numbers[fitted], len(years)), "variable": mark}
            where |= {"years": years.repeat(fitted.sum()), "method": name}
            values = (each.ravel() for each in method(laws, years))
            parts.append(pd.DataFrame(where | dict(zip(worst.STATISTICS, values, strict=True))))
    return pd.concat(parts).sort_values(["site", "variable", "years"], kind="stable")


def _panel(
    found: Findings,
    i: int,
    layers: xr.Dataset,
    tables: dict[str, pd.DataFrame],
    forecasts: HeldOut | None,
) -> Panel:
    record, units = found.sample.records.at(slice(i, i + 1)), found.fitter.units
    own = {name: table[table["site"] == i].drop(columns="site") for name, table in tables.items()}
    sections, settings = [panels.signal_section(record, units)], found.fitter.forecasters.settings
    if is_fitted := len(own["worst"]):
        sections.append(panels.level_section(record, layers))
    if forecasts:
        sections.append(skill_section(forecasts, layers.interval, "Forecast skill", ""))
    if forecasts and not settings.pooled:
        model = Forecaster.unpacked(layers[FORECASTER].to_numpy()[:, 0])
        sections.append(model_section(model, forecasts.rows, settings))
    if is_fitted:
        longest = own["worst"][own["worst"]["years"] == own["worst"]["years"].max()]
        sections += [
            Section(
                "The worst drought, three ways", "", [], panels.text_table(longest), folded=True
            ),
            Section("Families", "", [], panels.text_table(own["families"]), folded=True),
            panels.check_section(record, own["checks"]),
        ]
    sections.append(panels.threshold_section(record, own["thresholds"], units))
    heading = " ".join(
        str(layers[key].item()) for key in ("station", "name") if key in layers.coords
    )
    return Panel(heading, str(status_names(layers["status"].item())), sections)


def _sections(
    found: Findings, tests: pd.DataFrame, scores: dict[str, float], interval: float
) -> list[Section]:
    sections, forecasters = [], found.fitter.forecasters
    if found.held_out:
        is_shared = forecasters.settings.pooled and np.ptp(found.held_out.rows.site)
        note = _SKILL.format("its tenth of the record, at any site" if is_shared else "it")
        sections.append(skill_section(found.held_out, interval, "Forecast skill", note))
        if forecasters.known and forecasters.settings.pooled:
            model = Forecaster.unpacked(forecasters.known[-1])
            sections.append(model_section(model, found.held_out.rows, forecasters.settings))
    if len(found.compared):
        sections.append(_family_section(found))
    if len(tests):
        rejected = tests.assign(p=tests["p"] <= 0.05, q=tests["q"] <= FALSE_DISCOVERY_RATE)
        rows = [
            {
                "Hypothesis": name,
                "Tests": f"{len(own):,}",
                "p under 0.05": f"{own['p'].mean():.0%}",
                "Discoveries": f"{own['q'].mean():.0%}",
            }
            for name, own in rejected.groupby("hypothesis", sort=False)
        ]
        note = (
            "These mask nothing. One drought cannot follow another at once, so the Poisson tests "
            "often reject even independent rain. A long drought is a deep one, so the marks are "
            "related. Discoveries allow 5% of false ones among the sites, test by test."
        )
        sections.append(Section("Checks of the model", note, [], rows))
    if covered := {k.partition(".")[2]: v for k, v in scores.items() if k.startswith("held_out")}:
        note = (
            f"How often a station's value lay in the {interval:.0%} bounds that the others gave. "
            "Level, spread and gap are those of the 12-month totals and their two thresholds."
        )
        row = {
            name.replace("_", " ").capitalize(): f"{share:.0%}" for name, share in covered.items()
        }
        sections.append(Section("The map, with each station left out", note, [], [row]))
    if found.surface:
        sections.append(_exceedance_section(found.surface, found.sample))
    return sections


def _exceedance_section(surface: DroughtSurface, sample: Sample) -> Section:
    request, records, rows = surface.fitter.request, sample.records, []
    levels = surface.held_out(sample.sites, request)["return_level_predictive"].to_numpy()
    for mark, own in zip(MARKS, levels, strict=True):
        seen = np.sum(records.marks(mark) > own[..., None], axis=(1, 2))
        expected = np.exp(-request.variates) * (np.isfinite(own) @ records.years)
        ratios = zip(request.periods, seen / np.where(expected, expected, np.nan), strict=True)
        rows.append({"Mark": mark} | {f"{years:g} years": figure_text(r, 2) for years, r in ratios})
    note = (
        "How often a station's droughts exceeded the predictive level that the others gave, over "
        "how often they should. Above 1 the level is too mild. evgrid validate makes harder tests."
    )
    return Section("Levels, with each station left out", note, [], rows)


def _family_section(found: Findings) -> Section:
    rows = [
        {
            "Mark": mark,
            "Family": str(name),
            "Used": "yes" * (name == found.families[mark]),
            "Mean gain in AIC": row["gain"] if np.isfinite(row["gain"]) else None,
            "Best at": f"{row['best']:.0%}",
            "No fit at": f"{row['failed']:.0%}",
        }
        for mark, table in found.compared.groupby("variable", sort=False)
        for name, row in selection.gains(table, str(mark)).iterrows()
    ]
    note = (
        "Each mark has a usual family, whose gain is 0. Another replaces it only if it is clearly "
        "better, since AIC alone often chooses too heavy a tail."
    )
    return Section("Families", note, [], rows)


def _notes(
    found: Findings, tests: pd.DataFrame, scores: dict[str, float], ids: np.ndarray, noun: str
) -> list[str]:
    notes, records = [], found.sample.records
    for (series, test), what in _TRENDS.items():
        own = tests[(tests["series"] == series) & (tests["test"] == test)]
        for sign, way in ((1, "rises"), (-1, "falls")):
            sites = own["site"][(own["q"] <= FALSE_DISCOVERY_RATE) & (sign * own["statistic"] > 0)]
            if len(sites):
                notes.append(
                    f"The droughts' {what} {way} over the record at {len(sites)} of {len(own)} "
                    f"{noun} tested ({listing(ids[sites])}). The model takes the climate as steady."
                )
    every, largest = records.droughts, np.zeros((2, len(records)))
    np.maximum.at(largest, (every.censored.astype(int), every.site), every.deficit)
    if len(cut := ids[(largest[1] > largest[0]) & (records.status == 0)]):
        notes.append(
            f"At {len(cut)} {noun} ({listing(cut)}), the largest drought touches a gap or an "
            "end of the record. It is not fitted, so their levels are likely too low."
        )
    dry_years = np.sum(records.signal < records.thresholds[0, :, None], axis=1) / 12
    if len(parched := ids[dry_years > records.years / 2]):
        notes.append(
            f"{len(parched)} {noun} ({listing(parched)}) are dry most of the time, so "
            "`events.threshold` does not suit them. Use a quantile."
        )
    if not found.held_out:
        notes.append("There are too few droughts to fit a forecast, so only the state is given.")
    elif scores["forecast.brier_skill"] <= 0 or scores["forecast.remaining_skill"] <= 0:
        notes.append("The forecasts did no better than a constant hazard. The report has more.")
    return notes
