"""Open gridded files as a cube: settle their grid, their times and what their values mean."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from evgrid.cluster.runner import Runner
from evgrid.errors import InputError
from evgrid.events.timeline import DAY, MONTH, YEAR, Timeline
from evgrid.ingest.cubes.cube import Cube
from evgrid.ingest.cubes.decoding import Decoder
from evgrid.ingest.cubes.header import Header
from evgrid.ingest.cubes.headers import read_headers
from evgrid.ingest.cubes.joining import dates_alone, one_grid, own_steps, unlike, without_repeats
from evgrid.ingest.cubes.parts import Part
from evgrid.ingest.cubes.probing import Probe, probe
from evgrid.ingest.cubes.reading import Groups, Record, Running
from evgrid.ingest.cubes.times import time_index
from evgrid.ingest.cubes.units import conversion_of
from evgrid.ingest.meaning.attributes import Described, Meaning, check_no_overlap, meaning_of
from evgrid.ingest.meaning.words import says_accumulated
from evgrid.ingest.quantities import Quantity
from evgrid.ingest.screening.values import WETTEST_MONTH
from evgrid.ingest.steps import (
    LEAST_SHARE_OF_A_MEAN,
    are_stamped_at_end,
    duration,
    restep_statement,
    step_flag,
    step_numbers,
)
from evgrid.storage import Location
from evgrid.study import Observations

_RUNNING_CEILING = 1e4  # times that of a day
_SUMMED_EVERY = 23  # which comes round to every hour of the day
_FEW_CELLS = 500


def open_cube(
    files: list[Location], source: Observations, runner: Runner, lone_month: bool = False
) -> Cube:
    """With `lone_month`, a single time step is taken for a month."""
    if source.stations:
        raise InputError(f"{files[0]} is gridded, so it takes no station table. Remove `stations`.")
    for key in ("station_column", "columns"):
        if getattr(source, key):
            raise InputError(f"{files[0]} is gridded, and `{key}` is for tables. Remove it.")
    if source.absent == "dry":
        raise InputError(f"{files[0]} is gridded, and `absent: dry` is for gauges. Remove it.")
    return _Opening(*read_headers(files, source, runner), source, lone_month).cube()


class _Opening:
    def __init__(
        self, headers: list[Header], notes: list[str], source: Observations, lone_month: bool
    ) -> None:
        self._headers, self._notes, self._source = headers, notes, source
        self._first = first = headers[0]
        self._statements = list(dict.fromkeys(s for h in headers for s in h.statements))
        for header in headers:
            if header.times.calendar != first.times.calendar:
                raise unlike(first, header, "calendars")
        self._axes, self._places = one_grid(headers)
        self._conversions = [
            [
                conversion_of(h.location.url, name, own.attributes, source.quantity, source.units)
                for name, own in h.terms.items()
            ]
            for h in headers
        ]
        self._quantity: Quantity = self._conversions[0][0].quantity
        self._units = self._conversions[0][0].units
        for header, conversions in zip(headers, self._conversions, strict=True):
            if any((c.quantity, c.units) != (self._quantity, self._units) for c in conversions):
                raise unlike(first, header, "quantities or units")
        self._is_rain = self._quantity.name == "precipitation"
        self._settle_times(lone_month)

    def _settle_times(self, lone_month: bool) -> None:
        """Find the files' times, each file's place among them, and the time step."""
        times = dates_alone([header.times.seconds for header in self._headers])
        self._own_steps = own_steps(self._headers)
        kept = [np.ones(len(own), bool) for own in times]
        if self._own_steps and not self._source.step:
            kept = self._thinned(times)
        self._seconds = np.unique(np.concatenate([t[k] for t, k in zip(times, kept, strict=True)]))
        self._steps = [
            np.where(keep, np.searchsorted(self._seconds, own), -1).astype(np.int32)
            for own, keep in zip(times, kept, strict=True)
        ]
        self._index = time_index(self._seconds, self._first.times.calendar)
        if self._own_steps:
            self._step = max(self._own_steps)
        elif len(self._index) == 1 and lone_month:
            self._step = MONTH
        elif len(self._index) == 1 and len(times) > 1:
            raise InputError(
                f"{self._first.location} and the other files are all dated {self._index[0]}. If "
                "their names hold dates, say how they are written: such as --date-format %d%m%Y"
            )
        else:
            try:
                self._step = Timeline(self._index, monthly=True).step or YEAR
            except InputError as error:
                raise InputError(f"{self._first.location}: {error}") from None
        self._own_steps = self._own_steps or [self._step] * len(times)
        self._spans = np.full(len(self._seconds), self._step)  # the time that each value covers
        for steps, own in zip(self._steps, self._own_steps, strict=True):
            self._spans[steps[steps >= 0]] = own
        gaps = np.diff(self._seconds, prepend=-(2**62))
        self._follows = gaps <= self._spans * (1.1 if self._step > DAY else 1)

    def _thinned(self, times: list[np.ndarray]) -> list[np.ndarray]:
        """Keep the times of the coarsest files' beat, so that every year may miss a peak alike."""
        longest = max(self._own_steps)
        coarse, fine = (
            self._headers[self._own_steps.index(f(self._own_steps))] for f in (max, min)
        )
        steps = f"{duration(longest)} in {coarse.location}, but {duration(min(self._own_steps))}"
        if not self._quantity.sampled:
            raise InputError(
                f"The time step is {steps} in {fine.location}. Bring them to one with `step`: "
                + step_flag(longest)
            )
        self._notes.append(
            f"The time step is {steps} in others, which were thinned to {duration(longest)}."
        )
        self._own_steps = [longest] * len(times)
        return [own % longest == coarse.times.seconds[0] % longest for own in times]

    def cube(self) -> Cube:
        @cache
        def look() -> Probe:
            plain = [
                [Meaning(replace(c, per_seconds=None)) for c in each] for each in self._conversions
            ]
            record = self._record(plain, _RUNNING_CEILING)
            return probe(record, self._index, self._follows, self._axes.shape, self._first.chunks)

        meanings = self._meanings(lambda: look().largest)
        meaning = meanings[0][0]
        self._notes += [note for each in meanings for own in each for note in own.notes]
        running = self._running(meaning, look)
        is_month_total = self._step == MONTH and not meaning.conversion.is_daily_rate
        ceiling = _RUNNING_CEILING if running else WETTEST_MONTH if is_month_total else 1.0
        record = replace(self._record(meanings, ceiling), running=running)
        index, step = self._index, self._step
        wanted = self._source.step_seconds
        if (
            wanted
            and wanted not in (meaning.duration, *{min(self._own_steps)} & {step})
            and step != YEAR
        ):
            record, index = self._restepped(record, meaning, wanted)
            step = wanted
        elif running:
            record, index = self._as_differences(record, running)
        if self._is_rain and not meaning.is_maximum and not meaning.duration:
            is_small = np.prod(self._axes.shape) < _FEW_CELLS or step >= MONTH
            record = replace(record, summed_every=1 if is_small else _SUMMED_EVERY)
        if self._is_rain and meaning.is_maximum and meaning.duration:
            self._statements.append(
                f"Each value is the largest rain over {duration(meaning.duration)}."
            )
        return Cube(
            record=record,
            index=index,
            step=step,
            axes=self._axes,
            chunks=self._first.chunks,
            variable=self._first.variable,
            quantity=self._quantity,
            units=self._units,
            notes=list(dict.fromkeys(self._notes)),
            statements=self._statements,
            holds_maxima=meaning.is_maximum,
            duration=meaning.duration,
        )

    def _described(self, number: int, name: str) -> Described:
        header = self._headers[number]
        attributes, step = header.terms[name].attributes, self._own_steps[number]
        return Described(header.location.url, name, attributes, step, header.times.bounds)

    def _meanings(self, largest: Callable[[], float]) -> list[list[Meaning]]:
        meanings = []
        for number, header in enumerate(self._headers):
            terms = zip(header.terms, self._conversions[number], strict=True)
            meanings.append(
                [meaning_of(self._described(number, n), c, self._source, largest) for n, c in terms]
            )
            first, own = meanings[0][0], meanings[-1][0]
            if (own.is_maximum, own.duration) != (first.is_maximum, first.duration):
                raise unlike(self._first, header, "`cell_methods` or time bounds (see --values)")
        return meanings

    def _record(self, meanings: list[list[Meaning]], ceiling: float) -> Record:
        parts = []
        for number, header in enumerate(self._headers):
            steps, decoders, days = self._steps[number], {}, None
            for (name, term), meaning in zip(header.terms.items(), meanings[number], strict=True):
                conversion, seconds = meaning.conversion, self._own_steps[number]
                if seconds == MONTH and conversion.is_daily_rate:  # months differ in length
                    seconds, days = DAY, np.asarray(self._index[steps].days_in_month)
                decoders[name] = Decoder.of(
                    header.location.url,
                    term.dtype,
                    term.attributes,
                    conversion,
                    conversion.factor_at(seconds),
                    self._source.missing,
                    ceiling if self._is_rain else 1.0,
                )
            about = (header.location, header.kind, header.stamp, header.layout)
            parts.append(Part(*about, decoders, steps, days, self._places[number]))
        parts = without_repeats(parts, self._seconds, self._first.times.calendar)
        return Record(parts, len(self._seconds), self._first.chunks[0])

    def _running(self, meaning: Meaning, look: Callable[[], Probe]) -> Running | None:
        variable, said = self._described(0, next(iter(self._first.terms))), self._source.values
        if said == "running-total" and not self._is_rain:
            raise variable.refusal("is no rain, so it cannot be a running total. Remove `values`.")
        is_depth = self._is_rain and not (meaning.is_maximum or meaning.conversion.per_seconds)
        is_settled = "quantity" in variable.attributes and variable.method == "sum"  # by `ingest`
        if said != "running-total" and (said or is_settled or not is_depth or len(self._index) < 3):
            return None
        found = look()
        is_described = says_accumulated(variable.words) and found.never_falls
        if not (said or found.is_running or is_described):
            check_no_overlap(variable)
            is_off_midnight = self._step == DAY and self._seconds[0] % DAY and not variable.bounds
            is_sparse = 3600 < self._step < DAY or is_off_midnight
            if variable.is_ecmwf_total and is_sparse and variable.method != "sum":
                self._notes.append(
                    f"ERA5's `{variable.name}` is one hour's rain, but here it comes every "
                    f"{duration(self._step)}. Unless it was summed, the other hours are absent and "
                    "the levels are far too low: fetch every hour. If it was, set --values total."
                )
            return None
        if not said and variable.method == "sum" and variable.bounds == self._step:
            raise variable.refusal(
                "is each step's total by its attributes, but its values seldom fall, as in a "
                "running total. Say which it is with `values`: likely --values running-total"
            )
        text = (
            f"`{self._first.variable}` was taken as a running total that restarts "
            f"{found.schedule}, and turned into each step's rain."
        )
        if said:
            self._statements.append(text)
        else:
            self._notes.append(f"{text} If it is not one, set `values: total` (--values total).")
        ceiling = self._quantity.ceilings[self._units] * (WETTEST_MONTH if self._step > DAY else 1)
        return Running(found.schedule.restarts(self._index), self._follows, ceiling)

    def _as_differences(self, record: Record, running: Running) -> tuple[Record, pd.Index]:
        """The first total has none before it. A day or a month goes by the date of its start."""
        first = int(not running.restarts[0])
        edges = np.arange(first, len(self._seconds) + 1)
        index = self._index[first:]
        if self._step == DAY and first and not (self._seconds % DAY).any():
            index = time_index(self._seconds[first:] - DAY, self._first.times.calendar)
        groups = Groups(edges, np.ones(len(self._seconds)), "total")
        return replace(record, groups=groups), index

    def _restepped(self, record: Record, meaning: Meaning, step: int) -> tuple[Record, pd.Index]:
        where, seconds = self._first.location, self._seconds
        if any(step % own for own in self._own_steps):
            remedy = f"Set {step_flag(self._step)} or longer" if self._step < DAY else "Remove it"
            raise InputError(
                f"{where}: its time step is {duration(self._step)}, which does not divide the "
                f"`step` of {duration(step)}. {remedy}."
            )
        how = "maximum" if meaning.is_maximum else "total" if self._is_rain else "mean"
        if meaning.duration and how == "total":
            raise InputError(f"{where}: part of each step is absent, so it cannot be summed.")
        at_end = meaning.at_end or bool(record.running)
        if not self._first.times.bounds:  # with them, a time is already its step's start
            at_end |= are_stamped_at_end(
                int(seconds[0]), int(seconds[-1]), int(self._spans[0]), step
            )
        numbers, starts = np.unique(step_numbers(seconds, step, at_end), return_index=True)
        shares = self._spans / step
        if record.running:
            shares = shares * (record.running.follows | record.running.restarts)
        needed = 1 if how == "total" else LEAST_SHARE_OF_A_MEAN
        whole = np.flatnonzero(np.add.reduceat(shares, starts) > needed - 1e-6)
        if len(whole) < 2:
            raise InputError(
                f"{where}: fewer than two steps of {duration(step)} have all their values. Give "
                "more, or shorten `step` (--step)."
            )
        self._statements.append(restep_statement(step, how, at_end))
        if gaps := whole[-1] - whole[0] + 1 - len(whole):
            self._notes.append(f"{gaps:,} steps of {duration(step)} have gaps, and are missing.")
        edges = np.append(starts, len(seconds))[whole[0] : whole[-1] + 2]
        index = time_index(numbers[whole[0] : whole[-1] + 1] * step, self._first.times.calendar)
        return replace(record, groups=Groups(edges, shares, how)), index
