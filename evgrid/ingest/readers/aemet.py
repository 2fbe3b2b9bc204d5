"""Daily and monthly series of Spain's AEMET. Its station list is an ordinary station table."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from evgrid.events.timeline import DAY, MONTH
from evgrid.ingest.readings import (
    MULTI_DAY,
    TRACES,
    Field,
    Found,
    Readings,
    Request,
    stations_of,
)
from evgrid.ingest.tables.cells import Header
from evgrid.ingest.tables.dates import split_dates
from evgrid.ingest.tables.delimited import split, tables
from evgrid.ingest.tables.document import Document
from evgrid.text import key_of

NAME = "AEMET"
_START = ["indicativo", "nombre", "provincia", "altitud", "ano", "mes"]
_DAILY = {
    "Prec.": Field("precipitation", "mm"),
    "Vel.media": Field("wind_speed", "m s-1"),
    "Racha": Field("wind_gust", "m s-1"),
    "T.Max": Field("maximum_temperature", "degC"),
    "T.Min": Field("minimum_temperature", "degC"),
    "T.Med": Field("mean_temperature", "degC"),
}
_MONTHLY = {
    "Prec.total": Field("precipitation", "mm"),
    "Prec.max": Field("precipitation", "mm"),
    "Vel.media": Field("wind_speed", "m s-1"),
    "VelRacha": Field("wind_gust", "m s-1"),
    "T.Max.Abs": Field("maximum_temperature", "degC"),
    "T.Min.Abs": Field("minimum_temperature", "degC"),
}


def _header(document: Document) -> Header | None:
    for index, line in enumerate(document.head[:20]):
        for separator in ";,\t" if "indicativo" in line[:20].lower() else "":
            keys = [*map(key_of, names := split(line, separator))]
            if keys[:6] == _START and not {"prec", "prec_total"}.isdisjoint(keys):
                return Header(index + 1, names, separator)
    return None


def recognises(document: Document) -> bool:
    return _header(document) is not None


def read(document: Document, request: Request) -> Iterator[Found]:
    header = _header(document)
    assert header
    daily = header.has(["prec"])
    fields = {n: f for n, f in (_DAILY if daily else _MONTHLY).items() if header.has([key_of(n)])}
    name, measure = request.choose(document.origin, fields)
    owed = False  # the next reading includes the rain of days before it
    for table in tables(document, header):
        ids, column = table.column(0), table.need(key_of(name))
        seconds = split_dates(
            table, table.column(4), table.column(5), table.need("dia") if daily else None
        )
        values = table.numbers(column, {"ip": 0, "acum": np.nan})
        request.ledger.routine[TRACES] += int(column.among(["ip"]).sum())
        carried = column.among(["acum"])
        if len(said := np.flatnonzero(carried | ~np.isnan(values))):
            totals = said[np.append(owed, carried[said[:-1]]) & ~carried[said]]
            request.ledger.tally(MULTI_DAY, table.origin, table.lines[totals], values[totals])
            values[totals], owed = np.nan, carried[said[-1]]
        firsts = table.take(np.unique(ids.codes, return_index=True)[1])
        known = {"name": firsts.column(1).strings(), "elevation": firsts.numbers(firsts.column(3))}
        yield pd.DataFrame(known, pd.Index(ids.texts, object, name="station"))
        about = (table.origin, measure, *stations_of(ids), table.lines)
        yield Readings(*about, seconds, values, DAY if daily else MONTH, columns=[column.name])
