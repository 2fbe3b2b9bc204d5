"""The one regular time axis that a spool's readings share."""

import time
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from evgrid.errors import InputError, listing
from evgrid.events.timeline import DAY, MONTH, YEAR
from evgrid.ingest.ledger import Ledger
from evgrid.ingest.spool import Series, Spool
from evgrid.ingest.steps import MAX_STEPS, duration, step_flag

MAX_CELLS = 5_000_000_000  # stations × time steps
_HOUR = 3600
_EVIDENT = 30  # gaps that show a station's own step
_STRETCH = 200  # equal gaps in a row that show a change of step
_MANY_STEPS = 10**6
_YEAR_STARTS = (1, 10, 7, 4, 9, 11, 8, 6, 5, 3, 12, 2)  # the likeliest first
_LOG_STEPS = (DAY, *(60 * minutes for minutes in (720, 360, 180, 60, 30, 15, 10, 6, 5, 2, 1)))
_IRREGULAR = {
    False: "Bring them to a whole fraction of a day with `step`, such as --step 1h.",
    True: "Give a regular series, or one maximum a year. If each value is a single day's, say what "
    "the days between are with `absent`: --absent dry, or --absent missing.",
}
_CALENDAR = {MONTH: "datetime64[M]", YEAR: "datetime64[Y]"}


