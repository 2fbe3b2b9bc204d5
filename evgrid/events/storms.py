"""Storms: runs of exceedances of one series, or of either of two, with their sizes."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from evgrid.events.exceedances import Exceedances
from evgrid.events.peaks import PeaksReducer, PeakSummary, seconds_in
from evgrid.events.timeline import Timeline
from evgrid.study import Quantile

SITE_SECONDS = 2**40  # a *moment* is a site's number times this, plus a time in seconds
_BLANKS = {"value": np.nan, "step": 0, "first_step": 0, "last_step": 0}
_BLANKS |= {"duration": np.nan, "total": np.nan}


@dataclass(frozen=True)
class Clock:
    """When each time step of a series begins, and how long it lasts, in seconds."""

    seconds: np.ndarray
    step: int

    @classmethod
    def of(cls, timeline: Timeline, start: int = 0) -> "Clock":
        assert timeline.step
        return cls(start + timeline.positions * timeline.step, timeline.step)

    def moments(self, found: Exceedances) -> np.ndarray:
        sites = np.repeat(np.arange(len(found.floor)), found.counts)
        return sites * SITE_SECONDS + self.seconds[found.steps]


@dataclass(frozen=True)
class StormList:
    """In order of site and time. `sizes` are over (series, storm), and blank where a series has
    no exceedance."""

    begins: np.ndarray  # moments
    ends: np.ndarray
    sizes: dict[str, np.ndarray]

    @property
    def sites(self) -> np.ndarray:
        return self.begins // SITE_SECONDS

    def spread(self, values: np.ndarray, sites: int, blank: float) -> np.ndarray:
        """From over (..., storm) to over (..., site, event)."""
        counts = np.bincount(self.sites, minlength=sites)
        filled = np.arange(max(counts.max(), 1)) < counts[:, None]
        table = np.full((*values.shape[:-1], *filled.shape), blank, values.dtype)
        table[..., filled] = values
        return table

    def tables(self, sites: int) -> dict[str, np.ndarray]:
        return {name: self.spread(self.sizes[name], sites, _BLANKS[name]) for name in _BLANKS}


def find_storms(
    series: list[tuple[Exceedances, Clock]], separation: float, min_duration: float
) -> StormList:
    """A series has a peak in a storm if it is over its threshold for `min_duration` seconds of it.

    Were a brief one kept for the other's sake, joint storms would be favoured.
    """
    moments = [clock.moments(found) for found, clock in series]
    merged = np.sort(np.concatenate(moments), kind="stable")
    begins = merged[np.diff(merged, prepend=-SITE_SECONDS) > separation]
    sizes = {
        name: np.full((len(series), len(begins)), blank, float if blank else np.int32)
        for name, blank in _BLANKS.items()
    }
    ends = begins.copy()
    for side, ((found, clock), own) in enumerate(zip(series, moments, strict=True)):
        if not len(own):
            continue
        storm_of = np.searchsorted(begins, own, "right") - 1
        firsts = np.flatnonzero(np.diff(storm_of, prepend=-1))
        storms, counts = storm_of[firsts], np.diff(firsts, append=len(own))
        peaks, lasts = np.maximum.reduceat(found.values, firsts), firsts + counts - 1
        tops = np.where(found.values == peaks.repeat(counts), np.arange(len(own)), len(own))
        measured = {
            "value": peaks,
            "step": found.steps[np.minimum.reduceat(tops, firsts)],
            "first_step": found.steps[firsts],
            "last_step": found.steps[lasts],
            "duration": counts * clock.step / 3600,
            "total": np.add.reduceat(found.values, firsts, dtype=float),
        }
        for name, values in measured.items():
            sizes[name][side, storms] = values
        ends[storms] = np.maximum(ends[storms], own[lasts] + clock.step)
    sizes["value"][sizes["duration"] < min_duration / 3600] = np.nan
    kept = np.isfinite(sizes["value"]).any(axis=0)
    return StormList(begins[kept], ends[kept], {k: v[:, kept] for k, v in sizes.items()})


class StormsReducer(PeaksReducer):
    def __init__(
        self,
        timeline: Timeline,
        threshold: float | Quantile,
        separation: str,
        negate: bool,
        min_duration: str,
    ) -> None:
        super().__init__(timeline, threshold, separation, negate)
        self.min_duration = seconds_in(min_duration, "min_duration")

    def finish(self, summary: PeakSummary) -> xr.Dataset:
        peaks, series = super().finish(summary), (self.over(summary)[1], Clock.of(self.timeline))
        storms = find_storms([series], self.separation_seconds, self.min_duration)
        tables = {name: table[0] for name, table in storms.tables(peaks.sizes["site"]).items()}
        tables["used"] = np.isfinite(tables["value"])
        tables["event_year"] = self.timeline.year_of_step[tables["step"]]
        events = {name: (("site", "event"), table) for name, table in tables.items()}
        return peaks.drop_dims("event").assign(events)
