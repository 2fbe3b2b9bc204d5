"""The profile likelihood of a return level: the best fit among those that give that level."""

import numpy as np

from evgrid.compiled import kernel
from evgrid.margins.likelihood import likelihood_terms
from evgrid.margins.newton import SHAPE_RANGE

_SCAN = 16
_GOLDEN = (5**0.5 - 1) / 2


@kernel
def _at_shape(
    values: np.ndarray,
    count: int,
    extent: tuple[float, float],
    is_gev: bool,
    level: float,
    variate: float,
    shape: float,
) -> float:
    growth = np.expm1(shape * variate) / shape if abs(shape) > 1e-9 else variate
    if not is_gev:
        parameters = (0.0, np.log(level / growth), shape)
        return likelihood_terms(values, count, extent, parameters, is_gev)[0]
    # The level fixes the location, so Newton's method seeks the log scale, within a bracket.
    supported = max(shape * (level - extent[0]), shape * (level - extent[1]), 1e-20)
    low, high = np.log(supported) - shape * variate, 30.0
    log_scale, best = max(low + 0.3, -1.0), np.inf
    for _ in range(60):
        pull = -np.exp(log_scale) * growth
        t = likelihood_terms(values, count, extent, (level + pull, log_scale, shape), is_gev)
        slope = t[2] + t[1] * pull
        curvature = t[7] + (2 * t[5] + t[4] * pull + t[1]) * pull
        best = min(best, t[0])
        if t[0] < 1e200 and slope * slope < 1e-10 * curvature:
            break
        low, high = (low, log_scale) if t[0] < 1e200 and slope > 0 else (log_scale, high)
        proposal = log_scale - slope / curvature
        log_scale = proposal if low < proposal < high else min(0.5 * (low + high), low + 1)
    return best


@kernel
def profile(
    values: np.ndarray, count: int, is_gev: bool, level: float, variate: float
) -> tuple[float, float]:
    """The least negative log-likelihood, and its shape.

    `values` are in units of about one scale, and padded as `likelihood_terms` wants.
    """
    extent, step = (values.min(), values.max()), (SHAPE_RANGE[1] - SHAPE_RANGE[0]) / _SCAN
    shape, best = 0.0, np.inf
    for i in range(_SCAN):
        trial = SHAPE_RANGE[0] + (i + 0.5) * step
        value = _at_shape(values, count, extent, is_gev, level, variate, trial)
        shape, best = (trial, value) if value < best else (shape, best)
    low, high = max(shape - step, SHAPE_RANGE[0]), min(shape + step, SHAPE_RANGE[1])
    while high - low > 1e-5:
        wider = low if shape - low > high - shape else high
        trial = wider + _GOLDEN * (shape - wider)
        value = _at_shape(values, count, extent, is_gev, level, variate, trial)
        if value < best:
            shape, best, trial = trial, value, shape
        low, high = (trial, high) if trial < shape else (low, trial)
    return best, shape
