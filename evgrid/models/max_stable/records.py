"""The maxima side by side in time, their independent replicates, and the pairs that are fitted."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from evgrid.dependence.pairwise import Pairs
from evgrid.errors import InputError
from evgrid.events.samples import samples_of
from evgrid.margins.fit import MIN_COUNT

MIN_REPLICATES, MIN_PAIRS = 5, 3
_REPLICATES = 20  # aimed at, where a year has many blocks
_SAME_SITE_KM, _SAME_RECORD = 0.1, 0.8  # positions are rounded; the share of equal maxima
_EASY_VALUES = 20_000_000  # pairs times blocks, beyond which distant pairs are left out
_MOST_PAIRS, _MOST_VALUES = 3_000_000, 500_000_000


@dataclass(frozen=True)
class Records:
    """Empty columns stand wherever a lag must not reach: between replicates, and at gaps."""

    maxima: np.ndarray  # over (site, column)
    replicates: np.ndarray  # of each column, numbered from 0 in order
    size: int  # blocks in a replicate, about

    @classmethod
    def of(
        cls, extremes: xr.Dataset, size: int | None, lags: int = 0, year: int | None = None
    ) -> "Records":
        """Of all years, or of the one so many after the first."""
        maxima, years = samples_of(extremes), extremes["event_year"].to_numpy()[0]
        kept = np.isfinite(maxima).any(axis=0) & (year is None or years == year)
        numbers = np.array(extremes.attrs["block_numbers"])[kept]
        maxima, years, a_year = maxima[:, kept], years[kept], round(extremes.blocks_per_year)
        size = size or min(max(-(-len(years) // _REPLICATES), 3 * lags + 1), max(a_year, 1))
        if size >= a_year:
            groups = years // round(size / max(a_year, 1))
        else:
            counts, within = np.bincount(years)[years], np.arange(len(years))
            pieces = np.maximum(np.round(counts / size), 1)
            piece = (within - np.searchsorted(years, years)) * pieces // counts
            groups = years * len(years) + piece
        replicates = np.unique(groups, return_inverse=True)[1]
        steps = np.where(np.diff(replicates) > 0, lags + 1, np.diff(numbers).clip(max=lags + 1))
        columns = np.append(0, np.cumsum(steps))[: len(years)]
        spread = np.full((len(maxima), columns.max(initial=-1) + 1), np.nan)
        spread[:, columns] = maxima
        owners = replicates[np.searchsorted(columns, np.arange(spread.shape[1]), "right") - 1]
        return cls(spread, owners, size)


@dataclass(frozen=True)
class Pairing:
    pairs: Pairs
    cut_off: float | None
    coincident: np.ndarray  # over (pair, 2): at one place or with one record, so no joint density
    unshared: int  # pairs that were left out for too few blocks in common


def usable(values: np.ndarray) -> np.ndarray:
    """With NaN at the sites that have too few values, or that never vary."""
    enough = np.isfinite(values).sum(axis=1) >= MIN_COUNT
    varied = (values > np.fmin.reduce(values, axis=1, initial=np.inf, keepdims=True)).any(axis=1)
    return np.where((enough & varied)[:, None], values, np.nan)


def shared_blocks(seen: np.ndarray, members: np.ndarray, lag: int) -> np.ndarray:
    blocks = seen.shape[1]
    earlier, later = (
        np.packbits(part, axis=1) for part in (seen[:, : blocks - lag], seen[:, lag:])
    )
    return np.bitwise_count(earlier[members[:, 0]] & later[members[:, 1]]).sum(axis=1)


def _equal_blocks(maxima: np.ndarray, members: np.ndarray) -> np.ndarray:
    parts = np.array_split(members, 1 + len(members) * maxima.shape[1] // 2**20)
    return np.concatenate([(maxima[i] == maxima[j]).sum(axis=1) for i, j in (p.T for p in parts)])


def pair_up(
    maxima: np.ndarray, positions: np.ndarray, points: np.ndarray, lags: int, cut_off: float | None
) -> Pairing:
    """`positions` are in the process's plane, and `points` in km."""
    seen = np.isfinite(maxima)
    sites = np.flatnonzero(seen.any(axis=1))
    cut_off = _settled_cut_off(positions[sites], seen.shape[1], 1 + 2 * lags, cut_off)
    near = KDTree(positions[sites]).query_pairs(cut_off or np.inf, output_type="ndarray")
    near = sites[near[np.lexsort(near.T[::-1])]]
    together = np.linalg.norm(points[near[:, 0]] - points[near[:, 1]], axis=1) <= _SAME_SITE_KM
    shared = shared_blocks(seen, near, 0).clip(MIN_COUNT)
    together |= _equal_blocks(maxima, near) >= _SAME_RECORD * shared
    apart = near[~together]
    ordered = np.vstack([apart, apart[:, ::-1], np.column_stack([sites, sites])])
    found = []
    for lag in range(lags + 1):
        members = ordered if lag else apart
        members = members[shared_blocks(seen, members, lag) >= MIN_COUNT]
        found.append(np.column_stack([members, np.full(len(members), lag)]))
    if len(found[0]) < MIN_PAIRS:
        within = f" within {cut_off:g} of each other" if cut_off else ""
        raise InputError(
            f"{len(found[0])} pairs of sites{within} differ in place and record and have "
            f"{MIN_COUNT} blocks in common, and `max-stable` needs {MIN_PAIRS}. Give records that "
            "overlap in time, a shorter `events.block`"
            + (", or a larger `model.max_distance`." if cut_off else ", or more sites.")
        )
    if lags and not len(found[1]):
        raise InputError(
            f"model.time: no replicate has blocks that follow each other {MIN_COUNT} times. Give "
            "a shorter `events.block`, such as 3d, or a larger `model.replicate`."
        )
    pairs = Pairs.of(np.vstack(found), positions)
    return Pairing(pairs, cut_off, near[together], len(apart) - len(found[0]))


def _settled_cut_off(
    positions: np.ndarray, blocks: int, copies: int, given: float | None
) -> float | None:
    pairs = copies * len(positions) * (len(positions) - 1) / 2
    easy = max(min(_EASY_VALUES / max(blocks, 40), pairs), 5 * copies * len(positions))
    if pairs <= easy:
        return given
    distances = pdist(positions[:: -(-len(positions) // 2000)])
    suggested = float(f"{np.quantile(distances, easy / pairs):.2g}")
    count = pairs * np.mean(distances <= (given or 0))
    if count > (limit := max(min(_MOST_PAIRS, _MOST_VALUES / blocks), 2 * easy)):
        raise InputError(
            f"model.max_distance: {given:g} makes about {count:,.0f} pairs, over the limit of "
            f"{limit:,.0f} for these records. Try {suggested:g}."
        )
    return given or suggested


def thinned(pairs: Pairs, count: int) -> Pairs:
    """About so many, of all distances and lags, with more of the nearest."""
    if len(pairs) <= count:
        return pairs
    chosen, lags = [], np.unique(pairs.lags)
    for lag in lags:
        own = np.flatnonzero(pairs.lags == lag)
        ranks = np.linspace(0, 1, count // len(lags)) ** 2 * (len(own) - 1)
        chosen.append(own[np.argsort(pairs.distances[own], kind="stable")[ranks.astype(int)]])
    return pairs[np.unique(np.concatenate(chosen))]
