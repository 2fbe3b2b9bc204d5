"""Find the header of a table of records, and its columns of times and of stations."""

import re
from dataclasses import replace

from evgrid.errors import InputError, suggestion
from evgrid.ingest.coordinates import LAT_KEYS, LON_KEYS, X_KEYS, Y_KEYS
from evgrid.ingest.layouts.calendars import time_headings
from evgrid.ingest.readings import Request
from evgrid.ingest.stations import ID_KEYS, STATION_KEYS, names_station_ids
from evgrid.ingest.tables.cells import SPACES, Header
from evgrid.ingest.tables.dates import ALL_TIME_KEYS, TIME_KEYS
from evgrid.ingest.tables.delimited import find_header, no_header, split
from evgrid.ingest.tables.document import Document
from evgrid.ingest.tables.table import NO_ROLE, role_key
from evgrid.text import Unrecognised, key_of

_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\w{1,3}[-/.]\d{4}|\d\d?/\d\d?/\d\d)([T ].*)?"
)
_COMPACT_DATE = re.compile(r"(1[89]|20)\d\d(0[1-9]|1[0-2])[0-3]\d([T _]?\d\d(:?\d\d){0,2}Z?)?")
_YEAR = re.compile(r"(1[6-9]|2[0-2])\d\d([-/]\d{2,4})?")
_DATE_PARTS = ("year", "month", "day", "hour", "minute")
_HIGHEST_PARTS = (12, 31, 24, 59)
_SEPARATORS = (";", "\t", "|", ",", SPACES)  # without a header, a comma may be a decimal one
Rows = list[list[str]]


def has_positions(header: Header) -> bool:
    return any(header.has(x) and header.has(y) for x, y in ((LON_KEYS, LAT_KEYS), (X_KEYS, Y_KEYS)))


def _has_times(header: Header) -> bool:
    if header.names[0] in ("long_name", "type", "comments"):  # a title in BADC-CSV
        return False
    return header.has(TIME_KEYS) or (_has_stations(header) and bool(time_headings(header.names)))


def _has_stations(header: Header) -> bool:
    return header.has(STATION_KEYS) or any(map(names_station_ids, header.names))


def station_table_header(document: Document, request: Request, placed: bool) -> Header | None:
    """Find a header with a column of stations; with `placed`, of their positions too."""
    named = request.source.station_column

    def accepts(header: Header) -> bool:
        has_ids = _has_stations(header) or _position_of(header, named or "") is not None
        return has_ids and (has_positions(header) or not placed)

    header = find_header(document, accepts)
    if header and named and (position := _position_of(header, named)) is not None:
        return _with_role(header, {position: "station"}, ID_KEYS)
    return header and _with_likely_ids(header)


def records_header(document: Document, request: Request) -> Header | None:
    """Return the header, with the roles of its columns; or None for a table of stations."""
    source = request.source
    header = _named_times(document, source.time_column) if source.time_column else None
    header = header or find_header(document, _has_times)
    places = station_table_header(document, request, placed=True)
    # A title may hold a word such as "date", so the fuller line is the header.
    if places and not (header and len(header.names) >= len(places.names)):
        if not _repeats_stations(document, places):
            return None
        header = None
    if source.columns:
        header = _given_header(document, source.columns)
        times = source.time_column and _time_roles(document, header, source.time_column)
        header = _with_role(header, times, ALL_TIME_KEYS) if times else header
        if not (times or header.has(TIME_KEYS)):
            header = _with_dates_found(document, header, request)
    elif not (header and (header.roles or not source.time_column)):
        header = None if source.time_column else _with_unnamed_dates(document, request)
    if header is None and document.look_further():
        return records_header(document, request)
    if header is None:
        raise _no_times(document, source.time_column)
    return _with_stations(document, header, request)


def _position_of(header: Header, name: str) -> int | None:
    if name and name in header.names:
        return header.names.index(name)
    return next(iter(header.positions([key_of(name)])), None) if key_of(name) else None


def _with_role(header: Header, roles: dict[int, str], rivals: tuple[str, ...]) -> Header:
    """Give columns their roles, and take them from any others that are named like `rivals`."""
    demoted = dict.fromkeys(header.positions(rivals), NO_ROLE)
    return replace(header, roles={**header.roles, **demoted, **roles})


def _with_likely_ids(header: Header) -> Header:
    likely = [i for i, name in enumerate(header.names) if names_station_ids(name)]
    if header.has(STATION_KEYS) or not likely:
        return header
    return _with_role(header, {likely[0]: "station"}, ())


