"""What the `max-stable` model adds to the report."""

from typing import Any

import numpy as np

from evgrid.charts import Chart, Mark, Section, figure_text
from evgrid.dependence import empirical
from evgrid.dependence.estimate import Estimate
from evgrid.dependence.process import Process
from evgrid.models.max_stable.account import TOTAL_SD
from evgrid.models.max_stable.checks import Bin, Checks
from evgrid.models.max_stable.trend_surface import TrendSurface

Row = dict[str, Any]
_DOTS = 1200
_THRESHOLDS = np.array([0, 0.3, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98, 0.99])
_COEFFICIENT = "Extremal coefficient"


def candidates_section(comparison: list[Row]) -> Section:
    least = min(row["clic_star"] for row in comparison if row["clic_star"] is not None)
    table = [
        {
            "Candidate": row["candidate"],
            "Chosen": row["chosen"],
            "Status": _words(row["status"]),
            "Deviance": row["deviance"],
            "CLIC": row["clic"],
            "CLIC* over the least": row["clic_star"] and row["clic_star"] - least,
            "Estimates (errors)": _estimates(row["parameters"]),
        }
        for row in comparison
    ]
    note = (
        "The lower its CLIC, the better a candidate. CLIC* is on the scale of AIC, where 2 is "
        "little and 10 is much. Unless the status is ok, the CLIC and the errors are unreliable."
    )
    return Section("Candidates", note, [], table)


def tests_section(tests: list[Row]) -> Section:
    table = [
        {
            "Simpler": row["null"],
            "Fuller": row["alternative"],
            "Statistic": row["statistic"],
            "p": "–" if row["p"] is None else f"{row['p']:.2g}",
            "Status": _words(row["status"]),
        }
        for row in tests
    ]
    note = (
        "Likelihood-ratio tests, adjusted because each value is in many pairs. A small p favours "
        "the fuller candidate."
    )
    return Section("Nested candidates", note, [], table, folded=len(table) > 6)


def years_section(years: list[Row]) -> Section:
    table = [
        {
            "Year": str(row["year"]),
            "Best candidate": row.get("candidate", "–"),
            "Status": _words(row["status"]),
            "Estimates (errors)": _estimates(row.get("parameters", {})),
        }
        for row in years
        if row.get("chosen", True)
    ]
    return Section("Year by year", "summary.json has every candidate of every year.", [], table)


def _words(status: str) -> str:
    return status.replace("_", " ")


def _estimates(parameters: dict[str, Row]) -> str:
    """Of the process's free parameters; or if it has none, of the trend's."""
    free = {name: entry for name, entry in parameters.items() if entry["sd"] != 0}
    shown = {name: entry for name, entry in free.items() if "." not in name} or free
    errors = {name: entry.get(TOTAL_SD, entry["sd"]) for name, entry in shown.items()}
    return "; ".join(
        f"{name} {figure_text(entry['estimate'])} ({figure_text(errors[name], 2)})"
        for name, entry in shown.items()
    )


def dependence_sections(estimate: Estimate, checks: Checks) -> list[Section]:
    charts = [*_distance_charts(estimate, checks), _threshold_chart(estimate.process, checks)]
    if checks.by_lag:
        lags = np.array([each.at for each in checks.by_lag])
        model = _model_marks(estimate, lags, np.outer(lags, [0, 0, 1]))
        marks = [*model, *_bin_marks(checks.by_lag, estimate.deviates)]
        charts.append(Chart("A site with its own future", "Lag (blocks)", _COEFFICIENT, marks))
    note = (
        "The extremal coefficient is 1 for places whose extremes always come together, and 2 for "
        "independent ones. Each dot is a pair of sites; the bands are the bounds of the model and "
        "of the pairs' mean. If the pairs' coefficient rises with the threshold, dependence "
        "weakens for rarer events, which no max-stable process can follow."
    )
    reach = estimate.deviates
    table = [
        {
            "Level, as one block in": str(count.rarity),
            "Seen over expected": f"{count.ratio:.2f}",
            "Bounds": f"{max(count.ratio - reach * count.sd, 0):.2f} to "
            f"{count.ratio + reach * count.sd:.2f}",
        }
        for count in checks.counts
    ]
    counted = "How often both sites of a pair exceeded their own level in one block; 1 is right."
    sections = [Section("Dependence", note, charts)]
    return sections + [Section("Extremes together", counted, [], table)] * bool(table)


