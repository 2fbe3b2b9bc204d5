"""Faults in tables of yearly maxima, which have too few values for the rules of daily records."""

from collections.abc import Iterator

import numpy as np

from evgrid.ingest.screening.neighbours import Neighbourhood, median, unit_factor
from evgrid.ingest.screening.suspects import Suspect, runs

_LEAST_YEARS = 8
_LEAST_TOGETHER = 3  # stations in a year, or years in a row
_DEVIATIONS = 3.5
_STORM_KM = 100.0
_OVER_NEIGHBOURS = 0.8  # of the logarithm that makes an outlier
_OUTLIER_TIMES = (5.0, 1.8)  # a station's usual maximum, and its next largest


def maxima_suspects(maxima: np.ndarray, around: Neighbourhood, quantity: str) -> Iterator[Suspect]:
    """`maxima` are over (station, year).

    A desert's maxima differ many times over, so a ratio must be rare for its station too.
    """
    logs = np.log(np.where(maxima > 0, maxima, np.nan), dtype=float)
    logs[np.count_nonzero(~np.isnan(logs), axis=1) < _LEAST_YEARS] = np.nan
    logs -= median(logs)[:, None]
    spreads = 1.4826 * median(np.abs(logs))
    in_other_units = _in_other_units(logs, spreads, np.log(unit_factor(quantity)))
    for station in np.flatnonzero(in_other_units.any(axis=1)).tolist():
        for start, stop in zip(*runs(in_other_units[station]), strict=True):
            detail = f"{np.exp(median(logs[station, start:stop])):.2g} times its other years"
            yield Suspect(station, "units", int(start), int(stop), detail)
    logs[in_other_units] = np.nan
    ordered = -np.sort(-logs, axis=1)
    usual, following = np.log(_OUTLIER_TIMES) * np.log(unit_factor(quantity)) / np.log(5)
    towers = (ordered[:, 0] > usual) & (ordered[:, 0] - ordered[:, 1] > following)
    for station in np.flatnonzero(towers & (ordered[:, 0] > _DEVIATIONS * spreads)).tolist():
        year = int(np.nanargmax(logs[station]))
        nearby = np.fmax.reduce(logs[around.of(station, _STORM_KM), year], initial=0)
        if ordered[station, 0] - nearby < _OVER_NEIGHBOURS * usual:
            continue  # they had the storm too
        detail = f"{maxima[station, year]:g}, {np.exp(ordered[station, 0]):.2g} times its usual"
        yield Suspect(station, "outlier", year, year + 1, detail)


def _in_other_units(logs: np.ndarray, spreads: np.ndarray, limit: float) -> np.ndarray:
    """Mark years in which most stations are far off, and a station's runs of such years."""
    marked = np.zeros(logs.shape, bool)
    for sign in (1, -1):
        far = sign * logs > np.maximum(limit, 2 * spreads)[:, None]
        for station in np.flatnonzero(far.sum(axis=1) >= _LEAST_TOGETHER).tolist():
            for start, stop in zip(*runs(far[station]), strict=True):
                marked[station, start:stop] |= stop - start >= _LEAST_TOGETHER
        reporting = np.count_nonzero(~np.isnan(logs), axis=0)
        together = far.sum(axis=0) >= np.maximum(0.6 * reporting, _LEAST_TOGETHER)
        marked |= together & (sign * logs > limit / 2)
    return marked
