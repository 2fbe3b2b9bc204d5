"""Cut the reading of a cube into tasks that follow its chunks, so that each is read once.

A *slab* is one read: a window of cells over a few time steps. A *task* reads one window's slabs
over a span of time. A *wave* is the tasks that share a floor. A *band* is a run of cells whose
whole summary fits in memory. None of this depends on the workers, so any cluster can resume a run.
"""

import math
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import numpy as np

from evgrid.events.reduction import Reducer
from evgrid.ingest.cubes.cube import Cube
from evgrid.ingest.cubes.parts import Window
from evgrid.ingest.cubes.reading import Record
from evgrid.spatial.cells import Cells

_TASK_VALUES = (2**24, 2**30)
_TASKS = 24  # wanted, so that a few workers finish together
_BAND_SITES = (2**12, 2**15)
_BANDS = 12
MAX_ENTRIES = 2**24  # kept by a task, or twice as many by a band, at about ten bytes each
ENTRY_BYTES = 10


@dataclass(frozen=True)
class Plan:
    windows: list[Window]  # in the source's own rows and columns
    waves: list[list[np.ndarray]]  # spans, each the start and stop of its slabs
    band_sites: int
    scratch_bytes: float


def _runs(wanted: np.ndarray, size: int, chunk: int) -> list[slice]:
    """Slices that cover the `wanted` indices, each of whole chunks but for its two ends."""
    runs: list[slice] = []
    for index in np.sort(wanted).tolist():
        first, last = (runs[-1].start, runs[-1].stop - 1) if runs else (-size, -size)
        if runs and index < first // chunk * chunk + size and index // chunk - last // chunk <= 1:
            runs[-1] = slice(first, index + 1)
        else:
            runs.append(slice(index, index + 1))
    return runs


def _slabs(record: Record, selected: np.ndarray, steps: int) -> np.ndarray:
    """Chunks with nothing selected are skipped."""
    starts = record.chunk_starts()
    stops = np.append(starts[1:], len(selected))
    needed = np.logical_or.reduceat(selected, starts)
    slabs: list[list[int]] = []
    for start, stop in zip(starts[needed].tolist(), stops[needed].tolist(), strict=True):
        if slabs and slabs[-1][1] == start and stop - slabs[-1][0] <= steps:
            slabs[-1][1] = stop
        else:
            slabs.append([start, stop])
    return np.array(slabs)


def plan_reading(cube: Cube, cells: Cells, reducer: Reducer[Any]) -> Plan:
    steps, rows, columns = cube.slab_shape(*cells.shape)
    down, across = (
        _runs(cells.rows, rows, cube.chunks[1]),
        _runs(cells.columns, columns, cube.chunks[2]),
    )
    size = math.prod(max(run.stop - run.start for run in runs) for runs in (down, across))
    slabs = _slabs(cube.record, reducer.timeline.selected, steps)
    summed = (
        cube.record.file_steps / cube.record.size
    )  # of the files' values, for each that is used
    read = np.sum(slabs[:, 1] - slabs[:, 0]) * cells.size * summed
    values = np.clip(read / _TASKS, *_TASK_VALUES) / summed
    edges = [0]
    while edges[-1] < len(slabs):
        review = reducer.next_review(0, slabs[edges[-1], 0])
        edges.append(max(int(np.searchsorted(slabs[:, 0], review)), edges[-1] + 1))
    waves, most = [], 0.0
    for wave in (slabs[first:last] for first, last in pairwise(edges)):
        start, length = wave[0, 0], np.sum(wave[:, 1] - wave[:, 0])
        # With no floor to wait for, a task's slabs merge as they come, and share their blocks.
        spans = [(start, wave[-1, 1])] if len(edges) == 2 else wave
        kept = sum(reducer.entries(low, high, start) for low, high in spans)
        count = math.ceil(max(length * size / values, kept * size / MAX_ENTRIES))
        waves.append(np.array_split(wave, min(count + count % 2 * (count > 1), len(wave))))
        most = max(most, sum(reducer.entries(s[0, 0], s[-1, 1], start) for s in waves[-1]))
    most += reducer.entries(0, slabs[-1, 1], 0) + len(reducer.timeline.years)
    band = min(np.clip(math.ceil(cells.size / _BANDS), *_BAND_SITES), 2 * MAX_ENTRIES // most)
    band = min(max(int(band), 1), cells.size)
    return Plan(list(product(down, across)), waves, band, most * cells.size * ENTRY_BYTES)
