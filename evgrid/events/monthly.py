"""Sum a record to calendar months, chunk by chunk."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.compiled import kernel
from evgrid.errors import InputError
from evgrid.events.reduction import as_rows, span_of
from evgrid.events.timeline import DAY, MONTH, Timeline, month_numbers
from evgrid.schema import Period


class MonthSums(NamedTuple):
    """Over (month, site), from month `first` on."""

    first: int
    total: np.ndarray
    seen: np.ndarray

    def take(self, sites: np.ndarray) -> "MonthSums":
        return MonthSums(self.first, *(array.take(sites, axis=1) for array in self[1:]))

    def arrays(self) -> list[np.ndarray]:
        return [np.array(self.first), *self[1:]]

    @classmethod
    def from_arrays(cls, arrays: list[np.ndarray]) -> "MonthSums":
        return cls(int(arrays[0]), *arrays[1:])

    @classmethod
    def beside(cls, summaries: Sequence["MonthSums"]) -> "MonthSums":
        columns = zip(*(summary[1:] for summary in summaries), strict=True)
        return cls(summaries[0].first, *map(np.hstack, columns))


@kernel
def _add(rows: np.ndarray, months: np.ndarray, total: np.ndarray, seen: np.ndarray) -> None:
    for t in range(rows.shape[0]):
        if months[t] < 0:
            continue
        row, sums, counts = rows[t], total[months[t]], seen[months[t]]
        for site in range(row.size):
            finite = abs(row[site]) < np.inf
            sums[site] += row[site] if finite else 0.0
            counts[site] += finite


class MonthSummer:
    """A `Reducer` whose extremes are the `monthly` totals. Months are as `month_numbers`."""

    summary_type = MonthSums

    def __init__(self, index: pd.Index, period: Period | None, completeness: float) -> None:
        self.timeline = timeline = Timeline(index, period=period, monthly=True)
        if not timeline.step:
            raise InputError("The data are yearly. Droughts need monthly, daily or finer totals.")
        numbers, self.completeness = month_numbers(index), completeness
        self.first_month = int(numbers[timeline.selected][0])
        self._of_step = np.where(timeline.selected, numbers - self.first_month, -1)
        self._expected = np.ones(self._of_step.max() + 1)
        self._types = (np.float32, np.uint8) if timeline.step == MONTH else (np.float64, np.int32)
        if timeline.step != MONTH:
            months, firsts = np.unique(self._of_step, return_index=True)
            days = np.asarray(index[firsts[months >= 0]].days_in_month)
            self._expected[months[months >= 0]] = days * (DAY // timeline.step)

    def _empty(self, first: int, months: int, sites: int) -> MonthSums:
        return MonthSums(first, *(np.zeros((months, sites), kind) for kind in self._types))

    def scan(self, values: np.ndarray, start: int, floor: np.ndarray | None) -> MonthSums:
        rows = as_rows(values, negate=False)
        months = self._of_step[start : start + len(rows)]
        summary = self._empty(*span_of(months), rows.shape[1])
        _add(rows, months - summary.first, *summary[1:])
        return summary

    def merge(self, summaries: Sequence[MonthSums]) -> MonthSums:
        parts = [part for part in summaries if len(part.total)] or summaries[:1]
        if len(parts) == 1:
            return parts[0]
        first, last = parts[0].first, parts[-1]
        whole = self._empty(first, last.first + len(last.total) - first, last.total.shape[1])
        for part in parts:
            span = slice(part.first - first, part.first - first + len(part.total))
            whole.total[span] += part.total
            whole.seen[span] += part.seen
        return whole

    def floor(self, summary: MonthSums) -> None:
        return None

    def next_review(self, first: int, now: int) -> int:
        return len(self.timeline.times)

    def entries(self, start: int, stop: int, known: int) -> float:
        return span_of(self._of_step[start:stop])[1]

    def finish(self, summary: MonthSums) -> xr.Dataset:
        """A month that lacks a few steps is scaled up; one that lacks more is NaN."""
        share = summary.seen / self._expected[:, None].astype(summary.total.dtype)
        totals = summary.total / np.where(share >= self.completeness - 1e-9, share, np.nan)
        januaries = np.unique(np.maximum(np.arange(-(self.first_month % 12), len(totals), 12), 0))
        exposure = np.add.reduceat(~np.isnan(totals), januaries, dtype=np.uint8).T / 12
        monthly = np.ascontiguousarray(totals.T, np.float32)
        return xr.Dataset(
            {"monthly": (("site", "month"), monthly), "exposure": (("site", "year"), exposure)},
            attrs={"first_month": self.first_month, "given_monthly": self.timeline.step == MONTH},
        )
