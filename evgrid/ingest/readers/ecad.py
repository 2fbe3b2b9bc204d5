"""The European Climate Assessment & Dataset's daily series."""

import re
from collections.abc import Iterator

import numpy as np

from evgrid.errors import InputError
from evgrid.events.timeline import DAY
from evgrid.ingest.readings import (
    FAILED,
    Field,
    Found,
    NotHeld,
    Readings,
    Request,
    stations_of,
)
from evgrid.ingest.stations import one_station
from evgrid.ingest.tables.cells import Header
from evgrid.ingest.tables.date_texts import parse_dates
from evgrid.ingest.tables.dates import whole_numbers
from evgrid.ingest.tables.delimited import find_header, tables
from evgrid.ingest.tables.document import Document

NAME = "ECA&D"
_FIELDS = {
    "RR": Field("precipitation", "mm", 0.1),
    "FG": Field("wind_speed", "m s-1", 0.1),
    "FX": Field("wind_gust", "m s-1", 0.1),
    "TX": Field("maximum_temperature", "degC", 0.1),
    "TN": Field("minimum_temperature", "degC", 0.1),
    "TG": Field("mean_temperature", "degC", 0.1),
    "SD": Field("snow_depth", "mm", 10),
}


def _header(document: Document) -> Header | None:
    if not any("SOUID" in line.upper() or "ELEID" in line for line in document.head):
        return None
    return find_header(document, lambda h: h.separator in ",;\t" and h.has(["souid", "eleid"]))


def recognises(document: Document) -> bool:
    return _header(document) is not None


def read(document: Document, request: Request) -> Iterator[Found]:
    """Its stations.txt is an ordinary station table."""
    header = _header(document)
    assert header
    if not header.has(["date"]):  # sources.txt and elements.txt
        return
    if not (fields := {n: field for n, field in _FIELDS.items() if header.has([n.lower()])}):
        raise NotHeld(f"{document.origin}: only {', '.join(_FIELDS)} are read. Give one of those.")
    name, measure = request.choose(document.origin, fields)
    title = "\n".join(document.head[: header.skipped])
    about = re.search(r"of station (.*?) *\(STAID: *(\d+)\)", title)
    named = about[2] if about else "".join(re.findall(r"STAID0*(\d+)", document.stem)[:1])
    if about:
        yield one_station(named, name=about[1].strip('"'))
    for table in tables(document, header):
        if not (ids := table.find(["staid"]) or named):
            raise InputError(f"{document.origin}: its STAID is unknown. Restore the title lines.")
        date, values = table.need("date"), table.numbers(table.need(name.lower()))
        quality = whole_numbers(table, table.need(f"q_{name.lower()}"), 0, 9)
        suspect = (quality == 1) & (values != -9999)
        request.ledger.tally(
            FAILED, table.origin, table.lines[suspect], measure.scaled(values[suspect])
        )
        values[(quality != 0) | (values == -9999)] = np.nan
        seconds = parse_dates(table, date, None)[date.codes]
        yield Readings(table.origin, measure, *stations_of(ids), table.lines, seconds, values, DAY)
