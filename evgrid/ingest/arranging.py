"""Put every station's readings on one regular time axis."""

from functools import partial

import numpy as np

from evgrid.errors import InputError, listing
from evgrid.events.timeline import DAY, YEAR
from evgrid.ingest.alignment import Aligned, aligned
from evgrid.ingest.ledger import Ledger
from evgrid.ingest.preparation import Preparation
from evgrid.ingest.readings import Measure
from evgrid.ingest.restepping import Restepping, is_tip_log
from evgrid.ingest.screening.values import refuse_undeclared_code
from evgrid.ingest.spool import Series, Spool
from evgrid.ingest.steps import are_stamped_at_end, duration, restep_statement, step_flag
from evgrid.ingest.time_axis import (
    Beat,
    Cadence,
    cadence_of,
    check_size,
    check_strays,
    common_beat,
    note_strays,
    usual_step,
)
from evgrid.ingest.wet_logs import note_long_silences, note_wet_log, working_stretches
from evgrid.study import Observations

_TIP_STEP = 60


class Arrangement:
    """Settles the time step, and then gives each station's row of values.

    With a `stored` beat, the readings are put on that.
    """

    def __init__(
        self,
        spool: Spool,
        measure: Measure,
        source: Observations,
        stored: Beat | None,
        ledger: Ledger,
    ) -> None:
        self._spool, self._measure, self._source = spool, measure, source
        self._is_rain = measure.quantity.name == "precipitation"
        self._is_dry = source.absent == "dry"
        if self._is_dry and not self._is_rain:
            raise InputError(f"`absent: dry` is for rain, not {measure.quantity.long_name}.")
        self._prepared = Preparation(spool, measure, source, ledger)
        self._restepping: Restepping | None = None
        self._restepped: set[str] = set()  # the stations that it applies to
        self._has_tips = False
        self._years: set[int] = set()
        self.duration = measure.duration  # of one value, if that is not the time step
        cadences = [self._examine(station, ledger) for station in spool.stations]
        self.beat = self._settle_beat(cadences, stored, ledger)
        self.first, self.last = self.beat.ticks(np.array([e.seconds for e in spool.ends])).tolist()
        if self.first == self.last and not stored:
            raise InputError(
                f"{spool.ends[0].place}: there is only one time step. Give whole records."
            )
        steps = self.last - self.first + 1
        check_size(len(cadences), steps, *spool.ends)
        check_strays(steps, len(self._years), spool)
        ends = self._check_stations(ledger)
        if (
            self._restepped or self._prepared.has_moving_totals
        ) and ends:  # the steps at the ends may be incomplete, or lie beyond
            self.first, self.last = min(ends), max(max(ends), min(ends) + (not stored))

    def _examine(self, station: str, ledger: Ledger) -> Cadence:
        source, spool = self._source, self._spool
        series = self._prepared.series(station, ledger)
        if source.missing is None and station in spool.unofficial:
            refuse_undeclared_code(series)
        self._years.update(_years_with_readings(series))
        if self._is_rain and is_tip_log(series):
            if not (source.step or self._is_dry):
                raise InputError(
                    f"{series.place(0)}: this is a log of tips, with a row for each "
                    f"{series.values.max():g} {self._measure.units} and none while it is dry. Sum "
                    "them with `step` and `absent`, such as: --step 1h --absent dry"
                )
            self._has_tips = True
            return Cadence(station, _TIP_STEP, len(series.seconds), {}, (0, _TIP_STEP))
        may_skip = bool(source.absent) or not self._is_rain
        stated = spool.steps.get(station, set())
        return cadence_of(series, stated, ledger, self._is_dry, may_skip, bool(source.step))

    def _settle_beat(self, cadences: list[Cadence], stored: Beat | None, ledger: Ledger) -> Beat:
        own = usual_step(cadences)
        step = self._source.step_seconds or (_TIP_STEP if self._has_tips else None)
        are_maxima = own == YEAR or self._measure.is_maximum
        if step and are_maxima and step < own:
            self.duration, step = step, None
        if step and (self._has_tips or any(not each.keeps_to(step) for each in cadences)):
            return self._longer_beat(cadences, step, stored, ledger)
        beat = common_beat(self._spool, cadences, self._measure.quantity.sampled, stored, ledger)
        if self._is_rain and beat.step < DAY and not are_maxima:
            self._restepped = {each.station for each in cadences if each.has_extra_rows}
        if self._restepped:
            self._restepping = Restepping(beat, "total", True, self._is_dry)
            text = f"Extra readings within a step of {duration(beat.step)} were added up at {{}}."
            ledger.state(text, *map(repr, sorted(self._restepped)))
        return beat

    def _longer_beat(
        self, cadences: list[Cadence], step: int, stored: Beat | None, ledger: Ledger
    ) -> Beat:
        coarse = [
            each
            for each in cadences
            if each.is_evident and (each.step > step or (each.is_regular and step % each.step))
        ]
        period = max(self._spool.periods)
        if coarse or period > step:
            longest = max([period, *(each.step for each in coarse)])
            named = listing(f"'{c.station}' ({self._spool.place(c.station, 0)})" for c in coarse)
            remedy = f"Set {step_flag(longest)}" if DAY % longest == 0 else "Remove `step`"
            raise InputError(
                f"The readings of {named or self._spool.periods[period]} are {duration(longest)} "
                f"apart, and cannot be brought to a `step` of {duration(step)}. {remedy}, or leave "
                "them out."
            )
        if stored and stored.step != step:
            raise InputError(
                f"The store has a value every {duration(stored.step)}, and `step` is "
                f"{duration(step)}. Use another store."
            )
        finer = [each for each in cadences if not each.keeps_to(step)] or cadences
        how = "maximum" if self._measure.is_maximum else "total" if self._is_rain else "mean"
        first, last = (min(each.ends[0] for each in finer), max(each.ends[1] for each in finer))
        # A logger that reports at need writes down what has fallen by then.
        is_logged = self._is_rain and any(each.has_extra_rows for each in finer)
        at_end = self._prepared.is_running or self._measure.at_end or is_logged
        at_end = at_end or self._prepared.has_moving_totals
        at_end = at_end or are_stamped_at_end(first, last, usual_step(finer), step)
        if stored and stored.summed_at_end is not None:  # a short addition says little by its ends
            at_end = stored.summed_at_end
        at_end = at_end and not self._has_tips
        beat = stored or Beat(step)
        self._restepped = {each.station for each in (cadences if self._has_tips else finer)}
        self._restepping = Restepping(beat, how, at_end, self._is_dry)
        ledger.state(restep_statement(step, how, at_end))
        return beat

    def _ticks(self, station: str, seconds: np.ndarray) -> np.ndarray:
        if self._restepping and station in self._restepped:
            return self._restepping.ticks(seconds)
        return self.beat.ticks(seconds)

    def _aligned(self, series: Series, ledger: Ledger | None = None) -> Aligned:
        if self._restepping and series.station in self._restepped and len(series.seconds) > 1:
            return self._restepping.apply(series, ledger)
        is_official = series.station not in self._spool.unofficial
        return aligned(series, self.beat, self._measure.quantity.sampled, ledger, is_official)

    def _check_stations(self, ledger: Ledger) -> list[int]:
        """Meet any error now, count what is set aside, and return each station's end ticks."""
        ends: list[int] = []
        # An old year's maximum may stand far from its station's others, but not from every one's.
        years = sorted(self._years)
        has_strays = self.beat.step > DAY and np.diff(years).max(initial=0) > 5
        for station in self._spool.stations:
            series = self._prepared.series(station)
            if has_strays:
                note_strays(series, ledger)
            ticks = self._aligned(series, ledger).ticks
            ends += [*ticks[:1].tolist(), *ticks[-1:].tolist()]
            if self._is_dry:
                times = np.union1d(series.seconds, series.blanks)
                ends += self._ticks(station, np.append(times[:1], times[-1:])).tolist()
                note_long_silences(series, ledger)
            elif self._is_rain and self._source.absent is None:
                note_wet_log(series, self.beat.step, ledger)
        if self._is_dry:
            ledger.state("Time steps without a row were taken as dry.")
        return ends

    def fill(self, row: np.ndarray, station: str) -> None:
        """Write a station's values into a `row` of NaN."""
        series, ticks_of = self._prepared.series(station), partial(self._ticks, station)
        if self._is_dry:
            for first, last in working_stretches(series, ticks_of):
                row[first - self.first : last - self.first + 1] = 0
        found = self._aligned(series)
        row[found.ticks - self.first] = found.values
        if self._is_dry:
            row[ticks_of(np.setdiff1d(series.blanks, series.seconds)) - self.first] = np.nan

    def locate(self, station: str, step: int) -> str:
        series = self._prepared.series(station)
        ticks, _, kept = self._aligned(series)
        return series.place(kept[min(np.searchsorted(ticks, self.first + step), len(kept) - 1)])


def _years_with_readings(series: Series) -> list[int]:
    if not len(series.seconds):
        return []
    edges = np.arange(series.seconds[0] // YEAR, series.seconds[-1] // YEAR + 2)
    return edges[:-1][np.diff(np.searchsorted(series.seconds, edges * YEAR)) > 0].tolist()
