"""Records of rain that leave out the dry time steps."""

from collections.abc import Callable

import numpy as np

from evgrid.events.timeline import DAY, YEAR
from evgrid.ingest.ledger import Ledger
from evgrid.ingest.spool import Series, time_text

WET_LOG_NOTE = "Only the wet time steps seem to have rows"
_LONGEST_DRY = YEAR
_LONG_DRY = 180 * DAY


def note_wet_log(series: Series, step: int, ledger: Ledger) -> None:
    """Warn of a record with many short gaps, whose readings are mostly wet."""
    count = len(series.seconds)
    if count < 10 or step > DAY or count * step > 0.6 * (series.seconds[-1] - series.seconds[0]):
        return
    breaks = np.count_nonzero(np.diff(series.seconds) > 1.5 * step)
    if breaks > 0.05 * count and np.mean(series.values > 0) > (0.85 if step == DAY else 0.3):
        ledger.note(
            f"{WET_LOG_NOTE} at {{}}. The others count as unobserved, so few years can be used. If "
            "they were dry, set `absent: dry` (--absent dry).",
            repr(series.station),
        )


def working_stretches(
    series: Series, ticks_of: Callable[[np.ndarray], np.ndarray]
) -> list[tuple[int, int]]:
    """List the first and last tick of each stretch in which the gauge is taken to have worked.

    It did not between two rows that are both marked missing, nor in a whole year without rows.
    """
    times = np.union1d(series.seconds, series.blanks)
    if not len(times):
        return []
    is_blank = ~np.isin(times, series.seconds)
    broken = (np.diff(times) > _LONGEST_DRY) | (is_blank[1:] & is_blank[:-1])
    ticks = ticks_of(times)
    firsts, lasts = ticks[np.append(True, broken)], ticks[np.append(broken, True)]
    return list(zip(firsts.tolist(), lasts.tolist(), strict=True))


def note_long_silences(series: Series, ledger: Ledger) -> None:
    gaps = np.diff(series.seconds)
    for index in np.flatnonzero(gaps > _LONG_DRY)[:10]:
        taken = "unobserved" if gaps[index] > _LONGEST_DRY else "dry; mark them if they are missing"
        ledger.note(
            f"Months without any row were taken as {taken}: {{}}.",
            f"'{series.station}', {gaps[index] // DAY} days from "
            f"{time_text(series.seconds[index])}",
        )
