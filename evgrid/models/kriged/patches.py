"""Cover a large network with overlapping patches, so that kriging takes near-linear time.

A patch holds the sites of one small area, their neighbours, and ever sparser sites out to the
whole network, which carry the long ranges. A place blends the patches around it,
with weights that are continuous in space and know nothing of tiles, so the map has no seams.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

WHOLE_SITES = 800  # up to this many are one patch, and kriging is exact
_CORE_SITES = 72
_BLEND = 0.6  # of a core's radius
_CANDIDATES = 8
_NEIGHBOURS = 8
_NEAR_SITES = (160, 600)
_THINNING, _FAR_SITES = 8, 20
_TRAINING_BLOCK = 250
# Each training block is drawn from a pool this far, on a log scale, towards the whole network.
_TRAINING_REACH = (0, 0, 0, 0.25, 0.5, 0.75, 1, 1)
LIKELIHOOD_BLOCK = 350


def compact_groups(points: np.ndarray, sites: np.ndarray, limit: int) -> list[np.ndarray]:
    """The fewest equal groups under the limit, from cuts across the longest extent."""
    if (count := math.ceil(len(sites) / limit)) <= 1:
        return [sites]
    own = points[sites]
    ordered = sites[np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")]
    halves = np.split(ordered, [len(sites) * (count // 2) // count])
    return [group for half in halves for group in compact_groups(points, half, limit)]


def shuffled(sites: np.ndarray) -> np.ndarray:
    """Any first part is a sample of the whole. The seed is fixed: this is a design, not a draw."""
    return np.random.default_rng(0).permutation(sites)


def training_blocks(points: np.ndarray, sites: np.ndarray) -> list[np.ndarray]:
    """Separate groups of sites to learn covariances from: all, or a sample at every scale."""
    if len(sites) <= _TRAINING_BLOCK * (len(_TRAINING_REACH) + 1):
        return compact_groups(points, sites, LIKELIHOOD_BLOCK)
    free, blocks = shuffled(sites), []
    for reach in _TRAINING_REACH:
        pool = round(_TRAINING_BLOCK * (len(free) / _TRAINING_BLOCK) ** reach)
        distances = np.linalg.norm(points[free] - points[free[-1]], axis=1)
        chosen = np.sort(np.argsort(distances, kind="stable")[:pool])[:_TRAINING_BLOCK]
        blocks.append(free[chosen])
        free = np.delete(free, chosen)
    return blocks


class Patches:
    """Over those of `points` that are listed in `sites`."""

    def __init__(self, points: np.ndarray, sites: np.ndarray) -> None:
        self.points, self.sites = points, shuffled(sites)
        limit = _CORE_SITES if len(sites) > WHOLE_SITES else len(sites)
        cores = [points[core] for core in compact_groups(points, sites, limit)]
        self.centres = np.array([core.mean(axis=0) for core in cores])
        self.blends = _BLEND * np.array([np.sqrt(2 * core.var(axis=0).sum()) for core in cores])
        shares = self.shares(points[self.sites])
        self.covered = {patch: self.sites[places] for patch, (places, _) in shares.items()}

    def __len__(self) -> int:
        return len(self.centres)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_trees"}

    @cached_property
    def _trees(self) -> list[KDTree]:
        """Of all the sites, then of thinner and thinner samples."""
        sizes = [len(self.sites)]
        while sizes[-1] > 2 * _FAR_SITES:
            sizes.append(max(sizes[-1] // _THINNING, _FAR_SITES))
        return [KDTree(self.points[self.sites[:size]]) for size in sizes]

    def shares(self, points: np.ndarray) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """For each patch, which of `points` it reaches and its weight at each."""
        if len(self) == 1 or not len(points):
            return {0: (np.arange(len(points)), np.ones(len(points)))}
        distances, patches = KDTree(self.centres).query(points, _CANDIDATES)
        behind = distances - distances[:, :1]
        # Zero by the last candidate at the latest, so a change of candidates makes no step.
        width = np.minimum(self.blends[patches], behind[:, -1:]) + 1e-12
        closeness = np.maximum(1 - behind / width, 0) * (behind < behind[:, -1:] * (1 - 1e-9))
        closeness[:, 0] = 1
        weights = closeness**2 * (3 - 2 * closeness)
        weights /= weights.sum(axis=1, keepdims=True)
        place, rank = np.nonzero(weights)
        order = np.argsort(patches[place, rank], kind="stable")
        place, rank = place[order], rank[order]
        numbers, starts = np.unique(patches[place, rank], return_index=True)
        pieces = (np.split(column, starts[1:]) for column in (place, weights[place, rank]))
        return dict(zip(numbers.tolist(), zip(*pieces, strict=True), strict=True))

    def members(self, patch: int) -> np.ndarray:
        """The sites that a patch is kriged from, in rising order."""
        if len(self) == 1:
            return np.sort(self.sites)
        every, *thinned = self._trees
        least, most = _NEAR_SITES
        covered, centre = self.covered.get(patch, self.sites[:0])[:most], self.centres[patch]
        found = [
            every.query(self.points[covered], _NEIGHBOURS)[1].ravel(),
            every.query(centre, least)[1],
        ]
        for tree in thinned:
            ranked = tree.query(centre, min(3 * _FAR_SITES, tree.n))[1]
            found.append(ranked[~np.isin(ranked, np.concatenate(found))][:_FAR_SITES])
        return np.union1d(self.sites[np.concatenate(found)], covered)

    def overview(self) -> np.ndarray:
        """Sites spread over the whole network, for its trend, in rising order."""
        return np.sort(self.sites[:WHOLE_SITES])
