"""What the report shows of any joint law at one site."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from evgrid.charts import Chart, Mark, Role, Section, figure_text
from evgrid.margins.levels import LevelRequest
from evgrid.models.joint.curves import KINDS, Curve, joint_curves
from evgrid.models.joint.law import Law
from evgrid.models.joint.layers import EVENTS, design_text
from evgrid.models.joint.periods import GIVEN_ABOVE, GIVEN_BELOW, design_levels, period_table
from evgrid.results.naming import headline_period
from evgrid.roots import bisected
from evgrid.study_joint import OwnLevels
from evgrid.variables import Variable

CURVE_DRAWS = 256
_TITLES = {"or": "Either is exceeded (OR)", "and": "Both are exceeded (AND)"}
_COUNTED_PERIODS = (0.5, 1, 2, 5, 10)
Rows = list[dict[str, Any]]


def with_bounds(estimate: float, lower: float, upper: float) -> str:
    if np.isnan(estimate):
        return "–"
    return f"{figure_text(estimate)} ({figure_text(lower)} to {figure_text(upper)})"


def curve_section(
    site: xr.Dataset,
    law_of: Callable[[xr.Dataset, int], Law],
    variables: tuple[Variable, ...],
    request: LevelRequest,
) -> tuple[Section, Rows]:
    """With the design points, for the summary."""
    curves = joint_curves(law_of(site, CURVE_DRAWS), law_of(site, 0), request)
    headline = headline_period(site)
    shorter = min(request.periods, key=lambda period: abs(np.log(10 * period / headline)))
    roles: dict[float, Role] = {shorter: "own", headline: "model"}
    axes = [f"{each.name} ({each.units})" for each in variables]
    charts = [
        Chart(_TITLES[kind], axes[0], axes[1], _curve_marks(site, curves, kind, roles))
        for kind in KINDS
    ]
    points = [
        {"curve": curve.kind, "return_period": curve.period}
        | {
            f"value_{each.name}": float(curve.levels[0, side, curve.likeliest])
            for side, each in enumerate(variables)
        }
        for curve in curves
    ]
    table = [
        {"Design point": f"{curve.kind.upper()}, {curve.period:g} years"}
        | {
            axis: with_bounds(*curve.levels[:, side, curve.likeliest])
            for side, axis in enumerate(axes)
        }
        for curve in curves
        if curve.period in roles
    ]
    note = (
        "Every pair of values on a curve has that return period; thin lines are its bounds. The "
        "design point is the likeliest pair, which need not be the worst for a structure. "
        + (
            "Dots are storms, in grey where one variable stayed under its threshold."
            if "threshold" in site
            else "Dots are the blocks' two extremes, which need not come from one storm."
        )
    )
    return Section("Joint curves", note, charts, table, wide=True), points


def _curve_marks(
    site: xr.Dataset, curves: list[Curve], kind: str, roles: dict[float, Role]
) -> list[Mark]:
    events = site[EVENTS].to_numpy()[..., 0]
    events = events[:, np.isfinite(events).any(axis=0)]
    whole = np.isfinite(events).all(axis=0)
    marks = [Mark("points", "data", *events[:, whole])]
    if "threshold" in site:
        calm = np.where(np.isnan(events), site["threshold"].to_numpy(), events)[:, ~whole]
        marks.insert(0, Mark("points", "guide", *calm))
    drawn = [curve for curve in curves if curve.kind == kind and curve.period in roles]
    points = [curve.levels[0, :, [curve.likeliest]].T for curve in curves if curve.period in roles]
    seen = np.hstack([events, *points])
    low, high = np.nanmin(seen, axis=1, keepdims=True), np.nanmax(seen, axis=1, keepdims=True)
    for curve in drawn:  # far enough for the design point's upper bound, unless that is vast
        high = np.fmax(high, np.minimum(curve.levels[2, :, [curve.likeliest]].T, 2 * high - low))
    room = 0.4 * (high - low)
    for curve in drawn:
        levels = np.where(
            np.abs(curve.levels - np.clip(curve.levels, low, high)) > room, np.nan, curve.levels
        )
        levels[np.isnan(levels).any(axis=1, keepdims=True).repeat(2, axis=1)] = np.nan
        role = roles[curve.period]
        marks += [Mark("trace", role, *bound) for bound in levels[1:] if role == "model"]
        marks.append(Mark("line", role, levels[0, 0], levels[0, 1], f"{curve.period:g} years"))
        marks.append(Mark("spot", role, *levels[0][:, [curve.likeliest]]))
    return marks


def design_section(
    law: Law,
    design: list[float] | OwnLevels,
    variables: tuple[Variable, ...],
    request: LevelRequest,
) -> tuple[Section, Rows]:
    names = [each.name for each in variables]
    table = period_table(law, design_levels(law, design, request.convention), names, request)
    rows = []
    for row in table.itertuples():
        other = names[row.variable == names[0]]
        event = {
            "alone": row.variable,
            "or": "either",
            "and": "both",
            GIVEN_BELOW: f"{row.variable}, given that {other} is not",
            GIVEN_ABOVE: f"{row.variable}, given that {other} is",
        }[row.event]
        chance = with_bounds(row.probability, row.probability_lower, row.probability_upper)
        period = with_bounds(row.return_period, row.lower, row.upper)
        rows.append({"Exceeded": event, "Return period, years": period, "Probability": chance})
    note = (
        f"At {design_text(design, variables)}. Probabilities are for a year; the last two are for "
        "a block or storm in which the other is exceeded."
    )
    return Section("The design pair", note, [], rows), table.to_dict("records")


def count_section(law: Law, extremes: xr.Dataset, interval: float) -> tuple[Section, Rows]:
    """How often both exceeded their own levels in the record, beside what the law expects."""
    years, values = float(extremes["common_years"]), extremes["value"].where(extremes["paired"])
    rows = []
    for period in _COUNTED_PERIODS:
        levels = [tail[:1].level(1 / period) for tail in law.tails]
        chance = law.summary(law.chances(levels)[2], interval)[0].item()
        if np.isfinite(chance):
            seen = (values.to_numpy() > np.reshape(levels, (2, 1))).all(axis=0).sum()
            expected = chance * law.trials.item() * years
            rows.append({"recurrence": period, "observed": int(seen), "expected": expected})
    table = [
        {
            "Years between exceedances of each": f"{row['recurrence']:g}",
            "Both exceeded": str(row["observed"]),
            "Expected": row["expected"],
        }
        for row in rows
    ]
    note = (
        "A check on the fitted years. If the count falls behind as the levels rise, the dependence "
        "is fading, and the model makes joint extremes too common."
    )
    return Section("Joint exceedances, seen and expected", note, [], table), rows


def contour_chart(
    title: str, copula: Callable[[np.ndarray, np.ndarray], np.ndarray], pairs: np.ndarray
) -> Chart:
    """The copula's contours, over `pairs` in the unit square."""
    share, levels = np.linspace(0, 1, 41), np.array([[0.1], [0.3], [0.5], [0.7], [0.9]])
    ways = np.minimum([2 * share, 2 - 2 * share], 1)[:, None]

    def shortfall(along: np.ndarray) -> np.ndarray:
        return levels - copula(*(1 - along * ways).reshape(2, -1)).reshape(along.shape)

    farthest = (1 - levels) * np.ones(len(share))
    lines = 1 - bisected(shortfall, 0 * farthest, farthest, 14) * ways
    marks = [Mark("points", "guide", *pairs[:, :400])]
    marks += [Mark("line", "model", *line) for line in lines.swapaxes(0, 1)]
    marks[-1] = replace(marks[-1], label="C = 0.1, 0.3, … 0.9")
    return Chart(title, "First, as a quantile", "Second, as a quantile", marks)
