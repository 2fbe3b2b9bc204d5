"""NOAA's GHCN-Daily: .dly files, CSV by station or by year, and the station list."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from evgrid.events.timeline import DAY
from evgrid.ingest.readings import (
    FAILED,
    MULTI_DAY,
    TRACES,
    Field,
    Found,
    Measure,
    NotHeld,
    Readings,
    Request,
    stations_of,
)
from evgrid.ingest.stations import station_frame
from evgrid.ingest.tables.cells import Header
from evgrid.ingest.tables.date_texts import calendar_seconds, parse_dates
from evgrid.ingest.tables.dates import months, years
from evgrid.ingest.tables.delimited import split, tables
from evgrid.ingest.tables.document import Document
from evgrid.ingest.tables.fixed import fixed_tables
from evgrid.ingest.tables.table import Column, Table, matching

NAME = "GHCN-Daily"
FIELDS = {
    "PRCP": Field("precipitation", "mm", 0.1),
    "AWND": Field("wind_speed", "m s-1", 0.1),
    "WSF2": Field("fastest_2_minute_wind", "m s-1", 0.1),
    "WSF5": Field("fastest_5_second_wind", "m s-1", 0.1),
    "WSFG": Field("wind_gust", "m s-1", 0.1),
    "TMAX": Field("maximum_temperature", "degC", 0.1),
    "TMIN": Field("minimum_temperature", "degC", 0.1),
    "TAVG": Field("mean_temperature", "degC", 0.1),
    "SNOW": Field("snowfall", "mm"),
    "SNWD": Field("snow_depth", "mm"),
}
_ID = r"[A-Z]{2}[0-9A-Z][-\w]{8}"
_DLY = re.compile(rf"{_ID}\d{{6}}[A-Z][A-Z0-9*]{{3}}[- \d]{{4}}\d")
_CSV = re.compile(rf'"?{_ID}"?([,;\t])"?\d{{8}}"?\1"?[A-Z][A-Z0-9*]{{3}}"?\1')
_CSV_HEADER = re.compile(r'"?ID"?([,;\t])"?DATE"?\1"?ELEMENT"?\1"?DATA_VALUE', re.IGNORECASE)
_STATION = re.compile(rf"{_ID} [- \d]{{3}}\.\d{{4}} [- \d]{{4}}\.\d{{4}} [- \d]{{4}}\.\d ")
_CSV_NAMES = ["id", "date", "element", "value", "mflag", "qflag", "sflag", "time"]
_DAYS = range(1, 32)
_DLY_SPANS = {"id": (0, 11), "year": (11, 15), "month": (15, 17), "element": (17, 21)} | {
    f"{name}{day}": (13 + 8 * day + start, 13 + 8 * day + stop)
    for name, start, stop in (("VALUE", 0, 5), ("MFLAG", 5, 6), ("QFLAG", 6, 7))
    for day in _DAYS
}
_STATION_SPANS = {"id": (0, 11), "lat": (12, 20), "lon": (21, 30), "elevation": (31, 37)}
_STATION_SPANS |= {"state": (38, 40), "name": (41, 71), "wmo": (80, 85)}
_MULTI_DAY = {"PRCP": "MDPR"}


def recognises(document: Document) -> bool:
    return any(form.match(document.first_line) for form in (_DLY, _CSV, _CSV_HEADER, _STATION))


def read(document: Document, request: Request) -> Iterator[Found]:
    line = document.first_line
    if _STATION.match(line):
        yield from _station_list(document)
        return
    element, measure = request.choose(document.origin, FIELDS)
    wanted, held = (element, _MULTI_DAY.get(element, element)), False
    if is_dly := bool(_DLY.match(line)):
        parts = fixed_tables(document, _DLY_SPANS, (266, 269), lambda text: text[17:21] in wanted)
    else:
        form = _CSV.match(line) or _CSV_HEADER.match(line)
        assert form
        skipped = document.head.index(line) + (form.re is _CSV_HEADER)
        parts = tables(
            document, Header(skipped, _CSV_NAMES[: max(len(split(line, form[1])), 6)], form[1])
        )
    for table in parts:
        elements = table.need("element")
        if (unknown := ~matching(elements.texts, r"[A-Z][A-Z0-9*]{3}")).any():
            raise table.error_at(elements, unknown, "is no element. Fetch the file again.")
        for name in dict.fromkeys(wanted):
            if not (rows := elements.among([name.lower()])).any():
                continue
            readings = (_months if is_dly else _days)(
                table.take(rows), measure, request, name == element
            )
            if name == element:
                held = True
                yield readings
            else:
                totals = measure.scaled(readings.values)
                request.ledger.tally(MULTI_DAY, table.origin, readings.lines, totals)
    if not held:
        raise NotHeld(f"{document.origin} holds no {element}. Check `variable` (--variable).")


def _station_list(document: Document) -> Iterator[pd.DataFrame]:
    for table in fixed_tables(document, _STATION_SPANS, (38, 86)):
        frame = station_frame(table, range(len(table.names) - 1), None)
        yield frame.assign(wmo=pd.Series(table.need("wmo").strings(), table.need("id").strings()))


def _days(table: Table, measure: Measure, request: Request, counted: bool) -> Readings:
    date, column = table.need("date"), table.need("value")
    if (column.texts == "").any():
        raise table.error_at(column, column.texts == "", "is empty. Fetch the file again.")
    seconds = parse_dates(table, date, None)[date.codes]
    flags = (table.need("mflag"), table.need("qflag"))
    return _readings(table, measure, request, counted, seconds, table.numbers(column), *flags)


def _months(table: Table, measure: Measure, request: Request, counted: bool) -> Readings:
    column, *flags = (table.stacked(range(start, start + 31)) for start in (4, 35, 66))
    if (garbled := ~matching(column.texts, r"-?\d+")).any():
        raise table.error_at(column, garbled, "is not a number. Fetch the file again.")
    year, month = years(table, table.need("year")), months(table, table.need("month"))
    seconds, exists = calendar_seconds(year[:, None], month[:, None], np.array(_DAYS))
    values = table.numbers(column)
    if (impossible := ~exists & (values != -9999)).any():
        raise table.error_in_rows(column, impossible, "is on a day that the month lacks.")
    return _readings(table, measure, request, counted, seconds, values, *flags)


def _readings(
    table: Table,
    measure: Measure,
    request: Request,
    counted: bool,
    seconds: np.ndarray,
    values: np.ndarray,
    measured: Column,
    quality: Column,
) -> Readings:
    ids, station = stations_of(table.need("id"))
    present, ledger = values != -9999, request.ledger
    rows = np.nonzero(present)[0]
    values, lines, failed = values[present], table.lines[rows], ~quality.among([""])[present]
    if counted:
        ledger.tally(FAILED, table.origin, lines[failed], measure.scaled(values[failed]))
        ledger.routine[TRACES] += int(measured.among(["t"])[present].sum())
        presumed = int(measured.among(["p"])[present].sum())
        ledger.routine["Zeros that the agency presumed, kept"] += presumed
        values = np.where(failed, np.nan, values)
    station = np.asarray(station)[rows]
    return Readings(table.origin, measure, ids, station, lines, seconds[present], values, DAY)
