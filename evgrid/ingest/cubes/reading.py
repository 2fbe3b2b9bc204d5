"""Read a record of many files as one, with running totals undone and short steps summed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from evgrid.compiled import kernel
from evgrid.fingerprints import fingerprint
from evgrid.ingest.cubes.decoding import Findings
from evgrid.ingest.cubes.parts import Part, PartReader, Window, largest_of, precision_of
from evgrid.ingest.meaning.running_totals import increments
from evgrid.ingest.steps import LEAST_SHARE_OF_A_MEAN

_BLOCK_VALUES = 2**23


class Running(NamedTuple):
    """Over the files' time steps."""

    restarts: np.ndarray
    follows: np.ndarray  # the step before it is there
    ceiling: float  # of one step's rain


class Groups(NamedTuple):
    """Each of the record's time steps is made of the files' steps from one edge to the next."""

    edges: np.ndarray
    shares: np.ndarray  # of its group's time, that each of the files' steps covers
    how: str  # "total", "mean" or "maximum"


@dataclass(frozen=True)
class Record:
    """All that reading needs."""

    parts: list[Part]
    file_steps: int
    chunk: int  # the time steps of a file that are stored together
    running: Running | None = None
    groups: Groups | None = None
    summed_every: int = 0  # of the steps, for the mean; 0 for none

    @cached_property
    def precision(self) -> np.dtype:
        return precision_of(self.parts)

    @property
    def size(self) -> int:
        return len(self.groups.edges) - 1 if self.groups else self.file_steps

    @cached_property
    def spans(self) -> np.ndarray:
        """The first and the last step of each part."""
        used = (part.steps[part.steps >= 0] for part in self.parts)
        return np.array([(steps.min(), steps.max()) for steps in used])

    @cached_property
    def file_chunk_starts(self) -> np.ndarray:
        """Each file's chunks count from its own start."""
        starts = np.concatenate([[0], *(part.steps[:: self.chunk] for part in self.parts)])
        return np.unique(np.concatenate([starts[starts >= 0], self.spans[:, 0]]))

    def chunk_starts(self) -> np.ndarray:
        """List the record's time steps in which a chunk begins."""
        if not self.groups:
            return self.file_chunk_starts
        holding = np.searchsorted(self.groups.edges, self.file_chunk_starts, "right") - 1
        return np.unique(np.clip(holding, 0, self.size - 1))

    def parts_in(self, start: int, stop: int) -> list[int]:
        """`start` and `stop` count the files' time steps."""
        return np.flatnonzero((self.spans[:, 0] < stop) & (self.spans[:, 1] >= start)).tolist()

    def stamp(self, start: int, stop: int) -> str:
        how: list[object] = []
        if self.groups:
            start, stop = self.groups.edges[[start, stop]].tolist()
            how += [self.groups.how, start, stop]
        if self.running:
            how += [int(self.running.restarts.argmax()), int(self.running.restarts[:stop].sum())]
        parts = [self.parts[i] for i in self.parts_in(start - bool(self.running), stop)]
        about = [(p.stamp, p.decoders, p.layout.fixed, int(p.steps[0])) for p in parts]
        return fingerprint(about, how)


class _FileSteps:
    """Reads the files' own time steps in order, keeping files open and reusing its memory."""

    def __init__(self, record: Record) -> None:
        self.findings = Findings()
        self.observed = np.zeros(record.file_steps, np.int64)
        self._record = record
        self._open: dict[int, PartReader] = {}
        self._buffer = np.empty(0, record.precision)
        self._has_tiles = any(part.places for part in record.parts)

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()

    def read(self, start: int, stop: int, window: Window) -> np.ndarray:
        height, width = (span.stop - span.start for span in window)
        size = (stop - start) * height * width
        if self._buffer.size < size:
            self._buffer = np.empty(size, self._buffer.dtype)
        values = self._buffer[:size].reshape(stop - start, -1)
        if self._has_tiles:
            values[:] = np.nan
        for number in self._record.parts_in(start, stop):
            part = self._record.parts[number]
            times = np.flatnonzero((part.steps >= start) & (part.steps < stop))
            if not len(times):
                continue
            reader = self._open.get(number) or self._open.setdefault(number, PartReader(part))
            rows = part.steps[times] - start
            if part.places:
                self._place(reader, part, times, window, values.reshape(-1, height, width), rows)
            else:
                self._fill(reader, part, times, window, values, rows)
            if self._record.spans[number, 1] < stop:
                self._open.pop(number).close()
        return values

    def _fill(
        self,
        reader: PartReader,
        part: Part,
        times: np.ndarray,
        window: Window,
        values: np.ndarray,
        rows: np.ndarray,
    ) -> None:
        in_one_run = bool(np.all(np.diff(rows) == 1))
        out = values[rows[0] : rows[-1] + 1] if in_one_run else np.empty_like(values[: len(rows)])
        observed = np.empty(len(rows), np.int64)
        found = reader.decode(times, window, out, observed)
        self.findings = Findings.joined([self.findings, found])
        self.observed[part.steps[times]] += observed
        if not in_one_run:
            values[rows] = out

    def _place(
        self,
        reader: PartReader,
        part: Part,
        times: np.ndarray,
        window: Window,
        values: np.ndarray,
        rows: np.ndarray,
    ) -> None:
        """Put a tile's share of the window into `values`, which are over (time, y, x)."""
        assert part.places
        own = [
            np.flatnonzero((places >= span.start) & (places < span.stop))
            for places, span in zip(part.places, window, strict=True)
        ]
        if not all(map(len, own)):
            return
        down, across = (slice(int(each[0]), int(each[-1]) + 1) for each in own)
        tile = np.empty(
            (len(times), down.stop - down.start, across.stop - across.start), values.dtype
        )
        flat = tile.reshape(len(times), -1)
        self._fill(reader, part, times, (down, across), flat, np.arange(len(times)))
        targets = [
            p[each] - span.start for p, each, span in zip(part.places, own, window, strict=True)
        ]
        values[np.ix_(rows, *targets)] = tile[:, own[0] - down.start][:, :, own[1] - across.start]


