"""Allow for peaks that were rounded coarsely, such as winds in whole metres a second.

Over a threshold of 15, such a record has no excess under 1, which looks like a short tail. In truth
its 16s stand for 15.5 to 16.5. So the threshold is moved to the edge between two steps, and equal
values are spread over their step, which gives nearly the fit of a likelihood of intervals.
"""

import numpy as np

_COARSE = 0.04  # of the mean excess; finer rounding moves the shape by under 0.02
_LEAST_TIES = 0.25  # of the lower half of the peaks


def rounding_of(peaks: np.ndarray, threshold: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each site's step of rounding, or 0 if it is fine, and the threshold that is in effect.

    `peaks` are over (site, event), with NaN as padding.
    """
    ordered, counts = np.sort(peaks, axis=1), np.isfinite(peaks).sum(axis=1)
    gaps = np.diff(ordered, axis=1)
    mean_excess = np.nansum(ordered, axis=1) / np.maximum(counts, 1) - threshold
    ties, lower = (
        gaps <= 1e-4 * mean_excess[:, None],
        np.arange(gaps.shape[1]) < counts[:, None] / 2,
    )
    tied = np.flatnonzero(np.sum(ties & lower, axis=1) >= np.maximum(_LEAST_TIES * counts / 2, 3))
    steps, edges = np.zeros(len(peaks)), threshold.astype(float)
    if not tied.size:
        return steps, edges
    # The smallest peaks are the most crowded, so their gaps are single steps.
    distinct = gaps[tied] > 1e-4 * mean_excess[tied, None]
    distinct &= lower[tied] | (np.cumsum(distinct, axis=1) <= 2)
    sizes = np.sort(np.where(distinct, gaps[tied], np.nan), axis=1)
    found = sizes[np.arange(len(tied)), np.maximum(distinct.sum(axis=1) - 1, 0) // 2]
    coarse = found > _COARSE * mean_excess[tied]
    sites, found = tied[coarse], _to_digits(found[coarse], 4)
    # The first step over the threshold may happen to hold no peak.
    skipped = np.maximum(np.ceil((ordered[sites, 0] - threshold[sites]) / found - 0.25) - 1, 0)
    steps[sites] = found
    edges[sites] = _to_digits(ordered[sites, 0] - (skipped + 0.5) * found, 7)
    return steps, edges


def _to_digits(values: np.ndarray, digits: int) -> np.ndarray:
    """Round away the noise of values that were stored in single precision."""
    power = 10.0 ** (digits - 1 - np.floor(np.log10(np.maximum(np.abs(values), 1e-30))))
    return np.round(values * power) / power


def unrounded(excesses: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Spread each site's equal excesses over their step, as an exponential tail would have them."""
    if not (sites := np.flatnonzero(steps > 0)).size:
        return excesses
    order = np.argsort(excesses[sites], axis=1, kind="stable")
    ordered, step = np.take_along_axis(excesses[sites], order, 1), steps[sites, None]
    # Number the runs of equal values through all the rows; each NaN is a run of its own.
    starts = ~(np.diff(ordered, axis=1, prepend=-np.inf) < 0.01 * step)
    run = np.cumsum(starts).reshape(starts.shape) - 1
    rank = np.arange(starts.size).reshape(starts.shape) - np.flatnonzero(starts)[run]
    quantile = (rank + 0.5) / np.bincount(run.ravel())[run]
    counts = np.isfinite(ordered).sum(axis=1, keepdims=True)
    scale = np.maximum(np.nansum(ordered, axis=1, keepdims=True) / np.maximum(counts, 1), step / 2)
    within = -scale * np.log1p(quantile * np.expm1(-step / scale))
    spread = excesses.astype(float)
    spread[sites[:, None], order] = np.maximum(ordered - step / 2, 0) + within
    return spread
