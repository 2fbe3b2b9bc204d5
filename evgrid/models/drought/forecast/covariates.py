"""What is known in each dry month of an episode, from the data up to that month.

The thesis's covariates keep its names. The outlook is evgrid's: it knows which months are about to
leave the signal, and what the coming calendar months usually bring.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from evgrid.compiled import kernel
from evgrid.events.episodes import Episodes
from evgrid.events.signal import WINDOW, by_calendar_month

OF_THE_EPISODE = ("intt", "difint", "durt", "deft", "imaxt", "dimaxt", "rec", "direc")
OF_THE_SPELL = ("durpst", "defpst", "imaxpst", "dimaxpst")
FLAGS = ("estimax", "estrec", "estimaxpst")
OUTLOOK = ("shortfall", "relapse", "expected")
# Stored models refer to these by position.
COLUMNS = (*OF_THE_EPISODE, *OF_THE_SPELL, *FLAGS, "nper", *OUTLOOK)
_SUREST = 3.5  # normal deviations
_LEAST_MONTHS = 0.2


class Rows(NamedTuple):
    """One for each dry month. `remaining` counts the months to the episode's last."""

    site: np.ndarray
    first: np.ndarray  # of its episode
    month: np.ndarray
    remaining: np.ndarray
    values: np.ndarray  # over (row, column)

    def at(self, which: np.ndarray) -> "Rows":
        return Rows(*(column[which] for column in self))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def episode(self) -> np.ndarray:
        return np.cumsum(self.month == self.first) - 1

    def column(self, name: str) -> np.ndarray:
        return self.values[:, COLUMNS.index(name)]


@kernel
def _describe(
    signal: np.ndarray,
    levels: np.ndarray,
    episodes: np.ndarray,
    places: np.ndarray,
    out: np.ndarray,
) -> None:
    """`levels` are each site's two thresholds and its unit of intensity."""
    row = 0
    for site, first, last in episodes:
        low, high, unit = levels[0, site], levels[1, site], levels[2, site]
        before = (low - signal[site, first - 1]) / unit if first else np.nan
        deficit = top = crest = own_deficit = own_top = 0.0
        top_at = crest_at = own_at = began = spells = 0
        for t in range(first, last + 1):
            now = (low - signal[site, t]) / unit
            deficit += (high - signal[site, t]) / unit
            if now > 0:
                if not before > 0:
                    spells, began, own_deficit, own_top = spells + 1, t, 0.0, 0.0
                own_deficit += now
                top, top_at = (now, t) if now >= top else (top, top_at)
                own_top, own_at = (now, t) if now >= own_top else (own_top, own_at)
                crest, crest_at = (crest, crest_at) if now < before else (now, t)
                own = out[row]
                own[0], own[1] = now, now - (0.0 if np.isnan(before) else before)
                own[2], own[3], own[4], own[5] = t - first + 1, deficit, top, t - top_at
                own[6], own[7], own[8], own[9] = crest, t - crest_at, t - began + 1, own_deficit
                own[10], own[11], own[15] = own_top, t - own_at, spells
                own[12], own[13], own[14] = t > top_at, t > crest_at, t > own_at
                places[0, row], places[1, row], places[2, row] = site, first, t
                places[3, row], row = last - t, row + 1
            before = now
    places[0, row:] = -1


@kernel
def _look_ahead(
    totals: np.ndarray,
    climate: np.ndarray,
    threshold: np.ndarray,
    sites: np.ndarray,
    months: np.ndarray,
    horizon: int,
    out: np.ndarray,
) -> None:
    """By how many deviations the usual rain would leave each coming month's signal short."""
    for row in range(sites.size):
        site, t = sites[row], months[row]
        short, variance, most, dry = np.float64(threshold[site]), 1e-12, -_SUREST, _LEAST_MONTHS
        for lag in range(WINDOW):
            short -= totals[site, t - lag]
        for ahead in range(1, WINDOW + 1):
            short += totals[site, t - WINDOW + ahead] - climate[0, site, (t + ahead) % 12]
            variance += climate[1, site, (t + ahead) % 12]
            score = min(max(short / math.sqrt(variance), -_SUREST), _SUREST)
            dry += math.erfc(-score / math.sqrt(2)) / 2
            most = max(most, score) if ahead <= horizon else most
            if ahead == 1:
                out[row, 0] = score
        out[row, 1], out[row, 2] = most, math.log(dry)


def climate_of(totals: np.ndarray) -> np.ndarray:
    """The mean and the variance of each calendar month, over (2, site, month)."""
    months = by_calendar_month(totals).astype(float)
    counts = np.maximum(np.count_nonzero(~np.isnan(months), axis=2), 1)
    mean = np.nansum(months, axis=2) / counts
    return np.array([mean, np.nansum((months - mean[..., None]) ** 2, axis=2) / counts])


def rows_of(signal: np.ndarray, levels: np.ndarray, found: Episodes) -> Rows:
    """Without the outlook. `levels` are over (threshold, deficit's origin, unit; site)."""
    size = int(found.duration.sum())
    places, values = np.empty((4, size), np.int32), np.zeros((size, len(COLUMNS)))
    episodes = np.column_stack([found.site, found.first, found.last])
    _describe(signal, np.ascontiguousarray(levels, float), episodes, places, values)
    return Rows._make([*places, values]).at(places[0] >= 0)


def with_outlook(
    rows: Rows, totals: np.ndarray, climate: np.ndarray, threshold: np.ndarray, remission: int
) -> Rows:
    out = np.empty((len(rows.site), len(OUTLOOK)))
    _look_ahead(totals, climate, threshold, rows.site, rows.month, remission + 1, out)
    return rows._replace(values=np.hstack([rows.values[:, : -len(OUTLOOK)], out]))
