"""Set a fitted process against the dependence that the records' ranks show."""

from dataclasses import dataclass

import numpy as np

from evgrid.dependence import empirical
from evgrid.dependence.pairwise import Pairs
from evgrid.dependence.process import Process, both_exceed
from evgrid.margins.fit import MIN_COUNT
from evgrid.models.max_stable.fitting import Sample
from evgrid.models.max_stable.records import shared_blocks, thinned

_VALUES, _MOST_PAIRS, _BINS, _LEAST_IN_BIN = 2_000_000, 20_000, 10, 4
_RARITIES, _LEAST_EXCEEDANCES = (5, 10, 25, 100, 500), 4


@dataclass(frozen=True)
class Bin:
    """The extremal coefficient of some pairs by their madogram, its error, and the model's."""

    at: float  # their distance, or their lag
    seen: float
    sd: float
    expected: float


@dataclass(frozen=True)
class Count:
    """Of pairs that both exceed a level of one block in `rarity`: seen, over the model's number."""

    rarity: int
    ratio: float
    sd: float


@dataclass(frozen=True)
class Checks:
    """`pairs` are a sample of the simultaneous ones, at all distances."""

    chances: np.ndarray  # plotting positions over (site, block)
    pairs: Pairs
    by_distance: list[Bin]
    by_lag: list[Bin]
    counts: list[Count]

    @classmethod
    def of(cls, process: Process, sample: Sample, positions: np.ndarray, seed: int) -> "Checks":
        """The sample's values are the maxima."""
        assert sample.pairs
        chances, fitted = empirical.plotting_positions(sample.values), sample.pairs
        limit = int(np.clip(_VALUES / chances.shape[1], 100, _MOST_PAIRS))
        pairs = _at_all_distances(fitted[fitted.lags == 0], chances, positions, limit, seed)
        cuts = np.unique((np.linspace(0, 1, _BINS + 1)[1:-1] ** 2 * len(pairs)).astype(int))
        cuts = cuts[np.diff(cuts, prepend=0) >= _LEAST_IN_BIN]
        groups = [pairs[g] for g in np.split(np.argsort(pairs.distances, kind="stable"), cuts)]
        own = fitted[(fitted.lags > 0) & (fitted.members[:, 0] == fitted.members[:, 1])]
        shared = (process, chances, sample.replicates)
        typical = np.median(np.isfinite(chances).sum(axis=1)[pairs.members[:, :2]])
        return cls(
            chances,
            pairs,
            [_bin(group.distances.mean(), group, *shared) for group in groups],
            [
                _bin(lag, thinned(own[own.lags == lag], limit), *shared)
                for lag in np.unique(own.lags)
            ],
            [_count(n, pairs, *shared) for n in _RARITIES if typical >= n * _LEAST_EXCEEDANCES],
        )

    def sides(self) -> tuple[np.ndarray, np.ndarray]:
        return _sides(self.chances, self.pairs)


def _at_all_distances(
    fitted: Pairs, chances: np.ndarray, positions: np.ndarray, limit: int, seed: int
) -> Pairs:
    """Some that were fitted, and some beyond any cut-off."""
    seen, near = np.isfinite(chances), thinned(fitted, limit)
    sites = np.flatnonzero(seen.any(axis=1))
    members = np.unique(np.sort(np.random.default_rng(seed).choice(sites, (limit, 2))), axis=0)
    members = members[shared_blocks(seen, members, 0) >= MIN_COUNT]
    far = Pairs.of(np.pad(members, [(0, 0), (0, 1)]), positions)
    far = far[far.distances > fitted.distances.max()]
    return Pairs.of(np.vstack([near.members, far.members]), positions)


def _sides(values: np.ndarray, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
    """Over (pair, block), for pairs of one lag."""
    first, second, _ = pairs.members.T
    later = np.pad(values, [(0, 0), (0, pairs.lags[0])], constant_values=np.nan)[:, pairs.lags[0] :]
    return values[first], later[second]


def _ratio(above: np.ndarray, below: np.ndarray, replicates: np.ndarray) -> tuple[float, float]:
    """Of two sums over (pair, block), with its error from the replicates."""
    top, bottom = (np.bincount(replicates, np.nansum(each, axis=0)) for each in (above, below))
    ratio = top.sum() / bottom.sum()
    return float(ratio), float(
        np.std(top - ratio * bottom, ddof=1) * len(top) ** 0.5 / bottom.sum()
    )


def _bin(
    at: float, pairs: Pairs, process: Process, chances: np.ndarray, replicates: np.ndarray
) -> Bin:
    gaps = np.abs(np.subtract(*_sides(chances, pairs))) / 2
    known = np.isfinite(gaps)
    counts = known.sum(axis=1)
    # The ranks of independent records are closer than their chances, by a factor (n − 1)/n.
    seen, sd = _ratio(gaps * (counts / (counts - 1))[:, None], known, replicates)
    model = empirical.madogram_of_coefficient(process.extremal_coefficient(pairs.offsets))
    both = empirical.coefficient_of_madogram(np.array([seen, np.average(model, weights=counts)]))
    return Bin(float(at), float(both[0]), 4 * sd / (1 - 2 * seen) ** 2, float(both[1]))


def _count(
    rarity: int, pairs: Pairs, process: Process, chances: np.ndarray, replicates: np.ndarray
) -> Count:
    first, second = _sides(chances, pairs)
    known = np.isfinite(first + second)
    high = [known & (side > 1 - 1 / rarity) for side in (first, second)]
    share = np.clip(np.sum(high, axis=(0, 2)) / (2 * known.sum(axis=1)), 1e-9, 0.999)
    coefficients = process.extremal_coefficient(pairs.offsets)
    expected, nearby = (both_exceed(coefficients, -1 / np.log1p(-k * share)) for k in (1, 0.999))
    # Ranks fix each site's own count, so what a stormy block adds to those counts is no error.
    own = np.mean(high, axis=0) / share[:, None] - 1
    below = known * (expected[:, None] + (expected - nearby)[:, None] / 0.001 * own)
    return Count(rarity, *_ratio(high[0] & high[1], below, replicates))