@dataclass(frozen=True)
class Beat:
    """Time steps, numbered from 1970."""

    step: int
    phase: int = 0  # as in an hourly record that is always taken at ten past
    year_start: int = 1  # of water years, each of which goes by the year in which it begins
    summed_at_end: bool | None = None  # how a store's shorter steps were taken, if it had any

    def ticks(self, seconds: np.ndarray) -> np.ndarray:
        if self.step in _CALENDAR:
            months = seconds.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)
            return months if self.step == MONTH else (months - self.year_start + 1) // 12
        if self.step == DAY:
            return seconds // DAY
        # A reading at 00:50 in an hourly record belongs with 01:00; one at 00:30 with 00:00.
        return (seconds + ((self.step - 1) // 2 - self.phase)) // self.step

    def seconds(self, ticks: np.ndarray) -> np.ndarray:
        if self.step in _CALENDAR:
            return ticks.astype(_CALENDAR[self.step]).astype("datetime64[s]").astype(np.int64)
        return ticks * self.step + self.phase

    def axis(self, first: int, last: int) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.seconds(np.arange(first, last + 1)).astype("datetime64[s]"))

    @classmethod
    def of(cls, axis: pd.Index) -> "Beat":
        seconds = axis[:2].as_unit("s").asi8
        gap = int(seconds[1] - seconds[0])
        step = gap if gap <= DAY else MONTH if gap < 45 * DAY else YEAR
        return cls(step, int(seconds[0] % step) if step < DAY else 0)


class Cadence(NamedTuple):
    """How often one station reports."""

    station: str
    step: int  # 0 if it has under two readings
    weight: int
    stretches: dict[int, int]  # other steps that it keeps to for long, and where each begins
    phase_of: tuple[int, int]  # a time, and the greatest common divisor of the gaps
    ends: tuple[int, int] = (0, 0)  # its first and last time
    has_extra_rows: bool = False  # a few readings come between the usual ones
    year_starts: tuple[int, ...] = _YEAR_STARTS  # the months from which no year has two readings

    @property
    def is_evident(self) -> bool:
        return self.weight >= _EVIDENT

    @property
    def is_regular(self) -> bool:
        return self.step > 0 and self.phase_of[1] % self.step == 0

    def keeps_to(self, step: int) -> bool:
        return not self.step or (self.step == step and self.is_regular and not self.stretches)


def usual_step(cadences: list[Cadence]) -> int:
    weights: Counter[int] = Counter()
    for cadence in cadences:
        weights[cadence.step] += cadence.weight
    return weights.most_common(1)[0][0]


def cadence_of(
    series: Series, stated: set[int], ledger: Ledger, is_log: bool, may_skip: bool, restepped: bool
) -> Cadence:
    """A log has rows only when it rains. With `may_skip`, readings some days apart are of one day.

    `stated` are the steps that the station's formats have.
    """
    if len(stated) > 1 and not (restepped and max(stated) <= DAY):
        raise InputError(
            f"Station '{series.station}' has records of both {listing(map(duration, stated))}, one "
            f"of them at {series.place(0)}. Give files of one time step, or set `step` (--step)."
        )
    seconds, gaps = series.seconds, np.diff(series.seconds)
    starts = np.flatnonzero(np.diff(gaps, prepend=-1))
    sizes, lengths = gaps[starts], np.diff(starts, append=len(gaps))
    starts, sizes, lengths = (array[sizes > 0] for array in (starts, sizes, lengths))
    ends = (int(seconds[0]), int(seconds[-1])) if len(seconds) else (0, 0)
    weight = int(lengths.sum())
    cadence = Cadence(series.station, 0, weight, {}, (ends[0], int(np.gcd.reduce(sizes))), ends)
    if stated or not weight:
        step = min(stated, default=0)
        return cadence._replace(step=step, weight=weight + _EVIDENT * bool(step))
    distinct, index = np.unique(sizes, return_inverse=True)
    counts = np.bincount(index, lengths)
    step = int(distinct[counts.argmax()])
    if step <= 27 * DAY:
        note_strays(series, ledger)
    if is_log:
        fitting = (own for own in _LOG_STEPS if counts[distinct % own == 0].sum() >= 0.98 * weight)
        return cadence._replace(step=DAY if step == DAY else next(fitting, min(step, DAY)))
    if step > 27 * DAY:
        far_apart = lengths[sizes > 45 * DAY].sum() > 0.9 * weight
        cadence = _on_the_calendar(cadence._replace(step=step), np.unique(seconds), far_apart)
        step = cadence.step
    elif step > DAY and step % DAY == 0 and may_skip:
        text = (
            "Readings that are days apart were each taken as one day's, not as a mean or total: {}."
        )
        ledger.note(text, f"'{series.station}' every {duration(step)}")
        step = DAY
    long = (lengths >= _STRETCH) & (sizes != step) & (sizes <= DAY)
    stretches = dict(zip(sizes[long][::-1].tolist(), starts[long][::-1].tolist(), strict=True))
    has_extra_rows = step < DAY and bool((distinct <= step / 2).any())
    return cadence._replace(step=step, stretches=stretches, has_extra_rows=has_extra_rows)


def note_strays(series: Series, ledger: Ledger) -> None:
    """Warn of a few readings at either end that lie far from the rest."""
    if not len(gaps := np.diff(series.seconds)):
        return
    far = np.flatnonzero(gaps > 50 * YEAR)
    strays = [0] * bool(len(far) and far[0] < 5)
    strays += [len(gaps)] * bool(len(far) and len(gaps) - far[-1] <= 5)
    for stray in strays:
        text = "Over 50 years from the rest of its record, and so perhaps mistyped: {}."
        ledger.note(text, series.moment(stray))
    last, before = series.seconds[-1], series.seconds[-2]
    if not strays and before < time.time() < last - YEAR and last - before > 5 * YEAR:
        ledger.note("In the future, and so perhaps mistyped: {}.", series.moment(len(gaps)))


def _on_the_calendar(cadence: Cadence, seconds: np.ndarray, far_apart: bool) -> Cadence:
    """Give it a step of a month or a year, if nearly every reading has one to itself."""

    def share(beat: Beat) -> float:
        return len(np.unique(beat.ticks(seconds))) / len(seconds)

    months = Beat(MONTH)
    if (months.seconds(months.ticks(seconds)) == seconds).all() and cadence.weight >= 3:
        cadence = cadence._replace(weight=max(cadence.weight, _EVIDENT))
    if not far_apart:
        return cadence._replace(step=MONTH) if share(months) > 0.9 else cadence
    starts = tuple(month for month in _YEAR_STARTS if share(Beat(YEAR, year_start=month)) == 1)
    if starts or share(Beat(YEAR)) > 0.9:
        return cadence._replace(step=YEAR, year_starts=starts)
    return cadence


def common_beat(
    spool: Spool, cadences: list[Cadence], sampled: bool, stored: Beat | None, ledger: Ledger
) -> Beat:
    """A `sampled` quantity is no total or mean over the step, so it may be thinned."""
    if not (stored or any(cadence.weight for cadence in cadences)):
        raise InputError(f"{spool.ends[0].place}: no station has two readings. Give whole records.")
    step = stored.step if stored else usual_step(cadences)
    evident = [cadence for cadence in cadences if cadence.is_evident]
    if sampled and step < DAY and not stored:
        kept = {own for cadence in evident for own in (cadence.step, *cadence.stretches)}
        step = max([step, *(own for own in kept if _HOUR % own == 0)])
    if step not in _CALENDAR and (step > DAY or DAY % step):
        example = next(c.station for c in cadences if c.step == step)
        raise InputError(
            f"{spool.place(example, 0)}: readings of '{example}' are usually {duration(step)} "
            f"apart. {_IRREGULAR[step > DAY]}"
        )
    _check_periods(spool, step, stored is not None, ledger)
    thinned = sampled and step < DAY

    def fits(own: int) -> bool:
        return own == step or (thinned and own < step) or (step == YEAR and own > 45 * DAY)

    if odd := [c for c in evident if not fits(c.step)]:
        named = (
            f"'{c.station}' ({spool.place(c.station, 0)}) every {duration(c.step)}" for c in odd
        )
        longest = max(step, *(cadence.step for cadence in odd))
        remedy = "use one time step"
        if DAY % longest == 0:
            remedy = f"bring all to one `step` ({step_flag(longest)})"
        elif longest < 28 * DAY:
            remedy = "set `absent` (--absent missing, or dry) if each value is a single day's"
        raise InputError(
            f"{'The store has a value' if stored else 'Most stations report'} every "
            f"{duration(step)}, but {listing(named, 3)}. Extremes of different durations cannot "
            f"share a map: {remedy}, or leave them out."
        )
    for cadence in () if sampled else evident:
        for own, start in cadence.stretches.items():
            ledger.note(
                f"The time step is {duration(step)}, but changes for long at {{}}. If those are "
                "totals or means over another duration, bring all to the longer one with `step` "
                "(--step), or leave them out.",
                f"{spool.series(cadence.station).moment(start)} to {duration(own)}",
            )
    if step == YEAR:
        return Beat(YEAR, year_start=_common_year_start(cadences, ledger))
    return stored or Beat(step, _common_phase(cadences, step))


def _common_year_start(cadences: list[Cadence], ledger: Ledger) -> int:
    fitting = (m for m in _YEAR_STARTS if all(m in each.year_starts for each in cadences))
    if (month := next(fitting, 1)) != 1:
        ledger.note(
            "Some calendar years have two of the dated maxima, so they were taken as those of "
            f"years that begin in month {month}. Each is stored under the year in which it begins."
        )
    return month


def _check_periods(spool: Spool, step: int, stored: bool, ledger: Ledger) -> None:
    """However few they are, a year's values must not pass for those of its first day."""
    if (longest := max(spool.periods)) > step:
        raise InputError(
            f"{spool.periods[longest]} has a value for each {duration(longest)[2:]}, but the other "
            f"records one every {duration(step)}. Extremes of different durations cannot share a "
            "map: keep them apart."
        )
    if stored and step > DAY and 0 in spool.periods and spool.unofficial:
        text = (
            f"The store has one value a {duration(step)[2:]}, and those in {{}} were taken as such."
        )
        ledger.note(text, spool.periods[0])


def _common_phase(cadences: list[Cadence], step: int) -> int:
    pairs = [cadence.phase_of for cadence in cadences if cadence.weight]
    phases = {start % step if divisor % step == 0 else -1 for start, divisor in pairs}
    return max(phases.pop(), 0) if len(phases) == 1 and step < DAY else 0


def check_strays(steps: int, years_with_readings: int, spool: Spool) -> None:
    """Refuse a mistyped date before the empty centuries that it adds are given memory."""
    first, last = spool.ends
    years = (last.seconds - first.seconds) / YEAR
    if steps > _MANY_STEPS and years > max(3 * years_with_readings, years_with_readings + 50):
        raise InputError(
            f"The record runs from {first} to {last}, but only {years_with_readings} of those "
            f"{years:.0f} years have readings. Correct the date that is mistyped, or split the "
            "data."
        )


def check_size(stations: int, steps: int, first: object, last: object) -> None:
    if steps > MAX_STEPS or steps * stations > MAX_CELLS:
        raise InputError(
            f"{stations:,} stations over {steps:,} time steps exceed the limit of {MAX_STEPS:,} "
            f"steps or {MAX_CELLS:,} values. The record runs from {first} to {last}. Correct those "
            "dates, or split the data."
        )
