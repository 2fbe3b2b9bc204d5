"""Join gridded files along time and, where they are tiles of one grid, in space."""

from contextlib import ExitStack
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np

from evgrid.errors import InputError
from evgrid.events.timeline import DAY
from evgrid.ingest.cubes.axes import Axes
from evgrid.ingest.cubes.header import Header
from evgrid.ingest.cubes.parts import Part, PartReader, Window, X, Y
from evgrid.ingest.cubes.times import time_index
from evgrid.ingest.steps import usual_gap

Places = tuple[np.ndarray, np.ndarray]
_COMPARED_VALUES = 2**22


def unlike(first: Header, other: Header, what: str) -> InputError:
    return InputError(
        f"{first.location} and {other.location} have different {what}. Give files that differ only "
        "in time, or that are tiles of one grid."
    )


def one_grid(headers: list[Header]) -> tuple[Axes, list[Places | None]]:
    """Return the whole grid, and where each file's rows and columns are in it.

    A header has axes only if they differ from those of the first.
    """
    first = headers[0]
    assert first.axes
    if not (others := [header for header in headers[1:] if header.axes]):
        return first.axes, [None] * len(headers)
    grids = [header.axes or first.axes for header in headers]
    if not first.axes.crs or any(grid.crs != first.axes.crs for grid in grids):
        raise unlike(first, others[0], "grids")
    turn = 360.0 if first.axes.crs == "EPSG:4326" else 0.0
    y, rows = _one_axis([grid.y for grid in grids], 0.0)
    x, columns = _one_axis([grid.x for grid in grids], turn)
    if y is None or x is None:
        raise unlike(first, others[0], "grids")
    places = list(zip(rows, columns, strict=True))
    # Tiles divide the area. Files of other years on another area would leave cells half empty.
    spans: dict[bytes, list[int]] = {}
    for header, place in zip(headers, places, strict=True):
        spans.setdefault(footprint(place), []).extend(header.times.seconds[[0, -1]].tolist())
    if max(map(min, spans.values())) > min(map(max, spans.values())):
        raise unlike(first, others[0], "grids")
    whole = (np.arange(len(y)), np.arange(len(x)))
    kept = [None if all(map(np.array_equal, place, whole)) else place for place in places]
    return replace(first.axes, x=x, y=y), kept


def _one_axis(axes: list[np.ndarray], turn: float) -> tuple[np.ndarray | None, list[np.ndarray]]:
    """Return the union of some axes, or None if they are of different lattices."""
    first = axes[0]
    if turn:  # one file may count longitudes from 0, and another from −180
        middle = (first.min() + first.max()) / 2
        axes = [first, *(axis - turn * np.round((axis - middle) / turn) for axis in axes[1:])]
    spacings = [float(np.median(np.abs(np.diff(np.sort(axis))))) for axis in axes if len(axis) > 1]
    tolerance = 0.01 * min(spacings, default=0.01)
    values = np.unique(np.concatenate(axes))
    union = values[np.append(True, np.diff(values) > tolerance)]
    if spacings and len(union) > len(first):
        steps = np.diff(union) / spacings[0]
        if (
            np.ptp(spacings) > tolerance
            or np.abs(steps - np.maximum(steps.round(), 1)).max() > 0.05
        ):
            return None, []
    places = [np.searchsorted(union, axis + tolerance, "right") - 1 for axis in axes]
    if len(union) == len(first):
        return first, [np.argsort(places[0])[place] for place in places]
    return union, places


def _places_of(part: Part) -> Places:
    return part.places or (np.arange(part.layout.size_of(Y)), np.arange(part.layout.size_of(X)))


def footprint(places: Places) -> bytes:
    """Name the cells that a file covers, whatever their order."""
    return b"|".join(np.sort(axis).tobytes() for axis in places)


def own_steps(headers: list[Header]) -> list[int]:
    """Return each file's time step if they differ and follow one another, and else nothing."""
    gaps = [usual_gap(np.diff(h.times.seconds)) if len(h.times.seconds) > 2 else 0 for h in headers]
    known = {gap for gap in gaps if gap}
    if len(known) < 2 or max(known) > DAY:
        return []
    ends = [
        (h.times.seconds.min(), h.times.seconds.max(), g)
        for h, g in zip(headers, gaps, strict=True)
    ]
    if any(a[2] != b[2] and a[1] > b[0] for a, b in pairwise(sorted(ends))):
        return []
    return [gap or min(known) for gap in gaps]


