"""Readings wait in a temporary file, so that only one station's are ever in memory together."""

import tempfile
import weakref
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from evgrid.errors import unwritable
from evgrid.ingest.ledger import Origin
from evgrid.ingest.readings import Readings

_HELD_BYTES = 2**26
_SECONDS, _VALUES, _LINES = (0, np.int64), (8, np.float64), (16, np.int32)  # offset a reading


class Moment(NamedTuple):
    seconds: int
    place: str

    def __str__(self) -> str:
        return f"{time_text(self.seconds)} ({self.place})"


def time_text(seconds: int | np.integer) -> str:
    return str(np.datetime64(int(seconds), "s")).removesuffix("T00:00:00")


class _Batch(NamedTuple):
    origin: Origin
    columns: dict[str, str] | str  # by station, in a wide table
    offset: int
    size: int


@dataclass(frozen=True)
class Series:
    """One station's readings, in order of time and then as they were read."""

    station: str
    seconds: np.ndarray
    values: np.ndarray
    _order: np.ndarray | None
    _spool: "Spool"
    blanks: np.ndarray  # the times of rows without a value, if the spool keeps those

    def take(self, rows: np.ndarray | slice) -> "Series":
        order = np.arange(len(self.seconds)) if self._order is None else self._order
        return replace(
            self, seconds=self.seconds[rows], values=self.values[rows], _order=order[rows]
        )

    def place(self, index: int | np.integer) -> str:
        return self._spool.place(
            self.station, int(index if self._order is None else self._order[index])
        )

    def moment(self, index: int | np.integer) -> Moment:
        return Moment(int(self.seconds[index]), self.place(index))


class Spool:
    def __init__(self, keeps_blanks: bool = False) -> None:
        self._keeps_blanks = keeps_blanks
        self._marks: dict[tuple[str, str], list[np.ndarray]] = {}
        self._aliases: dict[str, list[str]] = {}
        self._file = tempfile.SpooledTemporaryFile(_HELD_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._batches: list[_Batch] = []
        self._pieces: dict[str, array[int]] = {}  # batch, start and stop of each
        self.steps: dict[str, set[int]] = {}  # that a station's formats have
        self.periods: dict[int, Origin] = {}  # the first file with each
        self.unofficial: set[str] = set()
        self.ends: list[Moment] = []  # the earliest and the latest row, with or without a value

    @property
    def stations(self) -> list[str]:
        return sorted(self._pieces)

    def add(self, readings: Readings) -> None:
        """Its arrays are flat, and its values scaled."""
        seconds, origin = readings.seconds, readings.origin
        self.periods.setdefault(readings.period, origin)
        if len(seconds):
            rows = (seconds.argmin(), seconds.argmax())
            ends = self.ends + [Moment(int(seconds[i]), origin.at(readings.lines[i])) for i in rows]
            self.ends = [min(ends), max(ends)]
        self._mark(readings, "carried", np.asarray(readings.carried))
        if self._keeps_blanks:
            self._mark(readings, "blank", np.isnan(readings.values))
        kept = np.flatnonzero(~np.isnan(readings.values))
        station = np.asarray(readings.station)[kept]
        if (station[1:] < station[:-1]).any():
            small = station.astype(np.uint16) if len(readings.ids) < 2**16 else station
            order = np.argsort(small, kind="stable")
            kept, station = kept[order], station[order]
        starts = np.searchsorted(station, np.arange(len(readings.ids) + 1)).tolist()
        for name, start, stop in zip(readings.ids, starts, starts[1:], strict=False):
            pieces = self._pieces.setdefault(name, array("q"))
            if stop > start:
                pieces.extend((len(self._batches), start, stop))
                self.steps.setdefault(name, set()).update(filter(None, [readings.step]))
                self.unofficial.update([] if readings.measure.official else [name])
        offset = self._file.seek(0, 2)
        self._batches.append(_Batch(origin, _columns(readings), offset, len(kept)))
        arrays = ((seconds, _SECONDS), (readings.values, _VALUES), (readings.lines, _LINES))
        try:
            for data, (_, dtype) in arrays:
                self._file.write(data[kept].astype(dtype, copy=False).data)
        except OSError as error:
            raise unwritable(f"{tempfile.gettempdir()} (TMPDIR)", error) from None

    def _mark(self, readings: Readings, kind: str, mask: np.ndarray) -> None:
        if not mask.any():
            return
        stations, seconds = np.asarray(readings.station)[mask], readings.seconds[mask]
        for station in np.unique(stations).tolist():
            marks = self._marks.setdefault((readings.ids[station], kind), [])
            marks.append(seconds[stations == station])

    def marks(self, station: str, kind: str) -> np.ndarray:
        """Return the times of a station's rows that are "blank", or "carried" into the next."""
        names = (station, *self._aliases.get(station, ()))
        found = [times for name in names for times in self._marks.get((name, kind), ())]
        return np.unique(np.concatenate(found)) if found else np.empty(0, np.int64)

    def join(self, station: str, alias: str) -> None:
        """Make the readings of `alias` those of `station`."""
        self._pieces[station].extend(self._pieces.pop(alias))
        self._aliases.setdefault(station, []).append(alias)
        self.steps.setdefault(station, set()).update(self.steps.pop(alias, ()))
        self.unofficial.update([station] if alias in self.unofficial else [])

    def series(self, station: str) -> Series:
        pieces = np.reshape(self._pieces[station], (-1, 3)).tolist()
        seconds, values = self._read(pieces, *_SECONDS), self._read(pieces, *_VALUES)
        blanks = self.marks(station, "blank")
        if (seconds[1:] >= seconds[:-1]).all():
            return Series(station, seconds, values, None, self, blanks)
        order = np.argsort(seconds, kind="stable")
        return Series(station, seconds[order], values[order], order, self, blanks)

    def place(self, station: str, index: int) -> str:
        for number, start, stop in np.reshape(self._pieces[station], (-1, 3)).tolist():
            if index < stop - start:
                (line,) = self._read([(number, start + index, start + index + 1)], *_LINES)
                origin, columns, *_ = self._batches[number]
                column = columns if isinstance(columns, str) else columns.get(station, "")
                return origin.at(line, column)
            index -= stop - start
        raise IndexError(station)

    def _read(self, pieces: Sequence[Sequence[int]], before: int, dtype: type) -> np.ndarray:
        data: np.ndarray = np.empty(sum(stop - start for _, start, stop in pieces), dtype)
        filled = 0
        for number, start, stop in pieces:
            batch = self._batches[number]
            self._file.seek(batch.offset + before * batch.size + start * data.itemsize)
            self._file.readinto(data[filled : (filled := filled + stop - start)].data)
        return data


def _columns(readings: Readings) -> dict[str, str] | str:
    if len(readings.columns) > 1:
        return dict(zip(readings.ids, readings.columns, strict=True))
    return "".join(readings.columns)
