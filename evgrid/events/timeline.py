"""A record's time axis in its own calendar: the step, the season, the years and the blocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.arrays import years_spanned
from evgrid.errors import InputError
from evgrid.schema import Period

DAY = 86400
MONTH = 2_629_800  # a twelfth of 365.25 days
YEAR = 12 * MONTH
ALL_MONTHS = tuple(range(1, 13))
YEARLY_BLOCKS = ("1y", "12mo")


@dataclass(frozen=True)
class Blocks:
    """The blocks that a record touches."""

    of_step: np.ndarray  # each time step's block, or −1
    expected: np.ndarray  # time steps in a complete block
    year: np.ndarray  # counted from the timeline's first year
    start: np.ndarray
    per_year: float
    number: np.ndarray  # blocks that follow each other differ by 1
    expected_by_month: np.ndarray | None = None  # over (block, month of the year), for whole years


class Timeline:
    """Years begin in `year_start`: by default January, unless the season runs across New Year.

    One value a month is refused without `monthly`, since it is easily taken for a day's.
    """

    def __init__(
        self,
        index: pd.Index,
        months: Sequence[int] | None = None,
        period: Period | None = None,
        year_start: int | None = None,
        monthly: bool = False,
    ) -> None:
        if not isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex):
            raise InputError("The `time` coordinate must hold dates.")
        if len(index) < 2 or not (index.is_monotonic_increasing and index.is_unique):
            raise InputError("`time` must hold several dates, in order, none twice. Sort by time.")
        self.months = sorted(set(ALL_MONTHS if months is None else months))
        if not self.months or not {*self.months, year_start or 1} <= set(ALL_MONTHS):
            raise InputError("Months are numbered from 1 to 12.")
        self.year_start = year_start or _season_start(self.months)
        self.times = index.to_numpy()
        # Every day of every year that the record could touch, with a year to spare at each end.
        self._days, seconds = _days_and_seconds(index)
        self._day = seconds // DAY
        year, month, day = (np.asarray(getattr(self._days, k)) for k in ("year", "month", "day"))
        self._year = year - (month < self.year_start)
        self._month = (month - self.year_start) % 12
        self._in_season = np.isin(month, self.months)
        monthly = monthly and is_monthly(index)
        self.step = MONTH if monthly else _step(seconds, year[self._day])
        self.positions = (seconds - seconds[0]) // (self.step or DAY)
        self.selected = within(period, (year * 10000 + month * 100 + day)[self._day])
        if self.step:
            self.selected &= self._in_season[self._day]
        else:
            self._year = year
        if not self.selected.any():
            raise InputError(
                f"The record, from {str(index[0])[:10]} to {str(index[-1])[:10]}, has nothing in "
                "the chosen `period` and `months`. Change them."
            )
        labels = self._year[self._day]
        self.years = np.arange(labels[self.selected].min(), labels[self.selected].max() + 1)
        self.year_of_step = np.where(self.selected, labels - self.years[0], -1).astype(np.int32)
        self._season_days = self._in_season.sum() / (year[-1] - year[0] + 1)

    @property
    def steps_per_year(self) -> float:
        """In the season."""
        return self._season_days * DAY / self.step if self.step else 1.0

    @cached_property
    def month_of_step(self) -> np.ndarray:
        """Counted from 0, for the month in which years begin."""
        return self._month[self._day].astype(np.int32)

    @cached_property
    def year_fraction(self) -> np.ndarray:
        """How far each selected step is through the selected steps of its year."""
        years = self.year_of_step[self.selected]
        rank = np.arange(len(years)) - np.searchsorted(years, years)
        fraction = np.zeros(len(self.times))
        fraction[self.selected] = rank / np.bincount(years)[years]
        return fraction

    def blocks(self, block: str) -> Blocks:
        if not self.step:
            if block not in YEARLY_BLOCKS:
                raise InputError(f"The data are yearly maxima, so `block` must be 1y, not {block}.")
            ones = np.ones(len(self.years))
            first_days = np.searchsorted(self._year, self.years)
            start = self._days[first_days].to_numpy()
            years = np.arange(len(ones))
            return Blocks(self.year_of_step, ones, years, start, 1.0, years)
        if block.endswith("d"):
            if self.step == MONTH:
                raise InputError(f"The data are monthly, so `block` cannot be {block}. Use 1y.")
            length = int(block[:-1])
            part = (np.arange(len(self._year)) - np.searchsorted(self._year, self._year)) // length
            per_year = self._season_days / length
        else:
            months = 12 if block == "1y" else int(block.removesuffix("mo"))
            part, length = self._month // months, 0
            per_year = len(np.unique(part[self._in_season]))
        _, first_days, of_day = np.unique(
            self._year * 1000 + part, return_index=True, return_inverse=True
        )
        days = np.bincount(of_day, self._in_season)
        # An n-day block cut short by the end of the year or of the season is left out.
        counted = self.selected & (days >= length)[of_day[self._day]]
        touched, renumbered = np.unique(of_day[self._day][counted], return_inverse=True)
        if not touched.size:
            raise InputError(f"No whole block of {block} fits in the record. Shorten `block`.")
        of_step = np.full(len(self.times), -1, np.int32)
        of_step[counted] = renumbered
        first_days, steps = first_days[touched], days[touched] * DAY / self.step
        by_month = None
        if block in YEARLY_BLOCKS:
            by_month = np.bincount(12 * of_day + self._month, self._in_season, 12 * len(days))
            by_month = by_month.reshape(-1, 12)[touched] * DAY / self.step
            by_month = np.round(by_month) if self.step == MONTH else by_month
        return Blocks(
            of_step,
            np.round(steps) if self.step == MONTH else steps,
            self._year[first_days] - self.years[0],
            self._days[first_days].to_numpy(),
            float(per_year),
            touched,
            by_month,
        )


def month_numbers(index: pd.Index) -> np.ndarray:
    """Counted from January of year 0."""
    return 12 * np.asarray(index.year, np.int64) + np.asarray(index.month) - 1


def is_monthly(index: pd.Index) -> bool:
    """Some months may be absent."""
    if len(index) < 2 or years_spanned(index) < (len(index) - 1) * 27 / 365:
        return False
    gaps = np.diff(month_numbers(index))
    return bool(gaps.min() == np.median(gaps) == 1)


def observed_months(by_month: np.ndarray) -> list[int]:
    """From the count of values in each month. A stray reading does not make a season."""
    return [month for month in ALL_MONTHS if by_month[month - 1] > 0.05 * by_month.max()]


def years_of(timelines: Sequence[Timeline]) -> np.ndarray:
    """From the first that any of them has, to the last."""
    years = np.concatenate([timeline.years for timeline in timelines])
    return np.arange(years.min(), years.max() + 1)


def _season_start(months: list[int]) -> int:
    if not {1, 12} <= set(months) or len(months) == 12:
        return 1
    return max(month for month in months[1:] if month - 1 not in months)


def _days_and_seconds(index: pd.Index) -> tuple[pd.Index, np.ndarray]:
    first, end = f"{index[0].year - 1:04d}-01-01", f"{index[-1].year + 1:04d}-12-01"
    if isinstance(index, xr.CFTimeIndex):
        days = xr.date_range(first, end, calendar=index.calendar, use_cftime=True)
        december = days[-1].daysinmonth
        days = xr.date_range(
            first, periods=len(days) + december - 1, calendar=index.calendar, use_cftime=True
        )
        elapsed = np.array([(time - days[0]).total_seconds() for time in index])
    else:
        days = pd.DatetimeIndex(np.arange(np.datetime64(first), np.datetime64(end) + 31))
        elapsed = (index.tz_localize(None).as_unit("ms") - days[0]).total_seconds().to_numpy()
    return days, np.round(elapsed).astype(np.int64)


def _step(seconds: np.ndarray, years: np.ndarray) -> int | None:
    """Seconds between readings, or None for one a year."""
    gaps = np.diff(seconds)
    if np.all(np.diff(years) > 0) and np.median(gaps) > 300 * DAY:
        return None
    sizes, counts = np.unique(gaps, return_counts=True)
    step = int(sizes[counts.argmax()])
    if not step or DAY % step or np.any(sizes % step):
        raise InputError(
            f"Readings are between {sizes[0] / 3600:g} and {sizes[-1] / 3600:g} hours apart. Give "
            "a regular series, daily or finer, in which rows may be absent; or yearly maxima."
        )
    return step


def within(period: Period | None, stamps: np.ndarray) -> np.ndarray:
    def stamp(when: int | date, month_day: int) -> int:
        if isinstance(when, date):
            return when.year * 10000 + when.month * 100 + when.day
        return when * 10000 + month_day

    period = period or Period()
    return (stamps >= stamp(period.start or 0, 101)) & (stamps <= stamp(period.end or 9999, 1231))
