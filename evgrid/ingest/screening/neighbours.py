"""Faults that show against other stations, or against a station's other years."""

from collections.abc import Iterator

import numpy as np

from evgrid.ingest.screening.suspects import Suspect, runs

NEIGHBOURS = 5
_NEAR_KM, _FAR_KM = 100.0, 300.0
_UNIT_FACTORS = {"precipitation": 5.0, "wave_height": 2.8, "wind_speed": 3.0}
_OTHER_FACTOR = 7.0
_DRY_SURPRISE = 7.0  # wet days that were to be expected


def nearest(points: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distances and indices of the closest of `among`, as many as `NEIGHBOURS` and one."""
    count = min(NEIGHBOURS + 1, len(among))
    if len(points) * len(among) > 10**6:
        from scipy.spatial import KDTree  # slow to import

        return KDTree(among).query(points, list(range(1, count + 1)))
    distances = np.linalg.norm(points[:, None] - among, axis=-1)
    index = np.argsort(distances, axis=1, kind="stable")[:, :count]
    return np.take_along_axis(distances, index, 1), index


class Neighbourhood:
    def __init__(self, points: np.ndarray) -> None:
        """`points` are in km, and NaN where unknown."""
        self.placed = np.flatnonzero(~np.isnan(points[:, 0]))
        distances, index = nearest(points[self.placed], points[self.placed])
        self._around = dict(
            zip(self.placed, zip(distances, self.placed[index], strict=True), strict=True)
        )

    def of(self, station: int, km: float) -> np.ndarray:
        distances, others = self._around.get(station, (np.empty(0), np.empty(0, int)))
        return others[(distances <= km) & (others != station)]


def median(values: np.ndarray) -> np.ndarray:
    """Along the last axis, of what is not NaN."""
    if not values.shape[-1]:
        return np.full(values.shape[:-1], np.nan)
    ordered, count = np.sort(values), np.count_nonzero(~np.isnan(values), axis=-1, keepdims=True)
    middle = [
        np.take_along_axis(ordered, np.maximum(i, 0), -1) for i in ((count - 1) // 2, count // 2)
    ]
    return (middle[0] + middle[1])[..., 0] / 2


def unit_factor(quantity: str) -> float:
    """Return the ratio from which a difference is more likely one of units than of weather."""
    return _UNIT_FACTORS.get(quantity, _OTHER_FACTOR)


def unit_suspects(
    typical: np.ndarray, peaks: np.ndarray, edges: np.ndarray, around: Neighbourhood, quantity: str
) -> Iterator[Suspect]:
    """Over (station, year): the squared mean root of the positive values, where there are enough,
    and the maximum. Roots and medians keep one storm, however great, from counting."""
    factor = unit_factor(quantity)
    levels, usual = median(peaks), median(typical)
    for station in np.flatnonzero(levels > 0).tolist():
        others, limit = around.of(station, _FAR_KM), factor
        if not len(around.placed):
            others, limit = np.delete(np.arange(len(levels)), station)[:200], _OTHER_FACTOR
        others = others[levels[others] > 0]
        ratios = typical[station] / usual[station]
        odd = _beyond(ratios, factor)
        if odd.any():
            reference = median(usual[others]) if len(others) else np.nan
            distances = np.abs(
                np.log(np.divide([median(typical[station, odd]), usual[station]], reference))
            )
            if distances[0] < distances[1] / 2:  # most of the record is what is wrong
                ratios = typical[station] / median(typical[station, odd])
                odd = _beyond(ratios, factor)
            for start, stop in zip(*runs(odd), strict=True):
                detail = f"{median(ratios[start:stop]):.2g} times its other years"
                yield Suspect(station, "units", edges[start], edges[stop], detail)
        elif len(others) >= 2:
            each = levels[station] / levels[others]
            if _beyond(ratio := median(each), limit) and _beyond(each, limit / 2).mean() > 0.75:
                yield Suspect(station, "units", 0, edges[-1], f"{ratio:.2g} times its neighbours")


def _beyond(ratio: np.ndarray, factor: float) -> np.ndarray:
    return (ratio > factor) | (ratio < 1 / factor)


def zero_month_suspects(
    wet: np.ndarray, months: np.ndarray, edges: np.ndarray, around: Neighbourhood
) -> Iterator[Suspect]:
    """`wet` counts wet days over (station, month), and is NaN for a month not mostly observed."""
    for station in np.flatnonzero((wet == 0).any(axis=1)).tolist():
        own = wet[station]
        dry = np.flatnonzero(own == 0)
        expected = np.zeros(len(own))
        expected[dry] = _from_other_years(own, months)[months[dry]]
        if len(others := around.of(station, _NEAR_KM)):
            both = ~np.isnan(wet[others] + own) & (own > 0)
            shares = np.where(both, own, 0).sum(1) / (np.where(both, wet[others], 0).sum(1) + 1)
            scaled = wet[others][:, dry] * np.minimum(shares, 1)[:, None]
            witnessed = np.count_nonzero(~np.isnan(scaled), axis=0) >= 2
            expected[dry[witnessed]] = np.fmin.reduce(scaled, axis=0)[witnessed]
        for start, stop in zip(*runs(own == 0), strict=True):
            if (total := expected[start:stop].sum()) >= _DRY_SURPRISE:
                detail = f"no wet day, where at least {total:.0f} were to be expected"
                yield Suspect(station, "zero_months", edges[start], edges[stop], detail)


def _from_other_years(own: np.ndarray, months: np.ndarray) -> np.ndarray:
    """A low guess of the wet days in each month of the year, since real droughts happen."""
    by_month = np.full((12, len(own) // 12 + 2), np.nan)
    by_month[months, (np.arange(len(own)) + months[0]) // 12] = own
    guess = 0.7 * (median(by_month) - 3)
    return np.where(np.count_nonzero(by_month >= 0, axis=1) >= 3, np.maximum(guess, 0), 0)
