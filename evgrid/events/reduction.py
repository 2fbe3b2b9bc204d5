"""Fold a series into a small summary chunk by chunk, so that no site's record is held whole."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeVar

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from evgrid.errors import InputError
from evgrid.events.timeline import Timeline

Summary = TypeVar("Summary")
_FAN_IN = 8


class Reducer(Protocol[Summary]):
    """Finds one kind of extreme. For a lower tail, everything is of the negated data."""

    timeline: Timeline

    def scan(self, values: np.ndarray, start: int) -> Summary:
        """Summarise `values` over (time, site), whose first row is time step `start`."""

    def merge(self, summaries: Sequence[Summary]) -> Summary:
        """Join the summaries of consecutive stretches of time."""

    def finish(self, summary: Summary) -> xr.Dataset:
        """The extremes: `value`, `step`, `used` and `event_year` over (site, event), with NaN
        values as padding, and the observed share of each year, `exposure`, over (site, year)."""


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
    if not isinstance(data, xr.DataArray) or "time" not in data.indexes:
        raise InputError("Give a DataArray with a `time` dimension that holds dates.")
    return data.transpose("time", ...)


def reduce_in_memory(data: xr.DataArray, reducer: Reducer[Any]) -> xr.Dataset:
    return reducer.finish(reducer.scan(data.to_numpy(), 0))


def reduce_lazily(data: xr.DataArray, reducer: Reducer[Any]) -> np.ndarray:
    """An array of delayed extremes, one for each chunk of the dimensions after time."""
    chunks = data.data.to_delayed()
    starts = np.cumsum((0, *data.data.chunks[0][:-1])).tolist()
    shared = dask.delayed(reducer, traverse=False)
    results = np.empty(chunks.shape[1:], object)
    for column in np.ndindex(results.shape):
        level: list[Delayed] = [
            shared.scan(chunks[(i, *column)], start) for i, start in enumerate(starts)
        ]
        while len(level) > 1:
            level = [shared.merge(level[i : i + _FAN_IN]) for i in range(0, len(level), _FAN_IN)]
        results[column] = shared.finish(level[0])
    return results


def chunk_shape(data: xr.DataArray, column: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(sizes[i] for sizes, i in zip(data.data.chunks[1:], column, strict=True))
