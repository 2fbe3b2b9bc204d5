"""One margin's posterior on a grid, which starts the chains and compares priors without noise."""

from typing import NamedTuple

import numpy as np

from evgrid.models.poisson_copula.prior import EmptyPrior
from evgrid.models.poisson_copula.sampler import margin_heights

_NEGLIGIBLE = 12.0  # under the highest log density


class Nodes(NamedTuple):
    points: np.ndarray  # over (node, ξ or log β)
    weights: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return self.weights @ self.points

    @property
    def covariance(self) -> np.ndarray:
        return np.cov(self.points.T, aweights=self.weights, ddof=0) + 1e-8 * np.eye(2)


def gridded(excesses: np.ndarray, region: np.ndarray, size: int) -> Nodes:
    """On `size` by `size` cells, which twice close in on the mass."""
    shares = (np.arange(size) + 0.5) / size
    lowest = np.maximum(region[1], -region[0] * excesses.max())
    if len(possible := region[0, lowest < region[2]]) < 2:
        raise EmptyPrior("it does not allow the largest value that was observed")
    span, window = possible[[0, -1]], np.array([-np.inf, np.inf])
    for _ in range(3):
        shapes = span[0] + shares * np.ptp(span)
        low, high = (np.interp(shapes, region[0], limit) for limit in (lowest, region[2]))
        low, high = np.log([low, np.maximum(high, low)]).clip(*window)
        log_scales = low[:, None] + np.outer(high - low, shares)
        points = np.column_stack([shapes.repeat(size), log_scales.ravel()])
        heights = margin_heights(excesses, region, *np.ascontiguousarray(points.T))
        if not np.isfinite(heights).any():
            raise EmptyPrior("it does not allow the largest value that was observed")
        cells = (
            np.column_stack([np.full(size, np.ptp(span)), high - low]).repeat(size, axis=0) / size
        )
        near = heights > heights.max() - _NEGLIGIBLE
        starts, ends = (points - cells)[near].min(axis=0), (points + cells)[near].max(axis=0)
        span, window = np.clip([starts[0], ends[0]], *span), np.array([starts[1], ends[1]])
    weights = np.exp(heights - heights.max()) * cells[:, 1]
    return Nodes(points, weights / weights.sum())