def _with_stations(document: Document, header: Header, request: Request) -> Header:
    named = request.source.station_column
    if not named:
        return header if document.stem in request.known else _with_likely_ids(header)
    position = _position_of(header, named)
    if position is None:
        raise InputError(
            f"{document.origin.at(max(header.skipped, 1))}: there is no column '{named}'. Correct "
            f"`station_column` (--station-column). {suggestion(named, filter(None, header.names))}"
        )
    return _with_role(header, {position: "station"}, ID_KEYS)


def _named_times(document: Document, names: list[str]) -> Header | None:
    if not (header := find_header(document, lambda header: bool(_positions_of(header, names)))):
        return None
    return _with_role(header, _time_roles(document, header, names), ALL_TIME_KEYS)


def _positions_of(header: Header, names: list[str]) -> list[int]:
    """Find all of `names`, or none. One name may be several, with commas between them."""
    for each in (names, [name.strip() for name in ",".join(names).split(",")]):
        positions = [_position_of(header, name) for name in each]
        if None not in positions:
            return [position for position in positions if position is not None]
    return []


def _time_roles(document: Document, header: Header, names: list[str]) -> dict[int, str]:
    """Several columns are a date and a time of day, or else the parts from the year down."""
    if not (found := _positions_of(header, names)):
        raise InputError("`time_column` (--time-column) must be among `columns` (--columns).")
    rows = [row for row in _first_rows(document, header, 100) if len(row) > max(found)]
    roles: tuple[str, ...] = ("date", "hour", "minute")
    if len(found) > 3 or any(re.fullmatch(r"\d{1,4}", row[found[0]]) for row in rows):
        roles = _DATE_PARTS
        later = [row[found[1]] for row in rows] if found[1:] else []
        if any(cell.isdecimal() and int(cell) > 12 for cell in later):
            roles = ("year", "doy", "hour", "minute")
    return dict(zip(found, roles, strict=False))


def _given_header(document: Document, names: list[str]) -> Header:
    """The rows begin at the first line with a cell for each name, and digits in two of them."""
    for index, line in enumerate(document.head):
        for separator in () if line.startswith("# ") else _SEPARATORS:
            cells = split(line, separator)
            fits = len(cells) >= len(names) and not any(cells[len(names) :])
            if fits and _is_data(cells):
                return Header(index, names, separator)
    found = _first_data(document)
    has = f"line {found[0] + 1} has {len(found[1][0])} cells" if found else "no line has numbers"
    raise Unrecognised(
        f"{document.origin}: `columns` (--columns) gives {len(names)} names, but {has}. Give a "
        "name for each column."
    )


def _is_data(cells: list[str]) -> bool:
    numbers = [cell for cell in cells if re.match(r"[-+]?\.?\d", cell)]
    return len(numbers) >= 2 or any(map(_DATE.fullmatch, numbers))


def _first_data(document: Document) -> tuple[int, Rows, str] | None:
    """Return the index of the first line of numbers, the rows from it on, and their separator."""
    for index, line in enumerate(document.head):
        for separator in _SEPARATORS:
            cells = split(line, separator)
            if len(cells) > 1 and _is_data(cells) and not line.startswith("# "):
                rows = _first_rows(document, Header(index, cells, separator), 100)
                if len(same := [row for row in rows if len(row) == len(cells)]) > len(rows) / 2:
                    return index, same, separator
    return None


def _first_rows(document: Document, header: Header, count: int = 3) -> Rows:
    lines = [line for line in document.head[header.skipped :] if line.strip()][:count]
    return [split(line, header.separator) for line in lines]


def _repeats_stations(document: Document, header: Header) -> bool:
    """Then it holds records, with positions beside them, under an unusual name for the date."""
    rows = _first_rows(document, header)
    return (
        bool(_date_positions(rows))
        and len(rows) > 1
        and sum(a == b for a, b in zip(*rows[:2], strict=False)) >= 3
    )


def _date_positions(rows: Rows) -> list[int]:
    """List the columns of dates. Eight digits that never change are more likely an id."""
    columns = list(enumerate(zip(*rows, strict=False)))
    spelled = [i for i, cells in columns if all(map(_DATE.fullmatch, cells))]
    compact = [i for i, cells in columns if all(map(_COMPACT_DATE.fullmatch, cells))]
    return spelled or [i for i in compact if len(set(columns[i][1])) > 1]


