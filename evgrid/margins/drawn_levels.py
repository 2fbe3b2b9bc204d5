"""Levels from draws of the parameters: each is found draw by draw, and then summarised."""

import numpy as np

from evgrid.compiled import summing_kernel, vector_exp, vector_log
from evgrid.margins.levels import LevelRequest

_LEAST_SHAPE = 1e-6
_MOST_GROWTH = 40.0  # of a level, as a log: vague priors must not overflow single precision


@summing_kernel
def _predictive(
    base: np.ndarray,
    slope: np.ndarray,
    shape: np.ndarray,
    log_rate: np.ndarray,
    y: float,
    level: float,
    sd: float,
) -> float:
    """Newton's method on the log of the mean annual chance, inside a bracket."""
    target, low, high = -np.expm1(-np.exp(-y)), -np.inf, np.inf
    for _ in range(200):
        chance = density = 0.0
        for s in range(base.size):
            t = 1.0 + slope[s] * (level - base[s])
            t = t if t > 1e-30 else 1e-30
            exponent = log_rate[s] - vector_log(t) / shape[s]
            exponent = exponent if exponent < 4.0 else 4.0
            rate = vector_exp(exponent if exponent > -60.0 else -60.0)
            below = vector_exp(-rate)
            chance += 1.0 - below
            density += below * rate * slope[s] / (shape[s] * t) if t > 1e-30 else 0.0
        miss = np.log(chance / base.size / target)
        low, high = (level, high) if miss > 0 else (low, level)
        proposal = level + miss * chance / density
        if abs(miss) < 3e-3 and np.isfinite(proposal):
            return proposal
        if not (low < proposal < high and abs(proposal - level) < 10 * sd):
            sd *= 2
            proposal = (low + high) / 2 if high - low < np.inf else level + np.sign(miss) * sd
        level = proposal
    return level


@summing_kernel
def _level_draws(
    parameters: np.ndarray, logged: bool, variates: np.ndarray, levels: np.ndarray, out: np.ndarray
) -> None:
    """From (4, place, draw), fill `levels` over (period, place, draw), and sd and predictive."""
    count = parameters.shape[2]
    base, shape, reach, slope = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for place in range(parameters.shape[1]):
        first, log_scale = parameters[0, place], parameters[1, place]
        given, log_rate = parameters[2, place], parameters[3, place]
        for s in range(count):
            base[s] = vector_exp(first[s]) if logged else first[s]
            shape[s] = given[s] if abs(given[s]) > _LEAST_SHAPE else _LEAST_SHAPE
            reach[s] = vector_exp(log_scale[s]) / shape[s]
            slope[s] = 1.0 / reach[s]
        for period in range(variates.size):
            own, y, total, squares = levels[period, place], variates[period], 0.0, 0.0
            for s in range(count):
                power = shape[s] * (y + log_rate[s])
                power = power if power < _MOST_GROWTH else _MOST_GROWTH
                own[s] = base[s] + reach[s] * (vector_exp(power) - 1.0)
                total += own[s]
            for s in range(count):
                squares += (own[s] - total / count) ** 2
            out[0, period, place] = sd = np.sqrt(squares / (count - 1))
            # A few vast draws can carry the mean far off, so the search may start from one draw.
            start, size = total / count, abs(own[0] - base[0]) + np.exp(log_scale[0])
            start, step = (start, sd) if sd < 10 * size else (own[0], size)
            out[1, period, place] = _predictive(base, slope, shape, log_rate, y, start, step)


def summarised_draws(
    parameters: np.ndarray, logged: bool, request: LevelRequest
) -> tuple[np.ndarray, ...]:
    """From those of `Parameters` over (4, place, draw), which it alters: the levels over (place,
    statistic, period), and the parameters' mean and covariance."""
    variates = request.variates
    draws = np.empty((len(variates), *parameters.shape[1:]))
    levels = np.empty((5, *draws.shape[:2]))
    _level_draws(parameters, logged, variates, draws, levels[3:])
    draws = draws.astype(np.float32)  # which sorts twice as fast
    draws.sort()
    # As for stratified draws, whose ith of n stands at (i + ½)/n.
    at = request.chances * draws.shape[-1] - 0.5
    at = at.clip(0, draws.shape[-1] - 1.001)
    low, high = draws[..., at.astype(int)], draws[..., at.astype(int) + 1]
    levels[:3] = np.moveaxis(low + at % 1 * (high - low), -1, 0)
    mean = parameters.mean(axis=-1, keepdims=True)
    parameters -= mean
    covariance = (
        parameters.swapaxes(0, 1) @ parameters.transpose(1, 2, 0) / (parameters.shape[-1] - 1)
    )
    return np.moveaxis(levels, -1, 0), mean[..., 0].T, covariance
