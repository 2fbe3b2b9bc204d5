"""The extremes of two series, matched block by block or storm by storm.

Paired extremes are those of a `Reducer` with a first dimension `variable`, so that each `margin`
is ordinary. They add `observed` over (variable, site, event): a missing value that was observed
is under its threshold. `paired` marks the events that tell of both, in `common_years`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.errors import InputError
from evgrid.events import extraction
from evgrid.events.bands import PADDING
from evgrid.events.maxima import MaximaReducer
from evgrid.events.peaks import PeaksReducer
from evgrid.events.reduction import Reducer
from evgrid.events.spells import Watch, WatchedPeaks, WatchedSummary
from evgrid.events.storms import Clock, StormList, find_storms
from evgrid.events.sweep import StoredBands
from evgrid.events.timeline import years_of
from evgrid.study import EventSettings

_EVENTS = ("variable", "site", "event")
_LEAST_OBSERVED = 0.5  # of a storm's time, for a series' peak or calm in it to be known


def margins_of(extremes: xr.Dataset) -> list[xr.Dataset]:
    """Of one series or two."""
    if "variable" not in extremes.dims:
        return [extremes]
    return [extremes.isel(variable=side) for side in range(extremes.sizes["variable"])]


@dataclass(frozen=True)
class Pairing:
    reducers: list[Reducer[Any]]
    starts: list[int]  # of each series, in seconds after the earlier
    min_years: float

    @classmethod
    def of(
        cls,
        events: EventSettings,
        indexes: list[pd.Index],
        seen_months: list[list[int]],
        notes: list[str],
    ) -> "Pairing":
        """Fills in the defaults of `events`."""
        if len({getattr(index, "calendar", "") for index in indexes}) > 1:
            raise InputError("The two series have different calendars. Convert one of them.")
        for ordinal, own in zip(("first", "second"), seen_months, strict=True):
            if not own:
                raise InputError(
                    f"The {ordinal} series has no data. Check its name, and `missing`."
                )
        months = sorted(set(seen_months[0]) & set(seen_months[1]))
        if max(index[0] for index in indexes) > min(index[-1] for index in indexes) or not months:
            spans = " and ".join(f"{str(i[0])[:10]} to {str(i[-1])[:10]}" for i in indexes)
            raise InputError(
                f"The two series have no common period: they span {spans}"
                f"{'' if months else ', in different months'}. Give records that overlap."
            )
        found = [
            extraction.make_reducer(events, index, months, notes, monthly=True, side=side)
            for side, index in enumerate(indexes)
        ]
        reducers = [WatchedPeaks(r) if isinstance(r, PeaksReducer) else r for r in found]
        origin = min(index[0] for index in indexes)
        starts = [round((index[0] - origin).total_seconds()) for index in indexes]
        return cls(reducers, starts, events.min_years or 0)

    @cached_property
    def years(self) -> np.ndarray:
        return years_of([reducer.timeline for reducer in self.reducers])

    def finish(self, summaries: list[Any]) -> xr.Dataset:
        own = [self._on_common_years(side, summary) for side, summary in enumerate(summaries)]
        is_peaks = isinstance(self.reducers[0], WatchedPeaks)
        extremes = self._storms(own, summaries) if is_peaks else self._blocks(own)
        return extraction.without_short_records(extremes, self.min_years)

    def _on_common_years(self, side: int, summary: Any) -> xr.Dataset:
        reducer = self.reducers[side]
        years, extremes = reducer.timeline.years, reducer.finish(summary)
        extremes["event_year"] = extremes["event_year"] + int(years[0] - self.years[0])
        extremes = extremes.assign_coords(year=years).reindex(year=self.years, fill_value=0)
        return extremes.drop_vars("year")

    def _blocks(self, own: list[xr.Dataset]) -> xr.Dataset:
        days = [
            [str(start)[:10] for start in reducer.blocks.start]
            for reducer in self.reducers
            if isinstance(reducer, MaximaReducer)
        ]
        every = sorted({*days[0], *days[1]})
        aligned = [
            extremes.assign_coords(event=labels).reindex(event=every, fill_value=PADDING)
            for extremes, labels in zip(own, days, strict=True)
        ]
        both = xr.concat(aligned, "variable").drop_vars("event")
        both["value"] = both["value"].astype(float)
        both.attrs = {key: both.attrs[key] for key in ("blocks_per_year", "lower_tail")}
        paired = both["complete"].all("variable")
        years = paired.sum("event") / both.blocks_per_year
        return both.assign(observed=both["complete"], paired=paired, common_years=years)

    def _storms(self, own: list[xr.Dataset], summaries: list[WatchedSummary]) -> xr.Dataset:
        peaks = [reducer.peaks for reducer in self.reducers if isinstance(reducer, WatchedPeaks)]
        clocks = [Clock.of(r.timeline, at) for r, at in zip(peaks, self.starts, strict=True)]
        sides, sites = list(zip(peaks, summaries, clocks, strict=True)), own[0].sizes["site"]
        separation = peaks[0].separation_seconds
        series = [(reducer.over(summary.peaks)[1], clock) for reducer, summary, clock in sides]
        storms = find_storms(series, separation, peaks[0].min_duration)
        watches = [Watch(summary.spells, clock) for _, summary, clock in sides]
        watched = np.array([watch.between(storms.begins, storms.ends) for watch in watches])
        observed = watched >= _LEAST_OBSERVED * (storms.ends - storms.begins)
        tables = storms.tables(sites) | {"observed": storms.spread(observed, sites, False)}
        tables["used"] = np.isfinite(tables["value"])
        tables["event_year"] = np.array(
            [
                np.where(used, r.timeline.year_of_step[step] + r.timeline.years[0], self.years[0])
                for r, step, used in zip(peaks, tables["step"], tables["used"], strict=True)
            ]
        )
        tables["event_year"] -= self.years[0]
        both = xr.concat([extremes.drop_dims("event") for extremes in own], "variable")
        both = both.assign({name: (_EVENTS, table) for name, table in tables.items()})
        paired, seconds = (
            both["observed"].all("variable"),
            watches[0].shared_with(watches[1], sites),
        )
        slots = np.round(seconds / _reach(storms, clocks, separation, sites))
        years = seconds / (peaks[0].timeline.steps_per_year * clocks[0].step)
        slots = np.maximum(slots, paired.sum("event").to_numpy() + 1)
        return both.assign(paired=paired, common_years=("site", years), slots=("site", slots))


def _reach(storms: StormList, clocks: list[Clock], separation: float, sites: int) -> np.ndarray:
    """The span of time in which a storm of one series would count as part of a given storm of the
    other. Were a slot any shorter, coincidences would pass for dependence."""
    step = max(clock.step for clock in clocks)
    reach = np.full(sites, step * (2 * (separation // step) + 1.0))
    for side, clock in enumerate(clocks):
        own = np.isfinite(storms.sizes["value"][side])
        first, last = (
            clock.seconds[storms.sizes[k][side, own]] for k in ("first_step", "last_step")
        )
        counts = np.bincount(storms.sites[own], minlength=sites)
        reach += np.bincount(storms.sites[own], last - first, sites) / np.maximum(counts, 1)
    return reach


@dataclass(frozen=True)
class PairedBands:
    """Like `StoredBands`, of two sweeps of the same cells."""

    pairing: Pairing
    sweeps: list[StoredBands]

    @property
    def band_sites(self) -> int:
        return self.sweeps[0].band_sites

    def __len__(self) -> int:
        return len(self.sweeps[0])

    def __getitem__(self, band: int) -> xr.Dataset:
        extremes = self.pairing.finish([bands.summary(band) for bands in self.sweeps])
        first = band * self.band_sites
        return extremes.assign_coords(site=first + np.arange(extremes.sizes["site"]))

    def some(self, sites: np.ndarray) -> xr.Dataset:
        summaries = [bands.summary_of(sites) for bands in self.sweeps]
        return self.pairing.finish(summaries).assign_coords(site=sites)
