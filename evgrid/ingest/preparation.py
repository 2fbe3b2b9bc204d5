"""Make each of a station's readings the total of its own time step."""

from dataclasses import replace

import numpy as np
import pandas as pd

from evgrid.errors import InputError
from evgrid.events.timeline import DAY
from evgrid.ingest.ledger import Ledger
from evgrid.ingest.meaning.overlaps import interim_reports, moving_window, on_the_window
from evgrid.ingest.meaning.plausibility import MM_IN
from evgrid.ingest.meaning.running_totals import (
    ENOUGH_CHANGES,
    Changes,
    Schedule,
    increments,
    is_running,
    schedule_of,
)
from evgrid.ingest.readings import MULTI_DAY, Measure
from evgrid.ingest.spool import Series, Spool
from evgrid.ingest.steps import duration, usual_gap
from evgrid.study import Observations

_STATIONS_ASKED = 12
_READINGS_ASKED = 20_000
_LONGEST_CARRY = 62 * DAY  # after a longer gap the gauge has been emptied
_NEVER = 2**60
_NO_START = "Running totals with no reading just before them, set aside"


class Preparation:
    """Gives a spool's series without totals of several days, and with no rain counted twice."""

    def __init__(
        self, spool: Spool, measure: Measure, source: Observations, ledger: Ledger
    ) -> None:
        self._spool = spool
        self._is_log = source.absent == "dry"
        self._mm = 1 / MM_IN.get(measure.units, 1.0)
        self._ceiling = measure.quantity.ceilings.get(measure.units, np.inf)
        self._zone = source.timezone
        self.is_running = source.values == "running-total"
        could_run = measure.quantity.name == "precipitation" and not measure.official
        if source.values is None and could_run and self._all_run():
            self.is_running = True
            ledger.note(
                "The values seldom fall, so they were taken as running totals, and turned into "
                "each step's rain. If they are not, set `values: total` (--values total)."
            )
        self._could_overlap = source.values is None and could_run and not measure.is_maximum
        self.has_moving_totals = False
        self._plain: set[str] = set()  # the stations in which no overlap was found

    def _all_run(self) -> bool:
        """One such station among many is a fault, which screening reports."""
        stations = self._spool.stations
        verdicts: list[bool | None] = []
        for station in stations[:: max(len(stations) // _STATIONS_ASKED, 1)]:
            series = self._spool.series(station)
            if _counts_tips(series):
                verdicts.append(True)
            elif len(series.values) > 1:
                verdicts.append(is_running(*self._changes(series.take(slice(_READINGS_ASKED)))))
            if False in verdicts:
                return False
        return True in verdicts

    def _changes(self, series: Series) -> tuple[Changes, pd.Index]:
        values = series.values[:, None]
        times = self._clock(series.seconds[1:])
        gaps = np.diff(series.seconds)[:, None]
        follows = (gaps > 0) & (self._is_log | (gaps <= 1.5 * usual_gap(gaps)))
        return Changes.of(np.where(follows, values[:-1], np.nan), values[1:], self._mm), times

    def _clock(self, seconds: np.ndarray) -> pd.Index:
        """Return the times as the gauge's own clock showed them, by which its total restarts."""
        times = pd.DatetimeIndex(seconds.astype("datetime64[s]"))
        is_local = self._zone and usual_gap(np.diff(seconds[:1000])) < DAY
        return times.tz_localize("UTC").tz_convert(self._zone) if is_local else times

    def series(self, station: str, ledger: Ledger | None = None) -> Series:
        """What is set aside is counted in `ledger`, so give it only once for each station."""
        series = self._spool.series(station)
        if len(carried := self._spool.marks(station, "carried")):
            following = np.append(series.seconds, _NEVER)[np.searchsorted(series.seconds, carried)]
            totals = np.isin(series.seconds, following[following - carried <= _LONGEST_CARRY])
            series = _set_aside(series, totals, MULTI_DAY, ledger)
        if self.is_running and len(series.values) > 1:
            return self._differences(series, ledger)
        return self._without_overlaps(series, ledger) if self._could_overlap else series

    def _without_overlaps(self, series: Series, ledger: Ledger | None) -> Series:
        if series.station in self._plain:
            return series
        remedy = "If each is its own step's rain, set `values: total` (--values total)."
        first = series.take(slice(_READINGS_ASKED))
        if window := moving_window(first.seconds, first.values):
            if DAY % window:
                raise InputError(
                    f"{series.place(0)}: the values seem to be moving totals over "
                    f"{duration(window)}, from which no day's rain can be told. {remedy}"
                )
            self.has_moving_totals = True
            kept, what = on_the_window(series.seconds, window), "Moving totals that overlap others"
            told = (
                f"moving totals over {duration(window)}, so one of each {duration(window)} was kept"
            )
        elif (interim := interim_reports(series.seconds, series.values)).any():
            kept, what = ~interim, "Interim totals that the next routine reading includes"
            told = "totals since the last routine reading, so only the routine ones were kept"
        else:
            self._plain.add(series.station)
            return series
        if ledger:
            ledger.routine[what] += int(np.count_nonzero(~kept))
            ledger.note(f"The values at {{}} were taken as {told}. {remedy}", repr(series.station))
        series = series.take(kept)
        if window == DAY:  # a day goes by the date on which most of it lies
            return replace(series, seconds=(series.seconds - DAY // 2) // DAY * DAY)
        return series

    def _differences(self, series: Series, ledger: Ledger | None) -> Series:
        repeats = np.append(False, (np.diff(series.seconds) == 0) & (np.diff(series.values) == 0))
        if ledger:
            ledger.routine["Running totals that repeat another"] += int(repeats.sum())
        series = series.take(~repeats)
        values, gaps = series.values, np.diff(series.seconds)
        schedule = schedule_of(*self._changes(series)) if len(gaps) else Schedule()
        restarts = schedule.restarts(self._clock(series.seconds))
        # A weighing gauge wavers. Rain counts only once the total passes its highest so far.
        stretch = np.cumsum(restarts | np.append(False, values[1:] < 0.5 * values[:-1]))
        highest = pd.Series(values).groupby(stretch).cummax().to_numpy()
        rain = np.round(increments(np.append(np.nan, highest[:-1]), values, restarts), 9)
        is_log = self._is_log or _counts_tips(series)
        after_gap = np.append(True, (gaps > 1.5 * usual_gap(gaps)) & (not is_log))
        is_level = np.append(False, np.diff(values) == 0) & (values > 0)
        unknown = after_gap & ~restarts & ~(is_level | (values == 0))
        rain[0] = values[0] if restarts[0] else 0.0
        if ledger:
            ledger.state("The running totals restart {}.", schedule)
        series = _set_aside(replace(series, values=rain), unknown, _NO_START, ledger)
        what = "Rises of a running total that no rain could make, set aside"
        longest = max(usual_gap(gaps) / DAY, 1) ** 0.5
        return _set_aside(series, series.values > self._ceiling * longest, what, ledger)


def _counts_tips(series: Series) -> bool:
    """Recognise a logger that writes its total at each tip: always more, at no regular time."""
    gaps, rises = np.diff(series.seconds[:2000]), np.diff(series.values[:2000])
    if len(gaps) < ENOUGH_CHANGES or np.mean(rises > 0) < 0.8 or np.mean(rises < 0) > 0.02:
        return False
    return bool(np.mean(gaps == usual_gap(gaps)) < 0.5 and np.gcd.reduce(gaps) <= 60)


def _set_aside(series: Series, mask: np.ndarray, what: str, ledger: Ledger | None) -> Series:
    if not mask.any():
        return series
    if ledger:
        largest = series.values[mask].max() or -np.inf
        ledger.count(what, series.place(int(mask.argmax())), int(mask.sum()), largest)
    blanks = np.union1d(series.blanks, series.seconds[mask])
    return replace(series.take(~mask), blanks=blanks)
