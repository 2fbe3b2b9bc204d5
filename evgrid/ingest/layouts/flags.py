"""What the flags beside a table's values say of them: traces, and totals of several steps."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from evgrid.ingest.tables.table import Column, Table, matching
from evgrid.text import key_of

TRACE_WORDS = ("t", "tr", "trace", "traza", "ip", "inap", "<0.1", "<0,1", "<0.01", "<0.05")
ACCUMULATED_WORDS = ("acum", "acum.", "acumulado", "acumulada", "accum", "accumulated", "cumul")
_FLAG = re.compile(
    r"(\w+_)?(\w?flags?|qc|quality|calidad|bandera|attributes|kvalitet|qualita?e?t|qualite)(_\w+)?"
    r"|qn(_\d+)?|\d\w*_cd"
)
_PERIOD = re.compile(
    r"period_over_which\w*|(days|hours)_of_accumulation\w*|accum(ulation|ulated)?_(days|period)\w*"
    r"|ob_day_cnt|dapr|dias_acum\w*"
)
# NOAA and Environment Canada end a total with A or F. USGS puts A, for approved, on every row.
_CLOSING_LETTERS, _OPENING_LETTERS = ("A", "F"), ("a", "C", "L")


class Accumulations(NamedTuple):
    """Masks over a table's rows."""

    totals: np.ndarray  # the row's value is of several time steps
    carried: np.ndarray  # the row has no value, and its rain is in the next one


def is_flag(name: str, names: Sequence[str]) -> bool:
    """Besides the usual words, QRR or RRStatus is a flag where there is a column RR."""
    flagged = re.fullmatch(r"[Qq]_?(.{2,})|(.+?)[_ ]?(?:[Ss]tatus|_cd)", name)
    is_own = flagged is not None and (flagged[1] or flagged[2]) in names
    return is_own or gives_period(name) or bool(_FLAG.fullmatch(key_of(name)))


def gives_period(name: str) -> bool:
    return bool(_PERIOD.fullmatch(key_of(name)))


def own_flags(table: Table, flags: Sequence[int], values: Sequence[int]) -> list[int]:
    """Leave out the flags that are named after another column."""
    stems = [re.sub(r"\s*[(\[].*", "", name).lower() for name in table.names]
    own = {*values, *flags}
    others = {stem for i, stem in enumerate(stems) if i not in own and stem}

    def subject(flag: int) -> str:
        return re.sub(r"(?i)^q_?|[_ ]?(flags?|status|cd|attributes|quality|qc)$", "", stems[flag])

    return [flag for flag in flags if subject(flag) not in others]


def accumulations(table: Table, flags: Sequence[int], values: np.ndarray) -> Accumulations:
    """`values` are those of the rows, and NaN where there is none."""
    blank = np.isnan(values)
    totals, carried = np.zeros((2, len(values)), bool)
    for column in map(table.column, flags):
        if gives_period(column.name):
            totals |= table.parse(column)[0][column.codes] > 1
            continue
        worded = column.among(ACCUMULATED_WORDS)
        opened, closed = (_holds(column, each) for each in (_OPENING_LETTERS, _CLOSING_LETTERS))
        follows_gap = np.append(False, (opened | blank)[:-1])
        is_rare = np.count_nonzero(closed) <= 0.2 * len(values)
        totals |= worded | (closed & follows_gap & is_rare)
        carried |= worded & blank
    return Accumulations(totals & ~blank, carried)


def _holds(column: Column, letters: Sequence[str]) -> np.ndarray:
    return column.rows_of(np.isin(column.texts, letters))


def is_understood(column: Column) -> bool:
    """Say whether nothing in a column of flags is left for the user to judge."""
    known = {"", *TRACE_WORDS, *ACCUMULATED_WORDS}
    return gives_period(column.name) or all(text.lower() in known for text in column.texts)


def coded_traces(values: np.ndarray, factor: float, legend: str) -> np.ndarray:
    """Mark the −1 with which KNMI and others write a trace, in tables of tenths.

    A code for missing values comes in long runs, and a trace comes alone.
    """
    coded = values == (-1 if factor < 1 else -0.1)
    count = np.count_nonzero(coded)
    if not count or matching([legend], r".*-1\b.{0,12}<.*")[0]:
        return coded
    runs = np.count_nonzero(np.diff(coded, axis=0, prepend=False) & coded)
    return coded & (0.01 * coded.size < count < min(0.4 * coded.size, 2 * runs))
