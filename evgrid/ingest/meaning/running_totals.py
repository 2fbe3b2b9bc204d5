"""Recognise running totals of rain from the values, and turn them into each step's total.

Once it is wet, ordinary rain falls from one step to the next about half of the time. A running
total falls only when it restarts, and stays level while the weather is dry.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from evgrid.events.timeline import DAY, MONTH, YEAR

# Falls at midnight alone fit a restart at noon too, so within a day the longest is tried first.
_PERIODS = (DAY, 12 * 3600, 6 * 3600, 3 * 3600, MONTH, YEAR)
_WET_MM = 0.1
_NOISE_MM = 0.02  # packing moves a value by less
ENOUGH_CHANGES = 30


class Changes(NamedTuple):
    """How many wet values rose, stayed level or fell on reaching each time step."""

    rises: np.ndarray
    levels: np.ndarray
    falls: np.ndarray

    @classmethod
    def of(cls, before: np.ndarray, after: np.ndarray, mm: float = 1.0) -> "Changes":
        """The values are over (time, site), and `mm` is a millimetre in their units."""
        wet, change = before > _WET_MM * mm, after - before
        noise = _NOISE_MM * mm
        kinds = (change > noise, np.abs(change) <= noise, change < -noise)
        return cls(*(np.count_nonzero(wet & kind, axis=1) for kind in kinds))


@dataclass(frozen=True)
class Schedule:
    """When a total starts again from zero: at `phase` seconds into each `period`, if ever."""

    period: int = 0
    phase: int = 0

    def restarts(self, times: pd.Index) -> np.ndarray:
        if not self.period:
            return np.zeros(len(times), bool)
        return _phases(times, self.period) == self.phase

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


def schedule_of(changes: Changes, times: pd.Index) -> Schedule:
    """Find a period at whose start most wet values fall, and nearly no others do."""
    falls, wet = changes.falls, np.sum(changes, axis=0)
    for period in _PERIODS if falls.any() else ():
        phases = _phases(times, period)
        distinct, index = np.unique(phases, return_inverse=True)
        best = int(np.bincount(index, falls).argmax())
        on_time = index == best
        is_kept = falls[on_time].sum() >= max(0.98 * falls.sum(), 0.6 * wet[on_time].sum())
        if is_kept and len(distinct) > 1:
            return Schedule(period, int(distinct[best]))
    return Schedule()


def is_running(changes: Changes, times: pd.Index) -> bool | None:
    """Say whether the values are running totals, or None if too few of them are wet to tell."""
    rises, levels, falls = (int(counts.sum()) for counts in changes)
    if np.count_nonzero(changes.falls) > max(
        0.6 * np.count_nonzero(changes.rises + changes.levels), 9
    ):
        return False
    schedule = schedule_of(changes, times)
    if schedule.period and changes.rises[~schedule.restarts(times)].sum() >= ENOUGH_CHANGES:
        return True
    if rises >= ENOUGH_CHANGES and falls <= 0.2 * rises and levels >= 0.25 * rises:
        return True
    is_clear = falls >= ENOUGH_CHANGES and np.count_nonzero(changes.falls) >= 3
    return False if is_clear and not schedule.period else None


def increments(before: np.ndarray, after: np.ndarray, restarts: np.ndarray) -> np.ndarray:
    """Return each step's rain. A small fall is noise or evaporation, and a large one a restart."""
    gained = np.maximum(after - before, 0)
    return np.where(restarts | (after < 0.5 * before), after, gained)
