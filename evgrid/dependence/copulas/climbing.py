"""Damped Newton steps to a peak of the likelihood, within the copula's bounds."""

import math

import numpy as np

from evgrid.compiled import kernel
from evgrid.dependence.copulas.likelihood import SIZE, Sample, likelihood

_LONGEST_STEP, _MOST_STEPS, _HALVINGS = 0.4, 100, 14
_SETTLED, _NEARLY_SETTLED = 1e-7, 2e-3  # of twice the log-likelihood that is left to gain


@kernel
def _solve(
    hessian: np.ndarray, gradient: np.ndarray, moving: np.ndarray, damping: float, step: np.ndarray
) -> bool:
    """By Cholesky's method. False if the damped surface has no peak."""
    factor = np.zeros((SIZE, SIZE))
    for j in range(SIZE):
        step[j] = 0.0
        if not moving[j]:
            continue
        for k in range(j + 1):
            if moving[k]:
                rest = damping * (j == k) - hessian[j, k]
                for i in range(k):
                    rest -= factor[j, i] * factor[k, i]
                if k == j and not rest > 0:
                    return False
                factor[j, k] = math.sqrt(rest) if k == j else rest / factor[k, k]
        rest = gradient[j]
        for k in range(j):
            rest -= factor[j, k] * step[k]
        step[j] = rest / factor[j, j]
    for j in range(SIZE - 1, -1, -1):
        if moving[j]:
            for k in range(j + 1, SIZE):
                step[j] -= factor[k, j] * step[k]
            step[j] /= factor[j, j]
    return True


@kernel
def _direction(
    hessian: np.ndarray,
    gradient: np.ndarray,
    point: np.ndarray,
    bounds: np.ndarray,
    step: np.ndarray,
) -> None:
    """Coordinates that press on a bound stay there."""
    moving = np.empty(SIZE, np.bool_)
    for j in range(SIZE):
        pressing = point[j] <= bounds[0, j] if gradient[j] < 0 else point[j] >= bounds[1, j]
        moving[j] = bounds[0, j] < bounds[1, j] and not pressing
    damping, blocked = 0.0, True
    while blocked and damping < 1e15:
        if not _solve(hessian, gradient, moving, damping, step):
            damping = max(4 * damping, 0.05)
            continue
        blocked = False
        for j in range(SIZE):
            outward = point[j] <= bounds[0, j] if step[j] < 0 else point[j] >= bounds[1, j]
            if moving[j] and outward:
                moving[j], blocked = False, True


@kernel
def climb(
    family: int, count: int, point: np.ndarray, bounds: np.ndarray, sample: Sample
) -> tuple[float, bool]:
    """Moves `point`, and returns its log-likelihood and whether it is a peak.

    `bounds` are over (lower or upper, entry); where they are equal, the entry is held.
    """
    with_margins, step, trial = bounds[0, 1] < bounds[1, 1], np.zeros(SIZE), np.empty(SIZE)
    value, gradient, hessian, _ = likelihood(family, count, point, sample, with_margins)
    gain = np.inf
    for _ in range(_MOST_STEPS if value > -np.inf else 0):
        _direction(hessian, gradient, point, bounds, step)
        gain, share = 0.0, 1.0
        for j in range(SIZE):
            gain += step[j] * gradient[j]
            share = min(share, _LONGEST_STEP / max(abs(step[j]), 1e-300))
        if not gain > _SETTLED:
            break
        for _ in range(_HALVINGS):
            for j in range(SIZE):
                trial[j] = min(max(point[j] + share * step[j], bounds[0, j]), bounds[1, j])
            found = likelihood(family, count, trial, sample, with_margins)
            if found[0] > value:
                break
            share /= 2
        else:
            break
        value, gradient, hessian, _ = found
        for j in range(SIZE):
            point[j] = trial[j]
    return value, gain < _NEARLY_SETTLED
