"""Declustered peaks over a fixed or a quantile threshold, with rates in observed time."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from evgrid.arrays import Data, as_array
from evgrid.compiled import kernel
from evgrid.errors import InputError
from evgrid.events.declustering import decluster, extremal_index
from evgrid.events.exceedances import Exceedances, collect, joined
from evgrid.events.reduction import (
    as_rows,
    chunk_shape,
    reduce_in_memory,
    reduce_lazily,
    season_of,
    span_of,
    time_first,
)
from evgrid.events.rounding import rounding_of, unrounded
from evgrid.events.timeline import MONTH, Timeline
from evgrid.study import DURATION_PATTERN, DURATION_REMEDY, Quantile, seconds_of

DEFAULT_QUANTILE = 0.99
_GROWTH = 3  # of the record read, between one raising of the floor and the next
_USUAL_SHARE = 0.05  # of values over a fixed threshold


@dataclass(frozen=True)
class PeakSummary:
    exceedances: Exceedances
    first_year: int
    observed: np.ndarray  # over (year, site)
    eligible: np.ndarray  # how many values the quantile is taken of

    def take(self, sites: np.ndarray) -> "PeakSummary":
        observed, eligible = self.observed.take(sites, axis=1), self.eligible[sites]
        return PeakSummary(self.exceedances.take(sites), self.first_year, observed, eligible)

    def arrays(self) -> list[np.ndarray]:
        return [np.array(self.first_year), self.observed, self.eligible, *self.exceedances.arrays()]

    @classmethod
    def from_arrays(cls, arrays: list[np.ndarray]) -> "PeakSummary":
        return cls(Exceedances.from_arrays(arrays[3:]), int(arrays[0]), *arrays[1:3])

    @classmethod
    def beside(cls, summaries: Sequence["PeakSummary"]) -> "PeakSummary":
        first, *columns = zip(*(summary.arrays() for summary in summaries), strict=True)
        return cls.from_arrays([first[0], *map(np.hstack, columns)])


@kernel
def _tally(
    rows: np.ndarray,
    years: np.ndarray,
    above: np.ndarray,
    observed: np.ndarray,
    eligible: np.ndarray,
) -> None:
    lowest = above[0]
    for t in range(rows.shape[0]):
        if years[t] >= 0:
            row, seen = rows[t], observed[years[t]]
            for site in range(row.size):
                finite = abs(row[site]) < np.inf
                seen[site] += finite
                eligible[site] += finite & (row[site] > lowest)


def seconds_in(duration: str, name: str) -> float:
    if not re.fullmatch(DURATION_PATTERN, duration):
        raise InputError(f"{name} is '{duration}': {DURATION_REMEDY}.")
    return seconds_of(duration)


class PeaksReducer:
    summary_type = PeakSummary
    min_duration = 0.0

    def __init__(
        self, timeline: Timeline, threshold: float | Quantile, separation: str, negate: bool
    ) -> None:
        if not timeline.step:
            raise InputError("The data are yearly maxima, which have no peaks. Use `kind: maxima`.")
        if timeline.step == MONTH:
            raise InputError(
                "The data are monthly, so storms cannot be told apart. Use `kind: maxima`."
            )
        self.separation_seconds = seconds_in(separation, "separation")
        self.timeline, self.negate = timeline, negate
        self.quantile: float | None = None
        self._selected_before = np.concatenate([[0], np.cumsum(timeline.selected, dtype=np.int32)])
        if not isinstance(threshold, Quantile):
            self.least = -threshold if negate else threshold
            return
        self.quantile = 1 - threshold.quantile if negate else threshold.quantile
        self.least = -np.inf if threshold.above is None else threshold.above
        if negate and (threshold.above is not None or self.quantile < 0.5):
            raise InputError("For a lower tail give a low quantile, such as 0.01, without `above`.")
        # No value under this rank can matter to the quantile, whatever the rest of the record.
        self.kept = int((1 - self.quantile) * timeline.selected.sum()) + 3

    def scan(self, values: np.ndarray, start: int, floor: np.ndarray | None) -> PeakSummary:
        rows = as_rows(values, self.negate)
        years = self.timeline.year_of_step[start : start + len(rows)]
        first, size = span_of(years)
        # In the data's own precision: a stored 0.1 must not exceed a threshold of 0.1.
        least = np.full(rows.shape[1], self.least, rows.dtype)
        observed, eligible = np.zeros((size, len(least)), np.int32), np.zeros(len(least), np.int32)
        _tally(rows, years - first, least, observed, eligible)
        found = collect(rows, years, start, least if floor is None else floor)
        return PeakSummary(found, first, observed, eligible)

    def merge(self, summaries: Sequence[PeakSummary]) -> PeakSummary:
        parts = [part for part in summaries if len(part.observed)] or summaries[:1]
        first, last = parts[0].first_year, parts[-1]
        size = last.first_year + len(last.observed) - first
        observed = np.zeros((size, len(last.eligible)), np.int32)
        for part in parts:
            observed[part.first_year - first :][: len(part.observed)] += part.observed
        whole = joined([part.exceedances for part in parts])
        if self.quantile is not None and whole.counts.max() > self.kept:
            whole = joined([whole], whole.largest(np.array([[self.kept]]))[0])
        eligible = np.add.reduce([part.eligible for part in parts]).astype(np.int32)
        return PeakSummary(whole, first, observed, eligible)

    def floor(self, summary: PeakSummary) -> np.ndarray | None:
        return None if self.quantile is None else summary.exceedances.floor

    def next_review(self, first: int, now: int) -> int:
        before = self._selected_before
        if self.quantile is None:
            return len(before) - 1
        wanted = before[first] + _GROWTH * max(before[now] - before[first], self.kept)
        return min(int(np.searchsorted(before, wanted)), len(before) - 1)

    def entries(self, start: int, stop: int, known: int) -> float:
        before = self._selected_before
        steps = float(before[stop] - before[start])
        if self.quantile is None:
            return _USUAL_SHARE * steps
        return min(steps * self.kept / max(before[known], self.kept), self.kept)

    def over(self, summary: PeakSummary) -> tuple[np.ndarray, Exceedances]:
        """Each site's threshold, and what exceeds it."""
        found = summary.exceedances
        threshold = np.full(len(found.floor), self.least)
        if self.quantile is not None:
            # NumPy's default quantile: linear between two order statistics.
            depth = np.round((1 - self.quantile) * (summary.eligible - 1), 9)
            ranks = np.minimum(depth.astype(int) + np.array([[1], [2]]), summary.eligible)
            upper, lower = found.largest(ranks)
            with np.errstate(invalid="ignore"):
                threshold = upper - (depth % 1) * (upper.astype(float) - lower)
            threshold[summary.eligible == 0] = np.nan
            np.copyto(upper, lower, where=depth % 1 > 0)  # the top value that is no exceedance
            found = joined([found], upper)
        return threshold, found

    def finish(self, summary: PeakSummary) -> xr.Dataset:
        (threshold, found), timeline = self.over(summary), self.timeline
        sites = len(threshold)
        peaks, counts = np.empty(len(found.values), np.int64), np.empty(sites, np.int64)
        decluster(
            found.offsets,
            found.steps,
            found.values,
            timeline.positions,
            self.separation_seconds / (timeline.step or 1),
            peaks,
            counts,
        )
        peaks = peaks[: counts.sum()]
        used = np.arange(max(counts.max(), 1)) < counts[:, None]
        value, step = np.full(used.shape, np.nan), np.zeros(used.shape, np.int32)
        value[used], step[used] = found.values[peaks], found.steps[peaks]
        index = np.empty(sites)
        years = timeline.year_of_step
        extremal_index(
            found.offsets, found.steps, years, timeline.year_fraction, summary.observed, index
        )
        rounding, in_effect = rounding_of(value, threshold)
        events = ("site", "event")
        return xr.Dataset(
            {
                "value": (events, value),
                "step": (events, step),
                "used": (events, used),
                "event_year": (events, years[step]),
                "exposure": (("site", "year"), summary.observed.T / timeline.steps_per_year),
                "threshold": ("site", in_effect),
                "nominal_threshold": ("site", threshold),
                "rounding": ("site", rounding),
                "n_exceedances": ("site", found.counts),
                "extremal_index": ("site", index),
            },
            attrs={
                "lower_tail": self.negate,
                "steps_per_year": float(timeline.steps_per_year),
                "fixed_threshold": self.quantile is None,
            },
        )


