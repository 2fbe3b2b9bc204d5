"""The classical charts of one site's fit. `sign` is −1 where the record is of negated values."""

import numpy as np

from evgrid.charts import Chart, Mark
from evgrid.diagnostics.intervals import record_intervals
from evgrid.diagnostics.record import Record
from evgrid.margins.distribution import variate_of
from evgrid.margins.levels import LevelRequest, ranked_periods

CURVE_PERIODS = (1.1, 1.5, 2, 5, 10, 25, 50, 100, 200)
_MOST_POINTS = 120
_LAGS = 15
_Z = 1.96


def curve_request(request: LevelRequest) -> LevelRequest:
    periods = sorted({*CURVE_PERIODS, *request.periods})
    return LevelRequest(tuple(periods), request.interval, request.convention)


def _ranked(record: Record) -> tuple[np.ndarray, np.ndarray]:
    """Plotting positions and values. A long record keeps its largest, and some of the rest."""
    size = len(record.values)
    from_top = np.unique(np.geomspace(1, size, _MOST_POINTS // 2).round().astype(int))
    even = np.linspace(1, size, min(size, _MOST_POINTS)).round().astype(int)
    ranks = np.union1d(even, size + 1 - from_top)
    return ranks / (size + 1), np.sort(record.values)[ranks - 1]


def level_chart(
    record: Record, request: LevelRequest, label: str, sign: int, band: list[Mark] | None = None
) -> Chart:
    """Without a `band` of some other model, with the fit's own profile-likelihood bounds."""
    levels = sign * (record.threshold + record.levels(request.variates))
    if band is None:
        bounds = sign * record_intervals(record, request, "profile")[1:3]
        band = [Mark("band", "own", request.periods, bounds, f"{request.interval:.0%} bounds")]
    positions, values = _ranked(record)
    periods = ranked_periods(positions, record.rate, record.is_gev, request.convention)
    shown = periods >= request.periods[0]
    observed = sign * (record.threshold + values[shown])
    marks = [
        *band,
        Mark("line", "own", request.periods, levels, "own fit"),
        Mark("points", "data", periods[shown], observed),
    ]
    return Chart("Return levels", "Return period (years)", label, marks, log_x=True)


def fit_charts(record: Record, label: str, sign: int) -> list[Chart]:
    positions, values = _ranked(record)
    location, scale, shape = record.fit.estimates

    def shown(values: np.ndarray) -> np.ndarray:
        return sign * (record.threshold + values)

    def against_equality(x: np.ndarray, y: np.ndarray) -> list[Mark]:
        ends = np.array([min(x.min(), y.min()), max(x.max(), y.max())])
        return [Mark("line", "own", ends, ends), Mark("points", "data", x, y)]

    bins = int(np.clip(np.sqrt(len(record.values)) * 1.3, 5, 20))
    heights, edges = np.histogram(record.values, bins, density=True)
    x = np.linspace(edges[0], edges[-1], 40)
    y = variate_of(shape, (x - location) / scale)
    density = np.exp(-(1 + shape) * y - record.is_gev * np.exp(-y)) / scale
    histogram = [
        Mark("bars", "guide", shown(edges), heights),
        Mark("line", "own", shown(x), density),
    ]
    quantiles = against_equality(shown(record.quantiles(positions)), shown(values))
    probabilities = against_equality(record.probabilities(values), positions)
    return [
        Chart("Quantiles (QQ)", "Fitted", "Observed", quantiles),
        Chart("Probabilities (PP)", "Fitted", "Observed", probabilities),
        Chart("Density", label, "Density", histogram),
        _autocorrelation(record.values),
    ]


def _autocorrelation(values: np.ndarray) -> Chart:
    centred, lags = values - values.mean(), np.arange(1, min(_LAGS, len(values) // 3) + 1)
    found = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)
    edges, chance = np.append(lags - 0.5, lags[-1] + 0.5), _Z / np.sqrt(len(values))
    marks = [
        Mark("band", "own", edges[[0, -1]], [[-chance] * 2, [chance] * 2], "chance, 95%"),
        Mark("bars", "guide", edges, found),
    ]
    return Chart("Autocorrelation", "Lag (extremes)", "Correlation", marks)


def threshold_charts(table: dict[str, np.ndarray], label: str, sign: int) -> list[Chart]:
    """From `higher_thresholds`, with 95% bands."""
    x, charts = sign * table["candidate"], []
    best = np.argsort(table["discrepancy"])[:1]
    for name in ("mean_excess", "shape", "modified_scale"):
        y, title = table[name], name.replace("_", " ").capitalize()
        marks = [
            Mark("band", "own", x, y + np.array([[-_Z], [_Z]]) * table[f"{name}_sd"]),
            Mark("line", "own", x, y),
            Mark("points", "data", x[best], y[best], "automatic choice"),
        ]
        charts.append(Chart(f"{title} by threshold", f"Threshold, {label}", title, marks))
    return charts
