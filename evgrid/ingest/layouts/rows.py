"""Rows of a table that are not data: units under the header, totals, and notes at the foot."""

import re

import numpy as np

from evgrid.ingest.ledger import Ledger
from evgrid.ingest.tables.table import Column, Table, matching

_SUMMARY = re.compile(
    r"((sub|grand )?total(es)?|suma?|mean|average|media|promedio|m[aá]x(im(um|[oa]))?|"
    r"m[ií]n(im(um|[oa]))?)\b.*",
    re.IGNORECASE,
)
_NOTE = re.compile(r"(source|fuente|notes?|notas?)\s*:.*|[*©].*", re.IGNORECASE | re.DOTALL)


def without_remarks(table: Table, time: Column | None, ledger: Ledger) -> Table:
    first = table.column(0)
    remark = _among(first, _NOTE)
    if time and (undated := _wordy(time)).any():
        remark |= undated[time.codes] & (_among(first, _SUMMARY) | _among(time, _SUMMARY))
    if time and not time.texts[time.codes[-1]][:1].isdigit():
        for row in range(len(remark) - 1, max(len(remark) - 30, 0), -1):
            text, *others = table.row(row)
            if not remark[row] and (any(others) or " " not in text or text[:1].isdigit()):
                break
            remark[row] = True
    ledger.tally("Rows of totals or notes, passed over", table.origin, table.lines[remark])
    return table.take(~remark)


def _among(column: Column, pattern: re.Pattern[str]) -> np.ndarray:
    wordy = np.flatnonzero(_wordy(column))
    found = np.zeros(len(column.texts), bool)
    found[wordy] = matching(column.texts[wordy], pattern)
    return found[column.codes]


def _wordy(column: Column) -> np.ndarray:
    """Which of its texts do not begin with a digit."""
    first = column.texts.astype("U1").view(np.uint32)
    return (first < ord("0")) | (first > ord("9"))


def units_row(table: Table, time: Column | None) -> list[str] | None:
    """The first row, if it has words where the others have dates and numbers."""
    if not time or len(table.lines) < 2 or re.search(r"\d", time.texts[time.codes[0]]):
        return None
    cells, below = table.row(0), table.row(1)
    numeric = [i for i, text in enumerate(below) if re.fullmatch(r"[-+]?[\d.,]+", text)]
    wordy = all(not re.fullmatch(r"[-+]?[\d.,]+", cell) for cell in cells)
    is_month = len(time.texts[time.codes[0]]) >= 3 and not re.search(
        r"\d", time.texts[time.codes[1]]
    )
    return (
        cells
        if wordy and not is_month and (any(cells[i] for i in numeric) or not numeric)
        else None
    )
