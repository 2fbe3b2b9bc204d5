"""The law of the worst drought in so many years: exactly, and by two extreme-value approximations.

Each gives the mean, the standard deviation and the median, over (3, years, place).
"""

import numpy as np
from scipy import special

from evgrid.margins.distribution import growth
from evgrid.models.drought.families import weibull_terms
from evgrid.models.drought.laws import FLOORS, Laws
from evgrid.roots import bisected

STATISTICS = ("mean", "sd", "median")
_ROOTS = np.linspace(0, 8, 401)[1:, None]  # of the variate
_COUNTS = np.arange(1200.0)[:, None]
_MATCHED = -np.log(-np.log([0.2, 0.5, 0.8]))[:, None, None]  # as Gumbel variates


def _given(laws: Laws, years: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean, the shape, and the log of the droughts to be expected."""
    return np.exp(laws.centre[:, 0]), laws.centre[:, 1], laws.log_rate + np.log(years)[:, None]


def exact(laws: Laws, years: np.ndarray) -> np.ndarray:
    """P(M ≤ x) = exp(−Λ·S(x)), with 0 for no drought."""
    (mean, shape, logs), family, floor = _given(laws, years), laws.family, FLOORS[laws.mark]
    if family.is_discrete:
        variates = family.variate(mean, shape, np.maximum(_COUNTS - floor, -1))
        over = -np.expm1(-np.exp(logs[:, None] - variates))
        first, second = over.sum(axis=1), np.sum((2 * _COUNTS + 1) * over, axis=1)
    else:
        values = floor + family.value(mean, shape, _ROOTS**2)
        gumbel = _ROOTS**2 - logs[:, None]
        weights = np.exp(-gumbel - np.exp(-gumbel)) * 2 * _ROOTS * _ROOTS[0]
        first, second = (np.sum(values**power * weights, axis=1) for power in (1, 2))
    sd = np.where((laws.name == "gpd") & (shape >= 0.5), np.inf, np.sqrt(second - first**2))
    return np.array([first, sd, laws.worst(years, np.array([0.5]))[0]])


def _of_gev(location: np.ndarray, scale: np.ndarray, shape: np.ndarray | float) -> np.ndarray:
    shape = np.where(np.abs(shape) < 1e-5, 1e-5, shape)
    first, second = (
        np.where(k * shape < 1, special.gamma(1 - np.minimum(k * shape, 0.999)), np.inf)
        for k in (1, 2)
    )
    with np.errstate(invalid="ignore"):
        sd = scale * np.sqrt(second - first**2) / np.abs(shape)
    median = location + scale * growth(shape, _MATCHED[1])
    return np.array([location + scale * (first - 1) / shape, sd, median])


def ultimate(laws: Laws, years: np.ndarray) -> np.ndarray:
    """The limit as Λ grows. Its norming constants are taken at Λ, not at a count of months."""
    (mean, shape, logs), limit = _given(laws, years), np.zeros(1)
    logs = np.where(logs > 0, logs, np.nan)
    if laws.name == "gpd":
        scale, limit = mean * (1 - shape) * np.exp(shape * logs), shape
        location = laws.family.value(mean, shape, logs)
    elif laws.name == "weibull":
        location = laws.family.value(mean, shape, logs)
        scale = location / (weibull_terms(mean, shape)[1] * logs)
    elif laws.name == "lognormal":
        sd, root = np.exp(shape), np.sqrt(2 * logs)
        location = mean * np.exp(sd * (root - np.log(4 * np.pi * logs) / (2 * root) - sd / 2))
        scale = sd * location / root
    else:  # a gamma tail, which the negative binomial has too
        size, is_count = np.exp(-shape), laws.family.is_discrete
        scale = 1 / np.log1p(size / mean) if is_count else mean / size
        location = scale * (logs + (size - 1) * np.log(logs) - special.gammaln(size)) - is_count / 2
    return _of_gev(location + FLOORS[laws.mark], scale + 0 * logs, limit)


def penultimate_gev(laws: Laws, years: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The location, scale and shape that match the exact quantiles at 0.2, 0.5 and 0.8."""
    mean, shape, logs = _given(laws, years)
    variates = np.where(logs + _MATCHED[0] > 0, logs + _MATCHED, np.nan)
    x = laws.family.value(mean, shape, variates) + FLOORS[laws.mark] + laws.family.is_discrete / 2

    def skew(values: np.ndarray) -> np.ndarray:
        return (values[2] - values[1]) / (values[1] - values[0])

    edge = np.full(logs.shape, 3.0)
    own = bisected(lambda trial: skew(growth(trial, _MATCHED)) - skew(x), -edge, edge, 40)
    standard = growth(own, _MATCHED)
    scale = (x[2] - x[0]) / (standard[2] - standard[0])
    return x[1] - scale * standard[1], scale, own


def penultimate(laws: Laws, years: np.ndarray) -> np.ndarray:
    return _of_gev(*penultimate_gev(laws, years))


METHODS = {"exact": exact, "penultimate": penultimate, "ultimate": ultimate}
