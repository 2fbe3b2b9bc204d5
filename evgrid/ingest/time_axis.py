"""The one regular time axis that a spool's readings share."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from evgrid.errors import InputError, listing
from evgrid.events.timeline import DAY, MONTH, YEAR
from evgrid.ingest.ledger import Ledger
from evgrid.ingest.spool import Series, Spool

MAX_STEPS = 50_000_000
MAX_CELLS = 5_000_000_000  # stations × time steps
_HOUR = 3600
_EVIDENT = 30  # gaps that show a station's own step
_STRETCH = 200  # equal gaps in a row that show a change of step
_CALENDAR = {MONTH: "datetime64[M]", YEAR: "datetime64[Y]"}


@dataclass(frozen=True)
class Beat:
    """Time steps, numbered from 1970."""

    step: int
    phase: int = 0  # as in an hourly record that is always taken at ten past

    def ticks(self, seconds: np.ndarray) -> np.ndarray:
        if self.step in _CALENDAR:
            return seconds.astype("datetime64[s]").astype(_CALENDAR[self.step]).astype(np.int64)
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


def duration(seconds: int) -> str:
    for size, unit in ((YEAR, "year"), (MONTH, "month"), (DAY, "d"), (_HOUR, "h"), (60, "min")):
        if seconds % size == 0:
            return f"{seconds // size} {unit}"
    return f"{seconds} s"


def cadence_of(series: Series, stated: set[int], ledger: Ledger) -> Cadence:
    if len(stated) > 1:
        raise InputError(
            f"Station '{series.station}' has records of both {listing(map(duration, stated))}, one "
            f"of them at {series.place(0)}. Give files of one time step."
        )
    seconds, gaps = series.seconds, np.diff(series.seconds)
    starts = np.flatnonzero(np.diff(gaps, prepend=-1))
    sizes, lengths = gaps[starts], np.diff(starts, append=len(gaps))
    starts, sizes, lengths = (array[sizes > 0] for array in (starts, sizes, lengths))
    phase_of = (int(seconds[0]) if len(seconds) else 0, int(np.gcd.reduce(sizes)))
    weight = int(lengths.sum())
    if stated or not weight:
        step = max(stated, default=0)
        return Cadence(series.station, step, weight + _EVIDENT * bool(step), {}, phase_of)
    distinct, index = np.unique(sizes, return_inverse=True)
    step = int(distinct[np.bincount(index, lengths).argmax()])
    if step > 27 * DAY:
        step = _calendar_step(seconds, lengths[sizes > 45 * DAY].sum() > 0.9 * weight) or step
        firsts = (Beat(MONTH).seconds(Beat(MONTH).ticks(seconds)) == seconds).all()
        weight = max(weight, _EVIDENT) if firsts and weight >= 3 else weight
    elif len(far := np.flatnonzero(gaps > 50 * YEAR)):
        strays = [0] * bool(far[0] < 5) + [len(gaps)] * bool(len(gaps) - far[-1] <= 5)
        for stray in strays:
            text = "Over 50 years from the rest of its record, and so perhaps mistyped: {}."
            ledger.note(text, series.moment(stray))
    long = (lengths >= _STRETCH) & (sizes != step) & (sizes <= DAY)
    stretches = dict(zip(sizes[long][::-1].tolist(), starts[long][::-1].tolist(), strict=True))
    return Cadence(series.station, step, weight, stretches, phase_of)


def _calendar_step(seconds: np.ndarray, far_apart: bool) -> int | None:
    step = YEAR if far_apart else MONTH
    share = len(np.unique(Beat(step).ticks(seconds))) / len(np.unique(seconds))
    return step if share > 0.9 else None


def common_beat(
    spool: Spool, cadences: list[Cadence], sampled: bool, stored: Beat | None, ledger: Ledger
) -> Beat:
    """A `sampled` quantity is no total or mean over the step, so it may be thinned."""
    weights: Counter[int] = Counter()
    for cadence in cadences:
        weights[cadence.step] += cadence.weight
    if not (stored or weights.total()):
        raise InputError(f"{spool.ends[0].place}: no station has two readings. Give whole records.")
    step = stored.step if stored else weights.most_common(1)[0][0]
    evident = [cadence for cadence in cadences if cadence.weight >= _EVIDENT]
    if sampled and step < DAY and not stored:
        kept = {own for cadence in evident for own in (cadence.step, *cadence.stretches)}
        step = max([step, *(own for own in kept if _HOUR % own == 0)])
    if step not in _CALENDAR and (step > DAY or DAY % step):
        example = next(c.station for c in cadences if c.step == step)
        raise InputError(
            f"{spool.place(example, 0)}: readings of '{example}' are usually {duration(step)} "
            "apart. Give a regular series, daily or finer, with its zeros; or one maximum a year."
        )
    _check_periods(spool, step, stored is not None, ledger)
    thinned = sampled and step < DAY

    def fits(own: int) -> bool:
        return own == step or (thinned and own < step) or (step == YEAR and own > 45 * DAY)

    if odd := [c for c in evident if not fits(c.step)]:
        named = (
            f"'{c.station}' ({spool.place(c.station, 0)}) every {duration(c.step)}" for c in odd
        )
        raise InputError(
            f"{'The store has a value' if stored else 'Most stations report'} every "
            f"{duration(step)}, but {listing(named, 3)}. Extremes of different durations cannot "
            "share a map: use one time step, or leave them out."
        )
    for cadence in () if sampled else evident:
        for own, start in cadence.stretches.items():
            ledger.note(
                f"The time step is {duration(step)}, but changes for long at {{}}. If those are "
                "totals or means over another duration, leave them out.",
                f"{spool.series(cadence.station).moment(start)} to {duration(own)}",
            )
    return stored or Beat(step, _common_phase(cadences, step))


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


def check_size(stations: int, steps: int, first: object, last: object) -> None:
    if steps > MAX_STEPS or steps * stations > MAX_CELLS:
        raise InputError(
            f"{stations:,} stations over {steps:,} time steps exceed the limit of {MAX_STEPS:,} "
            f"steps or {MAX_CELLS:,} values. The record runs from {first} to {last}. Correct those "
            "dates, or split the data."
        )
