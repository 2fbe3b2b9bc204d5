"""One site's diagnostic charts as a Matplotlib figure."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evgrid.arrays import Data, as_array
from evgrid.charts import COLOURS, Chart
from evgrid.diagnostics.charts import curve_request, fit_charts, level_chart, threshold_charts
from evgrid.diagnostics.intervals import threshold_and_rate
from evgrid.diagnostics.record import Record
from evgrid.diagnostics.thresholds import higher_thresholds
from evgrid.errors import InputError
from evgrid.margins.levels import LevelRequest
from evgrid.status import Status


def plot_diagnostics(
    extremes: Data,
    *,
    threshold: xr.DataArray | float | None = None,
    rate: xr.DataArray | float | None = None,
    interval: float = 0.9,
    convention: str = "annual",
) -> Figure:
    """Return-level, QQ, PP, density and autocorrelation plots of one site's maxima, in time order.

    Given `threshold` and `rate`, they are of excesses, and mean-excess and parameter-stability
    plots are added. The other arguments are those of `return_levels`.
    """
    extremes = as_array(extremes)
    if extremes.ndim != 1:
        raise InputError(f"The extremes are over {extremes.dims}. Select one site, with .sel().")
    base, per_year = map(
        float, threshold_and_rate(extremes, str(extremes.dims[0]), threshold, rate)
    )
    values = extremes.to_numpy().astype(float)
    record = Record(values[np.isfinite(values)], threshold is None, base, per_year)
    if not record.is_fitted:
        reason = Status(int(record.fit.statuses)).name.lower()
        raise InputError(f"These {len(record.values)} values have no fit ({reason}). Give more.")
    label = str(extremes.attrs.get("units", "value"))
    request = curve_request(LevelRequest((), interval, convention))
    charts = [level_chart(record, request, label, 1), *fit_charts(record, label, 1)]
    if not record.is_gev:
        charts += threshold_charts(higher_thresholds(record, 0), label, 1)
    columns = (len(charts) + 1) // 2
    figure = Figure((3.6 * columns, 6), layout="constrained")
    for number, chart in enumerate(charts, 1):
        _draw(chart, figure.add_subplot(2, columns, number))
    return figure


def _draw(chart: Chart, axes: Axes) -> None:
    low, high = chart.limits("y")
    for mark in chart.marks:
        x, y, colour = np.asarray(mark.x), np.asarray(mark.y), COLOURS[mark.role]
        if mark.kind == "band":
            lower, upper = y.clip(2 * low - high, 2 * high - low)
            axes.fill_between(x, lower, upper, color=colour, alpha=0.18, lw=0, label=mark.label)
        elif mark.kind == "bars":
            axes.stairs(y, x, fill=True, color=colour, alpha=0.5, label=mark.label)
        else:
            axes.plot(x, y, "." if mark.kind == "points" else "-", color=colour, label=mark.label)
    axes.set(title=chart.title, xscale="log" if chart.log_x else "linear")
    axes.set(xlim=chart.limits("x"), ylim=(low, high))
    axes.set_xlabel(chart.x_label, parse_math=False)
    axes.set_ylabel(chart.y_label, parse_math=False)
    if chart.log_x:
        axes.xaxis.set_major_formatter("{x:g}")
    if any(mark.label for mark in chart.marks):
        axes.legend(fontsize=8)
