"""The log-likelihood of two margins and their copula, with its gradient and Hessian.

A *point* is each margin's location, log scale and shape, and then the copula's coordinates. The
margins' derivatives are analytic; the copula's, but for Gumbel's, are differences, event by event.
"""

import math
from typing import NamedTuple

import numpy as np

from evgrid.compiled import inlined, kernel, summing_kernel, vector_exp, vector_log
from evgrid.dependence.copulas.families import (
    ASYMMETRIC,
    GUMBEL,
    Exponent,
    exponent,
    logistic,
    natural,
)
from evgrid.dependence.copulas.gumbel import gumbel_derivatives

NUDGE = 5e-5
SIZE = 9


class Sample(NamedTuple):
    """Over (2, event). A value that is not `exact` is known only to be under its threshold.

    An event counts `weights` times in the copula: 0 if one series was not observed, and many
    times for the event that stands for all calms.
    """

    values: np.ndarray  # standardised maxima, or excesses
    logs: np.ndarray  # log(−log u), at the margins that are held
    exact: np.ndarray
    weights: np.ndarray
    rates: np.ndarray  # each threshold's chance of being exceeded; 0 for maxima


@inlined
def _event_term(found: Exponent, x: float, y: float, has_first: bool, has_second: bool) -> float:
    value, along_x, along_y, mixed = found
    factor = (along_x if has_first else 1.0) * (along_y if has_second else 1.0)
    factor += mixed if has_first & has_second else 0.0
    known = (x if has_first else 0.0) + (y if has_second else 0.0)
    return vector_log(factor if factor > 1e-300 else 1e-300) + known - value


@summing_kernel
def _event_terms(
    family: int,
    at: np.ndarray,
    logs: np.ndarray,
    sizes: np.ndarray,
    sample: Sample,
    out: np.ndarray,
) -> float:
    """The copula's part. `at` is a shift of each log, and then the coordinates."""
    p, total = natural(family, at[2], at[3], at[4]), 0.0
    first, second, shift = math.exp(at[0]), math.exp(at[1]), at[0] - at[1]
    exact, weights = sample.exact, sample.weights
    if family in (GUMBEL, ASYMMETRIC) and p[0] > 0:
        for i in range(out.size):
            x, y = sizes[0, i] * first, sizes[1, i] * second
            found = logistic(p, x, y, logs[0, i] - logs[1, i] + shift)
            out[i] = _event_term(found, x, y, exact[0, i], exact[1, i])
    else:
        for i in range(out.size):
            x, y = sizes[0, i] * first, sizes[1, i] * second
            if weights[i]:
                found = exponent(family, p, x, y, logs[0, i] - logs[1, i] + shift)
                out[i] = _event_term(found, x, y, exact[0, i], exact[1, i])
    for i in range(out.size):
        out[i] = weights[i] * out[i] if weights[i] else 0.0
        total += out[i]
    return total


@kernel
def _exponentials(logs: np.ndarray) -> np.ndarray:
    sizes = np.empty(logs.shape)
    for i in range(logs.shape[1]):
        sizes[0, i], sizes[1, i] = vector_exp(logs[0, i]), vector_exp(logs[1, i])
    return sizes


@kernel
def copula_likelihoods(family: int, coordinates: np.ndarray, sample: Sample) -> np.ndarray:
    """At each row of `coordinates`, with the margins held."""
    sizes, at = _exponentials(sample.logs), np.zeros(5)
    terms, out = np.empty(sample.weights.size), np.empty(len(coordinates))
    for row in range(out.size):
        for j in range(3):
            at[2 + j] = coordinates[row, j]
        out[row] = _event_terms(family, at, sample.logs, sizes, sample, terms)
    return out


@kernel
def _copula_derivatives(
    family: int, point: np.ndarray, logs: np.ndarray, sample: Sample, first: int, last: int
) -> tuple[float, np.ndarray, np.ndarray]:
    """Each event's slopes and bends in entries `first` up to `last` of `_event_terms`' `at`."""
    if family == GUMBEL:
        found = gumbel_derivatives(point[6], logs, sample.exact, sample.weights)
        if math.isfinite(found[0]):
            return found
    count, sizes, at = sample.weights.size, _exponentials(logs), np.zeros(5)
    slopes, bends = np.zeros((last, count)), np.zeros((last, last, count))
    here, other, ahead = np.empty(count), np.empty(count), np.empty((last, count))
    at[2], at[3], at[4] = point[6], point[7], point[8]
    value = _event_terms(family, at, logs, sizes, sample, here)
    for j in range(first, last):
        centre = at[j]
        at[j] = centre - NUDGE
        _event_terms(family, at, logs, sizes, sample, other)
        at[j] = centre + NUDGE
        _event_terms(family, at, logs, sizes, sample, ahead[j])
        for i in range(count):
            slopes[j, i] = (ahead[j, i] - other[i]) / (2 * NUDGE)
            bends[j, j, i] = (ahead[j, i] - 2 * here[i] + other[i]) / NUDGE**2
        for k in range(first, j):
            own = at[k]
            at[k] = own + NUDGE
            _event_terms(family, at, logs, sizes, sample, other)
            at[k] = own
            for i in range(count):
                bend = (other[i] - ahead[j, i] - ahead[k, i] + here[i]) / NUDGE**2
                bends[j, k, i] = bends[k, j, i] = bend
        at[j] = centre
    return value, slopes, bends


