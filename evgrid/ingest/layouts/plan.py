"""Which layout a table of records has, and what each of its columns is for."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from evgrid.errors import InputError, listing
from evgrid.ingest.coordinates import LAT_KEYS, LON_KEYS, X_KEYS, Y_KEYS
from evgrid.ingest.layouts.calendars import Calendar, calendar_of
from evgrid.ingest.layouts.columns import (
    check_are_stations,
    check_one_row_a_time,
    counts_rows,
    is_constant,
)
from evgrid.ingest.layouts.flags import TRACE_WORDS, is_flag, own_flags
from evgrid.ingest.layouts.measures import are_variables, is_unit, value_position
from evgrid.ingest.layouts.rows import UNIT_KEYS
from evgrid.ingest.layouts.selection import RANK_KEYS
from evgrid.ingest.layouts.titles import legend_of
from evgrid.ingest.quantities import QUANTITIES, known_quantity
from evgrid.ingest.readings import Request
from evgrid.ingest.stations import ELEVATION_KEYS, STATION_KEYS
from evgrid.ingest.tables.dates import time_columns
from evgrid.ingest.tables.table import MISSING_WORDS, NO_ROLE, Column, Table, matching, role_key
from evgrid.study import Observations
from evgrid.text import key_of

VALUE_KEYS = ("value", "valor", "data_value")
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


def plan_of(
    table: Table, units: list[str] | None, station: str, title: Sequence[str], request: Request
) -> Plan:
    """From the first rows. `units` is the row of them, and `station` the file's own name."""
    source, names = request.source, table.names
    calendar = calendar_of(table, request.known)
    _demote_row_ids(table, calendar, request)
    free, flags, described = _sorted_columns(table, calendar, request)
    element, stations = table.position(_ELEMENT_KEYS), None
    is_long = table.find(STATION_KEYS) or table.find(VALUE_KEYS)
    if calendar:
        values = calendar.positions
    elif not is_long and _is_wide(table, free, station, title, units, request):
        values = _without_prose(table, free, request)
        _check_one_time_axis(table, values)
        stations = [_without_units(names[i], request.known) for i in values]
        units = units or [name.removeprefix(_without_units(name, request.known)) for name in names]
        if request.known.isdisjoint(stations):
            check_are_stations(table, values, _may_be_rain(source, units[values[0]]), source)
    else:
        values = [_value(table, free, source, by_element=element is not None)]
    if not (stations or table.find(STATION_KEYS)):
        _note_labels(table, [i for i in free if i not in values], request)
    stated = {units[i].strip(" ()[]") for i in values} - {""} if units else set()
    if len(stated) > 1:
        raise InputError(
            f"{table.origin}: the columns are in {listing(stated)}. Use one unit; or, if they are "
            f"variables, choose one with `variable`, such as --variable '{names[values[0]]}'."
        )
    located = (table.find(LON_KEYS) and table.find(LAT_KEYS)) or (
        source.stations_crs and table.find(X_KEYS)
    )
    described = described if located and not (source.stations or stations) else []
    flags = own_flags(table, flags, values)
    return Plan(values, stations, calendar, element, described, flags, min(stated, default=None))


def _sorted_columns(
    table: Table, calendar: Calendar | None, request: Request
) -> tuple[list[int], list[int], list[int]]:
    """Return the columns that may hold values, the flags, and those that describe stations."""
    source, names, times = request.source, table.names, time_columns(table)
    unnamed = (table.column(i) for i, name in enumerate(names) if i and not name)
    if any(column.share_of_numbers() > 0.5 for column in unnamed):
        request.ledger.note("A column without a name was passed over in {}.", table.origin)
    named = [i for i, name in enumerate(names) if name.strip(",;|") and i not in times]
    unlisted = {i for i in named if names[i] not in request.known and names[i] != source.variable}
    flags = [i for i in named if i in unlisted and is_flag(names[i], names)]
    keys = (*_DESCRIBED, *((*X_KEYS, *Y_KEYS) if source.stations_crs else ()))
    described = [
        i for i in named if role_key(table.role(i)) in keys and names[i] not in request.known
    ]
    row_keys = [table.position(each) for each in (_ELEMENT_KEYS, RANK_KEYS)]
    selecting = {*map(key_of, source.selection)}
    others = {*flags, *described, *row_keys, table.position(UNIT_KEYS)}
    others |= {i for i in unlisted if table.role(i) == NO_ROLE or key_of(names[i]) in selecting}
    others.update(calendar.positions if calendar else ())
    free = [i for i in named if i not in others]
    counts = [] if calendar else _counts_and_times(table, sorted(unlisted - others), len(free))
    if times and (calendar or len(free) > 1):
        check_one_row_a_time(table, times, row_keys, sorted(unlisted - others))
    if counts and not source.variable:
        text = "Columns of row numbers, codes or other times were passed over: {}."
        request.ledger.state(text, *(repr(names[i]) for i in counts))
    return [i for i in free if i not in counts], flags, described


