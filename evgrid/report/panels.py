"""Each site's part of the report: its intervals, its tests and its charts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from evgrid.charts import Chart, Mark
from evgrid.diagnostics import goodness
from evgrid.diagnostics.charts import curve_request, fit_charts, level_chart, threshold_charts
from evgrid.diagnostics.intervals import METHODS, record_intervals
from evgrid.diagnostics.record import Record
from evgrid.diagnostics.thresholds import higher_thresholds
from evgrid.events.samples import Samples
from evgrid.events.yearly import Yearly
from evgrid.margins.levels import LevelRequest
from evgrid.models.layers import stored_parameters
from evgrid.report.svg import svg
from evgrid.results.naming import headline_period, with_period

_REPLICATES = 399
_MOST_VALUES = 400_000  # in a site's replicates together, which bounds the time that it takes


@dataclass(frozen=True)
class Setting:
    request: LevelRequest
    years: np.ndarray
    units: str
    seed: int


def site_panels(batch: tuple[xr.Dataset, xr.Dataset], setting: Setting) -> list[dict[str, Any]]:
    """From some sites' extremes and layers: each one's `facts`, and its `charts` as SVG."""
    (extremes, layers), curve = batch, curve_request(setting.request)
    sign, is_gev = -1 if extremes.lower_tail else 1, "threshold" not in extremes
    modelled = curve.levels(*stored_parameters(layers))[0]
    yearly, observed = Yearly.of(extremes), extremes["exposure"].sum("year").to_numpy()
    headline = LevelRequest((headline_period(layers),), curve.interval, curve.convention)
    panels, samples = [], Samples.of(extremes)
    for i, row in enumerate(samples.whole):
        values = row[np.isfinite(row)]
        rate = extremes.blocks_per_year if is_gev else max(len(values), 1) / max(observed[i], 1e-9)
        if samples.zeros and sign > 0:  # far from zero, it is as if there were fewer blocks
            rate *= 1 - samples.zeros.share[i]
        record = Record(values, is_gev, 0.0 if is_gev else float(yearly.floor[i, 0]), rate)
        band = [
            Mark("band", "model", curve.periods, modelled[1:3, :, i]),
            Mark("line", "model", curve.periods, modelled[0, :, i], "this study"),
        ]
        charts, facts = [], {}
        if np.isfinite(yearly.maxima[i]).any():
            series = Mark("points", "data", setting.years, sign * yearly.maxima[i])
            charts.append(Chart("Yearly extremes", "Year", setting.units, [series]))
        if record.is_fitted:
            charts.insert(0, level_chart(record, curve, setting.units, sign, band))
            charts += fit_charts(record, setting.units, sign)
            facts = _facts(record, headline, sign, setting.seed)
        if record.is_fitted and not is_gev:
            table = higher_thresholds(record, setting.seed)
            if np.isfinite(table["discrepancy"]).any():
                charts += threshold_charts(table, setting.units, sign)
                best = np.nanargmin(table["discrepancy"])
                facts["automatic_threshold"] = sign * table["candidate"][best]
        panels.append({"facts": facts, "charts": "".join(map(svg, charts))})
    return panels


def _facts(record: Record, headline: LevelRequest, sign: int, seed: int) -> dict[str, float]:
    affordable = max(_MOST_VALUES // len(record.values), 99)
    tests = goodness.record_tests(record, replicates := min(_REPLICATES, affordable), seed)
    if tests[3] <= 0.01:  # to stand out among many sites, a p-value must be able to be very small
        tests = goodness.record_tests(record, affordable, seed)
    facts = dict(zip(goodness.NAMES[:4], tests, strict=False))
    stem = with_period("site_return_level", headline.periods[0])
    for method in METHODS:
        level, *bounds = sign * record_intervals(record, headline, method, replicates, seed)[:3, 0]
        lower, upper = bounds[::sign]
        facts |= {stem: level, f"{stem}_{method}_lower": lower, f"{stem}_{method}_upper": upper}
    return facts
