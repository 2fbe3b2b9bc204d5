"""Tests that a short series is random, and that dates are a Poisson process.

Each gives its statistic and its two-sided p-value, or NaN if the sample is too small for it.
"""

import math
from functools import cache

import numpy as np
from scipy import special, stats

Outcome = tuple[float, float]
UNTESTED = (math.nan, math.nan)
LEAST_VALUES = 8
_REPLICATES = 1999


def _normal(z: float) -> Outcome:
    return float(z), math.erfc(abs(z) / math.sqrt(2))


def _counted(count: float | np.integer, mean: float, variance: float) -> Outcome:
    """With a continuity correction."""
    gap = math.copysign(max(abs(count - mean) - 0.5, 0), count - mean)
    return _normal(gap / math.sqrt(variance)) if variance > 0 else UNTESTED


def _chi_square(statistic: float, degrees: int) -> Outcome:
    over = float(special.chdtrc(degrees, statistic))
    return float(statistic), 2 * min(over, 1 - over)


def _paired(first: np.ndarray, second: np.ndarray) -> np.ndarray | None:
    pairs = np.array([first, second])[:, np.isfinite(first + second)]
    return pairs if pairs.shape[1] >= LEAST_VALUES and np.ptp(pairs, axis=1).all() else None


def kendall(first: np.ndarray, second: np.ndarray) -> Outcome:
    pairs = _paired(first, second)
    return UNTESTED if pairs is None else tuple(stats.kendalltau(*pairs, method="asymptotic"))


def spearman(first: np.ndarray, second: np.ndarray) -> Outcome:
    pairs = _paired(first, second)
    return UNTESTED if pairs is None else tuple(stats.spearmanr(*pairs))


def runs_about_median(values: np.ndarray) -> Outcome:
    signs = np.sign(values - np.median(values))
    signs = signs[signs != 0]
    size, over = len(signs), int(np.sum(signs > 0))
    if min(over, size - over) <= 12:
        return UNTESTED
    both = 2 * over * (size - over)
    variance = both * (both - size) / (size**2 * (size - 1))
    return _counted(1 + np.count_nonzero(np.diff(signs)), 1 + both / size, variance)


def _turns(values: np.ndarray) -> np.ndarray:
    """Whether each step rises. Repeats count once."""
    steps = np.diff(values)
    return steps[steps != 0] > 0


def runs_up_and_down(values: np.ndarray) -> Outcome:
    size = len(rises := _turns(values)) + 1
    runs = 1 + np.count_nonzero(np.diff(rises))
    return _counted(runs, (2 * size - 1) / 3, (16 * size - 29) / 90) if size > 25 else UNTESTED


def difference_sign(values: np.ndarray) -> Outcome:
    size = len(rises := _turns(values)) + 1
    return _counted(rises.sum(), (size - 1) / 2, (size + 1) / 12) if size > 2 else UNTESTED


def cox_stuart(values: np.ndarray) -> Outcome:
    half = len(values) // 2
    changes = values[-half:] - values[:half]
    pairs = np.count_nonzero(changes)
    return _counted(np.sum(changes > 0), pairs / 2, pairs / 4)


def rank_von_neumann(values: np.ndarray) -> Outcome:
    ranks, n = stats.rankdata(values), len(values)
    if not (spread := np.sum((ranks - (n + 1) / 2) ** 2)):
        return UNTESTED
    variance = 4 * (n - 2) * (5 * n**2 - 2 * n - 9) / (5 * n * (n + 1) * (n - 1) ** 2)
    return _normal((np.sum(np.diff(ranks) ** 2) / spread - 2) / math.sqrt(variance))


def military_handbook(dates: np.ndarray, length: float) -> Outcome:
    return _chi_square(-2 * np.sum(np.log(dates / length)), 2 * len(dates))


def laplace(dates: np.ndarray, length: float) -> Outcome:
    return _normal((dates.sum() / length - len(dates) / 2) / math.sqrt(len(dates) / 12))


def lewis_robinson(dates: np.ndarray, length: float) -> Outcome:
    """Laplace's test, for waits that need not be exponential."""
    waits = np.diff(dates)
    spread = waits.std(ddof=1)
    return _normal(laplace(dates, length)[0] * waits.mean() / spread) if spread else UNTESTED


def block_counts(dates: np.ndarray, length: float, blocks: int) -> np.ndarray:
    return np.histogram(dates, blocks, (0, length))[0]


def poisson_dispersion(counts: np.ndarray) -> Outcome:
    return _chi_square(len(counts) * counts.var() / counts.mean(), len(counts) - 1)


def _exponential_distance(waits: np.ndarray) -> np.ndarray:
    size = waits.shape[-1]
    below = -np.expm1(-np.sort(waits) / waits.mean(axis=-1, keepdims=True))
    return np.abs(below - (np.arange(size) + 0.5) / size).max(axis=-1) + 0.5 / size


@cache
def _null_distances(size: int) -> np.ndarray:
    return _exponential_distance(np.random.default_rng(size).exponential(size=(_REPLICATES, size)))


def exponential_ks(waits: np.ndarray) -> Outcome:
    """The mean is estimated, so the p-value is by simulation. SciPy's would simulate anew for each
    site."""
    if len(waits) < LEAST_VALUES:
        return UNTESTED
    distance = float(_exponential_distance(waits))
    return distance, (1 + np.sum(_null_distances(len(waits)) >= distance)) / (_REPLICATES + 1)
