"""From a study's `events` to the extremes of each site, with every default made explicit."""

from typing import Any

import pandas as pd
import xarray as xr

from evgrid.errors import InputError, listing
from evgrid.events.droughts import DroughtReducer
from evgrid.events.maxima import MaximaReducer, default_completeness
from evgrid.events.peaks import DEFAULT_QUANTILE, PeaksReducer
from evgrid.events.reduction import Reducer
from evgrid.events.storms import StormsReducer
from evgrid.events.timeline import ALL_MONTHS, MONTH, YEARLY_BLOCKS, Timeline
from evgrid.study import EventSettings, Maxima, OverThreshold, Quantile, Storms
from evgrid.study_drought import Droughts
from evgrid.study_joint import of_side

DEFAULT_MIN_YEARS = 5.0


def unseen_in_droughts(months: list[int]) -> InputError:
    return InputError(
        f"Nothing is observed in months {listing(months, 12)}, and droughts need the whole year. "
        "If those months are dry, give their zeros."
    )


def drop_incomplete_blocks(events: Maxima) -> None:
    """Give `completeness` its default, for a study that cannot weigh a block by its share."""
    events.completeness = events.completeness or default_completeness(events.block)


def make_reducer(
    events: EventSettings | OverThreshold,
    index: pd.Index,
    seen_months: list[int],
    notes: list[str],
    monthly: bool = False,
    side: int = 0,
) -> Reducer[Any]:
    """Fills in the defaults of `events`, which then describes the run exactly."""
    if isinstance(events, Droughts):
        reducer = DroughtReducer(index, events)
        if unseen := [month for month in ALL_MONTHS if month not in seen_months]:
            raise unseen_in_droughts(unseen)
        return reducer
    if Timeline(index, monthly=monthly).step:
        if unseen := [m for m in events.months or ALL_MONTHS if m not in seen_months]:
            if not (season := [m for m in events.months or ALL_MONTHS if m in seen_months]):
                raise InputError(f"events.months: the data cover only months {seen_months}.")
            events.months = season
            notes.append(
                f"Nothing is observed in months {listing(unseen, 12)}, so the levels are those of "
                f"the season {season}, not of the whole year. Set `events.months` to confirm it."
            )
        events.months = events.months or list(ALL_MONTHS)
    elif events.months:
        notes.append("The data are already yearly maxima, so `events.months` has no effect.")
    events.min_years = events.min_years or DEFAULT_MIN_YEARS
    negate = events.tail == "lower"
    if isinstance(events, Maxima):
        timeline = Timeline(index, events.months, events.period, events.year_start, monthly)
        events.year_start = timeline.year_start
        if not (timeline.step and events.block in YEARLY_BLOCKS):
            drop_incomplete_blocks(events)
        return MaximaReducer(timeline, events.block, events.completeness, negate)
    if events.threshold is None:
        events.threshold = Quantile(quantile=round(abs(negate - DEFAULT_QUANTILE), 9))
    if isinstance(events.threshold, Quantile) and events.threshold.common:
        raise InputError("events.threshold: `common` is for stations. For a grid, give a number.")
    timeline = Timeline(index, events.months, events.period, monthly=monthly)
    rule: Any = of_side(events.threshold, side)
    how = (timeline, rule, events.separation, negate)
    if isinstance(events, Storms):
        return StormsReducer(*how, events.min_duration)
    return PeaksReducer(*how)


def without_short_records(extremes: xr.Dataset, min_years: float) -> xr.Dataset:
    if "used" not in extremes:  # droughts judge their own records
        return extremes
    # Five calendar years may hold one leap day too few.
    long_enough = extremes["exposure"].sum("year") >= 0.99 * min_years
    return extremes.assign(used=extremes["used"] & long_enough, long_enough=long_enough)


def check_can_be_summed(events: EventSettings, holds_maxima: bool, source: object) -> None:
    if holds_maxima and isinstance(events, Droughts):
        raise InputError(
            f"{source}: its values are maxima, and droughts need totals. If they are totals, set "
            "`observations.values: total`."
        )


def describe(
    events: EventSettings, timeline: Timeline, long_name: str, duration: int | None
) -> str:
    """Such as "daily precipitation, from yearly maxima". `duration` stands in for the time step."""
    if isinstance(events, Droughts):
        return f"droughts in 12-month totals of {long_name}"
    names = {MONTH: "monthly ", 86400: "daily ", 3600: "hourly ", None: ""}
    seconds = duration or timeline.step
    hours = (seconds or 0) / 3600
    step = names.get(seconds, f"{hours * 60:g}-minute " if hours % 1 else f"{hours:g}-hourly ")
    step = f"{hours / 24:g}-day " if seconds not in names and hours > 24 else step
    if isinstance(events, OverThreshold):
        source = "peaks under threshold" if events.tail == "lower" else "peaks over threshold"
        source = source.replace("peaks", "storms") if isinstance(events, Storms) else source
    else:
        block = "yearly" if events.block == "1y" else events.block
        source = f"{block} {'minima' if events.tail == 'lower' else 'maxima'}"
    season = ""
    if timeline.step and len(timeline.months) < 12:
        season = f", months {listing(timeline.months, 12)}"
    return f"{step}{long_name}, from {source}{season}"
