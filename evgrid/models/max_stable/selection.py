"""Rank the candidates, and test those that are nested in one another."""

from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np
from scipy.special import chdtrc

from evgrid.errors import InputError
from evgrid.models.max_stable.fitting import NOT_CONVERGED, OK, ON_BOUND, Fit
from evgrid.models.max_stable.trend import FIELDS

_TIE = 2.0  # on the scale of AIC
_DRAWS = 200_000


def ranked(fits: list[Fit]) -> list[Fit]:
    """By CLIC, but the first is the best sound one that all but ties with the best."""
    order = sorted(fits, key=lambda fit: (fit.status == NOT_CONVERGED, fit.clic))
    if (best := order[0]).status == NOT_CONVERGED:
        raise InputError(
            f"The fit of {label(best, fits)} did not converge. Try another `model.family` or "
            "other `model.margins`, or hold a parameter with `model.fixed`."
        )
    ties = (f for f in order if f.status == OK and f.clic - best.clic < _TIE * best.weight)
    best = next(ties, best)
    return [best, *(fit for fit in order if fit is not best)]


def label(fit: Fit, among: list[Fit]) -> str:
    """With as much as tells it from the others."""
    fixed = fit.choice.fixed
    parts = [str(fit.choice.form)]
    parts += [f"{name} {value:g}" for name, value in fixed.items() if value or name != "nugget"]
    parts += ["nugget fitted"] if "nugget" in fit.names else []
    if fit.design and len({each.design and each.design.covariates for each in among}) > 1:
        parts += [
            f"{key} by {' + '.join(names) or 'nothing'}"
            for key, names in zip(FIELDS, fit.design.covariates, strict=True)
            if names or key != "shape"
        ]
    return ", ".join(parts)


def nested_tests(fits: list[Fit], seed: int) -> list[dict[str, Any]]:
    return [
        {"null": label(null, fits), "alternative": label(full, fits), "tested": list(tested)}
        | _test(null, full, tested, seed)
        for null, full in permutations(fits, 2)
        if (tested := _held_in(null, full)) and NOT_CONVERGED not in (null.status, full.status)
    ]


def _held_in(null: Fit, full: Fit) -> dict[str, float]:
    """The values at which the full model is the null one; nothing if there are none."""
    form, fixed = null.choice.form, null.choice.fixed
    if (form.family, full.choice.form.family) == ("schlather", "extremal-t"):
        form, fixed = replace(form, family="extremal-t"), fixed | {"dof": 1.0}
    if form != full.choice.form or not set(null.names) <= set(full.names):
        return {}
    if any(fixed.get(name) != value for name, value in full.choice.fixed.items()):
        return {}
    return {name: fixed.get(name, 0.0) for name in full.names if name not in null.names}


def _test(null: Fit, full: Fit, tested: dict[str, float], seed: int) -> dict[str, Any]:
    """The statistic is a weighted sum of χ²₁. One parameter on its limit halves the chance."""
    statistic = max(2 * (full.log_likelihood - null.log_likelihood), 0.0)
    limits, which = full.choice.form.limits, np.isin(full.names, list(tested))
    at_limit = any(value in limits.get(name, ()) for name, value in tested.items())
    found: dict[str, Any] = {"statistic": statistic, "p": None, "status": full.status}
    if at_limit and len(tested) > 1:
        return found | {"status": "null_on_bound"}
    if full.status == ON_BOUND and statistic < 1e-4 * full.weight:
        return found | {"p": 1.0}
    if not full.sound[which].all():
        return found
    among = np.ix_(which, which)
    weights = np.linalg.eigvals(np.linalg.solve(full.naive[among], full.covariance[among])).real
    if len(weights) == 1:
        return found | {"p": float(chdtrc(1, statistic / weights[0])) / (1 + at_limit)}
    draws = np.random.default_rng(seed).chisquare(1, (_DRAWS, len(weights))) @ weights
    return found | {"p": float(1 + np.sum(draws >= statistic)) / (1 + _DRAWS)}
