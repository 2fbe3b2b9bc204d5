"""Daily and monthly series of Spain's AEMET, and the daily JSON of its OpenData service.

Its station list is an ordinary station table.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from evgrid.events.timeline import DAY, MONTH
from evgrid.ingest.coordinates import LON_KEYS, X_KEYS
from evgrid.ingest.readings import (
    TRACES,
    Field,
    Found,
    NotHeld,
    Readings,
    Request,
    stations_of,
)
from evgrid.ingest.tables.cells import Header
from evgrid.ingest.tables.dates import row_times, split_dates
from evgrid.ingest.tables.delimited import split, tables
from evgrid.ingest.tables.document import Document
from evgrid.text import key_of

NAME = "AEMET"
_START = ["indicativo", "nombre", "provincia", "altitud", "ano", "mes"]
_OPEN_DATA_KEYS = {"fecha", "indicativo", "nombre", "provincia", "altitud"}
_OPEN_DATA = {
    "prec": Field("precipitation", "mm"),
    "velmedia": Field("wind_speed", "m s-1"),
    "racha": Field("wind_gust", "m s-1"),
    "tmax": Field("maximum_temperature", "degC"),
    "tmin": Field("minimum_temperature", "degC"),
    "tmed": Field("mean_temperature", "degC"),
}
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
        for separator in ";,\t" if "indicativo" in line[:1000].lower() else "":
            keys = [*map(key_of, names := split(line, separator))]
            is_archive = keys[:6] == _START and not {"prec", "prec_total"}.isdisjoint(keys)
            is_open_data = set(keys) >= _OPEN_DATA_KEYS and not _OPEN_DATA.keys().isdisjoint(keys)
            # With positions added, it is the user's own table.
            if is_archive or (is_open_data and set(keys).isdisjoint((*LON_KEYS, *X_KEYS))):
                return Header(index + 1, names, separator)
    return None


def recognises(document: Document) -> bool:
    return _header(document) is not None


def read(document: Document, request: Request) -> Iterator[Found]:
    header = _header(document)
    assert header
    open_data = header.has(["fecha"])
    daily = open_data or header.has(["prec"])
    known = _OPEN_DATA if open_data else _DAILY if daily else _MONTHLY
    fields = {name: field for name, field in known.items() if header.has([key_of(name)])}
    if open_data and "prec" not in fields and not request.source.variable:
        raise NotHeld(f"{document.origin} holds no 'prec'. Set `variable` (--variable).")
    name, measure = request.choose(document.origin, fields)
    for table in tables(document, header):
        ids, column = table.need("indicativo"), table.need(key_of(name))
        if open_data:
            seconds = row_times(table, None)
        else:
            day = table.need("dia") if daily else None
            seconds = split_dates(table, table.column(4), table.column(5), day)
        values = table.numbers(column, {"ip": 0, "acum": np.nan})
        request.ledger.routine[TRACES] += int(column.among(["ip"]).sum())
        firsts = table.take(np.unique(ids.codes, return_index=True)[1])
        described = {
            "name": firsts.need("nombre").strings(),
            "elevation": firsts.numbers(firsts.need("altitud")),
        }
        yield pd.DataFrame(described, pd.Index(ids.texts, object, name="station"))
        yield Readings(
            *(table.origin, measure, *stations_of(ids), table.lines, seconds, values),
            step=DAY if daily else MONTH,
            columns=[column.name],
            carried=column.among(["acum"]),
        )
