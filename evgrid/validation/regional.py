"""The index method with regional L-moments (Hosking and Wallis), which most agencies use."""

import numpy as np
from scipy.special import gamma

from evgrid.margins.distribution import growth
from evgrid.margins.fit import MIN_COUNT
from evgrid.margins.lmoments import approximate_gev_shape

STATION_YEARS = 500  # in a region: five times the longest period that is scored


def sample_lmoments(maxima: np.ndarray) -> np.ndarray:
    """Rows: the count, mean, L-scale and L-skewness of each site's `maxima`; NaN if too few."""
    ordered, ranks = np.sort(maxima, axis=1), np.arange(maxima.shape[1])
    counts = np.isfinite(maxima).sum(axis=1)
    n = np.where(counts >= MIN_COUNT, counts, np.nan)
    b0 = np.nansum(ordered, axis=1) / n
    b1 = np.nansum(ordered * ranks, axis=1) / (n * (n - 1))
    b2 = np.nansum(ordered * ranks * (ranks - 1), axis=1) / (n * (n - 1) * (n - 2))
    spread = np.where(2 * b1 - b0 > 1e-12 * np.abs(b0), 2 * b1 - b0, np.nan)
    return np.array([n, b0, spread, (6 * b2 - 6 * b1 + b0) / spread])


def regional_levels(
    index: np.ndarray, neighbours: np.ndarray, variates: np.ndarray, in_proportion: bool
) -> np.ndarray:
    """Return levels over (period, place): each place's `index`, its mean, times its region's curve.

    `neighbours` are `sample_lmoments` over (row, place, site), nearest first. Values that may be
    of either sign cannot be scaled `in_proportion` to their mean, so their L-scale is pooled.
    """
    years, mean, spread, skewness = np.nan_to_num(neighbours)
    weights = years * (spread > 0)
    weights *= np.cumsum(weights, axis=1) - weights < STATION_YEARS
    with np.errstate(invalid="ignore"):
        weights /= weights.sum(axis=1, keepdims=True)
    if in_proportion:
        spread = index[:, None] * spread / np.where(mean == 0, np.inf, mean)
    shape = approximate_gev_shape.py_func(np.sum(weights * skewness, axis=1)).clip(-0.9, 0.9)
    shape = np.where(np.abs(shape) < 1e-6, 1e-6, shape)
    scale = np.sum(weights * spread, axis=1) * shape / ((2**shape - 1) * gamma(1 - shape))
    return index + scale * (growth(shape, variates[:, None]) - (gamma(1 - shape) - 1) / shape)
