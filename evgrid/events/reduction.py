"""Fold a series into a small summary chunk by chunk, so that no site's record is held whole."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any, Protocol, Self, TypeVar

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from evgrid.arrays import time_dimensions, years_spanned
from evgrid.errors import InputError
from evgrid.events.timeline import Timeline, observed_months

_FAN_IN = 8


class Summarised(Protocol):
    """A summary of some sites, which can be regrouped and stored."""

    def take(self, sites: np.ndarray) -> Self: ...

    def arrays(self) -> list[np.ndarray]: ...

    @classmethod
    def from_arrays(cls, arrays: list[np.ndarray]) -> Self: ...

    @classmethod
    def beside(cls, summaries: Sequence[Self]) -> Self:
        """The sites of several summaries of the same stretch of time."""


Summary = TypeVar("Summary", bound=Summarised)


class Reducer(Protocol[Summary]):
    """Finds one kind of extreme. For a lower tail, everything is of the negated data.

    A quantile threshold is known only at the end. But any part of the record gives each site a
    *floor*, under which no value can matter, and the floor rises as more is read.
    """

    timeline: Timeline
    summary_type: type[Summary]

    def scan(self, values: np.ndarray, start: int, floor: np.ndarray | None) -> Summary:
        """Summarise `values` over (time, site), whose first row is time step `start`."""

    def merge(self, summaries: Sequence[Summary]) -> Summary:
        """Join the summaries of stretches of time, given in order."""

    def floor(self, summary: Summary) -> np.ndarray | None:
        """For scanning any other stretch, from a merged summary."""

    def next_review(self, first: int, now: int) -> int:
        """The step at which a floor from steps `first` to `now` is next worth raising."""

    def entries(self, start: int, stop: int, known: int) -> float:
        """About how many values a site keeps of a stretch, with a floor from `known` steps."""

    def finish(self, summary: Summary) -> xr.Dataset:
        """The extremes: `value`, `step`, `used` and `event_year` over (site, event), with NaN
        values as padding, and the observed share of each year, `exposure`, over (site, year)."""


def fold(
    reducer: Reducer[Summary],
    slabs: Iterable[tuple[int, np.ndarray]],
    floor: np.ndarray | None = None,
) -> Summary:
    """One summary of several (first step, values), in order of time."""
    merged: list[Summary] = []
    pending: list[Summary] = []
    for start, values in slabs:
        if not merged and not pending:
            first, review = start, reducer.next_review(start, start)
        while len(values):
            head, values = np.split(values, [max(review - start, 1)])
            pending.append(reducer.scan(head, start, floor))
            start += len(head)
            if start >= review and start < len(reducer.timeline.times):
                merged, pending = [reducer.merge(merged + pending)], []
                floor, review = reducer.floor(merged[0]), reducer.next_review(first, start)
            elif len(pending) == _FAN_IN:
                merged, pending = [*merged, reducer.merge(pending)], []
            if len(merged) == _FAN_IN:
                merged = [reducer.merge(merged)]
    return reducer.merge(merged + pending)


def as_rows(values: np.ndarray, negate: bool) -> np.ndarray:
    """Floats over (time, site), as the kernels want them."""
    rows = values.reshape(len(values), -1)
    rows = np.require(rows, np.float32 if rows.dtype == np.float32 else np.float64, ["C", "W"])
    return -rows if negate else rows


def span_of(labels: np.ndarray) -> tuple[int, int]:
    """The first of the rising blocks or years in `labels`, and how many they span; −1 is none."""
    touched = labels[labels >= 0]
    return (int(touched[0]), int(touched[-1] - touched[0]) + 1) if touched.size else (0, 0)


def time_first(data: xr.DataArray) -> xr.DataArray:
    """Put the dimension of dates first, whatever its name, and in order."""
    dims = time_dimensions(data)
    if len(dims) != 1 and "time" not in dims:
        raise InputError(
            "Give a DataArray with a `time` dimension that holds dates, or a Series or DataFrame "
            "whose index does."
        )
    dim = "time" if "time" in dims else dims[0]
    data = data if data.indexes[dim].is_monotonic_increasing else data.sortby(dim)
    return data.transpose(dim, ...)


def season_of(series: xr.DataArray, months: Sequence[int] | None) -> Sequence[int] | None:
    """Return `months`; or if there are none, those of a record that covers part of each year."""
    index = series.indexes[series.dims[0]]
    if months is not None or len(index) < 2 or years_spanned(index) < 2:
        return months
    if len(index) <= index[-1].year - index[0].year + 1:
        return None
    counts = np.ones(len(index))
    if series.chunks is None:  # the other months may have been masked; a few sites show that
        some = series[(slice(None), *(slice(None, None, n // 8 + 1) for n in series.shape[1:]))]
        counts = np.isfinite(some.to_numpy()).reshape(len(index), -1).sum(axis=1)
    season = observed_months(np.bincount(np.asarray(index.month) - 1, counts, 12))
    if len(season) in (0, 12):
        return None
    warnings.warn(
        f"The data cover only months {season}, so a year is taken as that season. Pass months= to "
        "confirm it.",
        stacklevel=3,
    )
    return season


def reduce_in_memory(data: xr.DataArray, reducer: Reducer[Any]) -> xr.Dataset:
    return reducer.finish(fold(reducer, [(0, data.to_numpy())]))


def reduce_lazily(data: xr.DataArray, reducer: Reducer[Any]) -> np.ndarray:
    """An array of delayed extremes, one for each chunk of the dimensions after time."""
    chunks = data.data.to_delayed()
    starts = np.cumsum((0, *data.data.chunks[0][:-1])).tolist()
    shared = dask.delayed(reducer, traverse=False)
    results = np.empty(chunks.shape[1:], object)
    for column in np.ndindex(results.shape):
        level: list[Delayed] = [
            dask.delayed(fold)(shared, [(start, chunks[(i, *column)])])
            for i, start in enumerate(starts)
        ]
        while len(level) > 1:
            level = [shared.merge(level[i : i + _FAN_IN]) for i in range(0, len(level), _FAN_IN)]
        results[column] = shared.finish(level[0])
    return results


def chunk_shape(data: xr.DataArray, column: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(sizes[i] for sizes, i in zip(data.data.chunks[1:], column, strict=True))
