"""Recognise a station's readings that count the same rain more than once."""

import numpy as np

from evgrid.ingest.steps import usual_gap

_ENOUGH_SPELLS = 15
_ENOUGH_REPORTS = 10


def moving_window(seconds: np.ndarray, values: np.ndarray) -> int:
    """Return the seconds that each value covers if they are moving totals, and else 0.

    In a moving total, the briefest shower stays for the whole window, at one value.
    """
    step = usual_gap(gaps := np.diff(seconds))
    edges = np.diff((values > 0).astype(np.int8))
    starts, stops = np.flatnonzero(edges > 0) + 1, np.flatnonzero(edges < 0) + 1
    stops = stops[stops > starts[0]] if len(starts) else stops[:0]
    starts = starts[: len(stops)]
    breaks = np.append(0, np.cumsum(gaps != step))
    whole = breaks[stops] == breaks[starts - 1]
    starts, lengths = starts[whole], (stops - starts)[whole]
    if len(lengths) < _ENOUGH_SPELLS or (window := int(np.quantile(lengths, 0.02))) < 3:
        return 0
    briefest = starts[lengths == window]
    is_level = values[briefest] == values[briefest + window - 1]
    # A longer total that was spread evenly over its steps begins only on their beat.
    is_spread = len(np.unique(seconds[starts] % (window * step))) == 1
    return window * step if is_level.sum() >= max(0.05 * len(lengths), 3) and not is_spread else 0


def on_the_window(seconds: np.ndarray, window: int) -> np.ndarray:
    """Mark moving totals that follow each other without overlap, from midnight if there is one."""
    phases = seconds % window
    distinct, counts = np.unique(phases, return_counts=True)
    return phases == distinct[np.argmax(counts >= counts.max() / 2)]


def interim_reports(seconds: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Mark readings between the routine ones, if each is the total since the last routine one.

    So it is in an airport's special reports. A logger's extra readings each stand alone, and the
    next is then as often less as more.
    """
    step, none = usual_gap(gaps := np.diff(seconds)), np.zeros(len(seconds), bool)
    if not step or (gaps >= step).all():
        return none
    phases, counts = np.unique(seconds % step, return_counts=True)
    is_extra = seconds % step != phases[counts.argmax()]
    intervals = (seconds - phases[counts.argmax()] - 1) // step
    compared = is_extra[:-1] & (values[:-1] > 0) & (np.diff(intervals) == 0)
    changes = np.diff(values)[compared]
    if len(changes) < _ENOUGH_REPORTS or np.mean(changes < 0) > 0.05 or np.mean(changes > 0) < 0.3:
        return none
    return is_extra
