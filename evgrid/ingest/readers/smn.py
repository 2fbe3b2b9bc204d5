"""Daily station files of Mexico's SMN/CONAGUA, with dates day first or in ISO."""

import re
from collections.abc import Iterator

import numpy as np

from evgrid.errors import InputError
from evgrid.events.timeline import DAY
from evgrid.ingest.coordinates import angle
from evgrid.ingest.readings import Field, Found, Readings, Request
from evgrid.ingest.stations import one_station
from evgrid.ingest.tables.cells import SPACES, Header
from evgrid.ingest.tables.date_texts import parse_dates
from evgrid.ingest.tables.delimited import tables
from evgrid.ingest.tables.document import Document
from evgrid.text import key_of

NAME = "SMN/CONAGUA"
_FIELDS = {
    "PRECIP": Field("precipitation", "mm"),
    "EVAP": Field("evaporation", "mm"),
    "TMAX": Field("maximum_temperature", "degC"),
    "TMIN": Field("minimum_temperature", "degC"),
}
_NAMES = re.compile(r"\s*(FECHA\s+)?PRECIP\s+EVAP\s+TMAX\s+TMIN\s*")


def _names_line(document: Document) -> int:
    return next((i for i, line in enumerate(document.head) if _NAMES.fullmatch(line)), 0)


def _title(document: Document) -> dict[str, tuple[int, str]]:
    pairs = enumerate(line.partition(":") for line in document.head[: _names_line(document)])
    return {key_of(key): (i + 1, text.strip()) for i, (key, _, text) in pairs}


def recognises(document: Document) -> bool:
    return "estacion" in _title(document)


def read(document: Document, request: Request) -> Iterator[Found]:
    name, measure = request.choose(document.origin, _FIELDS)
    title = _title(document)
    line, station = title["estacion"]
    if not station:
        raise InputError(f"{document.origin.at(line)}: the station's number is missing. Add it.")
    height = re.match(r"-?[\d,]*\d(\.\d+)?", title.get("altitud", (0, ""))[1])
    yield one_station(
        station,
        lon=_degrees(document, title, "longitud", 180),
        lat=_degrees(document, title, "latitud", 90),
        elevation=float(height[0].replace(",", "")) if height else np.nan,
        name=title.get("nombre", (0, ""))[1],
    )
    skipped = _names_line(document) + 1
    skipped += "(" in "".join(document.head[skipped : skipped + 1])  # the units
    for table in tables(document, Header(skipped, ["FECHA", *_FIELDS], SPACES)):
        table.habits["day_first"] = True
        seconds = parse_dates(table, date := table.column(0), None)[date.codes]
        values = table.numbers(table.need(name.lower()))
        yield Readings(table.origin, measure, [station], 0, table.lines, seconds, values, DAY)


def _degrees(document: Document, title: dict[str, tuple[int, str]], key: str, most: int) -> float:
    line, text = title.get(key, (0, ""))
    if key_of(text) in ("", "nulo"):
        return np.nan
    if not abs(degrees := angle(text, key[:3])) <= most:
        raise InputError(f"{document.origin.at(line)}: {text[:40]!r} is no {key}e. Correct it.")
    return degrees
