"""Dry spells of a signal, and the droughts that they are pooled into."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from evgrid.compiled import kernel


class State(IntEnum):
    """Stored in results."""

    NO_DROUGHT = 0
    INDETERMINATE = 1  # not dry, but too soon after a spell or a gap to say that it is over
    DROUGHT = 2
    UNKNOWN = 3


class Pooling(NamedTuple):
    """Spells are one drought if at most `remission` months lie between them; and, `by_recovery`,
    if none of those is over the upper threshold."""

    remission: int
    by_recovery: bool


SPELLS = Pooling(0, False)


class Episodes(NamedTuple):
    """Over the episodes of all sites, in order. `first`, `last` and `worst` are months."""

    site: np.ndarray
    first: np.ndarray
    last: np.ndarray
    worst: np.ndarray
    spells: np.ndarray
    open_start: np.ndarray  # it may have begun in a gap, or before the record
    open_end: np.ndarray
    deficit: np.ndarray
    peak: np.ndarray

    def at(self, which: np.ndarray) -> "Episodes":
        return Episodes(*(column[which] for column in self))

    @property
    def duration(self) -> np.ndarray:
        return self.last - self.first + 1

    @property
    def middle(self) -> np.ndarray:
        return self.first + (self.last - self.first) // 2

    @property
    def censored(self) -> np.ndarray:
        return self.open_start | self.open_end


@kernel
def _walk(
    signal: np.ndarray,
    thresholds: np.ndarray,
    remission: int,
    by_recovery: bool,
    out: np.ndarray,
    states: np.ndarray,
) -> int:
    """Fills as many rows of `out` as it has, and counts them all. `states` are at the end."""
    count, spare = 0, np.empty(out.shape[1])
    for site in range(signal.shape[0]):
        low, high = np.float64(thresholds[0, site]), np.float64(thresholds[1, site])
        # `joinable` is whether a dry month now could belong with one before it, seen or not.
        row, joinable, begun, lull, pending, state = spare, True, False, 0, 0.0, State.UNKNOWN
        for t in range(signal.shape[1]):
            value = signal[site, t]
            if value < low:
                if not begun:
                    row = out[count] if count < out.shape[0] else spare
                    row[:] = 0.0
                    row[0], row[1], row[4], row[5], row[6] = site, t, 1.0, joinable, 1.0
                    count, begun = count + 1, True
                elif lull:
                    row[4], row[7] = row[4] + 1, row[7] + pending
                if low - value > row[8]:
                    row[3], row[8] = t, low - value
                row[2], row[7] = t, row[7] + (high - value)
                joinable, lull, pending, state = True, 0, 0.0, State.DROUGHT
            elif value >= low:
                lull, pending = lull + 1, pending + (high - value)
                if joinable and (lull > remission or (by_recovery and value > high)):
                    if begun:
                        row[6] = 0.0
                    joinable = begun = False
                state = State.INDETERMINATE if joinable else State.NO_DROUGHT
            else:
                joinable, begun, lull, state = True, False, 0, State.UNKNOWN
        states[site] = state.value
    return count


def find_episodes(
    signal: np.ndarray, thresholds: np.ndarray, pooling: Pooling
) -> tuple[Episodes, np.ndarray]:
    """With each site's `State` in the last month. `signal` is over (site, month).

    A month is dry under the first of `thresholds`, and deficits are from the second.
    """
    signal, thresholds = (np.require(a, np.float32, ["C", "W"]) for a in (signal, thresholds))
    states, size = np.empty(len(signal), np.uint8), signal.size // 24
    while (count := _walk(signal, thresholds, *pooling, out := np.empty((size, 9)), states)) > size:
        size = count
    columns = out[:count].T
    return Episodes(*columns[:5].astype(np.int32), *(columns[5:7] > 0), *columns[7:]), states


def find_spells(signal: np.ndarray, threshold: np.ndarray) -> tuple[Episodes, np.ndarray]:
    return find_episodes(signal, np.array([threshold, threshold]), SPELLS)
