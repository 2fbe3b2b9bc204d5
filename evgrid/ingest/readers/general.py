"""Any other table: of records in one of several layouts, or of stations."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from evgrid.errors import InputError
from evgrid.ingest.coordinates import LAT_KEYS, LON_KEYS, X_KEYS, Y_KEYS
from evgrid.ingest.layouts.calendars import time_headings
from evgrid.ingest.layouts.records import RecordTable
from evgrid.ingest.layouts.rows import without_remarks
from evgrid.ingest.readings import Found, Request
from evgrid.ingest.stations import ID_KEYS, STATION_KEYS, station_frame
from evgrid.ingest.tables.cells import SPACES, Header
from evgrid.ingest.tables.dates import TIME_KEYS
from evgrid.ingest.tables.delimited import (
    check_names,
    find_header,
    no_header,
    no_rows,
    split,
    tables,
    whole_table,
)
from evgrid.ingest.tables.document import Document
from evgrid.ingest.tables.table import role_key

NAME = "table"
_DATE = re.compile(r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\w{1,3}[-/.]\d{4})([T ].*)?")


def recognises(document: Document) -> bool:
    return True


def _has_positions(header: Header) -> bool:
    return any(header.has(x) and header.has(y) for x, y in ((LON_KEYS, LAT_KEYS), (X_KEYS, Y_KEYS)))


def _places_stations(header: Header) -> bool:
    return header.has(STATION_KEYS) and _has_positions(header)


def _has_times(header: Header) -> bool:
    return header.has(TIME_KEYS) or (header.has(STATION_KEYS) and bool(time_headings(header.names)))


def read(document: Document, request: Request) -> Iterator[Found]:
    header = find_header(document, lambda h: _has_times(h) or _places_stations(h))
    if header and not _has_times(header) and not _repeats_stations(document, header):
        yield from read_stations(document, request)
        return
    if not (header and _has_times(header)) and not (header := _with_unnamed_dates(document)):
        raise no_header(document, "a date or year column", TIME_KEYS)
    check_names(document, header)
    records = RecordTable(document, header.skipped - 1, request)
    for table in tables(document, header):
        yield from records.read(table)
    records.finish()


def read_stations(document: Document, request: Request) -> Iterator[pd.DataFrame]:
    header = find_header(document, _places_stations)
    if not (header := header or find_header(document, lambda header: header.has(STATION_KEYS))):
        raise no_header(document, "a station column", STATION_KEYS)
    if not (document.only_sheet or _has_positions(header)):
        raise no_header(document, "a longitude column", LON_KEYS)
    check_names(document, header)
    table = without_remarks(whole_table(document, header), None, request.ledger)
    if (ids := table.find(STATION_KEYS)) and len(table.lines) and not ids.texts[ids.codes[0]]:
        is_units = not any(re.match(r"[-+]?\d", cell) for cell in table.row(0))
        table = table.take(np.arange(is_units, len(table.lines)))
    if not len(table.lines):
        raise no_rows(document)
    frame = station_frame(table, range(len(table.names)), request.source.stations_crs)
    if frame.empty:
        raise InputError(f"{document.origin}: no station has a position. Fill in lon and lat.")
    yield frame


def _first_rows(document: Document, header: Header) -> list[list[str]]:
    lines = [line for line in document.head[header.skipped :] if line.strip()][:3]
    return [split(line, header.separator) for line in lines]


def _repeats_stations(document: Document, header: Header) -> bool:
    """Then it holds records, with positions beside them, under an unusual name for the date."""
    rows = _first_rows(document, header)
    dated = _date_position(rows, len(header.names))
    return (
        dated is not None
        and len(rows) > 1
        and sum(a == b for a, b in zip(*rows[:2], strict=False)) >= 3
    )


def _date_position(rows: list[list[str]], width: int) -> int | None:
    dated = (i for i in range(width) if all(len(r) > i and _DATE.fullmatch(r[i]) for r in rows))
    return next(dated, None) if rows else None


def _with_unnamed_dates(document: Document) -> Header | None:
    """The line above a column of dates, whatever that column is called."""

    def position(header: Header) -> int | None:
        if header.separator == SPACES or any(map(_DATE.fullmatch, header.names)):
            return None
        return _date_position(_first_rows(document, header), len(header.names))

    header = find_header(document, lambda header: position(header) is not None, least=1)
    if not header:
        return None
    place = position(header)
    # Of several header rows, that of the ids, or else the first.
    stack = [header]
    for index in range(header.skipped - 2, -1, -1) if place == 0 else ():
        names = split(document.head[index], header.separator)
        if len(names) != len(header.names) or not all(names[1:]):
            break
        stack.insert(0, Header(index + 1, names, header.separator))
    header = next((row for row in stack if role_key(row.names[0]) in ID_KEYS), stack[0])
    return replace(header, names=["date" if i == place else n for i, n in enumerate(header.names)])