def _model_marks(estimate: Estimate, x: np.ndarray, offsets: np.ndarray) -> list[Mark]:
    value, sd = estimate.with_sd(lambda process: process.extremal_coefficient(offsets))
    bounds = (value + np.outer([-1, 1], estimate.deviates * sd)).clip(1, 2)
    return [Mark("band", "model", x, bounds), Mark("line", "model", x, value, "Model")]


def _bin_marks(bins: list[Bin], deviates: float) -> list[Mark]:
    at, seen, sd = np.transpose([(each.at, each.seen, each.sd) for each in bins])
    band = Mark("band", "own", at, seen + np.outer([-1, 1], deviates * sd))
    return [band, Mark("line", "own", at, seen, "Mean of the pairs")]


def _distance_charts(estimate: Estimate, checks: Checks) -> list[Chart]:
    every = slice(None, None, -(-len(checks.pairs) // _DOTS))
    distances, sides = checks.pairs.distances[every], [side[every] for side in checks.sides()]
    x = np.linspace(0.02, 1, 60) ** 2 * checks.pairs.distances.max()
    marks = _model_marks(estimate, x, np.outer(x, [1, 0, 0]))
    if estimate.process.form.family == "smith":  # which depends on the direction
        north = estimate.process.extremal_coefficient(np.outer(x, [0, 1, 0]))
        marks[1:] = [Mark("line", "model", x, marks[1].y, "Model, eastward and northward")]
        marks.append(Mark("line", "model", x, north))
    marks += _bin_marks(checks.by_distance, estimate.deviates)
    as_madogram = [
        Mark(m.kind, m.role, m.x, empirical.madogram_of_coefficient(np.asarray(m.y)), m.label)
        for m in marks
    ]
    across = f"Distance ({estimate.plane.unit})"
    return [
        Chart(title, across, title, [Mark("points", "guide", distances, dots), *lines])
        for title, dots, lines in (
            ("F-madogram", empirical.madogram(*sides), as_madogram),
            (_COEFFICIENT, empirical.extremal_coefficient(sides[0], sides[1]), marks),
        )
    ]


def _threshold_chart(process: Process, checks: Checks) -> Chart:
    near = checks.pairs.distances <= np.quantile(checks.pairs.distances, 0.25)
    first, second = (side[near] for side in checks.sides())
    counts = np.isfinite(first + second).sum(axis=1)
    levels = _THRESHOLDS[(1 - _THRESHOLDS) * np.median(counts) >= 4]
    seen = [empirical.extremal_coefficient(first.ravel(), second.ravel(), u) for u in levels]
    model = process.extremal_coefficient(checks.pairs.offsets[near])
    pooled = 1 / np.average(1 / model, weights=counts)
    marks = [
        Mark("line", "guide", levels[[0, -1]], [1, 1]),
        Mark("line", "model", levels[[0, -1]], [pooled, pooled], "Model"),
        Mark("line", "own", levels, seen, "The nearest quarter of the pairs"),
    ]
    return Chart("Dependence by threshold", "Threshold (quantile)", _COEFFICIENT, marks)


def trend_section(surface: TrendSurface) -> Section:
    signs = [-1 if surface.lower_tail else 1, 1]
    fitted, own = (
        p[:, :2] * signs for p in (surface.parameters(surface.sample.sites), surface.own)
    )
    columns, charts = surface.design.columns(surface.sample.sites), []
    for i, key in enumerate(("location", "scale")):
        for name in surface.design.covariates[i] or ("lon",):
            marks = [
                Mark("points", "own", columns[name], own[:, i], "Own fit"),
                Mark("points", "model", columns[name], fitted[:, i], "Surface"),
            ]
            charts.append(Chart(f"The {key} by {name}", name, surface.units, marks))
    return Section("Trend surfaces", "Each site's own fit, beside the surface there.", charts)