def _with_dates_found(document: Document, header: Header, request: Request) -> Header | None:
    rows = _first_rows(document, header)
    if not (dated := _date_positions(rows)):
        return None
    # Of "from", "to" and "day", the day is the one that the agency means.
    bare = [i for i in dated if ":" not in rows[0][i] and len({row[i] for row in rows}) > 1]
    place = (bare or dated)[0]
    if name := header.names[place]:
        text = "The times were taken from column {}; `time_column` names another."
        request.ledger.state(text, repr(name))
    names = [name or "date" if i == place else name for i, name in enumerate(header.names)]
    return replace(header, names=names, roles={place: "date"})


def _with_unnamed_dates(document: Document, request: Request) -> Header | None:
    """Take the line above a column of dates, whatever that column is called."""

    def is_above_dates(header: Header) -> bool:
        if header.separator == SPACES or any(map(_DATE.fullmatch, header.names)):
            return False
        dated = _date_positions(_first_rows(document, header))
        is_row = any(map(_COMPACT_DATE.fullmatch, header.names))
        return bool(dated) and dated[-1] < len(header.names) and not is_row

    lowest = find_header(document, is_above_dates, least=1)
    if not (lowest and (header := _with_dates_found(document, lowest, request))):
        return None
    # Of several header rows, that of the ids, or else the first.
    stack = [lowest]
    for index in range(header.skipped - 2, -1, -1) if 0 in header.roles else ():
        names = split(document.head[index], header.separator)
        if len(names) != len(header.names) or not all(names[1:]):
            break
        stack.insert(0, Header(index + 1, names, header.separator))
    chosen = next((row for row in stack if role_key(row.names[0]) in ID_KEYS), stack[0])
    return header if chosen is lowest else replace(chosen, names=["date", *chosen.names[1:]])


def _no_times(document: Document, wanted: list[str] | None) -> Unrecognised:
    """Refuse the table, with the setting that its first rows suggest."""
    remedy = (
        "Name that column with `time_column` (--time-column), and separate columns with commas, "
        "semicolons or tabs."
    )
    if found := _first_data(document):
        index, rows, separator = found
        above = (split(line.lstrip("# "), separator) for line in document.head[:index][:-5:-1])
        fitting = (cells for cells in above if len(cells) == len(rows[0]))
        names = next((cells for cells in fitting if not cells[0].endswith(":")), None)
        likely = _likely_times(rows)
        if not names:
            remedy = f"If it has no header, name its columns: --columns {_likely_names(rows)}"
        elif likely:
            flag = ",".join(names[i] for i in likely)
            remedy = f"Name the time's columns with `time_column`: likely --time-column '{flag}'"
    if wanted:
        return no_header(document, "the `time_column`", wanted, remedy)
    return no_header(document, "a date or year column", TIME_KEYS, remedy)


def _likely_times(rows: Rows) -> dict[int, str]:
    columns = list(zip(*rows, strict=True))
    short = re.compile(r"\d\d?([-/.])\w{1,3}\1\d\d\b.*|\d{4}[-/]\d\d")
    dated = _date_positions(rows)
    dated = dated or [i for i, cells in enumerate(columns) if all(map(short.fullmatch, cells))]
    if dated:
        following = columns[dated[0] + 1] if dated[0] + 1 < len(columns) else ("",)
        has_clock = all(re.fullmatch(r"\d\d?:\d\d.*", cell) for cell in following)
        return {dated[0]: "date"} | ({dated[0] + 1: "time"} if has_clock else {})
    years = [i for i, cells in enumerate(columns) if all(map(_YEAR.fullmatch, cells))]
    if not years:
        return {}
    likely = {years[0]: "year"}
    for i, name, highest in zip(
        range(years[0] + 1, len(columns) - 1), _DATE_PARTS[1:], _HIGHEST_PARTS, strict=False
    ):
        is_distinct = len({tuple(row[:i]) for row in rows}) == len(rows)
        if is_distinct or not all(c.isdecimal() and int(c[:9]) <= highest for c in columns[i]):
            break
        likely[i] = name
    return likely


def _likely_names(rows: Rows) -> str:
    likely = _likely_times(rows) or {0: "date"}
    if min(likely):
        likely[0] = "station"
    for i, cells in enumerate(zip(*rows, strict=True)):
        if i not in likely and not any(re.match(r"[-+]?[.,]?\d", cell) for cell in cells):
            likely[i] = f"text{i + 1}"
    values = [i for i in range(len(rows[0])) if i not in likely]
    if len(values) > 30:
        return ",".join([*likely.values(), "…"])
    likely |= {i: f"value{n}" if values[1:] else "value" for n, i in enumerate(values, 1)}
    return ",".join(likely[i] for i in sorted(likely))
