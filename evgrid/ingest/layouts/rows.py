"""Rows of a table that are not data: units under the header, totals, and notes at the foot."""

import re

import numpy as np

from evgrid.ingest.coordinates import LAT_KEYS, LON_KEYS
from evgrid.ingest.ledger import Ledger
from evgrid.ingest.stations import ELEVATION_KEYS, ID_KEYS, NAME_KEYS
from evgrid.ingest.tables.dates import TIME_KEYS
from evgrid.ingest.tables.table import Column, Table, matching, role_key

UNIT_KEYS = ("unit", "units", "unidad", "unidades")
_ROLES: dict[str, tuple[str, ...]] = {
    "id": ID_KEYS,
    "name": NAME_KEYS,
    "lon": LON_KEYS,
    "lat": LAT_KEYS,
}
_ROLES |= {"elevation": (*ELEVATION_KEYS, "altitude"), "units": UNIT_KEYS}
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
    return column.rows_of(found)


def _wordy(column: Column) -> np.ndarray:
    """Which of its texts do not begin with a digit."""
    first = column.texts.astype("U1").view(np.uint32)
    return (first < ord("0")) | (first > ord("9"))


def leading_rows(
    table: Table, time: Column | None
) -> tuple[Table, list[str] | None, dict[str, list[str]]]:
    """The data; the units above them; and the rows that describe a wide table's stations."""
    if len(table.lines) > 1 and matching(table.row(0), r"\d*[sdnSDN]").all():  # USGS's formats
        table = table.take(np.arange(1, len(table.lines)))
        time = table.find(TIME_KEYS)
    about, count = {}, 0
    for count in range(len(table.lines) if time is table.column(0) else 0):
        label = role_key(table.row(count)[0])
        if not (role := next((role for role, keys in _ROLES.items() if label in keys), None)):
            break
        about[role] = table.row(count)
    table = table.take(np.arange(count, len(table.lines))) if count else table
    if units := _units_row(table, table.find(TIME_KEYS)):
        table = table.take(np.arange(1, len(table.lines)))
        if _units_row(table, table.find(TIME_KEYS)):  # a logger's Avg and Tot
            table = table.take(np.arange(1, len(table.lines)))
    about.pop("id", None)
    return table, about.pop("units", units), about


def _units_row(table: Table, time: Column | None) -> list[str] | None:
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
