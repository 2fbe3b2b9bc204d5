"""Turn stations' rates of rain, such as mm/h, into depths."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from evgrid.errors import InputError
from evgrid.events.timeline import DAY, MONTH, YEAR
from evgrid.ingest.meaning.words import counted_durations
from evgrid.ingest.readings import Readings, Request
from evgrid.ingest.steps import calendar_step, duration
from evgrid.text import key_of


def as_depths(flat: Readings, request: Request) -> Readings:
    """Put the length of a time step into the measure's factor, or into a month's values."""
    measure = flat.measure
    if not measure.per_seconds or not len(flat.values):
        return flat
    step = flat.period or flat.step or _step_of(flat) or request.source.step_seconds
    if step is None and measure.per_seconds != DAY:
        raise InputError(
            f"{flat.origin} holds rates, and too few of them to show the time that each stands "
            "for. Set `step` (--step), such as 10min."
        )
    step = step or DAY
    days: np.ndarray | float = 1.0
    lasting = None
    if measure.is_maximum or step == YEAR:
        given = request.source.step_seconds
        named = measure.duration or _named_duration(measure.name, request.source.selection)
        lasting = given if given and given < step else named or measure.per_seconds
        if lasting == 3600 and not (given or named):
            request.ledger.note(
                "{} holds the largest rates an hour, which were taken to have lasted 1 h. If they "
                "are of another duration, every level is wrong: set `step`, such as --step 1d.",
                flat.origin,
            )
        elif lasting < 3600 and not (given or named):
            raise InputError(
                f"{flat.origin} holds the largest rates, over an unknown duration. Give it as "
                "`step` (--step), such as 1d or 1h."
            )
        seconds = min(lasting, step)
    elif step == MONTH and measure.per_seconds != MONTH:
        months = flat.seconds.astype("datetime64[s]").astype("datetime64[M]")
        days = ((months + 1).astype("datetime64[D]") - months).astype(int)
        seconds = DAY
    else:
        seconds = step
    span = duration(lasting or step)
    if measure.per_seconds == 3600 and seconds != 3600 and not request.source.values:
        request.ledger.note(
            f"{{}} holds rates an hour, which were turned into depths over {span}. If each is its "
            "step's total already, set `values: total` (--values total).",
            flat.origin,
        )
    elif seconds != measure.per_seconds or np.ndim(days):
        request.ledger.state(f"The rates in {{}} were turned into depths over {span}.", flat.origin)
    factor = measure.factor * seconds / measure.per_seconds * days
    measure = replace(measure, factor=factor, per_seconds=None, duration=lasting)
    return replace(flat, measure=measure)


def _named_duration(name: str | None, selection: Mapping[str, Sequence[str]]) -> int | None:
    """Find it in a column's name, such as "24h (mm/h)", or in a label, as in duration_min=10."""
    texts = [name or ""]
    for column, labels in selection.items():
        if len(labels) == 1:
            texts += [labels[0], f"{labels[0].removesuffix('.0')}_{key_of(column).split('_')[-1]}"]
    return next((min(found) for text in texts if (found := counted_durations(text))), None)


def _step_of(flat: Readings) -> int | None:
    station = np.asarray(flat.station)
    order = np.lexsort((flat.seconds, station))
    return calendar_step(np.diff(flat.seconds[order])[np.diff(station[order]) == 0]) or None
