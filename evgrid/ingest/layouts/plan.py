"""Which layout a table of records has, and what each of its columns is for."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from evgrid.errors import InputError, listing
from evgrid.ingest.coordinates import LAT_KEYS, LON_KEYS, X_KEYS, Y_KEYS
from evgrid.ingest.layouts.calendars import Calendar, calendar_of
from evgrid.ingest.layouts.measures import are_variables, is_unit, value_position
from evgrid.ingest.layouts.rows import UNIT_KEYS
from evgrid.ingest.readings import Request
from evgrid.ingest.stations import ELEVATION_KEYS, STATION_KEYS
from evgrid.ingest.tables.dates import time_columns
from evgrid.ingest.tables.table import MISSING_WORDS, Column, Table, matching, role_key
from evgrid.study import Observations
from evgrid.text import key_of

VALUE_KEYS = ("value", "valor", "data_value")
TRACE_WORDS = ("t", "tr", "trace", "traza", "ip", "inap", "<0.1", "<0,1", "<0.01", "<0.05")
_FLAG = re.compile(r"(\w+_)?(\w?flags?|qc|quality|calidad|bandera|attributes)(_\w+)?")
_SUMMARIES = ("total", "sum", "suma", "mean", "average", "promedio", "media", "max", "maximo")
_ELEMENT_KEYS = ("element", "variable", "parameter", "pollutant", "elemento", "parametro")
_DESCRIBED = (*STATION_KEYS, *LON_KEYS, *LAT_KEYS, *ELEVATION_KEYS, "altitude")


@dataclass(frozen=True)
class Plan:
    """Columns go by position."""

    values: list[int]
    stations: list[str] | None  # of a wide table
    calendar: Calendar | None
    element: int | None  # names each row's variable
    described: list[int]  # if the stations' positions are to be taken from here
    flags: list[int]
    units: str | None


def plan_of(table: Table, units: list[str] | None, station: str, request: Request) -> Plan:
    """From the first rows. `units` is the row of them, and `station` the file's own name."""
    source, known, names = request.source, request.known, table.names
    calendar, times = calendar_of(table, known), time_columns(table)
    free = [i for i, name in enumerate(names) if name and i not in times]
    unnamed = (table.column(i) for i, name in enumerate(names) if i and not name)
    if any(column.share_of_numbers() > 0.5 for column in unnamed):
        request.ledger.note("A column without a name was passed over in {}.", table.origin)
    keys = (*_DESCRIBED, *((*X_KEYS, *Y_KEYS) if source.stations_crs else ()))
    flags = [i for i in free if _FLAG.fullmatch(key_of(names[i])) and names[i] not in known]
    described = [i for i in free if role_key(names[i]) in keys and names[i] not in known]
    element, stations = table.position(_ELEMENT_KEYS), None
    others = {*flags, *described, element, table.position(UNIT_KEYS)}
    free = [i for i in free if i not in others]
    is_long = table.find(STATION_KEYS) or table.find(VALUE_KEYS)
    if calendar:
        values = calendar.positions
    elif not is_long and _is_wide([names[i] for i in free], station, request):
        values = _without_prose(table, free, request)
        stations = [_without_units(names[i], known) for i in values]
        units = units or [name.removeprefix(_without_units(name, known)) for name in names]
    else:
        values = [_value(table, free, source, by_element=element is not None)]
    if not (stations or table.find(STATION_KEYS)):
        labels = [names[i] for i in free if i not in values and _tells_apart(table.column(i))]
        for label in labels:
            request.ledger.note(
                "Tables without a `station` column are taken as one station each. If {} tells "
                "stations apart, name it `station`.",
                f"column '{label}'",
            )
    stated = {units[i].strip(" ()[]") for i in values} - {""} if units else set()
    if len(stated) > 1:
        raise InputError(f"{table.origin}: the columns are in {listing(stated)}. Use one unit.")
    located = (table.find(LON_KEYS) and table.find(LAT_KEYS)) or (
        source.stations_crs and table.find(X_KEYS)
    )
    described = described if located and not (source.stations or stations) else []
    return Plan(values, stations, calendar, element, described, flags, min(stated, default=None))


def _value(table: Table, free: list[int], source: Observations, by_element: bool) -> int:
    if by_element and table.position([key_of(source.variable or "?")]) not in free:
        plain = table.position(VALUE_KEYS)
        unnamed = source.model_copy(update={"variable": None})  # it names rows
        return value_position(table, free, unnamed) if plain is None else plain
    return value_position(table, free, source)


def _is_wide(names: list[str], station: str, request: Request) -> bool:
    known = request.known
    if any(_without_units(name, known) in known for name in names):
        return True
    if station in known or key_of(request.source.variable or "") in map(key_of, names):
        return False
    return len(names) > 1 and not are_variables(names)


def _without_units(name: str, known: Collection[str]) -> str:
    found = re.fullmatch(r"(.+?) *[(\[]([^()\[\]]+)[)\]]", name[:300])
    return found[1] if found and is_unit(found[2]) and name not in known else name


def _tells_apart(column: Column) -> bool:
    """Several labels, on every row."""
    labels = matching(column.texts, r".*[^\W\d_].*|\d{4,}").all()
    return bool(labels and 1 < len(column.texts) <= len(column.codes) / 2)


def _without_prose(table: Table, free: list[int], request: Request) -> list[int]:
    prose = [
        i
        for i in free
        if table.names[i] not in request.known
        and (_is_prose(table.column(i)) or role_key(table.names[i]) in _SUMMARIES)
    ]
    if prose == free:
        raise InputError(f"{table.origin}: no column holds numbers. Add the values.")
    if prose:
        names = (repr(table.names[i]) for i in prose)
        request.ledger.note("Columns of text or totals were passed over: {}.", *names)
    return [i for i in free if i not in prose]


def _is_prose(column: Column) -> bool:
    worded = ~column.among({*MISSING_WORDS, *TRACE_WORDS})
    return bool(worded.any()) and column.share_of_numbers() == 0