def dates_alone(seconds: list[np.ndarray]) -> list[np.ndarray]:
    """Drop the clock of daily values, if one file stamps them at midnight and another at noon."""
    clocks = {int(clock) for own in seconds for clock in np.unique(own % DAY)}
    if len(clocks) < 2 or any(np.ptp(own % DAY) for own in seconds):
        return seconds
    whole = np.unique(np.concatenate(seconds))
    if len(np.unique(whole // DAY)) < 0.9 * len(whole) - 1:
        return seconds
    return [own // DAY * DAY for own in seconds]


def without_repeats(parts: list[Part], seconds: np.ndarray, calendar: str) -> list[Part]:
    """Keep each time once for each cell. A repeat must be empty, or have the same values."""
    tiles: dict[bytes, list[int]] = {}
    for number, part in enumerate(parts):
        tiles.setdefault(footprint(_places_of(part)), []).append(number)
    parts = [replace(part, steps=part.steps.copy()) for part in parts]
    for numbers in tiles.values():
        _drop_repeats([parts[number] for number in numbers], seconds, calendar)
    for first, second in combinations([parts[numbers[0]] for numbers in tiles.values()], 2):
        _check_shared_cells(first, second, seconds, calendar)
    return [part for part in parts if (part.steps >= 0).any()]


def _drop_repeats(parts: list[Part], seconds: np.ndarray, calendar: str) -> None:
    steps = np.concatenate([part.steps for part in parts])
    owners = np.repeat(np.arange(len(parts)), [len(part.steps) for part in parts])
    times = np.concatenate([np.arange(len(part.steps)) for part in parts])
    order = np.argsort(steps, kind="stable")
    order = order[steps[order] >= 0]
    repeats = np.flatnonzero(np.diff(steps[order]) == 0)
    with ExitStack() as stack:
        readers: dict[int, PartReader] = {}
        for at in repeats.tolist():
            pair = order[at : at + 2]
            if len(readers) > 8:
                stack.close()
                readers.clear()
            fields = []
            for owner, time in zip(owners[pair].tolist(), times[pair], strict=True):
                if owner not in readers:
                    readers[owner] = stack.enter_context(PartReader(parts[owner]))
                fields.append(_field(readers[owner], parts[owner], time))
            kept = _kept_of(*fields)
            if kept is None:
                first, second = (parts[i] for i in owners[pair])
                raise _repeated(first, second, seconds[steps[pair[0]]], calendar)
            parts[owners[pair[1 - kept]]].steps[times[pair[1 - kept]]] = -1
            order[at + 1] = pair[kept]


def _field(reader: PartReader, part: Part, time: int) -> np.ndarray:
    """Read one time of a file in the whole grid's order; of a vast grid, only its middle rows."""
    height, width = part.layout.size_of(Y), part.layout.size_of(X)
    margin = max(height - _COMPARED_VALUES // width - 1, 0) // 2
    rows = slice(margin, height - margin)
    (values,) = reader.values(np.array([time]), (rows, slice(0, width)))
    if part.places is None:
        return values
    return values[np.ix_(np.argsort(part.places[0][rows]), np.argsort(part.places[1]))]


def _kept_of(first: np.ndarray, second: np.ndarray) -> int | None:
    """Choose between two fields of one time, or return None if they differ."""
    if np.isnan(first).all() or np.isnan(second).all():
        return int(np.isnan(first).all())
    packing = 1e-4 * max(np.nanmax(np.abs(first)), 10)
    return 0 if np.allclose(first, second, rtol=1e-5, atol=packing, equal_nan=True) else None


def _check_shared_cells(first: Part, second: Part, seconds: np.ndarray, calendar: str) -> None:
    """Tiles may share an edge. Two runs of a model on overlapping areas show at a few times."""
    places = (_places_of(first), _places_of(second))
    shared = [np.intersect1d(*axes, return_indices=True)[1:] for axes in zip(*places, strict=True)]
    steps, *times = np.intersect1d(first.steps, second.steps, return_indices=True)
    if not (len(shared[0][0]) and len(shared[1][0])):
        return
    with PartReader(first) as one, PartReader(second) as other:
        for at in np.flatnonzero(steps >= 0)[:: len(steps) // 20 + 1]:
            fields = []
            for side, reader in enumerate((one, other)):
                rows, columns = shared[0][side], shared[1][side]
                window: Window = (
                    slice(int(rows.min()), int(rows.max()) + 1),
                    slice(int(columns.min()), int(columns.max()) + 1),
                )
                (values,) = reader.values(times[side][at : at + 1], window)
                fields.append(values[np.ix_(rows - rows.min(), columns - columns.min())])
            if _kept_of(*fields) is None:
                raise _repeated(first, second, seconds[steps[at]], calendar)


def _repeated(first: Part, second: Part, seconds: int, calendar: str) -> InputError:
    here, there = first.location, second.location
    where = f"twice in {here}" if here == there else f"in both {here} and {there}"
    return InputError(
        f"{time_index(np.array([seconds]), calendar)[0]} is {where}, with different values. Give "
        "each time once: one model run, and one member or forecast step (--select)."
    )
