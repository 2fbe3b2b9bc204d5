"""The values of each site above a floor, kept compactly while a record is read in pieces."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evgrid.compiled import kernel

_TOGETHER = 1024


@dataclass(frozen=True)
class Exceedances:
    """Site i's values above `floor[i]` are `values[offsets[i]:offsets[i + 1]]`, in time order."""

    floor: np.ndarray
    ties: np.ndarray  # how many values equal the floor; rain has too many zeros to list them
    offsets: np.ndarray
    steps: np.ndarray
    values: np.ndarray

    @property
    def counts(self) -> np.ndarray:
        return np.diff(self.offsets)

    def take(self, sites: np.ndarray) -> "Exceedances":
        taken = _allocated(self.floor[sites], self.ties[sites], self.counts[sites])
        _take(self.offsets, sites, self.steps, taken.steps)
        _take(self.offsets, sites, self.values, taken.values)
        return taken

    def arrays(self) -> list[np.ndarray]:
        return [self.floor, self.ties, self.counts.astype(np.int32), self.steps, self.values]

    @classmethod
    def from_arrays(cls, arrays: Sequence[np.ndarray]) -> "Exceedances":
        floor, ties, counts, steps, values = arrays
        return cls(floor, ties, _offsets(counts), steps, values)

    def largest(self, ranks: np.ndarray) -> np.ndarray:
        """Each site's value of each rank over (rank, site), 1 the top; NaN if under the floor."""
        counts = self.counts
        width = max(int(counts.max(initial=0)), 1)
        dense = np.empty((len(counts), width), self.values.dtype)
        _pad(self.offsets, self.values, dense)
        dense.sort(axis=1)
        listed = dense[np.arange(len(counts)), np.clip(width - ranks, 0, width - 1)]
        tied = np.where(ranks <= counts + self.ties, self.floor, np.nan)
        return np.where(ranks <= counts, listed, tied)


@kernel
def _pad(offsets: np.ndarray, values: np.ndarray, dense: np.ndarray) -> None:
    for site in range(dense.shape[0]):
        own, row = values[offsets[site] : offsets[site + 1]], dense[site]
        row[own.size :] = -np.inf
        for i in range(own.size):
            row[i] = own[i]


@kernel
def _take(offsets: np.ndarray, sites: np.ndarray, entries: np.ndarray, out: np.ndarray) -> None:
    at = 0
    for site in sites:
        own = entries[offsets[site] : offsets[site + 1]]
        place = out[at : at + own.size]
        for i in range(own.size):
            place[i] = own[i]
        at += own.size


@kernel
def _count(
    rows: np.ndarray, years: np.ndarray, floor: np.ndarray, above: np.ndarray, ties: np.ndarray
) -> None:
    for t in range(rows.shape[0]):
        if years[t] >= 0:
            row = rows[t]
            for site in range(row.size):
                above[site] += (row[site] > floor[site]) & (row[site] < np.inf)
                ties[site] += row[site] == floor[site]


@kernel
def _collect(
    rows: np.ndarray,
    years: np.ndarray,
    start: int,
    floor: np.ndarray,
    cursor: np.ndarray,
    steps: np.ndarray,
    values: np.ndarray,
) -> None:
    """A few sites at a time, whose lists stay in the cache; and no branch that rain decides."""
    over, chosen = np.empty(_TOGETHER, np.uint8), np.empty(_TOGETHER, np.uint32)
    for first in range(0, floor.size, _TOGETHER):
        floors, cursors = floor[first : first + _TOGETHER], cursor[first : first + _TOGETHER]
        for t in range(rows.shape[0]):
            if years[t] < 0:
                continue
            row, count = rows[t, first : first + _TOGETHER], np.uint64(0)
            for site in range(row.size):
                over[site] = (row[site] > floors[site]) & (row[site] < np.inf)
            for site in range(row.size):
                chosen[count] = site
                count += over[site]
            for site in chosen[:count]:
                at = np.uint64(cursors[site])
                steps[at], values[at] = start + t, row[site]
                cursors[site] += 1


@kernel
def _recount(
    offsets: np.ndarray, values: np.ndarray, floor: np.ndarray, above: np.ndarray, ties: np.ndarray
) -> None:
    for site in range(floor.size):
        own, level, higher, equal = values[offsets[site] : offsets[site + 1]], floor[site], 0, 0
        for i in range(own.size):
            higher += own[i] > level
            equal += own[i] == level
        above[site] += higher
        ties[site] += equal


@kernel
def _append(
    offsets: np.ndarray,
    part_steps: np.ndarray,
    part_values: np.ndarray,
    floor: np.ndarray,
    cursor: np.ndarray,
    ends: np.ndarray,
    steps: np.ndarray,
    values: np.ndarray,
) -> None:
    for site in range(floor.size):
        at, end, level = np.uint64(cursor[site]), np.uint64(ends[site]), floor[site]
        for i in range(np.uint64(offsets[site]), np.uint64(offsets[site + 1])):
            if at == end:
                break
            # Written in any case and overwritten if too low, which is quicker than a branch.
            steps[at], values[at] = part_steps[i], part_values[i]
            at += np.uint64(part_values[i] > level)
        cursor[site] = at


def _offsets(counts: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def _allocated(floor: np.ndarray, ties: np.ndarray, counts: np.ndarray) -> Exceedances:
    offsets = _offsets(counts)
    size = int(offsets[-1])
    return Exceedances(floor, ties, offsets, np.empty(size, np.int32), np.empty(size, floor.dtype))


def collect(rows: np.ndarray, years: np.ndarray, start: int, floor: np.ndarray) -> Exceedances:
    """From `rows` over (time, site), skipping the time steps whose entry in `years` is −1."""
    counts, ties = np.zeros(len(floor), np.int32), np.zeros(len(floor), np.int32)
    _count(rows, years, floor, counts, ties)
    found = _allocated(floor, ties, counts)
    _collect(rows, years, start, floor, found.offsets[:-1].copy(), found.steps, found.values)
    return found


def joined(parts: Sequence[Exceedances], floor: np.ndarray | None = None) -> Exceedances:
    """Consecutive parts as one, above the highest of their floors and `floor`."""
    if len(parts) == 1 and floor is None:
        return parts[0]
    floors = [part.floor for part in parts] + ([] if floor is None else [floor])
    common = np.fmax.reduce(floors).astype(parts[0].floor.dtype)
    counts, ties = np.zeros(len(common), np.int32), np.zeros(len(common), np.int32)
    for part in parts:
        ties += np.where(part.floor == common, part.ties, 0)
        _recount(part.offsets, part.values, common, counts, ties)
    whole = _allocated(common, ties, counts)
    cursor = whole.offsets[:-1].copy()
    into = (whole.offsets[1:], whole.steps, whole.values)
    for part in parts:
        _append(part.offsets, part.steps, part.values, common, cursor, *into)
    return whole
