"""Maximum likelihood for the marks' families. Each gives a mean and a shape for each row.

Rows are padded with NaN at their ends. The shapes are those of `families`.
"""

import math

import numpy as np
from scipy.special import digamma, zeta

from evgrid.compiled import summing_kernel, vector_exp, vector_log
from evgrid.margins.fit import fit_samples

WIDEST_SHAPE = 3.0
_HEAVIEST_GPD = 0.9  # from 1 it has no mean
_STEPS, _SETTLED = 30, 1e-7


@summing_kernel
def _moments(rows: np.ndarray, logged: bool, out: np.ndarray) -> None:
    """The mean; and if `logged`, the mean and the variance of the logs."""
    for i in range(rows.shape[0]):
        count = total = logs = squares = 0.0
        for x in rows[i]:
            count, total = count + (x == x), total + (x if x == x else 0.0)
        for j in range(int(count) if logged else 0):
            log = vector_log(rows[i, j] * count / total)
            logs, squares = logs + log, squares + log * log
        out[0, i], out[1, i] = total / count, logs / count
        out[2, i] = squares / count - (logs / count) ** 2


def _moments_of(rows: np.ndarray, logged: bool) -> np.ndarray:
    """The logs are of the values over their mean."""
    _moments(rows, logged, out := np.empty((3, len(rows))))
    return out


def fit_mean(rows: np.ndarray) -> np.ndarray:
    return np.array([_moments_of(rows, False)[0], np.zeros(len(rows))])


def fit_lognormal(rows: np.ndarray) -> np.ndarray:
    mean, logs, variance = _moments_of(rows, True)
    variance = np.where(variance > 1e-12, variance, np.nan)
    return np.array([mean * np.exp(logs + variance / 2), np.log(variance) / 2])


def fit_gamma(rows: np.ndarray) -> np.ndarray:
    """From Minka's start, which one step brings within 1e-5."""
    mean, logs, _ = _moments_of(rows, True)
    gap = np.where(logs < -1e-12, -logs, np.nan)
    size = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    miss = np.log(size) - digamma(size) - gap
    return np.array([mean, np.log(1 / size + miss / (size - size**2 * zeta(2, size)))])


@summing_kernel
def _weibull(rows: np.ndarray, moments: np.ndarray, out: np.ndarray) -> None:
    logs = np.empty(rows.shape[1])
    for i in range(rows.shape[0]):
        if not moments[2, i] > 1e-12:
            continue
        count, centre = 0, moments[0, i] * math.exp(moments[1, i])
        for x in rows[i]:
            count += x == x
        for j in range(count):
            logs[j] = vector_log(rows[i, j] / centre)
        power = math.pi / math.sqrt(6 * moments[2, i])
        for _ in range(_STEPS):
            total = first = second = 0.0
            for j in range(count):
                weight = vector_exp(power * logs[j])
                total, first = total + weight, first + weight * logs[j]
                second += weight * logs[j] ** 2
            first, second = first / total, second / total
            step = (1 / power - first) / (second - first**2 + power**-2)
            if abs(step) < _SETTLED * power:
                scale = centre * (total / count) ** (1 / power)
                out[0, i], out[1, i] = scale * math.gamma(1 + 1 / power), -math.log(power)
                break
            power = max(power + step, power / 2)


def fit_weibull(rows: np.ndarray) -> np.ndarray:
    _weibull(rows, _moments_of(rows, True), out := np.full((2, len(rows)), np.nan))
    return out


@summing_kernel
def _negative_binomial(rows: np.ndarray, out: np.ndarray) -> None:
    """Newton's method on the profile likelihood in the log of the size, inside a bracket."""
    over = np.zeros(4096)  # how many values exceed each count
    for i in range(rows.shape[0]):
        count, top, mean = 0, 0, out[0, i]
        for x in rows[i]:
            if x > 0:
                over[min(int(x), over.size) - 1] += 1
                top = max(top, min(int(x), over.size))
            count += x == x
        for k in range(top - 2, -1, -1):
            over[k] += over[k + 1]
        log, low, high = 0.0, -WIDEST_SHAPE, WIDEST_SHAPE
        for _ in range(_STEPS):
            size, slope, bend = math.exp(log), 0.0, 0.0
            for k in range(top):
                inverse = 1 / (size + k)
                slope, bend = slope + over[k] * inverse, bend - over[k] * inverse**2
            slope -= count * math.log1p(mean / size)
            bend = size * (bend + count * mean / (size * (size + mean))) + slope
            low, high = (log, high) if slope > 0 else (low, log)
            step = -slope / bend
            step = step if bend < 0 and low <= log + step <= high else (low + high) / 2 - log
            log += step
            if abs(step) < 1e-4:
                break
        over[:top] = 0.0
        out[1, i] = -log if top else np.nan


def fit_negative_binomial(rows: np.ndarray) -> np.ndarray:
    _negative_binomial(rows, out := fit_mean(rows))
    return out


def fit_pareto(rows: np.ndarray, method: str = "mle") -> np.ndarray:
    _, scale, shape = fit_samples(rows, False, method, min_count=3).estimates.T
    shape = np.where(shape < _HEAVIEST_GPD, shape, np.nan)
    return np.array([scale / (1 - shape), shape])
