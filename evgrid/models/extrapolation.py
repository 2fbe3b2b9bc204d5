"""How far a place is from what the gauges have seen."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from evgrid.models.interface import Places

ATTRIBUTES = {
    "long_name": "distance from the gauges in space, covariates and terrain",
    "units": "1",
    "comment": "above 1 the map is extrapolated",
}
_NEARBY = 8  # gauges
_UNLIKE = np.array([600.0, 1.0])  # differences in height, in metres, and in ruggedness


def wide_gap(points: np.ndarray) -> float:
    """To the third neighbour, since gauges often come in close pairs."""
    tree = KDTree(np.unique(points, axis=0))
    return max(float(np.quantile(tree.query(tree.data, [min(4, tree.n)])[0], 0.9)), 1e-3)


class Extrapolation:
    """The largest of three ratios, each 1 at the edge of the gauges' reach.

    In space: the distance to the nearest gauge, over a gap that is wide for this network.
    In each covariate: the distance from the middle of the gauges' range, over 0.6 of that range.
    In terrain: the difference in height and ruggedness from the most similar of the nearby gauges.
    """

    def __init__(
        self, gauges: Places, columns: Sequence[int], terrain: tuple[int, int] | None = None
    ) -> None:
        """Only the covariates in `columns` count. `terrain` has those of height and ruggedness."""
        self.tree, self.gap = KDTree(gauges.points), wide_gap(gauges.points)
        self.columns, self.terrain = list(columns), list(terrain or ())
        given = gauges.covariates[:, self.columns]
        low, high = given.min(axis=0), given.max(axis=0)
        self.middle, self.reach = (low + high) / 2, np.maximum(0.6 * (high - low), 1e-9)
        self.kinds = self._kinds_of(gauges) if terrain else None

    def _kinds_of(self, places: Places) -> np.ndarray:
        return (places.covariates[:, self.terrain] / _UNLIKE).T

    def at(self, places: Places) -> np.ndarray:
        given = places.covariates[:, self.columns]
        in_covariates = (np.abs(given - self.middle) / self.reach).max(1, initial=0)
        if self.kinds is None:
            return np.maximum(self.tree.query(places.points)[0] / self.gap, in_covariates)
        ranks = np.arange(1, min(_NEARBY, self.tree.n) + 1)
        distances, nearby = self.tree.query(places.points, ranks)
        squares = sum(
            (gauges[nearby] - own[:, None]) ** 2
            for gauges, own in zip(self.kinds, self._kinds_of(places), strict=True)
        )
        in_terrain = np.sqrt(np.min(squares, axis=1))
        return np.maximum.reduce([distances[:, 0] / self.gap, in_covariates, in_terrain])
