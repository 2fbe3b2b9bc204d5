"""What the report says of the forecasts."""

import numpy as np
import pandas as pd

from evgrid.charts import Chart, Mark, Section, figure_text
from evgrid.diagnostics.randomness import kendall
from evgrid.models.drought.forecast import glm
from evgrid.models.drought.forecast.covariates import Rows
from evgrid.models.drought.forecast.forecaster import (
    Forecaster,
    offered_terms,
    response_of,
    standardised,
)
from evgrid.models.drought.forecast.skill import HeldOut, alarm_errors, skill_of
from evgrid.models.drought.forecast.stepwise import components_fit
from evgrid.models.drought.forecast.terms import TARGETS, design
from evgrid.models.drought.panels import text_table
from evgrid.study_drought import Forecast

_BINS, _LONGEST_SHOWN = 10, 18


def skill_section(found: HeldOut, interval: float, title: str, note: str) -> Section:
    skill, rows, cutoffs = skill_of(found, interval), found.rows, np.linspace(0, 1, 51)
    ends, chance = rows.remaining == 0, found.chance[0]
    groups = np.array_split(np.argsort(chance), min(_BINS, max(len(chance) // 25, 2)))
    promised, ended = ([each[g].mean() for g in groups] for each in (chance, ends))
    reliability = [
        Mark("line", "guide", [0, 1], [0, 1]),
        Mark("points", "model", promised, ended),
    ]
    months = glm.geometric_quantile(found.mean_remaining[0], 0.5).clip(max=_LONGEST_SHOWN)
    said = np.unique(months)
    came = np.array([np.quantile(rows.remaining[months == k], [0.5, 0.25, 0.75]) for k in said]).T
    remaining = [
        Mark("band", "model", said, came[1:]),
        Mark("line", "guide", said[[0, -1]], said[[0, -1]]),
        Mark("points", "model", said, came[0], "median, and middle half"),
    ]
    missed, false = alarm_errors(rows, chance, cutoffs) / ends.sum()
    alarm = [
        Mark("line", "model", cutoffs, missed, "missed endings"),
        Mark("line", "own", cutoffs, np.where(false <= 2, false, np.nan), "false alarms, weighted"),
    ]
    charts = [
        Chart("Chance of ending", "Forecast", "Share that ended", reliability),
        Chart("Months remaining", "Forecast", "Observed", remaining),
        Chart("The alarm", "Cutoff", "For each episode", alarm),
    ]
    row = {
        "Episodes": f"{skill['episodes']:,}",
        "Brier skill": figure_text(skill["brier_skill"], 2),
        "Log skill": figure_text(skill["log_skill"], 2),
        "Error, months": figure_text(skill["remaining_error"], 2),
        "The constant's": figure_text(skill["remaining_error_constant"], 2),
        "Within the bounds": f"{skill['remaining_coverage']:.0%}",
    }
    return Section(title, note, charts, [row])


def model_section(model: Forecaster, rows: Rows, settings: Forecast) -> Section:
    """`rows` are those that it was fitted to."""
    terms, notes = [], [f"Of {len(rows.site):,} dry months. The alarm is at {model.cutoff:.2f}."]
    for target in TARGETS:
        own, response = getattr(model, target), response_of(rows, target, settings)
        names = ["intercept", *(term.name for term in own.terms)]
        columns = {"term": names, "coefficient": own.coefficients}
        errors = np.linalg.norm(own.root, axis=0)
        terms.append(pd.DataFrame({"of": target, **columns, "standard_error": errors}))
        response = response._replace(size=own.size)
        fit = glm.fit_glm(standardised(design(rows, own.terms, own.most_spells))[0], response)
        bic = glm.criterion(fit.deviance, len(names), len(rows.site), "bic")
        notes.append(f"For {target}: deviance {fit.deviance:,.1f}, BIC {bic:,.1f}.")
        if target == "remaining":
            notes.append(_residual_note(rows, fit, len(names)))
        if getattr(settings, target) == "stepwise":
            offered = standardised(design(rows, *offered_terms(rows, target, settings)))[0]
            notes.append(
                "{1} principal components give {0:,.1f}.".format(*components_fit(offered, response))
            )
    return Section(
        "The forecast's regressions", " ".join(notes), [], text_table(pd.concat(terms)), True
    )


def _residual_note(rows: Rows, fit: glm.Fit, coefficients: int) -> str:
    residuals = fit.scores / np.sqrt(fit.weights)
    follows = np.flatnonzero(rows.month != rows.first)
    tau = kendall(residuals[follows], residuals[follows - 1])[0]
    dispersion = np.sum(residuals**2) / max(len(residuals) - coefficients, 1)
    return (
        f"Pearson's dispersion is {dispersion:.2f}, and Kendall's τ between an episode's "
        f"successive residuals {figure_text(tau, 2)}."
    )
