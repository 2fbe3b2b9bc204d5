"""Give each time step of a station at most one value."""

from typing import NamedTuple

import numpy as np

from evgrid.errors import InputError
from evgrid.events.timeline import DAY
from evgrid.ingest.ledger import Ledger
from evgrid.ingest.spool import Series
from evgrid.ingest.steps import duration, step_flag
from evgrid.ingest.time_axis import Beat

# Of a station's readings. More means two stations or variables under one id, which is less likely
# in an agency's format: there a day is sometimes given again, corrected.
MAX_DISPUTED = {False: 0.005, True: 0.2}


class Aligned(NamedTuple):
    ticks: np.ndarray
    values: np.ndarray
    kept: np.ndarray  # the reading that stands for each


def aligned(
    series: Series, beat: Beat, sampled: bool, ledger: Ledger | None = None, official: bool = False
) -> Aligned:
    ticks, kept = beat.ticks(series.seconds), np.arange(len(series.seconds))
    if (ticks[1:] > ticks[:-1]).all():
        return Aligned(ticks, series.values, kept)
    seconds, values = series.seconds, series.values
    thinned = sampled and beat.step < DAY
    # Within a tick the nearest reading comes first, and of those at one moment the largest.
    shared = np.diff(ticks, prepend=ticks[0] - 1) == 0
    rows = np.flatnonzero(shared | np.roll(shared, -1))
    distance = np.abs(seconds[rows] - beat.seconds(ticks[rows]))
    kept[rows] = rows[np.lexsort((-values[rows], seconds[rows], distance, ticks[rows]))]
    winners = kept[np.maximum.accumulate(np.where(shared, 0, np.arange(len(ticks))))][shared]
    losers = kept[shared]
    apart, differ = seconds[losers] != seconds[winners], values[losers] != values[winners]
    disputed = differ & ~apart
    refused = (differ & apart & (not thinned)) | (
        disputed & (disputed.sum() > MAX_DISPUTED[official] * len(ticks))
    )
    if refused.any():
        first, second = sorted((winners[refused.argmax()], losers[refused.argmax()]))
        remedy = (
            "if they are of two stations, name the column of ids with `station_column` "
            "(--station-column); or, if a column tells them apart, choose with `select` (--select)."
        )
        if apart[refused.argmax()] and beat.step <= DAY:
            remedy = f"to sum or average them, set `step` ({step_flag(beat.step)}); {remedy}"
        raise InputError(
            f"Station '{series.station}' has two values in one time step of {duration(beat.step)}: "
            f"{values[first]:g} at {series.moment(first)} and {values[second]:g} at "
            f"{series.moment(second)}. Keep one; {remedy}"
        )
    between = apart & thinned
    same = ~differ & ~between
    if same.sum() < disputed.sum():  # in a stretch that is given again, some agree by chance
        disputed, same = disputed | same, same & False
    outcomes = {
        "Readings that repeat another exactly, counted once": same,
        "Second values for one station and time, of which the larger was kept": disputed,
        f"Readings between the steps of {duration(beat.step)}, set aside": between,
    }
    for what, mask in outcomes.items():
        if ledger and len(lost := losers[mask]):
            largest = values[lost].max() if mask is between else -np.inf
            ledger.count(what, series.place(lost[0]), len(lost), largest)
    return Aligned(ticks[~shared], values[kept[~shared]], kept[~shared])
