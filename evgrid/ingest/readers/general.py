"""Any other table: of records in one of several layouts, or of stations."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from evgrid.errors import InputError
from evgrid.ingest.coordinates import LON_KEYS
from evgrid.ingest.layouts.headers import has_positions, records_header, station_table_header
from evgrid.ingest.layouts.records import RecordTable
from evgrid.ingest.layouts.rows import without_remarks
from evgrid.ingest.readings import Found, Request
from evgrid.ingest.stations import STATION_KEYS, station_frame
from evgrid.ingest.tables.delimited import check_names, no_header, no_rows, tables, whole_table
from evgrid.ingest.tables.document import Document

NAME = "table"


def recognises(document: Document) -> bool:
    return True


def read(document: Document, request: Request) -> Iterator[Found]:
    header = records_header(document, request)
    if header is None:
        yield from read_stations(document, request)
        return
    records = RecordTable(document, header, request)
    for table in tables(document, header):
        yield from records.read(table)
    records.finish()


def read_stations(document: Document, request: Request) -> Iterator[pd.DataFrame]:
    header = station_table_header(document, request, placed=True)
    if not (header := header or station_table_header(document, request, placed=False)):
        remedy = "Name that column with `station_column` (--station-column)."
        raise no_header(document, "a station column", STATION_KEYS, remedy)
    if not (document.only_sheet or has_positions(header)):
        raise no_header(document, "a longitude column", LON_KEYS, "Add or rename that column.")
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
