"""What a NetCDF variable's attributes, and the study, say that each of its values is."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from evgrid.errors import InputError
from evgrid.events.timeline import DAY, MONTH, YEAR
from evgrid.ingest.cubes.units import Conversion
from evgrid.ingest.meaning.words import counted_durations, durations_in, says_maximum
from evgrid.ingest.steps import duration
from evgrid.study import Observations

FILE_ATTRIBUTES = ("frequency", "history")  # which speak of every variable in the file
_HOUR = 3600
_WETTEST_DAILY_MEAN_MM = 150.0  # over a month
_TIME_METHOD = re.compile(r"\b(?:\w*time\w*|t|date|day|month|year):\s*(?:\w+:\s*)*(\w+)", re.I)


@dataclass(frozen=True)
class Meaning:
    conversion: Conversion
    is_maximum: bool = False
    duration: int | None = None  # of one value, where that is not the time step
    at_end: bool = False  # a value's time is known to be the end of its step
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Described:
    """One variable of one file."""

    source: str
    name: str
    attributes: Mapping[str, Any]  # with the file's own as `file_frequency` and `file_history`
    step: int  # in seconds; or MONTH, or YEAR
    bounds: int | None = None  # the seconds between a value's time bounds

    def text(self, *keys: str) -> str:
        return " ".join(str(self.attributes.get(key, "")) for key in keys)

    @property
    def words(self) -> str:
        return f"{self.name} {self.text('long_name', 'description')}"

    @property
    def method(self) -> str:
        """The last thing that was done along time, such as "sum" or "maximum"."""
        return "".join(_TIME_METHOD.findall(self.text("cell_methods"))[-1:]).lower()

    @property
    def is_ecmwf_total(self) -> bool:
        is_tp = self.attributes.get("GRIB_shortName") == "tp"
        is_older = self.name == "tp" and self.text("units", "long_name") == "m Total precipitation"
        return (is_tp and self.text("units") == "m") or is_older

    def refusal(self, problem: str) -> InputError:
        return InputError(f"{self.source}: `{self.name}` {problem}")


def file_attributes(attributes: Mapping[Any, Any]) -> dict[str, str]:
    return {
        f"file_{key}": str(attributes[key])[:4000] for key in FILE_ATTRIBUTES if key in attributes
    }


def meaning_of(
    variable: Described, conversion: Conversion, study: Observations, largest: Callable[[], float]
) -> Meaning:
    """`largest` looks at some of the values, which is done only if the attributes leave doubt."""
    said_maximum = variable.method.startswith("max") or variable.text("GRIB_stepType") == "max"
    is_maximum = study.values == "maximum" or (study.values is None and said_maximum)
    if conversion.quantity.name != "precipitation":
        return Meaning(conversion, is_maximum, _duration(variable, study) if is_maximum else None)
    if study.values is None and not is_maximum and says_maximum(variable.words):
        if conversion.per_seconds and variable.method in ("sum", "mean") and variable.step < YEAR:
            raise variable.refusal(
                f"is named as a maximum, but its `cell_methods` say {variable.method}. Say which "
                "it is with `values`: likely --values maximum"
            )
        is_maximum = True
    if is_maximum or (variable.step == YEAR and study.values is None):
        return _of_maxima(variable, conversion, study)
    if study.values == "running-total" or (study.values == "total" and variable.step >= MONTH):
        return Meaning(replace(conversion, per_seconds=None), at_end=variable.step < DAY)
    if variable.step == MONTH:
        return _of_months(variable, conversion, study, largest)
    return _of_steps(variable, conversion, study)


def _duration(variable: Described, study: Observations) -> int | None:
    """Find the duration of the values that a maximum was taken among."""
    frequency = re.sub(r"^day", "1day", variable.text("file_frequency"))
    clues = [
        [study.step_seconds or variable.step],
        durations_in(variable.text("cell_methods")),
        durations_in(variable.words),
        durations_in(frequency),
    ]
    found = (min(seconds) for seconds in clues if seconds)
    return next((seconds for seconds in found if seconds < variable.step), None)


def _of_maxima(variable: Described, conversion: Conversion, study: Observations) -> Meaning:
    seconds, notes = _duration(variable, study), []
    if conversion.per_seconds and not seconds:
        if conversion.per_seconds not in (_HOUR, DAY) or conversion.per_seconds > variable.step:
            raise variable.refusal(
                "holds the largest rates, over an unknown duration. Give that duration as `step`, "
                "such as --step 1d or --step 1h"
            )
        seconds = conversion.per_seconds
    if conversion.per_seconds and seconds:
        factor = conversion.factor * seconds / conversion.per_seconds
        conversion = replace(conversion, factor=factor, per_seconds=None)
        if not variable.method.startswith("max") and not study.values and not study.step:
            notes.append(
                f"Each value of `{variable.name}` was taken as the largest rain over "
                f"{duration(seconds)} in its time step. `step` (--step) sets another duration."
            )
    return Meaning(conversion, True, seconds, notes=notes)


def _of_months(
    variable: Described, conversion: Conversion, study: Observations, largest: Callable[[], float]
) -> Meaning:
    """ECMWF's monthly means are in "m", but hold a day's."""
    if conversion.per_seconds:
        return Meaning(conversion)
    daily = Meaning(replace(conversion, per_seconds=DAY))
    hints = variable.text("GRIB_stepType", "GRIB_stream", "file_history")
    if study.values == "mean" or re.search(r"\b(avgad|moda|edmo)\b", hints):
        return daily
    is_doubtful = variable.is_ecmwf_total and variable.method != "sum"
    if is_doubtful and largest() < _WETTEST_DAILY_MEAN_MM:
        raise variable.refusal(
            "has a value a month, which in ECMWF's products is the mean of its days. Say which it "
            "is with `values`: likely --values mean, or else --values total"
        )
    return Meaning(conversion)


def _of_steps(variable: Described, conversion: Conversion, study: Observations) -> Meaning:
    step, covered = variable.step, variable.bounds
    is_accumulated = variable.is_ecmwf_total or variable.text("GRIB_stepType") == "accum"
    meaning = Meaning(conversion, at_end=is_accumulated and step < DAY and not covered)
    if covered and 2 * covered + (step == DAY) <= step and study.values != "mean":
        share = f"covers only {duration(covered)} of every {duration(step)}, by its time bounds"
        if study.values != "total":
            raise variable.refusal(
                f"{share}, so most storms' peaks are absent. Fetch every step. Or say what to make "
                "of it with `values`: --values total keeps each as the rain of that short time, "
                "and --values mean takes its rate for the whole step."
            )
        factor = conversion.factor * covered / (conversion.per_seconds or covered)
        note = f"`{variable.name}` {share}. The rest is absent, so the levels are too low."
        depth = replace(conversion, factor=factor, per_seconds=None)
        return Meaning(depth, duration=covered, notes=[note])
    if conversion.per_seconds or study.values == "total":
        return meaning
    if study.values == "mean" or (variable.is_ecmwf_total and variable.method == "mean"):
        return _of_mean_depths(variable, meaning)
    return meaning


def _of_mean_depths(variable: Described, meaning: Meaning) -> Meaning:
    stated = durations_in(variable.text("cell_methods"))
    seconds = _HOUR if variable.is_ecmwf_total else min(stated, default=variable.bounds)
    if not seconds:
        raise variable.refusal(
            "is a mean of depths over an unknown time. Give its `units` as a rate, such as "
            f"--units {variable.text('units')}/h"
        )
    note = (
        f"Each value of `{variable.name}` is a mean of depths over {duration(seconds)}, and was "
        f"multiplied up to its step of {duration(variable.step)}. If it is the step's total "
        "already, set `values: total` (--values total)."
    )
    conversion = replace(meaning.conversion, per_seconds=seconds)
    return replace(meaning, conversion=conversion, notes=[note] * (seconds < variable.step))


def check_no_overlap(variable: Described) -> None:
    """Refuse depths such as a radar's 24-hour totals of every hour, which count rain many times."""
    covered = variable.bounds or min(counted_durations(variable.words), default=0)
    if variable.step < DAY and covered >= 2 * variable.step:
        raise variable.refusal(
            f"seems to be a total over {duration(covered)}, but comes every "
            f"{duration(variable.step)}, so its values overlap. Give one for each "
            f"{duration(covered)}. If each is its own step's rain, set `values: total` "
            "(--values total)."
        )
