"""NOAA NDBC's standard meteorological files, historical and recent, in each of their headers."""

import re
from collections.abc import Iterator

import numpy as np

from evgrid.errors import InputError
from evgrid.ingest.readings import Field, Found, Readings, Request
from evgrid.ingest.tables.cells import SPACES, Header
from evgrid.ingest.tables.date_texts import calendar_seconds
from evgrid.ingest.tables.dates import whole_numbers
from evgrid.ingest.tables.delimited import split, tables
from evgrid.ingest.tables.document import Document
from evgrid.ingest.tables.table import Table

NAME = "NDBC"
# With each column's missing code: 99 is a real direction, and 999 a real pressure.
_COLUMNS = {
    "WVHT": (Field("wave_height", "m"), 99),
    "WSPD": (Field("wind_speed", "m s-1"), 99),
    "GST": (Field("wind_gust", "m s-1"), 99),
    "DPD": (Field("dominant_wave_period", "s"), 99),
    "APD": (Field("average_wave_period", "s"), 99),
    "PRES": (Field("air_pressure", "hPa"), 9999),
    "BAR": (Field("air_pressure", "hPa"), 9999),
    "BARO": (Field("air_pressure", "hPa"), 9999),
    "ATMP": (Field("air_temperature", "degC"), 999),
    "WTMP": (Field("sea_temperature", "degC"), 999),
}
_HEADER = re.compile(r"\s*#?YY(?:YY)?([,;]|\s) *MM\W+DD\W+hh\W+(mm\W+)?WD(IR)?\W")
_ID = r"(\d{5}|[A-Za-z][A-Za-z0-9]{2}[A-Za-z][A-Za-z0-9]|\d\d[A-Za-z]\d\d)"
# 42040h1995 and 46097h201908qc; a month's 4204012024 or 42040a2024; 42040 and 42040_5day.
_FILE = re.compile(rf"{_ID}(h\d{{4}}.*|[1-9a-c]\d{{4}}|[-_. ].*)?")


def recognises(document: Document) -> bool:
    return bool(_HEADER.match(document.first_line))


def read(document: Document, request: Request) -> Iterator[Found]:
    line = document.first_line
    separator = next((mark for mark in ",;" if mark in line), SPACES)
    names, skipped = split(line.strip().lstrip("#"), separator), document.head.index(line) + 1
    skipped += "".join(document.head[skipped : skipped + 1]).startswith("#yr")
    fields = {name: field for name, (field, _) in _COLUMNS.items() if name in names}
    name, measure = request.choose(document.origin, fields)
    station = _station(document, request)
    # The tide's column was added in the middle of a year.
    for table in tables(document, Header(skipped, names, separator, names[-1] == "TIDE")):
        table = table.take(~table.column(0).among(["#yr", "#yy"]))  # of files that were joined
        values = table.numbers(table.column(names.index(name)), {"mm": np.nan})
        values[values == _COLUMNS[name][1]] = np.nan
        about = (table.origin, measure, [station], 0, table.lines)
        yield Readings(*about, _seconds(table), values, utc_offset=0, columns=[name])


def _station(document: Document, request: Request) -> str:
    """The files do not say whose they are."""
    names = (document.stem, document.path.parent.name)
    found = [match[1].upper() for name in names if (match := _FILE.fullmatch(name))]
    found = [name for name in names if name in request.known] + [
        name for name in found if not name.isalpha()
    ]
    found += re.findall(r"(?<!\d)\d{5}(?!\d)", document.stem)
    if found:
        return found[0]
    if not (stem := re.sub(r"[-_ ]*(19|20)\d\d$", "", document.stem)):
        raise InputError(f"{document.origin}: which buoy is this? Name it such as 42040h1995.txt.")
    request.ledger.note("NDBC files that name no buoy were taken as station {}.", repr(stem))
    return stem


def _seconds(table: Table) -> np.ndarray:
    limits = [(0, 9999), (1, 12), (1, 31), (0, 23), *[(0, 59)] * (table.names[4] == "mm")]
    year, month, day, hour, *minute = (
        whole_numbers(table, table.column(i), *limit) for i, limit in enumerate(limits)
    )
    # Two digits were last used in 1998.
    seconds, exists = calendar_seconds(np.where(year < 100, year + 1900, year), month, day)
    if not exists.all():
        raise table.error_in_rows(table.column(2), ~exists, "is no day of that month. Correct it.")
    return seconds + 3600 * hour + 60 * sum(minute)
