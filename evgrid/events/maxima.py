"""The maximum of each calendar block, and whether the block is complete enough to count."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import dask
import dask.array as da
import numpy as np
import xarray as xr

from evgrid.compiled import kernel
from evgrid.errors import InputError
from evgrid.events.reduction import (
    as_rows,
    chunk_shape,
    reduce_in_memory,
    reduce_lazily,
    span_of,
    time_first,
)
from evgrid.events.timeline import Timeline
from evgrid.study import BLOCK_PATTERN, BLOCK_REMEDY


class BlockSummary(NamedTuple):
    """Over (block, site), from block `first` on."""

    first: int
    best: np.ndarray
    step: np.ndarray
    count: np.ndarray  # type: ignore[assignment]

    def take(self, sites: np.ndarray) -> "BlockSummary":
        return BlockSummary(self.first, *(array.take(sites, axis=1) for array in self[1:]))

    def arrays(self) -> list[np.ndarray]:
        return [np.array(self.first), *self[1:]]

    @classmethod
    def from_arrays(cls, arrays: list[np.ndarray]) -> "BlockSummary":
        return cls(int(arrays[0]), *arrays[1:])

    @classmethod
    def beside(cls, summaries: Sequence["BlockSummary"]) -> "BlockSummary":
        columns = zip(*(summary[1:] for summary in summaries), strict=True)
        return cls(summaries[0].first, *map(np.hstack, columns))


def default_completeness(block: str) -> float:
    return 0.75 if block.endswith("d") else 0.8


@kernel
def _scan(
    rows: np.ndarray,
    blocks: np.ndarray,
    start: int,
    best: np.ndarray,
    step: np.ndarray,
    count: np.ndarray,
) -> None:
    for t in range(rows.shape[0]):
        if blocks[t] < 0:
            continue
        row, now = rows[t], np.int32(start + t)
        top, when, seen = best[blocks[t]], step[blocks[t]], count[blocks[t]]
        for site in range(row.size):
            x = row[site]
            finite = abs(x) < np.inf
            higher = finite & (x > top[site])
            top[site] = x if higher else top[site]
            when[site] = now if higher else when[site]
            seen[site] += finite


def _empty(first: int, blocks: int, sites: int, dtype: np.dtype) -> BlockSummary:
    shape = (blocks, sites)
    zeros = (np.zeros(shape, np.int32) for _ in range(2))
    return BlockSummary(first, np.full(shape, -np.inf, dtype), *zeros)


class MaximaReducer:
    summary_type = BlockSummary

    def __init__(self, timeline: Timeline, block: str, completeness: float, negate: bool) -> None:
        self.timeline, self.completeness, self.negate = timeline, completeness, negate
        self.blocks = timeline.blocks(block)

    def scan(self, values: np.ndarray, start: int, floor: np.ndarray | None) -> BlockSummary:
        rows = as_rows(values, self.negate)
        blocks = self.blocks.of_step[start : start + len(rows)]
        first, size = span_of(blocks)
        summary = _empty(first, size, rows.shape[1], rows.dtype)
        _scan(rows, blocks - first, start, *summary[1:])
        return summary

    def merge(self, summaries: Sequence[BlockSummary]) -> BlockSummary:
        parts = [part for part in summaries if len(part.best)] or summaries[:1]
        if len(parts) == 1:
            return parts[0]
        first, last = parts[0].first, parts[-1]
        whole = _empty(
            first, last.first + len(last.best) - first, last.best.shape[1], last.best.dtype
        )
        for part in parts:
            span = slice(part.first - first, part.first - first + len(part.best))
            np.copyto(whole.step[span], part.step, where=part.best > whole.best[span])
            np.maximum(whole.best[span], part.best, out=whole.best[span])
            whole.count[span] += part.count
        return whole

    def floor(self, summary: BlockSummary) -> None:
        return None

    def next_review(self, first: int, now: int) -> int:
        return len(self.timeline.times)

    def entries(self, start: int, stop: int, known: int) -> float:
        return span_of(self.blocks.of_step[start:stop])[1]

    def finish(self, summary: BlockSummary) -> xr.Dataset:
        coverage = summary.count.T / self.blocks.expected
        used = (coverage >= self.completeness - 1e-9) & (coverage > 0)
        exposure = np.zeros((len(used), len(self.timeline.years)))
        years, firsts = np.unique(self.blocks.year, return_index=True)
        exposure[:, years] = np.add.reduceat(used, firsts, axis=1, dtype=float)
        events = ("site", "event")
        return xr.Dataset(
            {
                "value": (events, np.where(coverage > 0, summary.best.T, np.nan)),
                "step": (events, summary.step.T),
                "used": (events, used),
                "complete": (events, used),
                "coverage": (events, coverage),
                "event_year": (events, np.broadcast_to(self.blocks.year, used.shape)),
                "exposure": (("site", "year"), exposure / self.blocks.per_year),
            },
            attrs={
                "blocks_per_year": self.blocks.per_year,
                "block_numbers": self.blocks.number,
                "first_year": int(self.timeline.years[0]),
                "lower_tail": self.negate,
            },
        )


def block_maxima(
    data: xr.DataArray,
    block: str = "1y",
    *,
    months: Sequence[int] | None = None,
    year_start: int | None = None,
    completeness: float | None = None,
) -> xr.DataArray:
    """The maximum of each block, along `time`, which becomes the block's start.

    Absent dates count as missing. Dask input stays lazy and may be chunked in any way. For minima,
    negate the data and the levels.

    Parameters
    ----------
    block
        "1y", a number of months that divides 12 ("6mo"), or of days ("3d").
    months
        The season; other months are ignored.
    year_start
        The month in which years begin, such as 10 for water years. By default January, or the
        season's first month if it runs across New Year.
    completeness
        A block with less than this share observed is NaN. By default 0.8, and 0.75 for days.

    Returns
    -------
    The maxima, with a `blocks_per_year` coordinate that `return_levels` uses.
    """
    if not re.fullmatch(BLOCK_PATTERN, block):
        raise InputError(f"block is '{block}': {BLOCK_REMEDY}.")
    completeness = default_completeness(block) if completeness is None else completeness
    if not 0 <= completeness <= 1:
        raise InputError(f"completeness is {completeness}; give a fraction, such as 0.8.")
    series = time_first(data)
    timeline = Timeline(series.indexes["time"], months, year_start=year_start)
    reducer = MaximaReducer(timeline, block, completeness, negate=False)
    size = len(reducer.blocks.start)
    if series.chunks is None:
        values = _complete(reduce_in_memory(series, reducer), (size, *series.shape[1:]))
    else:
        pieces = reduce_lazily(series, reducer)
        for column in np.ndindex(pieces.shape):
            shape = (size, *chunk_shape(series, column))
            piece = dask.delayed(_complete)(pieces[column], shape)
            pieces[column] = da.from_delayed(piece, shape, float)
        values = da.block([pieces.tolist()])
    coords = {name: coord for name, coord in series.coords.items() if "time" not in coord.dims}
    maxima = xr.DataArray(values, coords, series.dims, data.name, data.attrs)
    maxima = maxima.assign_coords(
        time=reducer.blocks.start, blocks_per_year=reducer.blocks.per_year
    )
    return maxima.transpose(*data.dims)


def _complete(extremes: xr.Dataset, shape: tuple[int, ...]) -> np.ndarray:
    return extremes["value"].where(extremes["used"]).to_numpy().astype(float).T.reshape(shape)
