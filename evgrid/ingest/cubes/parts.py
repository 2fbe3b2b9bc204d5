"""Read and decode the values of one gridded file."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from evgrid.ingest.cubes.decoding import Decoder, Findings
from evgrid.ingest.cubes.files import Index, raw_reader
from evgrid.storage import Location

Window = tuple[slice, slice]
# The roles of a variable's dimensions, in the order in which they are put.
FIXED, VERSION, TIME, LEAD, Y, X = range(6)


@dataclass(frozen=True)
class Layout:
    """A forecast's times lie along two dimensions, TIME and LEAD. Each time has one VERSION."""

    roles: tuple[int, ...]
    fixed: tuple[int, ...]  # the index that is read, where the role is FIXED
    shape: tuple[int, ...]

    def size_of(self, role: int) -> int:
        return self.shape[self.roles.index(role)] if role in self.roles else 1

    def read(
        self, fetch: Callable[[Index], np.ndarray], times: np.ndarray, window: Window
    ) -> np.ndarray:
        """Return the stored values over (version, time, y, x). `times` rise."""
        leads = self.size_of(LEAD)
        first, last = int(times[0]) // leads, int(times[-1]) // leads
        spans = {TIME: slice(first, last + 1), Y: window[0], X: window[1]}
        index = tuple(
            slice(at, at + 1) if role == FIXED else spans.get(role, slice(0, size))
            for role, at, size in zip(self.roles, self.fixed, self.shape, strict=True)
        )
        raw = fetch(index).transpose(np.argsort(self.roles))
        raw = raw.reshape(self.size_of(VERSION), -1, *raw.shape[-2:])
        return raw if raw.shape[1] == len(times) else raw[:, times - first * leads]


@dataclass(frozen=True)
class Part:
    """One file. `steps` places each of its times in the whole record, or is −1 to leave it out."""

    location: Location
    kind: str
    stamp: str
    layout: Layout
    decoders: dict[str, Decoder]  # by variable; several are added up
    steps: np.ndarray
    days: np.ndarray | None = None  # of each step, where a month's value is a day's mean
    # The whole grid's row and column of each of its own, if it is a tile or in another order.
    places: tuple[np.ndarray, np.ndarray] | None = None


class PartReader:
    """Keeps the file open until it is closed."""

    def __init__(self, part: Part) -> None:
        self._part, self._stack = part, ExitStack()
        self._fetchers: dict[str, Callable[[Index], np.ndarray]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._stack.close()

    def decode(
        self, times: np.ndarray, window: Window, out: np.ndarray, observed: np.ndarray
    ) -> Findings:
        """Fill `out`, over (time, cell), and count each time's `observed` values.

        `times` and `window` are the file's own.
        """
        part, found = self._part, list[Findings]()
        for variable, decoder in part.decoders.items():
            versions = part.layout.read(self._fetcher(variable), times, window)
            term = np.empty_like(out) if found else out
            found.append(decoder.decode(part.location.url, versions[0], term, observed))
            for raw in versions[1:]:
                other = np.empty_like(out)
                found.append(decoder.decode(part.location.url, raw, other, observed))
                np.copyto(term, other, where=np.isnan(term))
            if term is not out:
                out += term
        if part.days is not None:
            out *= part.days[times, None]
        if len(found) == 1 and part.days is None:
            return found[0]
        observed[:] = np.count_nonzero(~np.isnan(out), axis=1)
        return replace(Findings.joined(found), largest=largest_of(out))

    def values(self, times: np.ndarray, window: Window) -> np.ndarray:
        """Return new values over (time, y, x)."""
        shape = (len(times), *(span.stop - span.start for span in window))
        out = np.empty(shape, precision_of([self._part]))
        self.decode(times, window, out.reshape(len(times), -1), np.empty(len(times), np.int64))
        return out

    def _fetcher(self, variable: str) -> Callable[[Index], np.ndarray]:
        if variable not in self._fetchers:
            reader = raw_reader(self._part.location, self._part.kind, variable)
            self._fetchers[variable] = self._stack.enter_context(reader)
        return self._fetchers[variable]


def precision_of(parts: list[Part]) -> np.dtype:
    return np.result_type(*{each.precision for part in parts for each in part.decoders.values()})


def largest_of(values: np.ndarray) -> float:
    return float(np.fmax.reduce(values, None, initial=-np.inf))
