"""GHCN-Daily as NCEI's "access" files have it: a column an element, in whole tenths.

Orders from Climate Data Online look alike but have decimals, in units that they do not state, and
are read as any other table.
"""

from collections.abc import Iterator

import numpy as np

from evgrid.events.timeline import DAY
from evgrid.ingest.readers.ghcn import FIELDS
from evgrid.ingest.readings import FAILED, Found, Readings, Request, stations_of
from evgrid.ingest.stations import station_frame
from evgrid.ingest.tables.cells import Header
from evgrid.ingest.tables.dates import row_times
from evgrid.ingest.tables.delimited import split, tables
from evgrid.ingest.tables.document import Document
from evgrid.ingest.tables.table import matching

NAME = "GHCN-Daily"
_START = ["STATION", "DATE", "LATITUDE", "LONGITUDE", "ELEVATION", "NAME"]


def recognises(document: Document) -> bool:
    if "_ATTRIBUTES" not in document.head[0]:
        return False
    names, *rows = (split(line, ",") for line in document.head)
    return names[:6] == _START and not any("." in cell for row in rows for cell in row[6:])


def read(document: Document, request: Request) -> Iterator[Found]:
    names = split(document.head[0], ",")
    element, measure = request.choose(document.origin, {n: FIELDS[n] for n in FIELDS if n in names})
    for table in tables(document, Header(1, names, ",")):
        column, flags = table.need(element.lower()), table.need(f"{element.lower()}_attributes")
        if (odd := ~matching(column.texts, r"(-?\d+)?")).any():
            raise table.error_at(column, odd, "is not a whole number of tenths. Fetch it again.")
        values, failed = table.numbers(column), matching(flags.texts, r"[^,]?,[^, ].*")[flags.codes]
        request.ledger.tally(
            FAILED, table.origin, table.lines[failed], measure.scaled(values[failed])
        )
        values[failed | (values == -9999)] = np.nan
        yield station_frame(table, range(2, 6), None)
        about = (table.origin, measure, *stations_of(table.column(0)), table.lines)
        yield Readings(*about, row_times(table, None), values, DAY, columns=[element])
