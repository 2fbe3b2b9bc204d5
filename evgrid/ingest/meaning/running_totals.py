"""Recognise running totals of rain from the values, and turn them into each step's total.

Once it is wet, ordinary rain falls from one step to the next about half of the time. A running
total falls only when it restarts, and stays level while the weather is dry.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from evgrid.events.timeline import DAY, MONTH, YEAR

# Falls at midnight alone fit a restart at noon too, so within a day the longest is tried first.
_PERIODS = (DAY, 12 * 3600, 6 * 3600, 3 * 3600, MONTH, YEAR)
_WET_MM = 0.1
_NOISE_MM = 0.02  # packing moves a value by less
_NOISE_SHARE = 0.002  # of its contents, by which a weighing gauge wavers
ENOUGH_CHANGES = 30
_ENOUGH_TIMES = 20  # the cells of a grid fall together, so time steps are counted too
_HOUR = 3600


class Changes(NamedTuple):
    """How many wet values rose, stayed level or fell on reaching each time step."""

    rises: np.ndarray
    levels: np.ndarray
    falls: np.ndarray

    @classmethod
    def of(cls, before: np.ndarray, after: np.ndarray, mm: float = 1.0) -> "Changes":
        """The values are over (time, site), and `mm` is a millimetre in their units."""
        wet, change = before > _WET_MM * mm, after - before
        noise = np.maximum(_NOISE_MM * mm, _NOISE_SHARE * before)
        rose, fell = change > _NOISE_MM * mm, change < -noise
        kinds = (rose, (change == change) & ~rose & ~fell, fell)
        return cls(*(np.count_nonzero(wet & kind, axis=1) for kind in kinds))


@dataclass(frozen=True)
class Schedule:
    """When a total starts again from zero: at `phase` seconds into each `period`, if ever."""

    period: int = 0
    phase: int = 0
    # If it moves with summer time: the days on which it was seen to restart, and the phases then.
    seen: tuple[np.ndarray, np.ndarray] | None = None

    def restarts(self, times: pd.Index) -> np.ndarray:
        if not self.period:
            return np.zeros(len(times), bool)
        phase: np.ndarray | int = self.phase
        if self.seen:
            days, phases = self.seen
            phase = phases[np.searchsorted((days[:-1] + days[1:]) / 2, _days(times))]
        return _phases(times, self.period) == phase

    def __str__(self) -> str:
        if not self.period:
            return "wherever it falls to under half"
        names = {DAY: "each day", MONTH: "each month", YEAR: "each year"}
        return names.get(self.period, f"every {self.period // 3600} hours")


def _phases(times: pd.Index, period: int) -> np.ndarray:
    clock = 3600 * np.asarray(times.hour, np.int64) + 60 * np.asarray(times.minute)
    if period <= DAY:
        return clock % period
    days = np.asarray(times.day, np.int64) + 32 * np.asarray(times.month) * (period == YEAR)
    return days * DAY + clock


def _days(times: pd.Index) -> np.ndarray:
    return 366 * np.asarray(times.year, np.int64) + np.asarray(times.dayofyear)


def schedule_of(changes: Changes, times: pd.Index) -> Schedule:
    """Find a period at whose start most wet values fall, and nearly no others do."""
    falls, wet = changes.falls, np.sum(changes, axis=0)
    for schedule in _candidates(changes, times) if falls.any() else ():
        on_time = schedule.restarts(times)
        if falls[on_time].sum() >= max(0.98 * falls.sum(), 0.6 * wet[on_time].sum()):
            return schedule
    return Schedule()


def _candidates(changes: Changes, times: pd.Index) -> Iterator[Schedule]:
    falls = changes.falls
    for period in _PERIODS:
        distinct, index = np.unique(_phases(times, period), return_inverse=True)
        if len(distinct) > 1:
            yield Schedule(period, int(distinct[np.bincount(index, falls).argmax()]))
    phases = _phases(times, DAY)
    distinct, index = np.unique(phases, return_inverse=True)
    commonest = distinct[np.argsort(np.bincount(index, falls))[-2:]]
    if np.ptp(commonest) in (_HOUR, DAY - _HOUR):
        seen = (falls > 0) & np.isin(phases, commonest)
        # Showers at the same two hours would alternate, and not change twice a year.
        if np.count_nonzero(np.diff(phases[seen])) <= 2 + 3 * np.ptp(_days(times)) / 366:
            # While it changes, a total that stays level at one hour restarts at the other.
            known = pd.Series(np.where(seen, phases, np.nan))
            changing = (known.ffill() != known.bfill()).to_numpy()
            seen |= changing & (changes.levels > 0) & np.isin(phases, commonest)
            then = np.where(falls > 0, phases, commonest.sum() - phases)
            yield Schedule(DAY, int(commonest[-1]), (_days(times)[seen], then[seen]))


def is_running(changes: Changes, times: pd.Index) -> bool | None:
    """Say whether the values are running totals, or None if too few of them are wet to tell."""
    rises, levels, falls = (int(counts.sum()) for counts in changes)
    schedule = schedule_of(changes, times)
    if schedule.period:
        between = ~schedule.restarts(times)
        rising, level = changes.rises[between], changes.levels[between]
        # A few rises tell it from a rate that is repeated over several steps.
        is_shown = np.count_nonzero(rising + level) >= _ENOUGH_TIMES and rising.sum() >= 5
        if is_shown and (rising + level).sum() >= ENOUGH_CHANGES:
            return True
    is_wet = np.count_nonzero(changes.rises + changes.levels)
    falls_often = np.count_nonzero(changes.falls) > max(0.6 * is_wet, 9)
    if falls_often and not schedule.period:
        return False
    if (
        not falls_often
        and rises >= ENOUGH_CHANGES
        and falls <= 0.2 * rises
        and levels >= 0.25 * rises
    ):
        return True
    is_clear = falls >= ENOUGH_CHANGES and np.count_nonzero(changes.falls) >= 3
    return False if is_clear and not schedule.period else None


def increments(before: np.ndarray, after: np.ndarray, restarts: np.ndarray) -> np.ndarray:
    """Return each step's rain. A small fall is noise or evaporation, and a large one a restart."""
    gained = np.maximum(after - before, 0)
    return np.where(restarts | (after < 0.5 * before), after, gained)
