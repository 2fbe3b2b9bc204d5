"""How far one site's margins and copula may be from their estimates, together.

The margins are normal, as in the `site` model. Given them, the copula's χ follows the signed root
of its likelihood ratio, which respects the bound at independence; its other coordinates are normal.
"""

import numpy as np

from evgrid.dependence.copulas.families import BOUNDS
from evgrid.dependence.copulas.fitting import Peak, inside_bounds
from evgrid.dependence.copulas.likelihood import Sample, copula_likelihoods, likelihood

SCORES = np.linspace(-3, 3, 13)
_LEAST_BEND = 12.0  # a coordinate is never more uncertain than a uniform on a range of 1
_LARGEST_PULL = 1.5  # of the margins on the copula, in the copula's own deviations
_OFFSETS, _SHARES = np.linspace(-4, 4, 17), np.linspace(0, 1, 13)


def curvature(peak: Peak, sample: Sample, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Hessian and the margins' scores, where `sample` is standardised by the fitted margins."""
    point = inside_bounds(peak)
    point[:6] = 0, 0, shapes[0], 0, 0, shapes[1]
    return likelihood(peak.family, peak.count, point, sample, True)[2:]


def _fitted(sample: Sample) -> list[int]:
    return [1, 2] if sample.rates[0] else [0, 1, 2]


def joint_covariance(peak: Peak, sample: Sample, hessian: np.ndarray) -> np.ndarray:
    """Of the six margins' parameters, if they were fitted with the copula. NaN if there is none."""
    own = np.flatnonzero(~peak.on_bounds.any(axis=0) & ~peak.on_bounds[0, 0])
    free = [*_fitted(sample), *(3 + j for j in _fitted(sample)), *(6 + own)]
    information, covariance = -hessian[np.ix_(free, free)], np.zeros((9, 9))
    if not (np.isfinite(information).all() and np.linalg.eigvalsh(information)[0] > 0):
        return np.full((6, 6), np.nan)
    covariance[np.ix_(free, free)] = np.linalg.inv(information)
    return covariance[:6, :6]


def staged_covariance(sample: Sample, scores: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Of the same, if each margin was fitted alone and has its `own`. Their errors are as alike as
    their events' scores."""
    free, colours = np.array(_fitted(sample)), np.zeros((6, scores.shape[1]))
    for side in (0, 1):
        factor = np.linalg.cholesky(own[side][np.ix_(free, free)])
        left, _, right = np.linalg.svd(factor.T @ scores[3 * side + free], full_matrices=False)
        colours[3 * side + free] = factor @ left @ right
    return colours @ colours.T


def copula_spread(
    peak: Peak, basis: Sample, hessian: np.ndarray, margins: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The coordinates' slopes in the margins' parameters, the Cholesky factor of what is left, and
    the first's departures at `SCORES`, in its deviations."""
    moving = np.flatnonzero(~peak.on_bounds.any(axis=0) | (np.arange(peak.count) == 0))
    block = np.ix_(moving, moving)
    bends, axes = np.linalg.eigh(-np.nan_to_num(hessian[6:, 6:][block]))
    covariance = (axes / np.maximum(bends, _LEAST_BEND)) @ axes.T
    slopes, factor = np.zeros((3, 6)), np.zeros((3, 3))
    factor[block] = np.linalg.cholesky(covariance)
    if not peak.on_bounds[:, 0].any():
        slopes[moving] = covariance @ hessian[6 + moving, :6]
        pull = np.sqrt(slopes[0] @ margins @ slopes[0]) / factor[0, 0]
        slopes /= max(pull / _LARGEST_PULL, 1)
    (low, high), centre = BOUNDS[peak.family], peak.coordinates
    ends = (np.array([low[0], high[0]]) - centre[0]) / factor[0, 0]
    steps = np.unique(np.append(_OFFSETS, ends[0] + _SHARES * np.ptp(ends)).clip(*ends))
    path = (centre + np.outer(steps, factor[:, 0])).clip(low, high)
    heights = copula_likelihoods(peak.family, path, basis)
    roots = np.sign(steps) * np.sqrt(2 * np.maximum(heights[steps == 0] - heights, 0))
    roots[steps > 0] = np.maximum.accumulate(roots[steps > 0])
    roots[steps < 0] = np.minimum.accumulate(roots[steps < 0][::-1])[::-1]
    return slopes, factor, np.interp(SCORES, roots + 1e-9 * steps, steps)
