"""Sum or average a station's readings over a longer time step."""

from dataclasses import dataclass

import numpy as np

from evgrid.events.timeline import DAY
from evgrid.ingest.alignment import Aligned, aligned
from evgrid.ingest.ledger import Ledger
from evgrid.ingest.spool import Series
from evgrid.ingest.steps import LEAST_SHARE_OF_A_MEAN, duration, step_numbers, usual_gap
from evgrid.ingest.time_axis import Beat

_STEADY_GAPS = 48  # equal ones in a row, which set the step that is then expected


def is_tip_log(series: Series) -> bool:
    """Recognise a row for each tip of a bucket: one amount, at any minute or second."""
    values = series.values[:5000]
    if len(values) < 20 or np.mean(values > 0) < 0.8:
        return False
    gaps = np.diff(series.seconds[:5000])
    if np.gcd.reduce(gaps) > 60 or np.mean(gaps == usual_gap(gaps)) > 0.8:
        return False
    tip = values[values > 0].min(initial=np.inf)
    return bool(np.mean(values == tip) > 0.8 and np.median(gaps) < DAY / 2)


@dataclass(frozen=True)
class Restepping:
    beat: Beat
    how: str  # "total", "mean" or "maximum"
    at_end: bool  # a reading's time is the end of what it covers
    is_dry: bool  # time without a reading is dry, and so no gap

    def apply(self, series: Series, ledger: Ledger | None = None) -> Aligned:
        if self.how == "total" and is_tip_log(series):  # two tips may share a minute
            return self._reduced(series, series.seconds // self.beat.step, None, ledger)
        distinct = aligned(series, Beat(1), False, ledger).kept
        found = self._of_distinct(series.take(distinct), ledger)
        return found._replace(kept=distinct[found.kept])

    def _of_distinct(self, series: Series, ledger: Ledger | None) -> Aligned:
        gaps = np.diff(series.seconds)
        own = _without_jitter(usual_gap(gaps)) or self.beat.step
        if own >= self.beat.step and (gaps >= 0.9 * self.beat.step).all():
            return aligned(series, self.beat, False, ledger)
        own = min(own, self.beat.step)
        seconds = _snapped(series.seconds, own)
        spans = None if self.is_dry else _spans(seconds, own, self.beat.step, self.at_end)
        return self._reduced(series, self.ticks(seconds), spans, ledger)

    def ticks(self, seconds: np.ndarray) -> np.ndarray:
        return step_numbers(seconds - self.beat.phase, self.beat.step, self.at_end)

    def _reduced(
        self, series: Series, ticks: np.ndarray, spans: np.ndarray | None, ledger: Ledger | None
    ) -> Aligned:
        starts = np.flatnonzero(np.diff(ticks, prepend=ticks[0] - 1))
        counts = np.diff(starts, append=len(ticks))
        reduce = np.maximum if self.how == "maximum" else np.add
        values = reduce.reduceat(series.values, starts)
        values = np.round(values / counts if self.how == "mean" else values, 9)
        whole = np.ones(len(starts), bool)
        if spans is not None:
            needed: np.ndarray | float = LEAST_SHARE_OF_A_MEAN * self.beat.step
            if self.how == "total":  # readings off the beat leave a step a little short
                needed = self.beat.step - 0.4 * np.maximum.reduceat(spans, starts)
            whole = np.add.reduceat(spans, starts) >= needed
        if ledger:
            step = duration(self.beat.step)
            joined = int(np.sum(counts[whole] - 1))
            ledger.routine[f"Readings joined with another in one step of {step}"] += joined
        if ledger and not whole.all():
            what = f"Readings in steps of {step} that have gaps, set aside with their {self.how}s"
            first = series.place(starts[~whole][0])
            ledger.count(what, first, int(counts[~whole].sum()), values[~whole].max())
        return Aligned(ticks[starts[whole]], values[whole], starts[whole])


def _without_jitter(gap: int) -> int:
    return 60 * round(gap / 60) if gap > 110 else gap


def _snapped(seconds: np.ndarray, own: int) -> np.ndarray:
    """Put a logger's 10:00:02 at 10:00, so that it falls in the right hour."""
    offsets = (seconds + own // 2) % own - own // 2
    return np.where(np.abs(offsets) < min(own / 20, 120), seconds - offsets, seconds)


def _spans(seconds: np.ndarray, own: int, step: int, at_end: bool) -> np.ndarray:
    """Return the time that each reading covers: up to its neighbour, but not across a gap."""
    gaps = np.diff(seconds)
    starts = np.flatnonzero(np.diff(gaps, prepend=-1))
    steady = starts[(np.diff(starts, append=len(gaps)) >= _STEADY_GAPS) & (gaps[starts] <= step)]
    # A logger may be replaced by a faster one, so the step is that of the last steady stretch.
    expected = np.append(gaps[steady[0]] if len(steady) else own, gaps[steady])
    expected = expected[np.searchsorted(steady, np.arange(len(gaps)), "right")]
    following = np.append(expected[1:], expected[-1:])
    spans = np.minimum(gaps, np.maximum(expected, np.where(gaps == following, gaps, 0)))
    return np.append(expected[:1], spans) if at_end else np.append(spans, expected[-1:])
