"""One variable's posterior at one site, for the report and the summary."""

from typing import Any

import numpy as np

from evgrid.charts import Chart, Mark, Section, figure_text
from evgrid.margins.levels import LevelRequest
from evgrid.models.joint.periods import rate_of
from evgrid.models.joint.sections import with_bounds
from evgrid.models.poisson_copula import hazard
from evgrid.models.poisson_copula.law import log_tail
from evgrid.models.poisson_copula.posterior import Series
from evgrid.models.poisson_copula.sensitivity import sensitivities
from evgrid.models.poisson_copula.sites import upper_bounds
from evgrid.study_joint import Prior


def summary_text(found: dict[str, float]) -> str:
    return with_bounds(found["median"], found["lower"], found["upper"])


def parameter_entry(draws: np.ndarray, request: LevelRequest) -> dict[str, Any]:
    estimate, lower, upper = hazard.quantiles(draws, request.chances)
    with np.errstate(invalid="ignore"):
        return {"estimate": estimate, "sd": draws.std(), "lower": lower, "upper": upper}


def histogram(name: str, draws: np.ndarray) -> Chart:
    heights, edges = np.histogram(draws, 16, density=True)
    return Chart(f"Posterior of {name}", name, "Density", [Mark("bars", "model", edges, heights)])


def quantile_table(named: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    return [
        {"Posterior": name}
        | {
            f"{100 * chance:g}%": figure_text(value)
            for chance, value in zip(hazard.QUANTILES, hazard.quantiles(draws), strict=True)
        }
        for name, draws in named.items()
    ]


def posterior_section(
    series: Series, draws: np.ndarray, prior: Prior, units: str
) -> tuple[Section, dict[str, Any]]:
    (shape, scale, rate), region = draws, series.region(prior)
    bounds = upper_bounds(series.threshold, shape, scale)
    named = {"shape": shape, "scale": scale, "rate": rate, "upper_bound": bounds}
    region = region[:, region[1] < region[2]][:, ::4]
    outline = np.hstack([region[:2], region[::2, ::-1], region[:2, :1]])
    marks = [
        Mark("line", "own", outline[0], outline[1], "prior"),
        Mark("points", "guide", shape[::8], scale[::8]),
    ]
    charts = [Chart("Prior region and draws", "Shape", "Scale", marks)]
    charts += [histogram("shape", shape), histogram("scale", scale)]
    note = (
        f"{len(series.values):,} peaks over {figure_text(series.threshold)} {units} in "
        f"{series.years:.1f} years. Shape and scale are of log(peak / threshold), the rate is of "
        f"peaks a year, and the upper bound is in {units}; {np.isfinite(bounds).mean():.0%} of the "
        "draws have one."
    )
    facts: dict[str, Any] = {name: hazard.quantiles(own) for name, own in named.items()}
    facts |= {"quantiles": hazard.QUANTILES, "share_negative_shape": np.mean(shape < 0)}
    facts["share_unbounded"] = np.isinf(bounds).mean()
    table = quantile_table({name.replace("_", " "): own for name, own in named.items()})
    return Section("Posterior", note, charts, table), facts


def hazard_section(
    series: Series, draws: np.ndarray, levels: list[float] | None, units: str, request: LevelRequest
) -> tuple[Section, hazard.Rows]:
    tail = log_tail(series.threshold, *draws)
    rows = hazard.level_rows(tail, levels or hazard.default_levels(tail), request)
    table = [
        {
            f"Peak, {units}": f"{row['level']:g} to {row['up_to']:g}"
            if "up_to" in row
            else f"over {row['level']:g}",
            "Times a year": summary_text(row["rate"]),
            "Return period, years": summary_text(row["return_period"]),
            "Chance that it is impossible": f"{row['share_impossible']:.0%}",
        }
        for row in rows
    ]
    note = "Posterior medians and bounds. A level under the threshold has no row."
    return Section("Hazard", note, [], table), rows


def sensitivity_section(
    series: Series, prior: Prior, period: float, convention: str
) -> tuple[Section, hazard.Rows]:
    rows = sensitivities(series, prior, rate_of(period, convention))
    table = [
        {
            "Moved": row["moved"],
            "From": figure_text(row["from"]),
            "To": figure_text(row["to"]),
            f"Change in the {period:g}-year level": f"{round(row['change'], 3) + 0:+.1%}".replace(
                "-", "−"
            )
            if np.isfinite(row["change"])
            else "no prior is left",
        }
        for row in rows
    ]
    note = "One statement of the prior is moved at a time, for this variable alone."
    return Section("Sensitivity to the prior", note, [], table), rows


def check_section(rows: hazard.Rows) -> tuple[Section, hazard.Rows]:
    table = [
        {
            "Check": row["check"],
            "Observed": figure_text(row.get("observed")),
            "Predicted": figure_text(row.get("predicted")),
            "p": with_bounds(row["p"], *row["p_range"])
            if "p_range" in row
            else figure_text(row["p"], 2),
            "Combined p": " to ".join(figure_text(p, 2) for p in row.get("combined_p", [None])),
        }
        for row in rows
    ]
    note = (
        "A test of fit is made for each draw, and a small p is misfit; its combined p is only a "
        "description. A statistic is compared with records simulated from the draws, and a p near "
        "either 0 or 1 is misfit."
    )
    return Section("Predictive checks", note, [], table), rows
