"""The kinds of doubt, and the stretch of a record that each falls on."""

from typing import NamedTuple

import numpy as np

KINDS = {
    "stuck": "A value repeats for too long to be chance, as from a stuck sensor",
    "code": "A value such as 99.9 is far commoner than those around it, as a missing code is",
    "running_total": "Values seldom fall, as in a running total",
    "zero_months": "Whole months are zero when rain is to be expected, as if they were missing",
    "units": "Values are many times those of the neighbours or of other years, as in other units",
    "position": "A position looks swapped, of the wrong sign or mistyped",
    "outlier": "One yearly maximum towers over its station's others, as if a decimal point was "
    "lost",
}
ALWAYS_KEPT = ("outlier",)  # it may be a hurricane, which is what the levels are about


class Suspect(NamedTuple):
    station: int
    kind: str
    start: int  # time steps
    stop: int
    detail: str
    value: float | None = None  # if only the readings of this value are in doubt


def runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each stretch of true begins, and where it stops."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]
