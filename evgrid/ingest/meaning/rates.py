"""Turn stations' rates of rain, such as mm/h, into depths."""

from dataclasses import replace

import numpy as np

from evgrid.errors import InputError
from evgrid.events.timeline import DAY, MONTH, YEAR
from evgrid.ingest.readings import Readings, Request
from evgrid.ingest.steps import calendar_step, duration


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
        lasting = given if given and given < step else measure.duration or measure.per_seconds
        if lasting < 3600 and not (given or measure.duration):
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


def _step_of(flat: Readings) -> int | None:
    station = np.asarray(flat.station)
    order = np.lexsort((flat.seconds, station))
    return calendar_step(np.diff(flat.seconds[order])[np.diff(station[order]) == 0]) or None
