"""The input of RClimDex and Climpact: no header; year, month, day, rain, highest and lowest."""

import re
from collections.abc import Iterator

import numpy as np

from evgrid.events.timeline import DAY
from evgrid.ingest.readings import Field, Found, Readings, Request
from evgrid.ingest.tables.cells import SPACES, Header
from evgrid.ingest.tables.dates import split_dates
from evgrid.ingest.tables.delimited import tables
from evgrid.ingest.tables.document import Document

NAME = "RClimDex"
_FIELDS = {
    "PRCP": Field("precipitation", "mm"),
    "TMAX": Field("maximum_temperature", "degC"),
    "TMIN": Field("minimum_temperature", "degC"),
}
_VALUE = r"(-?\d+(?:[.,]\d+)?|NA)"
_ROW = re.compile(
    rf"\s*([12]\d{{3}})([,;]|\s)\s*(0?[1-9]|1[0-2])\2\s*([0-3]?\d)(?:\2\s*{_VALUE}){{3}}\s*"
)


def _rows(document: Document) -> list[str]:
    return [line for line in document.head[:-1] if line.strip()][:20]


def recognises(document: Document) -> bool:
    """Hourly rows, or three gauges side by side, have six numbers too."""
    rows = _rows(document)
    if not rows or not all(map(_ROW.fullmatch, rows)):
        return False
    mark = (
        r"\s+" if "," not in rows[0][:6] and ";" not in rows[0] else ";" if ";" in rows[0] else ","
    )
    cells = [re.split(mark, row.strip().replace("NA", "-99.9")) for row in rows]
    if any(len(row) != 6 for row in cells):
        return False
    numbers = np.array([[float(cell.replace(",", ".")) for cell in row] for row in cells])
    highest, lowest = numbers[(numbers[:, 4:] > -99).all(axis=1), 4:].T
    one_a_day = len(np.unique(numbers[:, :3], axis=0)) == len(rows)
    return bool(one_a_day and np.count_nonzero(highest <= lowest) <= 0.1 * len(highest))


def read(document: Document, request: Request) -> Iterator[Found]:
    name, measure = request.choose(document.origin, _FIELDS)
    mark = _rows(document)[0].strip()[4]
    header = Header(0, ["year", "month", "day", *_FIELDS], mark if mark in ",;" else SPACES)
    for table in tables(document, header):
        seconds = split_dates(table, *map(table.column, range(3)))
        values = table.numbers(table.need(name.lower()))
        values[values == -99.9] = np.nan
        yield Readings(table.origin, measure, [document.stem], 0, table.lines, seconds, values, DAY)