def _note_labels(table: Table, unused: list[int], request: Request) -> None:
    for column in filter(_tells_apart, map(table.column, unused)):
        request.ledger.note(
            "Tables without a `station` column are taken as one station each. If {} tells "
            "stations apart, name it with `station_column` (--station-column).",
            f"column '{column.name}'",
        )


def _demote_row_ids(table: Table, calendar: Calendar | None, request: Request) -> None:
    """A database numbers its rows in a column `id`, which would make a station of each."""
    position = table.position(["id"])
    if position is None or (calendar and calendar.kind == "date") or request.source.station_column:
        return
    column = table.column(position)
    is_distinct = len(column.texts) == len(column.codes) >= 10
    times = [table.codes[i] for i in time_columns(table)]
    # A day's file has a row for each station too, but all of one date.
    if is_distinct and len(set(zip(*times, strict=True))) > max(len(column.codes) / 1000, 9):
        table.assign_role(position, "row")


def _counts_and_times(table: Table, unlisted: list[int], candidates: int) -> list[int]:
    """List the columns of digits that measure nothing, unless there are no others."""
    found = [
        i
        for i in (unlisted if len(unlisted) <= 50 else unlisted[:5])
        if table.role(i) == "row"
        or any(test(table.column(i)) for test in (Column.holds_times, counts_rows, is_constant))
    ]
    return found if len(found) < candidates else []


def _check_one_time_axis(table: Table, values: list[int]) -> None:
    """Stations that stand side by side with their own dates would all get those of the first."""
    between = sorted(set(range(values[0], values[-1])) - set(values))
    first = min(time_columns(table), default=None)
    for column in filter(Column.holds_times, map(table.column, between[:50])):
        if first is not None and not np.array_equal(
            column.strings(), table.column(first).strings()
        ):
            raise InputError(
                f"{table.origin}: the stations after column '{column.name}' seem to have dates of "
                "their own. Read each pair alone with `time_column` and `variable`, such as "
                f"--time-column '{column.name}' --variable '{table.names[values[-1]]}'; or put "
                "each on its own sheet."
            )


def _may_be_rain(source: Observations, stated: str) -> bool:
    if named := source.quantity or source.variable:
        return known_quantity(named) is QUANTITIES["precipitation"]
    return bool(re.search(r"\b(mm|in|inch|inches)\b", source.units or stated))


def _value(table: Table, free: list[int], source: Observations, by_element: bool) -> int:
    if by_element and table.position([key_of(source.variable or "?")]) not in free:
        plain = table.position(VALUE_KEYS)
        unnamed = source.model_copy(update={"variable": None})  # it names rows
        return value_position(table, free, unnamed) if plain is None else plain
    return value_position(table, free, source)


def _is_wide(
    table: Table,
    free: list[int],
    station: str,
    title: Sequence[str],
    units: list[str] | None,
    request: Request,
) -> bool:
    known, names = request.known, [table.names[i] for i in free]
    if any(_without_units(name, known) in known for name in names):
        return True
    if station in known or key_of(request.source.variable or "") in map(key_of, names):
        return False
    explained = [legend_of(title, name) for name in names[:20]]
    if sum(bool(re.search(r"[(\[].*[)\]]", legend)) for legend in explained) > 1:
        return False  # each has a legend with its units
    if units and len({is_unit(units[i]) for i in free if units[i]}) > 1:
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
