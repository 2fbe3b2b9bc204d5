"""Faults that show in one station's record alone. None looks at how large a value is."""

from collections.abc import Iterator

import numpy as np

from evgrid.events.timeline import DAY
from evgrid.ingest.screening.suspects import Suspect, runs
from evgrid.ingest.screening.values import CODES

_STUCK_SECONDS, _STUCK_STEPS = 2 * DAY, 5
_STUCK_CHANCE = 1e-6


def series_suspects(
    station: int, values: np.ndarray, step: int, quantity: str
) -> Iterator[Suspect]:
    """`values` are on the whole time axis."""
    # A dry spell is no fault, and nothing is known of the zeros of a user's own quantity.
    zero_is_common = quantity not in ("wave_height", "wind_speed", "co")
    where = np.flatnonzero(np.abs(values) > 0 if zero_is_common else ~np.isnan(values))
    if len(where) < _STUCK_STEPS:
        return
    found, adjacent = values[where], np.diff(where) == 1
    span = (int(where[0]), int(where[-1]) + 1)
    for start, stop in _stuck(found, adjacent, step):
        detail = f"{found[start]:g}, {stop - start:,} times"
        yield Suspect(station, "stuck", int(where[start]), int(where[stop - 1]) + 1, detail)
    for code, count in _codes(found):
        yield Suspect(station, "code", *span, f"{code:g}, {count:,} times", code)
    if quantity == "precipitation" and adjacent.sum() > 0.5 * np.count_nonzero(values >= 0):
        changes = np.diff(found)[adjacent]
        rises, falls = np.count_nonzero(changes > 0), np.count_nonzero(changes < 0)
        if rises >= 30 and falls < 0.2 * rises:
            yield Suspect(station, "running_total", *span, f"{rises:,} rises and {falls:,} falls")


def _stuck(found: np.ndarray, adjacent: np.ndarray, step: int) -> Iterator[tuple[int, int]]:
    """Judged by how often that value otherwise repeats, since coarse rounding makes long runs."""
    repeats = adjacent & (found[1:] == found[:-1])
    starts, stops = runs(repeats)
    long = stops - starts + 1 >= max(_STUCK_SECONDS / step, _STUCK_STEPS)
    if not long.any():
        return
    spans, ordinary = (
        list(zip(starts[long].tolist(), stops[long].tolist(), strict=True)),
        adjacent.copy(),
    )
    for start, stop in spans:
        ordinary[start:stop] = False
    usual = (np.count_nonzero(repeats & ordinary) + 1) / (ordinary.sum() + 10)
    levels, index = np.unique(found[:-1], return_inverse=True)
    seen, again = (np.bincount(index, mask) for mask in (ordinary, repeats & ordinary))
    for start, stop in spans:
        level = np.searchsorted(levels, found[start])
        chance = (again[level] + 5 * usual) / (seen[level] + 5)
        # Weather persists, so a repeat makes the next one likelier: count every second one.
        if (seen[level] + 1) * chance ** ((stop - start) / 2 + 1) < _STUCK_CHANCE:
            yield start, stop + 1


def _codes(found: np.ndarray) -> Iterator[tuple[float, int]]:
    size = np.abs(found)
    high = found[size > 0.7 * CODES[0]]
    if len(high) < 5:
        return
    levels, counts = np.unique(high, return_counts=True)
    for index in np.flatnonzero(np.isin(np.abs(levels), CODES) & (counts >= 5)):
        near = np.abs(levels / levels[index] - 1) < 0.3
        near[index] = False
        if counts[index] > 4 * counts[near].max(initial=1):
            yield float(levels[index]), int(counts[index])