@inlined
def _variate(z: float, shape: float) -> tuple[float, float, float]:
    """y = log(1 + ξz)/ξ, and its first two derivatives in ξ."""
    v = -shape * z
    if abs(v) < 1e-3:
        y = z * (1 + v * (1 / 2 + v * (1 / 3 + v * (1 / 4 + v / 5))))
        return y, -z * z * (1 / 2 + v * (2 / 3 + v * 3 / 4)), z**3 * (2 / 3 + v * 3 / 2)
    y, ratio = vector_log(1 - v) / shape, z / (1 - v)
    slope = (ratio - y) / shape
    return y, slope, -(ratio * ratio + 2 * slope) / shape


@kernel
def _margins(
    point: np.ndarray,
    sample: Sample,
    logs: np.ndarray,
    slopes: np.ndarray,
    bends: np.ndarray,
    scores: np.ndarray,
    hessian: np.ndarray,
) -> float:
    """The margins' own log-likelihood, `scores` and `hessian`; and `logs` with their `slopes` and
    `bends` in the margins' parameters."""
    total, first, second = 0.0, np.empty(3), np.empty((3, 3))
    for side in range(2):
        at, rate = 3 * side, sample.rates[side]
        precision, shape = math.exp(-point[at + 1]), point[at + 2]
        constant = (math.log(rate) if rate else 0.0) - point[at + 1]
        for i in range(sample.weights.size):
            logs[side, i] = sample.logs[side, i]
            if not sample.exact[side, i]:
                continue
            z = (sample.values[side, i] - point[at]) * precision
            if not 1 + shape * z > 1e-10:
                return -np.inf
            (y, y_k, y_kk), y_z = _variate(z, shape), 1 / (1 + shape * z)
            first[0], first[1], first[2] = -y_z * precision, -y_z * z, y_k
            second[0, 0], second[0, 1] = -shape * first[0] ** 2, y_z * y_z * precision
            second[1, 1], second[1, 2], second[2, 2] = y_z * y_z * z, first[1] ** 2, y_kk
            second[0, 2] = first[0] * first[1]
            second[1, 0], second[2, 0], second[2, 1] = second[0, 1], second[0, 2], second[1, 2]
            logs[side, i], log_slope, log_bend, beyond = -y, -1.0, 0.0, vector_exp(-y)
            if rate:
                chance, beyond = rate * beyond, 0.0
                x = -math.log1p(-chance)
                logs[side, i], log_slope = math.log(x), -chance / (1 - chance) / x
                log_bend = -log_slope / (1 - chance) - log_slope**2
            total += constant - (1 + shape) * y - beyond
            own_slope = beyond - 1 - shape
            for j in range(3):
                slopes[at + j, i] = log_slope * first[j]
                scores[at + j, i] = own_slope * first[j] - (j == 1) - (j == 2) * y
                for k in range(3):
                    product = first[j] * first[k]
                    bends[at + j, k, i] = log_slope * second[j, k] + log_bend * product
                    hessian[at + j, at + k] += own_slope * second[j, k] - beyond * product
                hessian[at + j, at + 2] -= first[j]
                hessian[at + 2, at + j] -= first[j]
    return total


@summing_kernel
def _chain(
    steep: np.ndarray,
    bent: np.ndarray,
    slopes: np.ndarray,
    bends: np.ndarray,
    scores: np.ndarray,
    gradient: np.ndarray,
    hessian: np.ndarray,
) -> None:
    """Carry the copula's derivatives in the logs through to the margins' parameters."""
    events = slopes.shape[1]
    for j in range(6):
        side, total = j // 3, 0.0
        for i in range(events):
            total += scores[j, i] + steep[side, i] * slopes[j, i]
        gradient[j] = total
        for k in range(j, 4 + len(steep)):
            total = 0.0
            for i in range(events if k < 3 * side + 3 else 0):
                total += steep[side, i] * bends[j, k - 3 * side, i]
            for i in range(events if k < 6 else 0):
                total += bent[side, k // 3, i] * slopes[j, i] * slopes[k, i]
            for i in range(0 if k < 6 else events):
                total += bent[side, k - 4, i] * slopes[j, i]
            hessian[k, j] = hessian[j, k] = hessian[j, k] + total


@kernel
def likelihood(
    family: int, count: int, point: np.ndarray, sample: Sample, with_margins: bool
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """The value, gradient and Hessian, and the margins' own scores over (parameter, event).

    The copula has `count` coordinates. Without margins, it is the copula's alone.
    """
    events = sample.weights.size * with_margins
    gradient, hessian, scores = np.zeros(SIZE), np.zeros((SIZE, SIZE)), np.zeros((6, events))
    slopes, bends = np.zeros((6, events)), np.zeros((6, 3, events))
    value, logs = 0.0, sample.logs
    if with_margins:
        logs = np.empty((2, events))
        value = _margins(point, sample, logs, slopes, bends, scores, hessian)
        if not value > -np.inf:
            return -np.inf, gradient, hessian, scores
    first = 0 if with_margins else 2
    linked, steep, bent = _copula_derivatives(family, point, logs, sample, first, 2 + count)
    for i in range(sample.weights.size):
        for j in range(count):
            gradient[6 + j] += steep[2 + j, i]
            for k in range(count):
                hessian[6 + j, 6 + k] += bent[2 + j, 2 + k, i]
    if with_margins:
        _chain(steep, bent, slopes, bends, scores, gradient, hessian)
    return value + linked, gradient, hessian, scores
