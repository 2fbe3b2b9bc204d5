"""One pass over a network, which finds what is suspect in it."""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from evgrid.errors import listing
from evgrid.events.timeline import DAY, YEAR
from evgrid.ingest.meaning.plausibility import MM_IN, yearly_total_notes
from evgrid.ingest.network import Network
from evgrid.ingest.screening.maxima import maxima_suspects
from evgrid.ingest.screening.neighbours import Neighbourhood, unit_suspects, zero_month_suspects
from evgrid.ingest.screening.positions import network_notes, position_suspects
from evgrid.ingest.screening.series import series_suspects
from evgrid.ingest.screening.suspects import ALWAYS_KEPT, KINDS, Suspect
from evgrid.ingest.wet_logs import WET_LOG_NOTE
from evgrid.spatial.geometry import to_km

_TYPICAL_COUNT = 30  # positive values that give a year's mean
_MONTH_DAYS = 25


def _starts(labels: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(labels, prepend=labels[0] - 1))


class Review:
    """Give `add` each of the network's blocks."""

    def __init__(self, network: Network) -> None:
        self._network, times, size = network, network.times, len(network.stations)
        gaps = times[1:1000] - times[:999][: len(times) - 1]
        self._step = max(int(gaps.min().total_seconds()), 1) if len(times) > 1 else DAY
        year, month, day = (np.asarray(getattr(times, part)) for part in ("year", "month", "day"))
        self._years, self._months = _starts(year), _starts(12 * year + month)
        self._days, self._month = _starts(400 * year + 32 * month + day), month - 1
        self._is_rain = network.quantity.name == "precipitation" and self._step <= DAY
        self._typical, self._peaks = np.full((2, size, len(self._years)), np.nan, np.float32)
        self._wet = np.full((size, len(self._months) * self._is_rain), np.nan, np.float32)
        self._own: list[Suspect] = []
        self._totals, self._observed = np.zeros((2, size))
        self._whole_numbers = True
        self._counts, self._largest = np.zeros(len(times), np.int64), (-np.inf, 0, 0)
        positions = network.stations.reindex(columns=["lon", "lat"]).to_numpy(float)
        self._lon, self._lat = positions.T

    @classmethod
    def of(cls, network: Network) -> "Review":
        review = cls(network)
        for start, block in network.blocks():
            review.add(start, block)
        return review

    def add(self, start: int, block: np.ndarray) -> None:
        rows, observed, positive = slice(start, start + len(block)), ~np.isnan(block), block > 0
        self._counts += observed.sum(axis=0, dtype=np.int32)
        peaks = np.fmax.reduceat(block, self._years, axis=1)
        if (top := np.fmax.reduce(peaks, None)) > self._largest[0]:
            row = int((peaks == top).any(axis=1).argmax())
            self._largest = (float(top), start + row, int((block[row] == top).argmax()))
        counts, wet = (_sums(mask, self._years) for mask in (observed, positive))
        self._peaks[rows] = np.where(2 * counts >= counts.max(axis=1, keepdims=True), peaks, np.nan)
        amounts = np.fmax(block, 0, dtype=np.float32)
        self._totals[rows], self._observed[rows] = amounts.sum(axis=1), counts.sum(axis=1)
        self._whole_numbers &= not np.any(peaks % 1 > 0)
        roots = np.add.reduceat(np.sqrt(amounts, out=amounts), self._years, axis=1)
        enough = wet >= _TYPICAL_COUNT * max(DAY // self._step // 4, 1)
        self._typical[rows] = (roots / np.where(enough, wet, np.nan)) ** 2
        if self._is_rain:
            self._wet[rows] = self._wet_days(observed, positive)
        for station, values in enumerate(block, start):
            self._own += series_suspects(station, values, self._step, self._network.quantity.name)

    def _wet_days(self, observed: np.ndarray, positive: np.ndarray) -> np.ndarray:
        whole = _sums(observed, self._months) >= _MONTH_DAYS * DAY / self._step
        if self._step < DAY:
            positive = np.logical_or.reduceat(positive, self._days, axis=1)
        firsts = np.searchsorted(self._days, self._months)
        return np.where(whole, _sums(positive, firsts), np.nan)

    @property
    def observed(self) -> np.ndarray:
        """Whether any station has a value, at each time step."""
        return self._counts > 0

    @property
    def by_month(self) -> np.ndarray:
        """The count of values in each month of the year."""
        return np.bincount(self._month, self._counts, 12)

    @cached_property
    def suspects(self) -> list[Suspect]:
        quantity, steps = self._network.quantity, len(self._network.times)
        around, found = Neighbourhood(to_km(self._lon, self._lat)), list(self._own)
        if quantity.ceilings:  # a user's own quantity may differ by any factor from place to place
            edges = np.append(self._years, steps)
            found += unit_suspects(self._typical, self._peaks, edges, around, quantity.name)
            if self._step > 300 * DAY:
                found += maxima_suspects(self._peaks, around, quantity.name)
        if self._is_rain:
            months, edges = self._month[self._months], np.append(self._months, steps)
            found += zero_month_suspects(self._wet, months, edges, around)
        found += position_suspects(self._lon, self._lat, steps, quantity.name)
        return sorted(found, key=lambda suspect: suspect[:4])

    def _time(self, step: int) -> str:
        length = 4 if self._step > 300 * DAY else 7 if self._step > DAY else 10
        return str(self._network.times[step])[: length if self._step >= DAY else 16]

    def table(self, dropped: bool) -> pd.DataFrame:
        ids = self._network.ids
        actions = {k: "dropped" if dropped and k not in ALWAYS_KEPT else "kept" for k in KINDS}
        rows = [
            (
                ids[s.station],
                s.kind,
                self._time(s.start),
                self._time(s.stop - 1),
                s.detail,
                actions[s.kind],
            )
            for s in self.suspects
        ]
        return pd.DataFrame(rows, columns=["station", "kind", "first", "last", "detail", "action"])

    def notes(self, dropped: bool) -> list[str]:
        ids = self._network.ids
        notes = network_notes(self._lon, self._lat, self._network.quantity.name)
        notes += self._yearly_total_notes()
        remedy = (
            "They were dropped" if dropped else "They are kept unless a study has `suspect: drop`"
        )
        for kind, text in KINDS.items():
            found = sorted(
                (s for s in self.suspects if s.kind == kind), key=lambda s: s.start - s.stop
            )
            whole = (0, len(self._network.times))
            cases = [
                f"'{ids[s.station]}'"
                + ("" if s[2:4] == whole else f" {self._since(s)} {self._time(s.start)}")
                + f" ({s.detail})"
                for s in found
            ]
            outcome = "They are kept, so check them" if kind in ALWAYS_KEPT else remedy
            if cases:
                notes.append(
                    f"{text}: {listing(cases, 3)}. {outcome}; a run's screening.csv lists all."
                )
        return notes

    @staticmethod
    def _since(suspect: Suspect) -> str:
        return "from" if suspect.stop > suspect.start + 1 else "in"

    def _yearly_total_notes(self) -> list[str]:
        """Of the usual station. One that differs from its neighbours is a suspect of its own."""
        network, steps_a_year = self._network, YEAR / self._step
        long_enough = self._observed >= 0.9 * steps_a_year
        is_wet_log = any(WET_LOG_NOTE in note for note in network.notes)
        is_total = network.quantity.name == "precipitation" and not network.holds_maxima
        if not (is_total and long_enough.any()) or is_wet_log or self._step > 32 * DAY:
            return []
        mm = MM_IN[network.units]
        yearly = np.median(self._totals[long_enough] / self._observed[long_enough]) * steps_a_year
        whole_numbers = self._whole_numbers and network.units == "mm"
        return yearly_total_notes(yearly * mm, self._largest[0] * mm, self._step, whole_numbers)

    def without_suspects(self) -> Network:
        by_station, network = defaultdict(list), self._network
        for suspect in self.suspects:
            if suspect.kind not in ALWAYS_KEPT:
                by_station[suspect.station].append(suspect)

        def rows(start: int, stop: int) -> np.ndarray:
            block = network.rows(start, stop).copy()
            for station, row in enumerate(block, start):
                for suspect in by_station.get(station, ()):
                    part = row[suspect.start : suspect.stop]
                    part[slice(None) if suspect.value is None else part == suspect.value] = np.nan
            return block

        return replace(network, rows=rows)

    def account(self) -> str:
        """What the network holds, in a line."""
        network, (largest, station, step) = self._network, self._largest
        first, last = (self._time(end)[:10] for end in (0, -1))
        noun = "stations" if len(network.stations) > 1 else "station"
        text = (
            f"{self._counts.sum():,} values of {network.quantity.long_name} in {network.units} at "
            f"{len(network.stations):,} {noun}, {first} to {last}"
        )
        where = f"({network.ids[station]}, {self._time(step)})"
        return f"{text}, the largest {largest:g} {where}" if self._counts.any() else text


def _sums(mask: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.add.reduceat(mask.view(np.uint8), starts, axis=1, dtype=np.int32)
