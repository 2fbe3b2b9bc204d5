"""What the `max-stable` model says of itself: its method, its parameters and its candidates."""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from evgrid.dependence.estimate import Axis, Contender, span
from evgrid.models.max_stable.fitting import NOT_CONVERGED, ON_BOUND, Fit
from evgrid.models.max_stable.selection import label

Entry = dict[str, Any]
TOTAL_SD = "sd_with_margins"  # beside the literature's `sd`, which takes them as known
_PROBE, _LONGEST_PROBE = 0.5, 0.3  # of a move; and on the scale of the coordinates
_IN_CONTENTION, _MOST_CONTENDERS = 4.0, 4  # on the scale of AIC
_TRANSFORMS = {
    "ranks": "each site's ranks",
    "site": "each site's own GEV",
    "kriged": "the kriged GEV at each site",
}


def method_of(fit: Fit, margins: str, pairs: int, of_margins: str) -> str:
    errors = f"take {fit.replicates} stretches of the record as independent"
    process = f"a max-stable process ({fit.choice.form}), by the likelihood of {pairs:,} pairs"
    if fit.design:
        how = f"together with {process}" if pairs else "as if the sites were independent"
        return f"{of_margins} They were fitted {how}. Their errors {errors}."
    return (
        f"{of_margins} The sites' dependence is {process}, fitted to {_TRANSFORMS[margins]}. "
        f"Its bounds include the errors of those margins, and {errors}."
    )


def deviates(fit: Fit, interval: float) -> float:
    """Student's, since the errors come from few replicates."""
    return float(stdtrit(fit.replicates - 1, 0.5 + interval / 2))


def parameters_of(fit: Fit, interval: float, lower_tail: bool) -> dict[str, Entry]:
    coordinates, reach, own = fit.coordinates, deviates(fit, interval), fit.of_process
    table = {name: _entry(value, 0, value, value) for name, value in fit.process.values.items()}
    slopes = coordinates.jacobian(fit.process)
    usual, sds = (
        np.sqrt(np.diag(slopes @ each[own, own] @ slopes.T))
        for each in (fit.sandwich, fit.covariance)
    )
    for i, name in enumerate(coordinates.names):
        value, alone = fit.process.values[name], np.eye(len(sds))[i]
        moves = np.outer(span(fit.covariance[i, i] ** 0.5, fit.bias[i], reach), alone)
        points = (fit.point[own] + moves).clip(*coordinates.bounds)
        ends = [coordinates.process(point).values[name] for point in points]
        if name == "cov12":  # which is no function of its coordinate alone
            ends = list(value + span(sds[i], slopes[i] @ fit.bias[own], reach))
        table[name] = _entry(value, usual[i], *ends)
        table[name] |= {} if fit.design else {TOTAL_SD: float(sds[i])}
    if fit.design:
        (offset, matrix), own = fit.design.to_data_units(), fit.of_trend
        signs = [-1 if lower_tail and "location." in name else 1 for name in fit.design.names]
        values = signs * (offset + matrix @ fit.point[own])
        sds = np.sqrt(np.diag(matrix @ fit.covariance[own, own] @ matrix.T))
        for name, value, sd in zip(fit.design.names, values, sds, strict=True):
            table[name] = _entry(value, sd, value - reach * sd, value + reach * sd)
    for name, sound, on_bound in zip(fit.names, fit.sound, fit.on_bound, strict=True):
        if not sound:
            table[name] |= dict.fromkeys(table[name].keys() - {"estimate"})
            table[name]["status"] = ON_BOUND if on_bound else fit.status
    return table


def _entry(*values: float) -> Entry:
    return dict(zip(("estimate", "sd", "lower", "upper"), map(float, values), strict=True))


def contenders_of(fits: list[Fit]) -> list[Contender]:
    """The first of the ranked `fits`, and those that fit nearly as well, by Akaike's weight."""
    behind = [max(fit.clic - fits[0].clic, 0) / fits[0].weight for fit in fits]
    return [
        Contender(
            fit.process,
            _axes_of(fit),
            _axis(fit, fit.bias[fit.of_process]),
            float(np.exp(-gap / 2)),
        )
        for fit, gap in zip(fits, behind, strict=True)
        if gap < _IN_CONTENTION and fit.status != NOT_CONVERGED
    ][:_MOST_CONTENDERS]


def _axes_of(fit: Fit) -> list[Axis] | None:
    coordinates, own = fit.coordinates, fit.of_process
    if coordinates.names and not fit.sound[own].any():
        return None
    variances, directions = np.linalg.eigh(fit.covariance[own, own])
    axes = (_axis(fit, move) for move in (directions * np.sqrt(variances.clip(0))).T)
    return [axis for axis in axes if axis]


def _axis(fit: Fit, move: np.ndarray) -> Axis | None:
    if (length := np.linalg.norm(move)) < 1e-7:
        return None
    coordinates, step = fit.coordinates, min(_PROBE, _LONGEST_PROBE / length) * move
    low, high = (fit.point[fit.of_process] + np.outer([-1, 1], step)).clip(*coordinates.bounds)
    ends = [dict(coordinates.process(end).values) for end in (low, high)]
    return Axis(ends[0], ends[1], float((high - low) @ move / length**2))


def scores_of(fit: Fit) -> dict[str, float]:
    return {
        "deviance": -2 * fit.log_likelihood,
        "clic": fit.clic,
        "clic_star": fit.clic / fit.weight,
    }


def comparison_of(fits: list[Fit], interval: float, lower_tail: bool) -> list[Entry]:
    """`fits` are ranked."""
    return [
        {"candidate": label(fit, fits), "chosen": fit is fits[0], "status": fit.status}
        | (dict.fromkeys(scores_of(fit)) if fit.status == NOT_CONVERGED else scores_of(fit))
        | {"parameters": parameters_of(fit, interval, lower_tail)}
        for fit in fits
    ]
