"""The maximum of each calendar block, and how much of the block was observed."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import dask
import dask.array as da
import numpy as np
import xarray as xr

from evgrid.arrays import Data, as_array
from evgrid.compiled import kernel
from evgrid.errors import InputError
from evgrid.events.reduction import (
    as_rows,
    chunk_shape,
    reduce_in_memory,
    reduce_lazily,
    season_of,
    span_of,
    time_first,
)
from evgrid.events.risk import observed_risk
from evgrid.events.timeline import DAY, Timeline
from evgrid.study import BLOCK_PATTERN, BLOCK_REMEDY

_SITES_AT_ONCE = 2048  # whose months are weighed


class BlockSummary(NamedTuple):
    """Over (block, site), from block `first` on. `count` is over (block, part, site): a block is
    one part, or if the season matters, twelve months."""

    first: int
    best: np.ndarray
    step: np.ndarray
    count: np.ndarray  # type: ignore[assignment]

    def take(self, sites: np.ndarray) -> "BlockSummary":
        return BlockSummary(self.first, *(array.take(sites, axis=-1) for array in self[1:]))

    def arrays(self) -> list[np.ndarray]:
        return [np.array(self.first), *self[1:]]

    @classmethod
    def from_arrays(cls, arrays: list[np.ndarray]) -> "BlockSummary":
        return cls(int(arrays[0]), *arrays[1:])

    @classmethod
    def beside(cls, summaries: Sequence["BlockSummary"]) -> "BlockSummary":
        columns = zip(*(summary[1:] for summary in summaries), strict=True)
        return cls(summaries[0].first, *(np.concatenate(each, axis=-1) for each in columns))


def default_completeness(block: str) -> float:
    return 0.75 if block.endswith("d") else 0.8


@kernel
def _scan(
    rows: np.ndarray,
    blocks: np.ndarray,
    parts: np.ndarray,
    start: int,
    best: np.ndarray,
    step: np.ndarray,
    count: np.ndarray,
) -> None:
    for t in range(rows.shape[0]):
        if blocks[t] < 0:
            continue
        row, now = rows[t], np.int32(start + t)
        top, when, seen = best[blocks[t]], step[blocks[t]], count[blocks[t], parts[t]]
        for site in range(row.size):
            x = row[site]
            finite = abs(x) < np.inf
            higher = finite & (x > top[site])
            top[site] = x if higher else top[site]
            when[site] = now if higher else when[site]
            seen[site] += finite


class MaximaReducer:
    """A block under `completeness` is not used, and any other counts as whole. With None, which is
    for yearly blocks of finer data, each counts by the share of its risk that was observed."""

    summary_type = BlockSummary

    def __init__(
        self, timeline: Timeline, block: str, completeness: float | None, negate: bool
    ) -> None:
        self.timeline, self.negate, self.blocks = timeline, negate, timeline.blocks(block)
        self.completeness = default_completeness(block) if completeness is None else completeness
        self._by_month = self.blocks.expected_by_month if completeness is None else None

    def _empty(self, first: int, blocks: int, sites: int, dtype: np.dtype) -> BlockSummary:
        parts = 1 if self._by_month is None else 12
        is_small = self._by_month is not None and self._by_month.max() < 2**16
        counted = np.uint16 if is_small else np.int32
        best, step = np.full((blocks, sites), -np.inf, dtype), np.zeros((blocks, sites), np.int32)
        return BlockSummary(first, best, step, np.zeros((blocks, parts, sites), counted))

    def scan(self, values: np.ndarray, start: int, floor: np.ndarray | None) -> BlockSummary:
        rows = as_rows(values, self.negate)
        steps = slice(start, start + len(rows))
        blocks = self.blocks.of_step[steps]
        parts = self.timeline.month_of_step[steps] * np.int32(self._by_month is not None)
        first, size = span_of(blocks)
        summary = self._empty(first, size, rows.shape[1], rows.dtype)
        _scan(rows, blocks - first, parts, start, *summary[1:])
        return summary

    def merge(self, summaries: Sequence[BlockSummary]) -> BlockSummary:
        parts = [part for part in summaries if len(part.best)] or summaries[:1]
        if len(parts) == 1:
            return parts[0]
        first, last = parts[0].first, parts[-1]
        whole = self._empty(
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
        # Twelve monthly counts take as much room as two entries.
        return span_of(self.blocks.of_step[start:stop])[1] * (1 if self._by_month is None else 3)

    def _shares(self, summary: BlockSummary, coverage: np.ndarray) -> np.ndarray:
        """How much each block counts, over (site, block)."""
        complete = (coverage >= self.completeness - 1e-9) & (coverage > 0)
        shares = complete.astype(float)
        if self._by_month is None:
            return shares
        gappy = np.flatnonzero(np.any((coverage > 0) & (coverage < 1 - 1e-9), axis=1))
        for start in range(0, len(gappy), _SITES_AT_ONCE):
            sites = gappy[start : start + _SITES_AT_ONCE]
            counts = summary.count.take(sites, axis=-1).transpose(2, 0, 1)
            months = self.timeline.month_of_step[summary.step.T[sites]]
            subdaily = (self.timeline.step or DAY) < DAY
            shares[sites] = observed_risk(counts, self._by_month, months, subdaily)
        return shares

    def finish(self, summary: BlockSummary) -> xr.Dataset:
        coverage = summary.count.sum(axis=1, dtype=np.int32).T / self.blocks.expected
        shares = self._shares(summary, coverage)
        used = shares > 0
        exposure = np.zeros((len(used), len(self.timeline.years)))
        years, firsts = np.unique(self.blocks.year, return_index=True)
        exposure[:, years] = np.add.reduceat(shares, firsts, axis=1, dtype=float)
        events = ("site", "event")
        return xr.Dataset(
            {
                "value": (events, np.where(coverage > 0, summary.best.T, np.nan)),
                "step": (events, summary.step.T),
                "used": (events, used),
                "complete": (events, used & (shares >= self.completeness - 1e-9)),
                "coverage": (events, coverage),
                "event_year": (events, np.broadcast_to(self.blocks.year, used.shape)),
                "exposure": (("site", "year"), exposure / self.blocks.per_year),
            }
            | ({} if self._by_month is None else {"share": (events, shares)}),
            attrs={
                "blocks_per_year": self.blocks.per_year,
                "block_numbers": self.blocks.number,
                "first_year": int(self.timeline.years[0]),
                "lower_tail": self.negate,
            },
        )


def block_maxima(
    data: Data,
    block: str = "1y",
    *,
    months: Sequence[int] | None = None,
    year_start: int | None = None,
    completeness: float | None = None,
) -> xr.DataArray:
    """The maximum of each block, along the dimension of dates, which becomes the block's start.

    Absent dates count as missing. Dask input stays lazy and may be chunked in any way. For minima,
    negate the data and the levels.

    Parameters
    ----------
    block
        "1y", a number of months that divides 12 ("6mo"), or of days ("3d").
    months
        The season; other months are ignored. By default, those that the data cover.
    year_start
        The month in which years begin, such as 10 for water years. By default January, or the
        season's first month if it runs across New Year.
    completeness
        A block with less than this share observed is NaN. By default 0.8, and 0.75 for days.

    Returns
    -------
    The maxima, with a `blocks_per_year` coordinate. A fit counts them again from their dates.
    """
    if not re.fullmatch(BLOCK_PATTERN, block):
        raise InputError(f"block is '{block}': {BLOCK_REMEDY}.")
    completeness = default_completeness(block) if completeness is None else completeness
    if not 0 <= completeness <= 1:
        raise InputError(f"completeness is {completeness}; give a fraction, such as 0.8.")
    data = as_array(data)
    series = time_first(data)
    dim = series.dims[0]
    months = season_of(series, months)
    timeline = Timeline(series.indexes[dim], months, year_start=year_start, monthly=True)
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
    coords = {name: coord for name, coord in series.coords.items() if dim not in coord.dims}
    maxima = xr.DataArray(values, coords, series.dims, data.name, data.attrs)
    maxima = maxima.assign_coords(
        {dim: reducer.blocks.start, "blocks_per_year": reducer.blocks.per_year}
    )
    return maxima.transpose(*data.dims)


def _complete(extremes: xr.Dataset, shape: tuple[int, ...]) -> np.ndarray:
    return extremes["value"].where(extremes["used"]).to_numpy().astype(float).T.reshape(shape)
