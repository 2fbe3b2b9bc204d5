"""Give each time step of a station at most one value."""

import numpy as np

from evgrid.errors import InputError
from evgrid.events.timeline import DAY
from evgrid.ingest.ledger import Ledger
from evgrid.ingest.spool import Series
from evgrid.ingest.time_axis import Beat, duration

MAX_DISPUTED = 0.005  # of a station's readings; more means two stations or variables under one id


def aligned(
    series: Series, beat: Beat, sampled: bool, ledger: Ledger | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The ticks, and which reading stands for each."""
    ticks, kept = beat.ticks(series.seconds), np.arange(len(series.seconds))
    if (ticks[1:] > ticks[:-1]).all():
        return ticks, kept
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
        disputed & (disputed.sum() > MAX_DISPUTED * len(ticks))
    )
    if refused.any():
        first, second = sorted((winners[refused.argmax()], losers[refused.argmax()]))
        raise InputError(
            f"Station '{series.station}' has two values in one time step of {duration(beat.step)}: "
            f"{values[first]:g} at {series.moment(first)} and {values[second]:g} at "
            f"{series.moment(second)}. Keep one; or, if they are of two stations, name the "
            "column of ids `station`. Shorter steps are not summed."
        )
    between = apart & thinned
    outcomes = {
        "Readings that repeat another exactly, counted once": ~differ & ~between,
        "Second values for one station and time, of which the larger was kept": disputed,
        f"Readings between the steps of {duration(beat.step)}, set aside": between,
    }
    for what, mask in outcomes.items():
        if ledger and len(lost := losers[mask]):
            largest = values[lost].max() if mask is between else -np.inf
            ledger.count(what, series.place(lost[0]), len(lost), largest)
    return ticks[~shared], kept[~shared]
