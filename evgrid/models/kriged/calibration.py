"""Site estimates freed of small-sample bias, with their sampling covariance, by simulation.

Plain maximum likelihood is biased in short records and sometimes has no optimum. So each site is
fitted with a penalty towards the network's shape, and the same fit is run on samples simulated
around that shape. The simulation shows how the estimates respond to the truth; inverting that
response removes both the bias and the shrinkage. Location and scale are equivariant, so only the
sample size and the shape matter.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.interpolate import make_interp_spline

from evgrid.margins.distribution import growth
from evgrid.margins.fit import fit_samples

_SIZES = np.array([10, 13, 17, 24, 35, 55, 100, 200, 400])
_REPLICATES = 4000
_SHAPE_STEP = 0.05


@dataclass(frozen=True)
class Calibrated:
    """Over sites. Errors are those of (location in true scales, log scale, shape)."""

    location: np.ndarray
    log_scale: np.ndarray
    shape: np.ndarray
    covariance: np.ndarray


def _variates(size: int, is_gev: bool) -> np.ndarray:
    """A Latin hypercube, which cancels the part of the error that is a sum over values.

    The seed is fixed because this is a quadrature rule, not a source of randomness in results.
    """
    generator = np.random.default_rng(size)
    strata = generator.permuted(np.tile(np.arange(_REPLICATES), (size, 1)), axis=1).T
    exponential = -np.log((strata + generator.random(strata.shape)) / _REPLICATES)
    return -np.log(exponential) if is_gev else exponential


@cache
def _response(size: int, is_gev: bool, shape: float) -> np.ndarray:
    """Rows: the bias, its slope in the true shape, and the covariance once both are undone."""
    variates, runs = _variates(size, is_gev), []
    for truth in (shape - _SHAPE_STEP, shape, shape + _SHAPE_STEP):
        location, scale, fitted = fit_samples(
            growth(truth, variates), is_gev, "penalized", shape
        ).estimates.T
        runs.append(np.column_stack([location, np.log(scale), fitted - truth]))
    below, middle, above = np.array(runs)[:, np.isfinite(runs).all(axis=(0, 2))]
    bias, slope = middle.mean(axis=0), (above - below).mean(axis=0) / (2 * _SHAPE_STEP)
    departure = (middle[:, 2] - bias[2]) / (1 + slope[2])
    errors = middle - bias - departure[:, None] * slope
    return np.vstack([bias, slope, np.cov(errors.T)])


def calibrated(estimates: np.ndarray, counts: np.ndarray, is_gev: bool, shape: float) -> Calibrated:
    """From estimates that were penalised towards `shape`. NaN stays NaN."""
    sizes = np.clip(counts, _SIZES[0], None)
    distinct = np.unique(np.minimum(sizes[np.isfinite(estimates[:, 1])], _SIZES[-1]))
    low, high = np.searchsorted(_SIZES, distinct[0], "right"), np.searchsorted(_SIZES, distinct[-1])
    nodes = distinct if len(distinct) == 1 else _SIZES[low - 1 : high + 1]
    # All of it falls about as 1/n, so n times it is nearly constant.
    scaled = np.array([size * _response(int(size), is_gev, shape) for size in nodes])
    if len(nodes) > 1:
        at = np.log(np.clip(sizes, nodes[0], nodes[-1]))
        scaled = make_interp_spline(np.log(nodes), scaled, k=1)(at)
    response = scaled / sizes[:, None, None]
    bias, slope = response[:, 0], response[:, 1]
    location, scale, fitted = estimates.T
    departure = (fitted - shape - bias[:, 2]) / (1 + slope[:, 2])
    offset = bias + departure[:, None] * slope
    log_scale = np.log(scale) - offset[:, 1]
    location = location - np.exp(log_scale) * offset[:, 0]
    return Calibrated(location, log_scale, shape + departure, response[:, 2:])
