"""Look at a little of a cube's rain, to see whether it is a running total."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from evgrid.errors import ResumableError
from evgrid.ingest.cubes.parts import Window, largest_of
from evgrid.ingest.cubes.reading import Reader, Record
from evgrid.ingest.meaning.running_totals import Changes, Schedule, is_running, schedule_of

_BUDGET = 2**28  # values that may be unpacked
_READ_VALUES = 2**22
_LEAST_ACROSS, _MOST_ACROSS = 32, 1024
_FIRST_STEPS, _MOST_STEPS = 16, 20_000
_RESTARTS = 12  # that are enough to show their schedule


class Probe(NamedTuple):
    is_running: bool | None  # None if too little rain was seen
    schedule: Schedule
    never_falls: bool  # though it does rise
    largest: float


def probe(
    record: Record,
    times: pd.Index,
    follows: np.ndarray,
    shape: tuple[int, int],
    chunks: tuple[int, int, int],
) -> Probe:
    """Read ever longer stretches until the answer is clear, which the first mostly is."""
    counts, largest = np.zeros((3, min(len(times), _MOST_STEPS)), np.int64), -np.inf
    changes, times, spent, verdict = Changes(*counts), times[: counts.shape[1]], 0, None
    with Reader(record) as reader:
        for start, stop, window in _stretches(len(times), shape, chunks):
            height, width = (span.stop - span.start for span in window)
            spent += max(stop - start, chunks[0]) * max(height, chunks[1]) * max(width, chunks[2])
            with suppress(ResumableError):  # a damaged chunk may lie outside the study
                values = reader.read(start, stop, window)[:, :: height * width // 20_000 + 1]
                found = Changes.of(values[:-1], values[1:])
                counts[:, start + 1 : stop] += np.multiply(found, follows[start + 1 : stop])
                largest = max(largest, largest_of(values))
            verdict = is_running(changes, times)
            is_clear = verdict is False or (
                verdict and np.count_nonzero(changes.falls) >= _RESTARTS
            )
            if is_clear or spent > _BUDGET:
                break
    never_falls = bool(changes.rises.sum() >= 2 and not changes.falls.any())
    return Probe(verdict, schedule_of(changes, times), never_falls, largest)


def _stretches(
    steps: int, shape: tuple[int, int], chunks: tuple[int, int, int]
) -> Iterator[tuple[int, int, Window]]:
    """Yield the steps and the window of each read: the middle first, since coasts are often
    empty."""
    spans = []
    for size, chunk in zip(shape, chunks[1:], strict=True):
        across = min(max(chunk, _LEAST_ACROSS), _MOST_ACROSS)
        starts = dict.fromkeys(size * k // 6 // across * across for k in (3, 1, 5))
        spans.append([slice(start, min(start + across, size)) for start in starts])
    windows: list[Window] = list(itertools.product(*spans))
    cells = max(
        (rows.stop - rows.start) * (columns.stop - columns.start) for rows, columns in windows
    )
    start, length = 0, max(_FIRST_STEPS, chunks[0])
    while start < steps - 1 or not start:
        stop = min(start + max(min(length, _READ_VALUES // cells), 4), steps)
        yield from ((start, stop, window) for window in windows)
        start, length = max(stop - 1, 1), 2 * length
