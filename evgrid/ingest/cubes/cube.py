"""One or many gridded files as a single record, which each worker reads for itself."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from evgrid.cluster.runner import Runner
from evgrid.errors import InputError
from evgrid.events.timeline import DAY, MONTH, Timeline, is_monthly
from evgrid.fingerprints import fingerprint
from evgrid.ingest.cubes.axes import Axes
from evgrid.ingest.cubes.decoding import Decoder, Findings
from evgrid.ingest.cubes.files import Index, raw_reader
from evgrid.ingest.cubes.header import Header, read_header
from evgrid.ingest.cubes.times import time_index
from evgrid.ingest.cubes.units import conversion_of
from evgrid.ingest.quantities import Quantity
from evgrid.storage import Location
from evgrid.study import Observations

Window = tuple[slice, slice]
_SLAB_VALUES = 2**23
_SLAB_STEPS = 32  # with fewer, a slab's summary costs as much as its values
_HEADERS_A_TASK = 32
_LEAST_WETTEST_MM = (0.5, 25.0)  # the second is for months


@dataclass(frozen=True)
class Part:
    """One file. `steps` places each of its times in the whole record."""

    location: Location
    kind: str
    stamp: str
    variable: str
    roles: tuple[int | None, ...]
    decoder: Decoder
    steps: np.ndarray
    days: np.ndarray | None = None  # of each step, where a month's value is a day's mean


@dataclass(frozen=True)
class Record:
    """All that reading needs. `owner` is the part that holds each time step."""

    parts: list[Part]
    owner: np.ndarray
    precision: np.dtype

    def stamp(self, start: int, stop: int) -> str:
        parts = [self.parts[i] for i in np.unique(self.owner[start:stop])]
        return fingerprint([(p.stamp, p.variable, p.decoder, int(p.steps[0])) for p in parts])


@dataclass(frozen=True)
class Cube:
    record: Record
    index: pd.Index
    axes: Axes
    chunks: tuple[int, int, int]
    variable: str
    quantity: Quantity
    units: str
    notes: list[str]

    @property
    def shape(self) -> tuple[int, int, int]:
        axes = self.axes
        height, width = (len(axes.y), len(axes.x)) if axes.crs else axes.x.shape
        return len(self.index), height, width

    def slab_shape(self, height: int, width: int) -> tuple[int, int, int]:
        """How much to read at once of so many rows and columns: whole chunks, along rows first."""
        steps, rows, columns = self.chunks
        in_a_file = max(len(part.steps) for part in self.record.parts)
        cells = _SLAB_VALUES // max(steps, min(in_a_file, 4 * _SLAB_STEPS))
        columns *= max(min(cells // (rows * columns), math.ceil(width / columns)), 1)
        rows *= max(min(cells // (rows * columns), math.ceil(height / rows)), 1)
        rows, columns = min(rows, self.shape[1]), min(columns, self.shape[2])
        fitting = _SLAB_VALUES // (rows * columns)
        wanted = max(fitting, min(_SLAB_STEPS, 4 * fitting))
        return min(steps * max(wanted // steps, 1), self.shape[0]), rows, columns

    def account(self) -> str:
        """What it holds, in a line."""
        steps, height, width = self.shape
        first, last = (str(time)[:10] for time in self.index[[0, -1]])
        return (
            f"{self.quantity.long_name} in {self.units} on {height:,} × {width:,} cells, "
            f"{steps:,} time steps from {first} to {last}"
        )

    def notes_on(self, findings: Findings) -> list[str]:
        notes = []
        if findings.impossible:
            notes.append(
                f"{findings.impossible:,} impossible values, such as {findings.example}, were "
                "taken as missing. List missing-value codes under `missing` (--missing)."
            )
        least = _LEAST_WETTEST_MM[is_monthly(self.index)]
        if self.quantity.name == "precipitation" and 0 < findings.largest < least:
            notes.append(
                f"The wettest time step has only {findings.largest:.2g} mm. The units of "
                f"`{self.variable}` are most likely wrong, and then so is every level."
            )
        return notes


def open_cube(
    files: list[Location], source: Observations, runner: Runner, lone_month: bool = False
) -> Cube:
    """With `lone_month`, a single time step is taken for a month."""
    if source.stations:
        raise InputError(f"{files[0]} is gridded, so it takes no station table. Remove `stations`.")
    first = read_header(files[0], source, with_axes=True)
    headers = [first]
    if len(files) > 1:
        batches = [files[i : i + _HEADERS_A_TASK] for i in range(1, len(files), _HEADERS_A_TASK)]
        alike = source.model_copy(update={"variable": first.variable})
        found = runner.map("Reading headers", _read_headers, batches, alike)
        headers += [header for batch in found for header in batch]
    for header in headers:
        _check_alike(first, header)
    index, owner, steps = _time_axis(headers)
    try:
        step = MONTH if lone_month and len(index) == 1 else Timeline(index, monthly=True).step
    except InputError as error:
        raise InputError(f"{files[0]}: {error}") from None
    given = (source.quantity, source.units, step == MONTH)
    conversions = [conversion_of(h.location.url, h.variable, h.attributes, *given) for h in headers]
    conversion = conversions[0]
    parts = []
    for h, own, places in zip(headers, conversions, steps, strict=True):
        _check_alike(first, h, (own.quantity, own.units) == (conversion.quantity, conversion.units))
        # A month's rate is decoded as a day's depth, since months differ in length.
        days = (
            np.asarray(index[places].days_in_month) if step == MONTH and own.is_daily_rate else None
        )
        factor = own.factor_at(h.location.url, step if days is None else DAY)
        is_total = step == MONTH and days is None
        decoder = Decoder.of(
            h.location.url, h.dtype, h.attributes, own, factor, source.missing, is_total
        )
        parts.append(Part(h.location, h.kind, h.stamp, h.variable, h.roles, decoder, places, days))
    record = Record(parts, owner, np.result_type(*{part.decoder.precision for part in parts}))
    notes = list(dict.fromkeys(note for header in headers for note in header.notes))
    assert first.axes
    about = (first.variable, conversion.quantity, conversion.units, notes)
    return Cube(record, index, first.axes, first.chunks, *about)


def _read_headers(files: list[Location], source: Observations) -> list[Header]:
    return [read_header(location, source) for location in files]


def _check_alike(first: Header, other: Header, same_quantity: bool = True) -> None:
    same = {
        "grids": np.allclose(first.landmarks, other.landmarks, rtol=3e-7, atol=1e-4),
        "calendars": first.times.calendar == other.times.calendar,
        "quantities or units": same_quantity,
    }
    for what, alike in same.items():
        if not alike:
            raise InputError(
                f"{first.location} and {other.location} have different {what}. Give files that "
                "differ only in time."
            )


def _time_axis(headers: list[Header]) -> tuple[pd.Index, np.ndarray, list[np.ndarray]]:
    """The files may come in any order, and interleave."""
    counts = [len(header.times.seconds) for header in headers]
    seconds = np.concatenate([header.times.seconds for header in headers])
    order = np.argsort(seconds, kind="stable")
    owner = np.repeat(np.arange(len(headers), dtype=np.int32), counts)[order]
    index = time_index(seconds[order], headers[0].times.calendar)
    if (repeats := np.flatnonzero(np.diff(seconds[order]) == 0)).size:
        here, there = (headers[i].location for i in owner[repeats[0] :][:2])
        where = f"twice in {here}" if here == there else f"in both {here} and {there}"
        raise InputError(
            f"{index[repeats[0]]} is {where}. Give each time once: one model run, one member, and "
            "no overlapping files."
        )
    return index, owner, np.split(np.argsort(order).astype(np.int32), np.cumsum(counts)[:-1])


class Reader:
    """Reads stretches of time in order, keeping files open and reusing its memory."""

    def __init__(self, record: Record) -> None:
        self.findings = Findings()
        self.observed = np.zeros(len(record.owner), np.int64)  # values at each time step
        self._record = record
        self._open: dict[int, tuple[ExitStack, Callable[[Index], np.ndarray]]] = {}
        self._buffer = np.empty(0, record.precision)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._open:
            self._open.popitem()[1][0].close()

    def read(self, start: int, stop: int, window: Window) -> np.ndarray:
        """Over (time, cell). The array lasts until the next read."""
        cells = (window[0].stop - window[0].start) * (window[1].stop - window[1].start)
        if self._buffer.size < (stop - start) * cells:
            self._buffer = np.empty((stop - start) * cells, self._buffer.dtype)
        values = self._buffer[: (stop - start) * cells].reshape(-1, cells)
        for part, steps, raw in self._pieces(start, stop, window):
            in_one_run = bool(np.all(np.diff(steps) == 1))
            place = slice(steps[0] - start, steps[-1] + 1 - start)
            out = values[place] if in_one_run else np.empty((len(steps), cells), values.dtype)
            observed = np.empty(len(steps), np.int64)
            found = part.decoder.decode(part.location.url, raw, out, observed)
            if part.days is not None:
                out *= part.days[np.isin(part.steps, steps), None]
                found = replace(found, largest=float(np.fmax.reduce(out, None, initial=-np.inf)))
            self.findings = Findings.joined([self.findings, found])
            self.observed[steps] += observed
            if not in_one_run:
                values[steps - start] = out
        return values

    def _pieces(
        self, start: int, stop: int, window: Window
    ) -> Iterator[tuple[Part, np.ndarray, np.ndarray]]:
        for number in np.unique(self._record.owner[start:stop]).tolist():
            part = self._record.parts[number]
            if number not in self._open:
                stack = ExitStack()
                read = stack.enter_context(raw_reader(part.location, part.kind, part.variable))
                self._open[number] = stack, read
            wanted = np.flatnonzero((part.steps >= start) & (part.steps < stop))
            spans = (slice(int(wanted[0]), int(wanted[-1]) + 1), *window)
            index = tuple(slice(0, 1) if role is None else spans[role] for role in part.roles)
            raw = self._open[number][1](index)
            raw = raw.transpose(np.argsort([-1 if role is None else role for role in part.roles]))
            raw = raw.reshape(-1, *raw.shape[-2:])
            yield (
                part,
                part.steps[wanted],
                raw if len(raw) == len(wanted) else raw[wanted - wanted[0]],
            )
            if part.steps.max() < stop:
                self._open.pop(number)[0].close()
