"""Time steps, and which of a longer step each short one falls in. Tables and cubes share these."""

import re

import numpy as np

from evgrid.events.timeline import DAY, MONTH, YEAR

MAX_STEPS = 50_000_000
LEAST_SHARE_OF_A_MEAN = 0.75  # of its step, as air-quality rules ask; a total needs all of it


def duration(seconds: int) -> str:
    for size, unit in ((YEAR, "year"), (MONTH, "month"), (DAY, "d"), (3600, "h"), (60, "min")):
        if seconds % size == 0:
            return f"{seconds // size} {unit}"
    return f"{seconds} s"


def step_flag(seconds: int) -> str:
    return f"--step {duration(seconds).replace(' ', '')}"


def usual_gap(gaps: np.ndarray) -> int:
    """Return the commonest of the positive gaps, or 0 if there is none."""
    sizes, counts = np.unique(gaps[gaps > 0], return_counts=True)
    return int(sizes[counts.argmax()]) if len(sizes) else 0


def calendar_step(gaps: np.ndarray) -> int:
    """Return the usual gap if it is up to a day, or else MONTH or YEAR; or 0 if there is none."""
    gap = usual_gap(gaps)
    return min(gap, DAY) if gap <= 27 * DAY else MONTH if gap < 45 * DAY else YEAR


def are_stamped_at_end(first: int, last: int, own: int, step: int) -> bool:
    """Guess from a record's ends: one that runs from 01:00, or to 24:00, is stamped as steps
    end."""
    return first % step == own or (first % DAY != 0 and last % step == 0)


def step_numbers(seconds: np.ndarray, step: int, at_end: bool) -> np.ndarray:
    """Number the `step` that holds each reading. Times `step`, that is the step's own stamp.

    A day goes by its date. A shorter step is stamped as the readings are, at its start or its end.
    """
    if not at_end:
        return seconds // step
    return (seconds - 1) // step + (step < DAY)


def restep_statement(step: int, how: str, at_end: bool) -> str:
    verb = {"total": "summed", "mean": "averaged", "maximum": "reduced to the largest"}[how]
    side = "end" if at_end else "start"
    return (
        f"The values were {verb} over each {duration(step)}, taking each time as the {side} of its "
        "own step."
    )


def was_summed_at_end(history: str) -> bool | None:
    """Read back the side that the last `restep_statement` in a store's history names."""
    sides = re.findall(r"taking each time as the (start|end) of its", history)
    return sides[-1] == "end" if sides else None
