"""The pairs of values that share a joint return period, and the likeliest of them."""

from typing import NamedTuple

import numpy as np

from evgrid.margins.levels import LevelRequest
from evgrid.models.joint.law import Law, Tail
from evgrid.roots import bisected

KINDS = ("or", "and")
_SPREAD = np.sinh(np.linspace(-3, 3, 41)) / np.sinh(3)
_OR_REACH = np.log(100)  # where one variable is so much the rarer, the curve is straight
_COMMONEST_BLOCK = 4.0  # −log F of the lowest maximum that is drawn
_DEPTH, _STEPS = 12.0, 18


class Curve(NamedTuple):
    """`levels` are over (estimate, lower or upper; variable; point), in the data's own sign."""

    kind: str
    period: float
    levels: np.ndarray
    likeliest: int


def joint_curves(law: Law, centre: Law, request: LevelRequest) -> list[Curve]:
    """Of one site. `centre` is the law's central draw alone. Curves of peaks end at the thresholds,
    and a period that is too short for any has none."""
    found = []
    for kind in KINDS:
        for period, variate in zip(request.periods, request.variates, strict=True):
            rates = _marginal_rates(law, centre.tails, kind, -variate, request.interval)
            if not (known := np.isfinite(rates[0, 0])).any():
                continue
            levels = np.array([_levels(centre.tails, own[:, known]) for own in rates])[:, :, 0, 0]
            likeliest = _likeliest(centre, rates[0][:, known])
            levels = levels if law.sign > 0 else -levels[[0, 2, 1]]
            found.append(Curve(kind, period, levels, likeliest))
    return found


def _levels(tails: list[Tail], rates: np.ndarray) -> list[np.ndarray]:
    return [tail.level(rate) for tail, rate in zip(tails, rates, strict=True)]


def _marginal_rates(
    law: Law, tails: list[Tail], kind: str, log_target: float, interval: float
) -> np.ndarray:
    """Along rays on which the central margins' rates keep their ratio."""
    most = np.log([t.rate.item() * (1 - 1e-9 if t.is_peaks else _COMMONEST_BLOCK) for t in tails])
    ratios = np.outer([1, -1], _SPREAD)
    if kind == "or":
        offsets = np.minimum(_OR_REACH * ratios, 0)
    else:
        offsets = np.maximum(np.maximum(most - log_target, 0)[:, None] * ratios, 0)
    high = (most[:, None] - offsets).min(axis=0) + np.zeros(law.tails[0].scale.shape)

    def shortfall(at: np.ndarray) -> np.ndarray:
        first, second, both = law.chances(_levels(tails, np.exp(at + offsets[:, None, None])))
        chance = both if kind == "and" else first + second - both
        return np.exp(log_target) - law.yearly_rate(chance)

    low = np.minimum(log_target - _DEPTH, high - 1)
    roots = bisected(lambda at: -shortfall(at), low, high, _STEPS)
    found = law.summary(roots, interval, kind == "and")[[0, 2, 1], 0]  # high rates are low levels
    found[(found > high[0, 0] - 1e-3) | (found < low[0, 0] + 1e-3)] = np.nan
    return np.exp(found[:, None] + offsets)


def _likeliest(centre: Law, rates: np.ndarray) -> int:
    """Or, if the curve runs past the end of the joint law, where the two are equally rare."""
    density, middle = _density(centre, rates), np.abs(np.log(rates[0] / rates[1])).argmin()
    return int(np.nan_to_num(density).argmax() if density[middle] > 0 else middle)


def _density(centre: Law, rates: np.ndarray) -> np.ndarray:
    """In the variables' own units, from the chance of a small box just above each point."""
    near, far = _levels(centre.tails, rates), _levels(centre.tails, 0.95 * rates)
    corners = ((near, near), (far, far), (near, far), (far, near))
    chances = [centre.chances([first[0], second[1]])[2] for first, second in corners]
    with np.errstate(divide="ignore", invalid="ignore"):
        box = chances[0] + chances[1] - chances[2] - chances[3]
        return (box / ((far[0] - near[0]) * (far[1] - near[1])))[0, 0]
