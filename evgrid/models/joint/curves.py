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
_SHIFTS = 6.0  # the asinh of the furthest that a draw's curve is sought, in ranges of a level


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
            rates = _marginal_rates(centre, kind, -variate)
            if not (rates := rates[:, np.isfinite(rates[0])]).size:
                continue
            points = _levels(centre.tails, rates)
            levels = _with_bounds(law, centre, points, kind, -variate, request.interval)
            levels = levels if law.sign > 0 else -levels[[0, 2, 1]]
            found.append(Curve(kind, period, levels, _likeliest(centre, rates)))
    return found


def _levels(tails: list[Tail], rates: np.ndarray) -> list[np.ndarray]:
    return [tail.level(rate) for tail, rate in zip(tails, rates, strict=True)]


def _commonest(tail: Tail) -> float:
    return tail.rate.item() * (1 - 1e-9 if tail.is_peaks else _COMMONEST_BLOCK)


def _rate_at(law: Law, levels: list[np.ndarray], kind: str) -> np.ndarray:
    first, second, both = law.chances(levels)
    return law.yearly_rate(both if kind == "and" else first + second - both)


def _marginal_rates(centre: Law, kind: str, log_target: float) -> np.ndarray:
    """Of the central curve, over (variable, point): along rays on which they keep their ratio."""
    most = np.log([_commonest(tail) for tail in centre.tails])
    ratios = np.outer([1, -1], _SPREAD)
    if kind == "or":
        offsets = np.minimum(_OR_REACH * ratios, 0)
    else:
        offsets = np.maximum(np.maximum(most - log_target, 0)[:, None] * ratios, 0)
    high = (most[:, None] - offsets).min(axis=0)

    def surplus(at: np.ndarray) -> np.ndarray:
        levels = _levels(centre.tails, np.exp(at + offsets))
        return _rate_at(centre, levels, kind)[0, 0] - np.exp(log_target)

    low = np.minimum(log_target - _DEPTH, high - 1)
    roots = bisected(surplus, low, high, _STEPS)
    return np.exp(np.where((roots > high - 1e-3) | (roots < low + 1e-3), np.nan, roots) + offsets)


def _with_bounds(
    law: Law, centre: Law, points: list[np.ndarray], kind: str, log_target: float, interval: float
) -> np.ndarray:
    """Each draw's curve is found along parallel lines through the central one's `points`.

    Rays of rates would not do: they stop where the central margins end, and other draws go on.
    """
    floors = [tail.level(_commonest(tail)) for tail in centre.tails]
    ways = []
    for tail, own in zip(law.tails, centre.tails, strict=True):
        rate = np.minimum(np.exp(log_target), 0.5 * tail.rate)
        lower, upper = np.nanquantile(tail.level(rate), [0.1, 0.9])
        ways.append(max(upper - lower, 1e-3 * np.abs(own.level(0.1 * own.rate) - own.base).item()))

    def shifted(by: np.ndarray) -> list[np.ndarray]:
        lines = zip(points, ways, floors, strict=True)
        return [np.maximum(point + way * np.sinh(by), floor) for point, way, floor in lines]

    reach = _SHIFTS * np.ones(law.tails[0].scale.shape) * np.ones(points[0].shape)
    target = np.exp(log_target)
    roots = bisected(lambda by: target - _rate_at(law, shifted(by), kind), -reach, reach, _STEPS)
    found = -law.summary(-roots, interval, kind == "and")[[0, 2, 1], 0]
    found[np.abs(found) > _SHIFTS - 1e-3] = np.nan
    found[0] *= not law.plug_in
    return _monotone(np.stack(shifted(found), axis=2)[0])


def _monotone(levels: np.ndarray) -> np.ndarray:
    """Along a curve the first variable falls and the second rises. Bounds that the correction for
    bias has dented are widened until they do."""
    (_, lower, upper), unknown = levels, np.isnan(levels)
    for rising in (upper[0, ::-1], upper[1]):
        np.fmax.accumulate(rising, out=rising)
    for falling in (lower[0], lower[1, ::-1]):
        np.fmin.accumulate(falling, out=falling)
    return np.where(unknown, np.nan, levels)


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
