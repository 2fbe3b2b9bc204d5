"""Mexico City's air monitoring network, RAMA: workbooks of a pollutant, and the open-data CSV.

Its hours run from 1 to 24 and name the hour's end. They are stored by their start, so that the
days stay the agency's.
"""

import re
from collections.abc import Iterator

import numpy as np

from evgrid.errors import InputError, listing
from evgrid.events.timeline import DAY
from evgrid.ingest.readings import Field, Found, NotHeld, Readings, Request, stations_of
from evgrid.ingest.tables.cells import Header
from evgrid.ingest.tables.date_texts import parse_dates
from evgrid.ingest.tables.dates import whole_numbers
from evgrid.ingest.tables.delimited import check_names, find_header, tables
from evgrid.ingest.tables.document import Document
from evgrid.ingest.tables.table import Table, matching
from evgrid.text import key_of

NAME = "RAMA"
_STATIONS = frozenset(
    """
    ACO AJM ATI BJU CAM CCA CHO CUA CUT FAC FAR HGM IMP INN IZT LAG LLA LPR MER MGH MON MPA NEZ
    PED PLA SAC SAG SFE SJA SUR TAC TAH TAX TLA TLI TPN UAX UIZ VAL VIF XAL
    """.split()
)
_UNITS = {"1": ("ppm", 1e-3), "2": ("ug m-3", 1.0), "15": ("ppm", 1.0)}  # 1 is ppb
_USUAL_UNITS = {"CO": "15"} | dict.fromkeys(["SO2", "NO2", "NOX", "NO", "O3"], "1")
_USUAL_UNITS |= dict.fromkeys(["PM10", "PM25", "PM2.5", "PMCO"], "2")
_STATION, _PARAMETER = ("id_station", "cve_station"), ("id_parameter", "cve_parameter")
_HOUR, _UTC_OFFSET = 3600, -6 * 3600


def _is_wide(header: Header) -> bool:
    names = [name.upper() for name in header.names if name]
    ours = len(_STATIONS.intersection(names))
    return names[:2] == ["FECHA", "HORA"] and ours >= max((len(names) - 2) / 2, 2)


def _header(document: Document) -> Header | None:
    if not any(
        re.search("hora|_parameter", line[:200], re.IGNORECASE) for line in document.head[:30]
    ):
        return None
    return find_header(document, lambda h: _is_wide(h) or (h.has(_STATION) and h.has(_PARAMETER)))


def recognises(document: Document) -> bool:
    return _header(document) is not None


def read(document: Document, request: Request) -> Iterator[Found]:
    header, held, passed = _header(document), False, None
    assert header
    check_names(document, header)
    for table in tables(document, header):
        table.habits["day_first"] = True
        try:
            yield _wide(document, table, request) if _is_wide(header) else _long(table, request)
            held = True
        except NotHeld as error:
            passed = error
    if passed and not held:
        raise passed


def _field(pollutant: str, unit: str) -> Field:
    return Field(key_of(pollutant), *_UNITS[unit])


def _wide(document: Document, table: Table, request: Request) -> Readings:
    """Only the sheet's or the file's name says what is measured."""
    source = request.source
    labels = (document.sheet, document.stem, source.variable, source.quantity)
    words = re.findall(r"PM\d+|[A-Z]+\d?(?!\d)|[A-Z]+", " ".join(filter(None, labels)).upper())
    if not (pollutant := next((word for word in words if word in _USUAL_UNITS), None)):
        raise InputError(
            f"{table.origin}: neither its name nor its sheet's says what is measured. Set "
            "`variable` (--variable), such as co."
        )
    _, measure = request.choose(
        table.origin, {pollutant: _field(pollutant, _USUAL_UNITS[pollutant])}
    )
    date, hour = table.column(0), whole_numbers(table, table.column(1), 1, 24)
    if source.date_format is None and matching(date.texts, r"\d+/(1[3-9]|[23]\d)/\d{4}").any():
        table.habits["day_first"] = False  # saved again by a spreadsheet in the United States
    seconds = parse_dates(table, date, source.date_format)[date.codes] + (hour - 1) * _HOUR
    cells = table.stacked([i for i, name in enumerate(table.names) if name and i >= 2])
    values = table.numbers(cells)
    values[values == -99] = np.nan
    ids = [name.upper() for name in cells.names]
    about = (table.origin, measure, ids, np.arange(len(ids)), table.lines[:, None])
    return Readings(*about, seconds[:, None], values, _HOUR, _UTC_OFFSET, cells.names)


def _long(table: Table, request: Request) -> Readings:
    parameters, units = table.need(*_PARAMETER), table.need("unit")
    firsts = units.strings()[np.unique(parameters.codes, return_index=True)[1]]
    stated = {
        name: unit for name, unit in zip(parameters.texts, firsts, strict=True) if unit in _UNITS
    }
    if not stated:
        raise table.error_at(
            units, units.texts == firsts[0], "is no unit that is read: 1, 2 or 15."
        )
    if len(parameters.texts) > 1 and not (request.source.variable or request.source.quantity):
        raise InputError(
            f"{table.origin} holds {listing(parameters.texts, 12)}. Choose one with `variable` "
            "(--variable)."
        )
    fields = {name: _field(name, unit) for name, unit in stated.items()}
    name, measure = request.choose(table.origin, fields)
    table = table.take(parameters.among([name.lower()]))
    if (other := (units := table.need("unit")).texts != stated[name]).any():
        raise table.error_at(units, other, f"is not the unit of the other {name} rows. Correct it.")
    date, values = table.need("date"), table.numbers(table.need("value", "valor"))
    values[values == -99] = np.nan
    seconds = parse_dates(table, date, request.source.date_format)[date.codes]
    if hourly := any(":" in text for text in date.texts) and bool((seconds % DAY).any()):
        seconds = seconds - _HOUR
    else:
        request.ledger.note("The values in {} are daily means, not hourly ones.", table.origin)
    about = (table.origin, measure, *stations_of(table.need(*_STATION)), table.lines)
    return Readings(*about, seconds, values, _HOUR if hourly else DAY, _UTC_OFFSET)
