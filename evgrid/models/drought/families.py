"""The laws of a drought's marks, above their floor. Each has a mean and a shape.

The shape is 0 for the exponential and the geometric, and grows with the tail: it is the GPD's own,
minus the log of the Weibull's, the gamma's or the negative binomial's, or the log of the
lognormal's σ.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from evgrid.compiled import kernel
from evgrid.margins.distribution import growth, variate_of
from evgrid.models.drought import estimators

Function = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
_LONGEST = 100_000


@dataclass(frozen=True)
class Family:
    """Functions of (mean, shape, ·). A variate is minus the log of the chance of being exceeded.

    For counts, `value` runs smoothly between the whole numbers; the quantile is its ceiling.
    """

    fit: Callable[[np.ndarray], np.ndarray]
    value: Function
    variate: Function
    log_density: Function
    parameters: int = 2
    is_discrete: bool = False
    second_fit: Callable[[np.ndarray], np.ndarray] | None = None  # for where `fit` finds none

    def quantile(self, mean: np.ndarray, shape: np.ndarray, variate: np.ndarray) -> np.ndarray:
        values = self.value(mean, shape, variate)
        return np.maximum(np.ceil(values - 1e-9), 0) if self.is_discrete else values


def weibull_terms(mean: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its usual scale, and its power."""
    return mean / special.gamma(1 + np.exp(shape)), np.exp(-shape)


def _weibull_value(mean: np.ndarray, shape: np.ndarray, y: np.ndarray) -> np.ndarray:
    scale, power = weibull_terms(mean, shape)
    return scale * y ** (1 / power)


def _weibull_variate(mean: np.ndarray, shape: np.ndarray, x: np.ndarray) -> np.ndarray:
    scale, power = weibull_terms(mean, shape)
    return (x / scale) ** power


def _weibull_density(mean: np.ndarray, shape: np.ndarray, x: np.ndarray) -> np.ndarray:
    y = _weibull_variate(mean, shape, x)
    return np.log(y / x) - shape - y


def _gamma_value(mean: np.ndarray, shape: np.ndarray, y: np.ndarray) -> np.ndarray:
    return mean * np.exp(shape) * special.gammainccinv(np.exp(-shape), np.exp(-y))


def _gamma_variate(mean: np.ndarray, shape: np.ndarray, x: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return -np.log(special.gammaincc(np.exp(-shape), x * np.exp(-shape) / mean))


def _gamma_density(mean: np.ndarray, shape: np.ndarray, x: np.ndarray) -> np.ndarray:
    size = np.exp(-shape)
    return size * (np.log(size * x / mean) - x / mean) - np.log(x) - special.gammaln(size)


def _lognormal_value(mean: np.ndarray, shape: np.ndarray, y: np.ndarray) -> np.ndarray:
    sd = np.exp(shape)
    return mean * np.exp(-sd * (special.ndtri_exp(-y) + sd / 2))


def _lognormal_score(mean: np.ndarray, shape: np.ndarray, x: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(x / mean) * np.exp(-shape) + np.exp(shape) / 2


def _lognormal_density(mean: np.ndarray, shape: np.ndarray, x: np.ndarray) -> np.ndarray:
    return -(_lognormal_score(mean, shape, x) ** 2 + np.log(2 * np.pi)) / 2 - np.log(x) - shape


def _pareto_variate(mean: np.ndarray, shape: np.ndarray, x: np.ndarray) -> np.ndarray:
    return variate_of(shape, x / (mean * (1 - shape)))


def _pareto_density(mean: np.ndarray, shape: np.ndarray, x: np.ndarray) -> np.ndarray:
    return -np.log(mean * (1 - shape)) - (1 + shape) * _pareto_variate(mean, shape, x)


@kernel
def _count_values(mean: np.ndarray, size: np.ndarray, y: np.ndarray, out: np.ndarray) -> None:
    for i in range(out.size):
        ratio, wanted = mean[i] / (mean[i] + size[i]), math.exp(-y[i])
        mass, before, count = (1 - ratio) ** size[i], 1.0, 0
        while before - mass > wanted and count < _LONGEST:
            before, count = before - mass, count + 1
            mass *= ratio * (size[i] + count - 1) / count
        after = max(before - mass, 1e-300)
        out[i] = count - 1 + math.log(before / wanted) / math.log(before / after)


def _count_value(mean: np.ndarray, shape: np.ndarray, y: np.ndarray) -> np.ndarray:
    given = np.array(np.broadcast_arrays(mean, np.exp(-shape), y), float)
    out = np.empty(given[0].size)
    _count_values(*given.reshape(3, -1), out)
    return out.reshape(given.shape[1:])


def _count_variate(mean: np.ndarray, shape: np.ndarray, x: np.ndarray) -> np.ndarray:
    size = np.exp(-shape)
    with np.errstate(divide="ignore"):
        return -np.log(np.where(x <= -1, 1, special.betainc(x + 1, size, mean / (mean + size))))


def _count_mass(mean: np.ndarray, shape: np.ndarray, x: np.ndarray) -> np.ndarray:
    size = np.exp(-shape)
    ways = special.gammaln(size + x) - special.gammaln(size) - special.gammaln(x + 1)
    return ways - size * np.log1p(mean / size) + special.xlogy(x, mean / (mean + size))


_COUNTS = (_count_value, _count_variate, _count_mass)
FAMILIES = {
    "exponential": Family(
        estimators.fit_mean,
        lambda mean, _, y: mean * y,
        lambda mean, _, x: x / mean,
        lambda mean, _, x: -np.log(mean) - x / mean,
        parameters=1,
    ),
    "weibull": Family(estimators.fit_weibull, _weibull_value, _weibull_variate, _weibull_density),
    "gamma": Family(estimators.fit_gamma, _gamma_value, _gamma_variate, _gamma_density),
    "lognormal": Family(
        estimators.fit_lognormal,
        _lognormal_value,
        lambda *given: -special.log_ndtr(-_lognormal_score(*given)),
        _lognormal_density,
    ),
    "gpd": Family(
        estimators.fit_pareto,
        lambda mean, shape, y: mean * (1 - shape) * growth(shape, y),
        _pareto_variate,
        _pareto_density,
        second_fit=partial(estimators.fit_pareto, method="penalized"),
    ),
    "geometric": Family(estimators.fit_mean, *_COUNTS, parameters=1, is_discrete=True),
    "negative-binomial": Family(estimators.fit_negative_binomial, *_COUNTS, is_discrete=True),
    "poisson": Family(
        estimators.fit_mean,
        lambda mean, _, y: special.pdtrik(-np.expm1(-y), mean),
        lambda mean, _, x: -np.log(np.where(x <= -1, 1, special.gammainc(x + 1, mean))),
        lambda mean, _, x: special.xlogy(x, mean) - mean - special.gammaln(x + 1),
        parameters=1,
        is_discrete=True,
    ),
}
