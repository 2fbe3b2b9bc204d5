"""Put every station's readings on one regular time axis. An absent row becomes NaN."""

import numpy as np

from evgrid.errors import InputError, listing
from evgrid.ingest.records import Series

DAY = 86400
MAX_CELLS = 500_000_000  # stations × time steps: 4 GB


def align(
    series: list[Series], stations: list[str], notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The time axis, and the values over (station, time)."""
    step = _common_step(series)
    ticks = [_ticks(one.seconds, step) for one in series]
    first, last = min(int(t.min()) for t in ticks), max(int(t.max()) for t in ticks)
    if (last - first + 1) * len(stations) > MAX_CELLS:
        earliest = min(series, key=lambda one: one.seconds.min())
        latest = max(series, key=lambda one: one.seconds.max())
        raise InputError(
            f"{len(stations)} stations over {last - first + 1:,} time steps exceed the limit of "
            f"{MAX_CELLS:,} values. "
            f"The record runs from {_place(earliest, earliest.seconds.argmin())} "
            f"to {_place(latest, latest.seconds.argmax())}. Correct those dates, or split the data."
        )
    values = np.full((len(stations), last - first + 1), np.nan)
    rows = {station: row for row, station in enumerate(stations)}
    for one, tick in zip(series, ticks, strict=True):
        present = np.flatnonzero(~np.isnan(one.values))
        target, index = values[rows[one.station]], tick[present] - first
        before = target[index]
        target[index] = one.values[present]
        clash = (target[index] != one.values[present]) | (np.abs(before - target[index]) > 0)
        if clash.any():
            raise _clash(series, ticks, one.station, index[np.argmax(clash)] + first, step)
    repeats = sum(np.count_nonzero(~np.isnan(one.values)) for one in series)
    repeats -= np.count_nonzero(~np.isnan(values))
    if repeats:
        notes.append(f"{repeats:,} readings repeat another exactly and were counted once.")
    axis = np.arange(first, last + 1)
    times = axis.astype("datetime64[Y]") if step is None else axis * step
    return times.astype("datetime64[s]"), values


def _ticks(seconds: np.ndarray, step: int | None) -> np.ndarray:
    if step is None:
        return seconds.astype("datetime64[s]").astype("datetime64[Y]").astype(np.int64)
    if step >= DAY:
        return seconds // step
    # A reading at 00:50 in an hourly record belongs with 01:00; one at 00:30 with 00:00.
    return (seconds + (step - 1) // 2) // step


def _common_step(series: list[Series]) -> int | None:
    """Seconds between readings, or None for one reading a year."""
    steps, weights, yearly, total = [], [], 0, 0
    for one in series:
        observed = one.seconds[~np.isnan(one.values)]
        gaps = np.diff(np.sort(observed, kind="stable"))
        gaps = gaps[gaps > 0]
        total += gaps.size
        yearly += int(np.count_nonzero(gaps > 45 * DAY))
        sizes, counts = np.unique(gaps, return_counts=True)
        steps.append(int(sizes[counts.argmax()]) if gaps.size else 0)
        weights.append(gaps.size)
    if not total:
        raise InputError(f"{series[0].path}: no station has two readings. Give whole records.")
    if yearly > 0.9 * total:
        spans = [np.unique(_ticks(one.seconds, None)).size for one in series]
        if sum(spans) > 0.9 * sum(one.seconds.size for one in series):
            return None
    sizes, index = np.unique(steps, return_inverse=True)
    step = int(sizes[np.bincount(index, weights).argmax()])
    if step > DAY or DAY % step:
        example = series[steps.index(step)]
        raise InputError(
            f"{example.path}: readings of '{example.station}' are usually {_duration(step)} "
            "apart. Give a regular series, daily or finer, with its zeros; or one maximum a year."
        )
    odd = [
        f"'{one.station}' in {one.path.name} every {_duration(own)}"
        for one, own, weight in zip(series, steps, weights, strict=True)
        if own != step and weight >= 30
    ]
    if odd:
        raise InputError(
            f"Most stations report every {_duration(step)}, but {listing(odd, 3)}. Extremes of "
            "different durations cannot share a map: use one time step, or leave them out."
        )
    return step


def _duration(seconds: int) -> str:
    for size, unit in ((DAY, "d"), (3600, "h"), (60, "min")):
        if seconds % size == 0:
            return f"{seconds // size} {unit}"
    return f"{seconds} s"


def _place(one: Series, row: int | np.integer) -> str:
    time = str(np.datetime64(int(one.seconds[row]), "s")).removesuffix("T00:00:00")
    return f"{time} ({one.path}, line {one.lines[row]})"


def _clash(
    series: list[Series], ticks: list[np.ndarray], station: str, tick: int, step: int | None
) -> InputError:
    readings = {
        one.values[row]: _place(one, row)
        for one, own in zip(series, ticks, strict=True)
        if one.station == station
        for row in np.flatnonzero((own == tick) & ~np.isnan(one.values))
    }
    (a, here), (b, there) = list(readings.items())[:2]
    return InputError(
        f"Station '{station}' has two values in one time step of "
        f"{'a year' if step is None else _duration(step)}: {a:g} at {here} and {b:g} at {there}. "
        "Keep one of them."
    )
