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
    remark = np.zeros(len(table.lines), bool)
    if time is None or time is first or len(first.texts) < 10_000:
        remark |= _among(first, _NOTE)
    if time and (undated := _undated(time)).any():
        remark |= undated & (_among(first, _SUMMARY) | _among(time, _SUMMARY))
    if time and not time.texts[time.codes[-1]][:1].isdigit():
        for row in range(len(remark) - 1, max(len(remark) - 30, 0), -1):
            text, *others = table.row(row)
            if not remark[row] and (any(others) or " " not in text or text[:1].isdigit()):
                break
            remark[row] = True
    ledger.tally("Rows of totals or notes, passed over", table.origin, table.lines[remark])
    return table.take(~remark)


def _among(column: Column, pattern: re.Pattern[str]) -> np.ndarray:
    wordy = np.flatnonzero([not text[:1].isdigit() for text in column.texts])
    found = np.zeros(len(column.texts), bool)
    found[wordy] = matching(column.texts[wordy], pattern)
    return found[column.codes]


def _undated(time: Column) -> np.ndarray:
    return np.array([not text[:1].isdigit() for text in time.texts], bool)[time.codes]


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
