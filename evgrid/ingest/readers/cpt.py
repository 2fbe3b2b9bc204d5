"""Station files of IRI's Climate Predictability Tool, version 10."""

import re
from collections.abc import Iterator

import numpy as np

from evgrid.errors import InputError
from evgrid.events.timeline import DAY
from evgrid.ingest.cubes.units import conversion_of
from evgrid.ingest.readings import Field, Found, Readings, Request
from evgrid.ingest.stations import station_frame
from evgrid.ingest.tables.cells import SPACES, Header
from evgrid.ingest.tables.date_texts import parse_dates
from evgrid.ingest.tables.delimited import check_names, split, whole_table
from evgrid.ingest.tables.document import Document
from evgrid.ingest.tables.table import Column, Table, matching, table_of

NAME = "CPT"
_DESCRIBED = {"cpt:x": "lon", "cpt:y": "lat", "cpt:elev": "elevation", "cpt:name": "name"}


def recognises(document: Document) -> bool:
    return document.first_line.lstrip('"').startswith("xmlns:cpt")


def read(document: Document, request: Request) -> Iterator[Found]:
    origin, head = document.origin, document.head
    start = next((i for i, line in enumerate(head[:-1]) if "cpt:field=" in line), 0)
    tags = dict(re.findall(r"(?:cpt:)?(\w+)=([^,\t\"]*)", " ,".join(head[1 : start + 1])))
    tags = {key: text.strip() for key, text in tags.items()}
    if (tags.get("row"), tags.get("col"), tags.get("nfields", "1")) != ("T", "station", "1"):
        raise InputError(
            f"{origin.at(start + 1)}: only one field with cpt:row=T and cpt:col=station is read. "
            "Save stations so, or a grid as NetCDF."
        )
    separator = "\t" if "\t" in head[start + 1] else SPACES
    ids = [name for name in split(head[start + 1], separator) if name]
    check_names(document, header := Header(start + 2, ["time", *ids], separator))
    table = whole_table(document, header)
    described = matching(table.column(0).texts, "cpt:.*")[table.column(0).codes]
    about, table = table.take(described), table.take(~described)
    if (found := (str(len(table.lines)), str(len(ids)))) != (tags.get("nrow"), tags.get("ncol")):
        raise InputError(
            f"{origin.at(start + 1)}: cpt:nrow and cpt:ncol do not match the {found[0]} rows and "
            f"{found[1]} columns that follow. If the file is cut short, fetch it again."
        )
    stated = re.sub(r"/(month|season)$", "", tags.get("units", ""))
    source, name = request.source, tags["field"]
    units = conversion_of(
        str(origin), name, {"units": stated}, source.quantity, None if stated else source.units
    )
    seconds, daily = _times(table)
    if units.per_seconds and not (daily and units.per_seconds == DAY):
        raise InputError(f"{origin.at(start + 1)}: '{stated}' is a mean rate. Give totals.")
    field = Field(units.quantity.name, units.units, units.factor)
    _, measure = request.choose(origin, {name: field}, own_units=not stated)
    if not daily:
        request.ledger.note(
            "{} holds totals or means of months or seasons, so levels are of those, not of a day.",
            origin,
        )
    rows = {
        _DESCRIBED.get(about.row(i)[0].lower()): about.row(i)[1:] for i in range(len(about.lines))
    }
    cells = {"station": ids} | {key: row for key, row in rows.items() if key}
    if "lon" in cells and "lat" in cells:
        lines = np.full(len(ids), about.lines[0])
        places = table_of(origin, list(cells), np.array(list(cells.values()), object), lines)
        yield station_frame(places, range(len(cells)), None)
    values = table.numbers(table.stacked(range(1, len(ids) + 1)))
    if "missing" in tags:
        values[np.isclose(values, _missing(tags["missing"], origin.at(start + 1)))] = np.nan
    where = (np.arange(len(ids)), table.lines[:, None], seconds[:, None])
    yield Readings(origin, measure, ids, *where, values, columns=ids)


def _times(table: Table) -> tuple[np.ndarray, bool]:
    """A season, such as 1960-06/08, goes by its first month."""
    times = table.column(0)
    starts = np.array([text.partition("/")[0] for text in times.texts], object)
    seconds = parse_dates(table, Column(times.names, starts, times.codes), None)[times.codes]
    return seconds, bool(matching(times.texts, r"\d{4}-\d\d-\d\d").all())


def _missing(text: str, place: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{place}: cpt:missing is {text[:40]!r}. Write a number.") from None
