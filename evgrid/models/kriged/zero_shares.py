"""The chance that a block's extreme is zero, between the sites."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from evgrid.margins.zeros import Zeros
from evgrid.models.extrapolation import wide_gap

_NEIGHBOURS = 10


@dataclass(frozen=True)
class ZeroShares:
    """A mean of the nearest sites' shares, weighted by their `blocks` and their closeness."""

    tree: KDTree
    shares: np.ndarray
    blocks: np.ndarray
    closeness_km: float

    @classmethod
    def of(cls, points: np.ndarray, shares: np.ndarray, blocks: np.ndarray) -> "ZeroShares | None":
        """None if no site has a zero."""
        if not shares[seen := blocks > 0].any():
            return None
        return cls(KDTree(points[seen]), shares[seen], blocks[seen], wide_gap(points[seen]) / 8)

    def at(self, points: np.ndarray, unseen: bool = False) -> Zeros:
        """If `unseen`, the points are sites, each of which is left out of its own mean."""
        ranks = np.arange(1 + unseen, min(_NEIGHBOURS + unseen, self.tree.n) + 1)
        distances, nearest = self.tree.query(points, ranks)
        # Weights fade to nothing at the edge, so the map takes no step when a neighbour changes.
        fading = 1 - (distances / (distances[:, -1:] + 1e-9)) ** 4 + 1e-12
        weights = fading * self.blocks[nearest] / (distances**2 + self.closeness_km**2)
        weights /= weights.sum(axis=1, keepdims=True)
        share = np.sum(weights * self.shares[nearest], axis=1)
        # Neighbours share their dry years, so together they are no surer than one of them.
        counted = share * (1 - share) / np.sum(weights * self.blocks[nearest], axis=1)
        between = np.sum(weights * (self.shares[nearest] - share[:, None]) ** 2, axis=1)
        return Zeros(share, np.sqrt(np.maximum(counted, between)))