def peaks_over_threshold(
    data: Data,
    threshold: float | xr.DataArray | pd.Series | None = None,
    *,
    quantile: float | None = None,
    above: float | None = None,
    separation: str = "2d",
    months: Sequence[int] | None = None,
    allow_for_rounding: bool = False,
) -> xr.Dataset:
    """The largest value of each cluster of exceedances along the dimension of dates.

    Dask input may be chunked in any way. It is computed here, in one pass, because the number of
    peaks is not known beforehand.

    Parameters
    ----------
    threshold, quantile
        Give one. An exceedance is strictly above it. A threshold is a number, or one for each site.
        A quantile is each site's own, of all its values in season, or of those over `above`.
    separation
        Exceedances further apart than this ("2d", "36h") are different events.
    months
        The season, which then counts as a year. By default, the months that the data cover.
    allow_for_rounding
        Where values are coarsely rounded, move the threshold to the edge between two of their
        steps, and spread equal excesses over their step, as a study does. Use the `threshold`
        that is returned. Without it such values give too short a tail, and a warning.

    Returns
    -------
    `peak`, `excess` and `time` over a new `event` dimension, padded with NaN; and for each site
    `threshold`, `n`, `years` observed, `rate` (peaks a year), `n_exceedances` and
    `extremal_index` (Ferro and Segers).
    """
    if (threshold is None) == (quantile is None) or (quantile is None and above is not None):
        raise InputError("Give either threshold=, or quantile= and optionally above=.")
    if quantile is not None and not 0 < quantile < 1:
        raise InputError(f"quantile is {quantile}; give a fraction, such as 0.99.")
    data = as_array(data)
    series = time_first(data)
    dim = series.dims[0]
    timeline = Timeline(series.indexes[dim], season_of(series, months))
    if threshold is not None and np.ndim(threshold):
        found = _over_own_thresholds(series, threshold, timeline, separation)
    else:
        rule = (
            Quantile(quantile=quantile or 0, above=above) if threshold is None else float(threshold)
        )
        found = _reduce(series, PeaksReducer(timeline, rule, separation, negate=False))
    if not allow_for_rounding:
        _warn_of_rounding(found["rounding"].to_numpy())
        found = found.assign(threshold=found["nominal_threshold"], rounding=0 * found["rounding"])
    excess = found["value"] - found["threshold"]
    excess.values = unrounded(excess.to_numpy(), found["rounding"].to_numpy())
    times = timeline.times[found["step"].fillna(0).to_numpy().astype(int)]
    count, years = found["value"].count("event"), found["exposure"].sum("year")
    units = {key: data.attrs[key] for key in ("units",) if key in data.attrs}
    table = {
        "peak": found["value"].assign_attrs(units),
        "excess": excess.assign_attrs(units),
        "time": xr.DataArray(times, dims=("site", "event")).where(found["value"].notnull()),
        "threshold": found["threshold"].assign_attrs(units),
        "n": count,
        "years": years,
        "rate": (count / years.where(years > 0)).assign_attrs(units="year-1"),
        "n_exceedances": found["n_exceedances"],
        "extremal_index": found["extremal_index"],
    }
    return xr.Dataset(
        {
            name: (
                series.dims[1:] + column.dims[1:],
                column.to_numpy().reshape(series.shape[1:] + column.shape[1:]),
                column.attrs,
            )
            for name, column in table.items()
        },
        {
            name: coord
            for name, coord in series.coords.items()
            if dim not in coord.dims and name not in table
        },
    )


