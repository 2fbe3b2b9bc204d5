"""Why a site or a cell has no value, or a doubtful one."""

from enum import IntEnum
from typing import Any

import numpy as np


class Status(IntEnum):
    """Stored in results, so codes are only ever added."""

    OK = 0
    NO_DATA = 1
    TOO_FEW_EVENTS = 2
    CONSTANT = 3
    NOT_CONVERGED = 4
    SHAPE_OUT_OF_RANGE = 5
    DOUBTFUL_SHAPE = 6
    PERIOD_TOO_SHORT = 7
    OUTSIDE_BOUNDARY = 8
    NO_COVARIATE = 9
    EXTRAPOLATED = 10
    RECORD_UNUSED = 11
    UNCONVERGED = 12
    NEGATIVE_SCALE = 13
    NO_COMMON_PERIOD = 14
    TOO_FEW_JOINT_EVENTS = 15
    NEGATIVE_DEPENDENCE = 16
    BOUNDARY_ESTIMATE = 17
    POOR_COPULA_FIT = 18
    EMPTY_PRIOR = 19
    DESERT = 20
    SHORT_RECORD = 21
    LONG_GAPS = 22
    FALLBACK_FIT = 23
    DOUBTFUL_LEVEL = 24


_NAMES = np.array([status.name.lower() for status in Status])


def flag_attributes() -> dict[str, Any]:
    """CF attributes of a status variable."""
    return {
        "long_name": "why a value is missing or doubtful",
        "flag_values": [status.value for status in Status],
        "flag_meanings": " ".join(status.name.lower() for status in Status),
    }


def status_names(codes: np.ndarray) -> np.ndarray:
    return _NAMES[codes]