@kernel
def _accumulate(
    values: np.ndarray,
    groups: np.ndarray,
    shares: np.ndarray,
    how: int,
    totals: np.ndarray,
    covered: np.ndarray,
) -> None:
    """`how` is 0 to add the values, 1 to add them by their shares, and 2 to keep the largest."""
    for t in range(values.shape[0]):
        row, total, seen, share = values[t], totals[groups[t]], covered[groups[t]], shares[t]
        weight = share if how == 1 else 1.0
        for i in range(row.size):
            known = row[i] == row[i]
            value = row[i] * weight if known else 0.0
            if how == 2:
                total[i] = value if known and (seen[i] == 0 or value > total[i]) else total[i]
            else:
                total[i] += value
            seen[i] += share if known else 0.0


class _Block(NamedTuple):
    window: Window
    start: int
    values: np.ndarray

    @property
    def stop(self) -> int:
        return self.start + len(self.values)


class Reader:
    """Reads stretches of a record in order."""

    def __init__(self, record: Record) -> None:
        self._record, self._files = record, _FileSteps(record)
        self._own = Findings()  # of the values as they are returned
        self._block: _Block | None = None
        self._last_totals = np.empty(0)
        # The count of values at each time step.
        self.observed = np.zeros(record.size, np.int64) if record.groups else self._files.observed

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._files.close()

    @property
    def findings(self) -> Findings:
        decoded = self._files.findings
        if self._record.groups:
            decoded = replace(decoded, largest=-np.inf)
        return Findings.joined([decoded, self._own])

    def read(self, start: int, stop: int, window: Window) -> np.ndarray:
        """Return values over (time, cell). The array lasts until the next read."""
        if groups := self._record.groups:
            values = self._grouped(groups, start, stop, window)
            self.observed[start:stop] += np.count_nonzero(~np.isnan(values), axis=1)
            self._own = Findings.joined([self._own, Findings(largest_of(values))])
        else:
            values = self._files.read(start, stop, window)
        if every := self._record.summed_every:
            some = values[-start % every :: every]
            known = some == some
            found = Findings(
                total=float(np.sum(some, dtype=float, where=known)), count=int(known.sum())
            )
            self._own = Findings.joined([self._own, found])
        return values

    def _grouped(self, groups: Groups, start: int, stop: int, window: Window) -> np.ndarray:
        cells = (window[0].stop - window[0].start) * (window[1].stop - window[1].start)
        totals, covered = (
            np.zeros((stop - start, cells)),
            np.zeros((stop - start, cells), np.float32),
        )
        edges, how = groups.edges[start : stop + 1], ("total", "mean", "maximum").index(groups.how)
        at, end = int(edges[0]), int(edges[-1])
        while at < end:
            values = self._from(at, min(end, at + _BLOCK_VALUES // cells + 1), window)[: end - at]
            steps = np.arange(at, at + len(values))
            rows = np.searchsorted(edges, steps, "right") - 1
            _accumulate(values, rows, groups.shares[steps], how, totals, covered)
            at += len(values)
        if groups.how == "mean":
            totals /= np.maximum(covered, 1e-9)
        needed = 1 if groups.how == "total" else LEAST_SHARE_OF_A_MEAN
        totals[covered < needed - 1e-4] = np.nan
        return totals.astype(self._record.precision, copy=False)

    def _from(self, at: int, wanted: int, window: Window) -> np.ndarray:
        """Return each file step's own value from `at` on, to the end of a chunk.

        A day may straddle two chunks. What is left of one is kept, so that none is read twice.
        """
        block, record = self._block, self._record
        if block and block.window == window and block.start <= at < block.stop:
            return block.values[at - block.start :]
        starts = np.append(record.file_chunk_starts, record.file_steps)
        stop = int(starts[np.searchsorted(starts, wanted)])
        goes_on = bool(block and block.window == window and block.stop == at)
        if record.running and not goes_on:
            before = self._files.read(max(at - 1, 0), max(at, 1), window)
            self._last_totals = before[0].copy()
        values = self._files.read(at, stop, window)
        if record.running:
            values = self._differences(record.running, at, values)
        self._block = _Block(window, at, values)
        return values

    def _differences(self, running: Running, at: int, totals: np.ndarray) -> np.ndarray:
        steps = slice(at, at + len(totals))
        before = np.concatenate([self._last_totals[None], totals[:-1]])
        before[~running.follows[steps]] = np.nan
        self._last_totals = totals[-1].copy()
        rain = increments(before, totals, running.restarts[steps, None])
        if (impossible := rain > running.ceiling).any():
            example = f"a rise of {rain[impossible][0]:g} in a running total"
            found = Findings(impossible=int(impossible.sum()), example=example)
            self._own = Findings.joined([self._own, found])
            rain[impossible] = np.nan
        return rain
