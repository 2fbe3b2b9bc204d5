"""Regressions of the months that remain, and of the hazard of ending, by Fisher's scoring."""

import math
from typing import NamedTuple

import numpy as np

from evgrid.compiled import inlined, kernel

KINDS = ("geometric", "logistic", "exponential", "negative-binomial")
GEOMETRIC, LOGISTIC, EXPONENTIAL, NEGATIVE_BINOMIAL = range(4)
RIDGE = 0.05  # on standardised slopes, which it keeps finite where the endings can be separated
_STEPS, _HALVINGS, _NUDGE = 50, 20, 1e-5


class Response(NamedTuple):
    """`age` is the episode's months before this one, and `size` the negative binomial's."""

    kind: int
    y: np.ndarray
    age: np.ndarray
    size: float = 1.0

    def at(self, which: np.ndarray) -> "Response":
        return self._replace(y=self.y[which], age=self.age[which])


class Fit(NamedTuple):
    coefficients: np.ndarray
    deviance: float
    scores: np.ndarray  # of each row, in its linear predictor
    weights: np.ndarray


@inlined
def _count_hazard(p: float, age: float, size: float) -> float:
    """The mass at `age` over that from there on: by the ages before, or else by those after."""
    mass, left = p**size, 1.0
    for k in range(int(age)):
        left, mass = left - mass, mass * (1 - p) * (size + k) / (k + 1)
    if left > 1e-4:
        return mass / left
    total = term = 1.0
    while term > 1e-13 * total:
        term, age = term * (1 - p) * (size + age) / (age + 1), age + 1
        total += term
    return 1 / total


@inlined
def _mean(kind: int, eta: float, age: float, size: float) -> float:
    eta = min(max(eta, -30.0), 30.0)
    if kind in (GEOMETRIC, EXPONENTIAL):
        return math.exp(eta)
    p = 1 / (1 + math.exp(-eta))
    return p if kind == LOGISTIC else min(max(_count_hazard(p, age, size), 1e-13), 1 - 1e-13)


@kernel
def means(kind: int, eta: np.ndarray, age: np.ndarray, size: float) -> np.ndarray:
    out = np.empty(eta.size)
    for i in range(eta.size):
        out[i] = _mean(kind, eta[i], age[i], size)
    return out


@kernel
def _deviance(
    x: np.ndarray, beta: np.ndarray, response: Response, scores: np.ndarray, weights: np.ndarray
) -> float:
    kind, total = response.kind, 0.0
    for i in range(x.shape[0]):
        eta, y = 0.0, response.y[i]
        for j in range(beta.size):
            eta += x[i, j] * beta[j]
        mean = _mean(kind, eta, response.age[i], response.size)
        if kind == GEOMETRIC:
            total += (y * math.log(y / mean) if y else 0.0) - (1 + y) * math.log(
                (1 + y) / (1 + mean)
            )
            slope, variance = mean, mean * (1 + mean)
        elif kind == EXPONENTIAL:
            total, slope, variance = total + mean - y - y * math.log(mean), mean, mean
        else:
            total -= math.log(mean if y else 1 - mean)
            slope = variance = mean * (1 - mean)
            if kind == NEGATIVE_BINOMIAL:
                slope = (_mean(kind, eta + _NUDGE, response.age[i], response.size) - mean) / _NUDGE
        scores[i], weights[i] = (y - mean) * slope / variance, slope * slope / variance
    return 2 * total


@kernel
def _step(
    x: np.ndarray, beta: np.ndarray, scores: np.ndarray, weights: np.ndarray, ridge: float
) -> np.ndarray:
    """By elimination, which a positive definite matrix needs no pivots for."""
    size = beta.size
    system, step = np.zeros((size, size + 1)), np.zeros(size)
    for i in range(x.shape[0]):
        for j in range(size):
            system[j, size] += scores[i] * x[i, j]
            for k in range(j, size):
                system[j, k] += weights[i] * x[i, j] * x[i, k]
    for j in range(size):
        system[j, j] += (ridge if j else 0.0) + 1e-10
        system[j, size] -= ridge * beta[j] if j else 0.0
        for later in range(j + 1, size):
            for k in range(later, size + 1):
                system[later, k] -= system[j, later] / system[j, j] * system[j, k]
    for j in range(size - 1, -1, -1):
        for k in range(j + 1, size):
            system[j, size] -= system[j, k] * step[k]
        step[j] = system[j, size] / system[j, j]
    return step


@kernel
def _climb(
    x: np.ndarray,
    response: Response,
    ridge: float,
    beta: np.ndarray,
    scores: np.ndarray,
    weights: np.ndarray,
) -> float:
    best, step, trial, deviance = np.inf, np.zeros(beta.size), np.empty(beta.size), np.inf
    for _ in range(_STEPS):
        for halving in range(_HALVINGS):
            penalty = 0.0
            for j in range(beta.size):
                trial[j] = beta[j] + step[j] * 0.5**halving
                penalty += ridge * trial[j] ** 2 if j else 0.0
            deviance = _deviance(x, trial, response, scores, weights)
            if deviance + penalty <= best + 1e-9:
                break
        gain, best = best - deviance - penalty, deviance + penalty
        for j in range(beta.size):
            beta[j] = trial[j]
        if gain < 1e-8 * (1 + best):
            break
        step = _step(x, beta, scores, weights, ridge)
    return deviance


def fit_glm(x: np.ndarray, response: Response, ridge: float = RIDGE) -> Fit:
    """The first column of `x` is the intercept's."""
    beta, scores, weights = np.zeros(x.shape[1]), np.empty(len(x)), np.empty(len(x))
    beta[0] = math.log(response.y.sum() / len(x) + 1e-3)
    deviance = _climb(np.ascontiguousarray(x), response, ridge, beta, scores, weights)
    return Fit(beta, deviance, scores, weights)


def information_of(x: np.ndarray, fit: Fit) -> np.ndarray:
    return (x.T * fit.weights) @ x + np.diag([1e-10] + [RIDGE] * (x.shape[1] - 1))


def criterion(deviance: float, coefficients: int, rows: int, name: str) -> float:
    return deviance + coefficients * (2 if name == "aic" else math.log(rows))


def geometric_quantile(mean: np.ndarray, chance: float | np.ndarray) -> np.ndarray:
    return np.floor(np.log1p(-chance) / -np.log1p(1 / mean))
