"""When each site was observed, which tells a calm in one series from a gap in it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from evgrid.events.exceedances import Exceedances, joined
from evgrid.events.peaks import PeaksReducer, PeakSummary
from evgrid.events.storms import SITE_SECONDS, Clock

_ARRAYS = 5  # of an `Exceedances`


@dataclass(frozen=True)
class WatchedSummary:
    """`spells` lists unbroken runs of readings: each one's first step, and its length as value."""

    peaks: PeakSummary
    spells: Exceedances

    def take(self, sites: np.ndarray) -> "WatchedSummary":
        return WatchedSummary(self.peaks.take(sites), self.spells.take(sites))

    def arrays(self) -> list[np.ndarray]:
        return self.spells.arrays() + self.peaks.arrays()

    @classmethod
    def from_arrays(cls, arrays: list[np.ndarray]) -> "WatchedSummary":
        spells = Exceedances.from_arrays(arrays[:_ARRAYS])
        return cls(PeakSummary.from_arrays(arrays[_ARRAYS:]), spells)

    @classmethod
    def beside(cls, summaries: Sequence["WatchedSummary"]) -> "WatchedSummary":
        columns = zip(*(summary.spells.arrays() for summary in summaries), strict=True)
        peaks = PeakSummary.beside([summary.peaks for summary in summaries])
        return cls(peaks, Exceedances.from_arrays(list(map(np.hstack, columns))))


def _spells(sites: np.ndarray, firsts: np.ndarray, lengths: np.ndarray, size: int) -> Exceedances:
    zeros, counts = np.zeros(size), np.bincount(sites, minlength=size)
    arrays: list[np.ndarray] = [
        zeros,
        zeros.astype(np.int32),
        counts,
        firsts.astype(np.int32),
        lengths.astype(float),
    ]
    return Exceedances.from_arrays(arrays)


class WatchedPeaks:
    """A reducer of peaks that also keeps the spells."""

    summary_type = WatchedSummary

    def __init__(self, peaks: PeaksReducer) -> None:
        self.peaks, self.timeline = peaks, peaks.timeline
        self._follows = np.diff(peaks.timeline.positions, prepend=-2) == 1

    def scan(self, values: np.ndarray, start: int, floor: np.ndarray | None) -> WatchedSummary:
        steps = slice(start, start + len(values))
        seen = np.isfinite(values.reshape(len(values), -1)) & self.timeline.selected[steps, None]
        linked = seen[1:] & seen[:-1] & self._follows[steps][1:, None]
        edges = []
        for inner in (slice(1, None), slice(None, -1)):
            marked = seen.copy()
            marked[inner] &= ~linked
            times, sites = np.divmod(np.flatnonzero(marked), seen.shape[1])
            edges.append(times[np.argsort(sites, kind="stable")])
        spells = _spells(np.sort(sites), start + edges[0], edges[1] - edges[0] + 1, seen.shape[1])
        return WatchedSummary(self.peaks.scan(values, start, floor), spells)

    def merge(self, summaries: Sequence[WatchedSummary]) -> WatchedSummary:
        spells = joined([summary.spells for summary in summaries])
        sites = np.repeat(np.arange(len(spells.floor)), spells.counts)
        firsts, lengths = spells.steps, spells.values
        new = np.ones(len(sites), bool)
        new[1:] = (np.diff(sites) > 0) | (np.diff(firsts) > lengths[:-1])
        new |= ~self._follows[firsts]
        lengths = np.bincount(np.cumsum(new) - 1, lengths)
        spells = _spells(sites[new], firsts[new], lengths, len(spells.floor))
        return WatchedSummary(self.peaks.merge([summary.peaks for summary in summaries]), spells)

    def floor(self, summary: WatchedSummary) -> np.ndarray | None:
        return self.peaks.floor(summary.peaks)

    def next_review(self, first: int, now: int) -> int:
        return self.peaks.next_review(first, now)

    def entries(self, start: int, stop: int, known: int) -> float:
        return self.peaks.entries(start, stop, known) + 1

    def finish(self, summary: WatchedSummary) -> xr.Dataset:
        return self.peaks.finish(summary.peaks)


class Watch:
    """The observed time of some sites, between moments."""

    def __init__(self, spells: Exceedances, clock: Clock) -> None:
        self.begins = np.append(-SITE_SECONDS, clock.moments(spells))
        self.lengths = np.append(0, spells.values.astype(np.int64) * clock.step)
        self._before = np.cumsum(self.lengths) - self.lengths

    def between(self, begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """In seconds."""
        return self._until(ends) - self._until(begins)

    def _until(self, moments: np.ndarray) -> np.ndarray:
        spell = np.searchsorted(self.begins, moments, "right") - 1
        return self._before[spell] + np.minimum(moments - self.begins[spell], self.lengths[spell])

    def shared_with(self, other: "Watch", sites: int) -> np.ndarray:
        """The seconds in which each site has both series."""
        begins = self.begins[1:]
        seconds = other.between(begins, begins + self.lengths[1:])
        return np.bincount(begins // SITE_SECONDS, seconds, sites)
