"""One site's part of the report."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.charts import Chart, Mark, Role, Section, figure_text
from evgrid.diagnostics.network import FALSE_DISCOVERY_RATE
from evgrid.events.droughts import MARKS, DroughtRecords, month_text
from evgrid.events.episodes import find_spells
from evgrid.margins.levels import LevelRequest, convention_of, ranked_periods
from evgrid.models.drought import thresholds
from evgrid.models.drought.checks import observed_dates
from evgrid.models.drought.layers import stored_laws
from evgrid.variables import selected

_LISTED = 5
_HEADINGS = {"aic": "AIC", "sd": "SD", "ks_distance": "KS distance", "p": "p", "q": "q"}
_ROLES: tuple[Role, ...] = ("data", "model", "own", "guide")


def cell_text(cell: str | float) -> str:
    """Whole numbers stay whole, and others get three figures."""
    if isinstance(cell, str):
        return cell.replace("_", " ")
    return f"{cell:,.0f}".replace("-", "−") if cell % 1 == 0 else figure_text(cell)


def text_table(table: pd.DataFrame) -> list[dict[str, Any]]:
    headings = {name: _HEADINGS.get(name, name.replace("_", " ").capitalize()) for name in table}
    return [
        {headings[k]: cell_text(cell) for k, cell in row.items()}
        for row in table.to_dict("records")
    ]


def signal_section(record: DroughtRecords, units: str) -> Section:
    signal, (low, high), found = record.signal[0], record.thresholds[:, 0], record.droughts
    years = (record.first_month + np.arange(len(signal)) + 0.5) / 12
    span = slice(*np.flatnonzero(np.isfinite(signal))[[0, -1]] + [0, 1])
    shaded = [
        (
            years[t] if first <= t <= last else years[np.clip(t, first, last)],
            signal[t] if first <= t <= last else high,
        )
        for first, last in zip(found.first, found.last, strict=True)
        for t in range(first - 1, last + 2)
    ]
    x, floor = np.reshape(shaded, (-1, 2)).T
    ends = years[span][[0, -1]]
    marks = [
        Mark("band", "own", x, [floor, np.full(len(x), high)]),
        Mark("line", "guide", ends, [high, high], f"recovery, {figure_text(high)}"),
        Mark("line", "own", ends, [low, low], f"dry, {figure_text(low)}"),
        Mark("trace", "data", years[span], signal[span]),
    ]
    if (filled := record.imputed[0]).any():
        marks.append(Mark("points", "model", years[filled], signal[filled], "filled month"))
    worst = np.argsort(-found.deficit)[:_LISTED]
    table = pd.DataFrame(
        {
            "Largest droughts": [month_text(record.first_month + t) for t in found.first[worst]],
            "Months": found.duration[worst],
            "Deficit": found.deficit[worst],
            "Peak": found.peak[worst],
            "Spells": found.spells[worst],
            "Censored": np.where(found.censored[worst], "yes", ""),
        }
    )
    chart = Chart("The 12-month total, and its droughts", "Year", units, marks, long=True)
    return Section("Signal", "", [chart], text_table(table))


def level_section(record: DroughtRecords, layers: xr.Dataset) -> Section:
    """`layers` are of this one site."""
    periods, convention = layers["return_period"].to_numpy(), convention_of(layers)
    curve = LevelRequest(
        tuple(np.geomspace(4, 2 * max(periods[-1], 50), 24)), layers.interval, convention
    )
    count, charts, rows = record.counts[0], [], []
    positions = np.arange(1, count + 1) / (count + 1)
    ranked = ranked_periods(positions, record.onsets[0] / record.years[0], False, convention)
    for mark in MARKS:
        own = selected(layers, mark)
        levels, units = stored_laws(own, mark).levels(curve)[0][..., 0], own["scale"].units
        marks = [
            Mark("band", "model", curve.periods, levels[1:3]),
            Mark("line", "model", curve.periods, levels[0]),
            Mark("points", "data", ranked, np.sort(record.marks(mark)[0])),
        ]
        charts.append(Chart(mark.capitalize(), "Return period (years)", units, marks, log_x=True))
        for name, label in (("return_level", "Return level"), ("worst", "Worst in the period")):
            values = np.array([own[name + end][:, 0] for end in ("", "_lower", "_upper")]).T
            cells = {
                f"{period:g} y": "{} ({} to {})".format(*map(cell_text, three))
                if three[0] >= 0
                else "–"
                for period, three in zip(periods, values, strict=True)
            }
            rows.append({"Mark": f"{mark.capitalize()}, {units}", "": label} | cells)
    note = f"{count} whole droughts in {record.years[0]:.0f} years."
    return Section("Return levels", note, charts, rows)


def check_section(record: DroughtRecords, checks: pd.DataFrame) -> Section:
    dates, length = observed_dates(record.signal[0], record.droughts.middle)
    counted = [
        Mark("line", "guide", [0, length / 12], [0, len(dates)], "a steady rate"),
        Mark("points", "data", dates / 12, np.arange(1, len(dates) + 1)),
    ]
    months = np.bincount((record.first_month + record.droughts.middle) % 12, minlength=12)
    charts = [
        Chart("Droughts so far", "Years observed", "Count", counted),
        Chart(
            "Month of the midpoint",
            "Month",
            "Droughts",
            [Mark("bars", "model", np.arange(13) + 0.5, months)],
        ),
    ]
    low = checks[checks["p"] <= FALSE_DISCOVERY_RATE]
    note = (
        f"{len(low)} of {len(checks)} tests have p under 0.05, and are listed; by chance one in "
        "twenty would. diagnostics.csv has them all."
    )
    table = text_table(low[["hypothesis", "series", "test", "statistic", "p", "q"]])
    return Section("Checks of the model", note, charts, table, folded=True)


def threshold_section(record: DroughtRecords, table: pd.DataFrame, units: str) -> Section:
    spells = find_spells(record.signal, record.thresholds[0])[0]
    castro = thresholds.castro_curves(*observed_dates(record.signal[0], spells.middle))
    troughs, curves, crossings = thresholds.gerstengarbe_werner(record)
    ranks = [
        Mark("line", "model", troughs, curves[0], "forward"),
        Mark("line", "own", troughs, curves[1], "backward"),
    ]
    lines = [
        Mark("line", role, thresholds.CASTRO_STEPS, y)
        for role, y in zip(_ROLES, castro, strict=True)
    ]
    excess = [Mark("points", "data", table["threshold"], table["mean_excess"])]
    charts = [
        Chart("Mean peak of a spell", f"Threshold ({units})", units, excess),
        Chart("Castro plot", "c", "Y(c)", lines),
        Chart("Gerstengarbe–Werner", f"Threshold ({units})", "U", ranks),
    ]
    where = (
        ", ".join(map(figure_text, crossings)) + f" {units}" if len(crossings) else "no threshold"
    )
    note = (
        "Of dry spells, before they are pooled. A threshold is strict enough where the ratios stay "
        f"near 1 and no Castro curve is concave. The last chart crosses significantly at {where}."
    )
    return Section("Choice of threshold", note, charts, text_table(table), folded=True)