def _over_own_thresholds(
    series: xr.DataArray, given: Any, timeline: Timeline, separation: str
) -> xr.Dataset:
    """Lower all that is under a site's own threshold to the lowest of them, and use that."""
    sites = series.isel({series.dims[0]: 0}, drop=True)
    own = as_array(given, None if isinstance(given, xr.DataArray) else str(series.dims[-1]))
    try:
        own = xr.align(own.reset_coords(drop=True), sites, join="right")[0].broadcast_like(sites)
        own = own.transpose(*sites.dims).compute()
    except ValueError:
        raise InputError(f"threshold must be a number, or be over {sites.dims} alone.") from None
    lowest = float(own.min()) if own.count() else 0.0
    limit = own.astype(np.result_type(series.dtype, np.float32))
    lowered = series.where(series.isnull() | (series > limit), limit.min().fillna(0))
    found = _reduce(lowered, PeaksReducer(timeline, lowest, separation, negate=False))
    nominal = own.to_numpy().astype(float).ravel()
    rounding, in_effect = rounding_of(found["value"].to_numpy(), nominal)
    return found.assign(
        nominal_threshold=("site", nominal),
        threshold=("site", in_effect),
        rounding=("site", rounding),
    )


def _warn_of_rounding(steps: np.ndarray) -> None:
    if steps.any():
        warnings.warn(
            f"The peaks are rounded to steps of up to {steps.max():g}, which makes a fitted tail "
            "too short. Pass allow_for_rounding=True.",
            stacklevel=3,
        )


def _reduce(series: xr.DataArray, reducer: PeaksReducer) -> xr.Dataset:
    """The extremes of all sites, in the flattened order of the dimensions after time."""
    if series.chunks is None:
        return reduce_in_memory(series, reducer)
    pieces = reduce_lazily(series, reducer)
    flat = np.arange(np.prod(series.shape[1:], dtype=int)).reshape(series.shape[1:])
    labelled = []
    for column, found in zip(np.ndindex(pieces.shape), dask.compute(*pieces.flat), strict=True):
        corner = [sum(sizes[:i]) for sizes, i in zip(series.chunks[1:], column, strict=True)]
        window = [
            slice(at, at + n) for at, n in zip(corner, chunk_shape(series, column), strict=True)
        ]
        sites, events = flat[tuple(window)].ravel(), np.arange(found.sizes["event"])
        labelled.append(found.assign_coords(site=sites, event=events))
    return xr.concat(labelled, "site", join="outer").sortby("site").drop_vars(["site", "event"])
