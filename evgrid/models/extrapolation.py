"""How far a place is from what the gauges have seen."""

import numpy as np
from scipy.spatial import KDTree

from evgrid.models.interface import Places

ATTRIBUTES = {
    "long_name": "distance from the gauges in space and covariates",
    "units": "1",
    "comment": "above 1 the map is extrapolated",
}


def wide_gap(points: np.ndarray) -> float:
    """To the third neighbour, since gauges often come in close pairs."""
    tree = KDTree(np.unique(points, axis=0))
    return max(float(np.quantile(tree.query(tree.data, [min(4, tree.n)])[0], 0.9)), 1e-3)


class Extrapolation:
    """The larger of two ratios, each 1 at the edge of the gauges' reach.

    In space: the distance to the nearest gauge, over a gap that is wide for this network.
    In each covariate: the distance from the middle of the gauges' range, over 0.6 of that range.
    """

    def __init__(self, gauges: Places, covariates: int) -> None:
        """Only the first `covariates` count."""
        self.tree = KDTree(np.unique(gauges.points, axis=0))
        self.gap = wide_gap(gauges.points)
        given = gauges.covariates[:, :covariates]
        low, high = given.min(axis=0), given.max(axis=0)
        self.middle, self.reach = (low + high) / 2, np.maximum(0.6 * (high - low), 1e-9)

    def at(self, places: Places) -> np.ndarray:
        in_space = self.tree.query(places.points)[0] / self.gap
        given = places.covariates[:, : len(self.middle)]
        in_covariates = (np.abs(given - self.middle) / self.reach).max(1, initial=0)
        return np.maximum(in_space, in_covariates)
