"""Read a table of records by its plan, a block of rows at a time."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from evgrid.errors import InputError, listing, suggestion
from evgrid.ingest.layouts.calendars import with_year_from
from evgrid.ingest.layouts.flags import (
    ACCUMULATED_WORDS,
    TRACE_WORDS,
    accumulations,
    coded_traces,
    is_understood,
)
from evgrid.ingest.layouts.measures import doubts, measure_of, units_in_words
from evgrid.ingest.layouts.plan import VALUE_KEYS, Plan, plan_of
from evgrid.ingest.layouts.rows import UNIT_KEYS, leading_rows, without_remarks
from evgrid.ingest.layouts.selection import best_rows, selected_rows, sheet_variable
from evgrid.ingest.layouts.titles import legend_of, position_in
from evgrid.ingest.quantities import known_quantity, named_in
from evgrid.ingest.readings import (
    EMPTY,
    MULTI_DAY,
    OTHER_ROWS,
    TRACES,
    Found,
    Measure,
    NotHeld,
    Readings,
    Request,
    stations_of,
)
from evgrid.ingest.screening.values import CODES
from evgrid.ingest.stations import STATION_KEYS, one_station, station_frame, station_ids
from evgrid.ingest.tables.cells import Header
from evgrid.ingest.tables.dates import TIME_KEYS, row_times, time_columns
from evgrid.ingest.tables.delimited import check_names, no_rows
from evgrid.ingest.tables.document import Document
from evgrid.ingest.tables.table import MISSING_WORDS, Column, Table, table_of
from evgrid.text import key_of

_UNNAMED_SHEET = r"(?i)(sheet|hoja|feuil|tabelle) ?\d*|(19|20)\d\d(\W+\d{2,4})?"


class RecordTable:
    def __init__(self, document: Document, header: Header, request: Request) -> None:
        self._document = document
        self._header = header
        self._title = document.head[: max(header.skipped - 1, 0)]
        names_stations = header.has(STATION_KEYS) or not request.known.isdisjoint(header.names)
        self._sheet_variable = sheet_variable(document, names_stations, request)
        self._station = _own_station(document, request.known)
        if self._sheet_variable:
            self._station = document.stem
            if key_of(request.source.variable or "") == key_of(self._sheet_variable):
                request = _without_variable(request, header, self._sheet_variable)
        self._request = request
        self._plan: Plan | None = None
        self._measure: Measure | None = None
        self._elements: dict[str, None] = {}
        self._labels: dict[str, dict[str, None]] = {}
        self._element = self._unit = self._legend = ""
        self._begun = self._whole_numbers = False
        self._units_row: list[str] | None = None
        self._about: dict[str, list[str]] = {}

    def read(self, table: Table) -> Iterator[Found]:
        request = self._request
        if not self._begun:
            table, self._units_row, self._about = leading_rows(table, table.find(TIME_KEYS))
            self._begun = True
        if len(table.lines):
            table = without_remarks(table, table.find(TIME_KEYS), request.ledger)
            table = selected_rows(table, request, self._labels)
        if not len(table.lines):
            return
        document = self._document
        table = with_year_from(table, (document.sheet or "", " ".join(self._title), document.stem))
        if not self._plan:
            own = [i for i in time_columns(table) if i < len(self._header.names)]
            check_names(document, self._header, own)
            self._plan = plan_of(table, self._units_row, self._station, self._title, request)
            ids = self._header.positions(STATION_KEYS)
            check_names(self._document, self._header, [*self._plan.values, *ids])
            yield from self._places_above(table, self._plan)
        plan = self._plan
        if plan.element is not None:
            table = self._selected(table, table.column(plan.element))
        if len(table.lines):
            table = best_rows(table, request)
            yield self._readings(table, plan)
            self._note(table, plan)
        if len(table.lines) and plan.described:
            yield station_frame(table, plan.described, request.source.stations_crs, self._station)

    def _places_above(self, table: Table, plan: Plan) -> Iterator[Found]:
        """A wide table may place its stations under the header, and a lone station above it."""
        is_alone = not (plan.stations or plan.described or table.find(STATION_KEYS))
        is_unplaced = not (self._request.source.stations or self._station in self._request.known)
        if is_alone and is_unplaced and (position := position_in(self._title)):
            self._request.ledger.state("The position in the title of {} was taken.", table.origin)
            yield one_station(self._station, lon=position[0], lat=position[1])
        about = self._about
        if plan.stations and {"lon", "lat"} <= about.keys() and not self._request.source.stations:
            rows = [plan.stations, *([row[i] for i in plan.values] for row in about.values())]
            lines = np.full(len(plan.stations), table.lines[0] - 1)
            places = table_of(table.origin, ["station", *about], np.array(rows, object), lines)
            yield station_frame(places, range(len(rows)), None)

    def finish(self) -> None:
        origin, source = self._document.origin, self._request.source
        if self._measure:
            return
        if self._elements:
            wanted = str(source.variable or source.quantity)
            raise NotHeld(f"{origin} holds no '{wanted}'. {suggestion(wanted, self._elements)}")
        if self._labels:
            held = "; ".join(f"'{name}' has {listing(seen)}" for name, seen in self._labels.items())
            raise NotHeld(f"{origin}: no row is left by `select` (--select). Column {held}.")
        raise no_rows(self._document)

    def _readings(self, table: Table, plan: Plan) -> Readings:
        cells = table.stacked(plan.values)
        measure, source = self._measured(table, plan, cells), self._request.source
        carried: np.ndarray | bool = False
        if measure.quantity.name == "precipitation":
            values, carried = self._rain(table, plan, cells, measure)
        else:
            values = table.numbers(cells)
        lines = table.lines[:, None]
        ids, station = stations_of(station_ids(table) or self._station)
        station = np.reshape(station, (-1, 1))
        if plan.stations:
            ids, station = plan.stations, np.arange(len(plan.stations))
        kept = None
        if plan.calendar:
            seconds, kept = plan.calendar.times(table, source.date_format)
            self._check_absent_days(table, cells, values, kept)
        else:
            seconds = row_times(table, source.date_format)[:, None]
        empty = cells.rows_of(cells.texts == "") & ~np.asarray(carried)
        if source.absent == "dry" and empty.mean() > 0.3 and np.mean(values == 0) < 0.01:
            self._request.ledger.state("The empty cells of {} were taken as dry.", table.origin)
            kept = ~empty if kept is None else kept & ~empty
        blank = cells.among(MISSING_WORDS | {*ACCUMULATED_WORDS})
        blank = blank if kept is None else blank & kept
        self._request.ledger.routine[EMPTY] += int(np.count_nonzero(blank))
        if kept is not None:
            arrays = np.broadcast_arrays(station, lines, seconds, values, carried)
            station, lines, seconds, values, carried = (array[kept] for array in arrays)
        return Readings(
            *(table.origin, measure, ids, station, lines, seconds, values),
            utc_offset=0 if table.habits.get("zoned") else None,
            columns=() if plan.calendar else cells.names,
            period=table.habits.get("period", 0),
            carried=carried,
        )

    def _rain(
        self, table: Table, plan: Plan, cells: Column, measure: Measure
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the values without the totals of several steps, and the cells carried on."""
        ledger, missing = self._request.ledger, self._request.source.missing or []
        words = dict.fromkeys(TRACE_WORDS, 0.0) | dict.fromkeys(ACCUMULATED_WORDS, np.nan)
        values, carried = table.numbers(cells, words), cells.among(ACCUMULATED_WORDS)
        ledger.routine[TRACES] += int(cells.among(TRACE_WORDS).sum())
        if any(text.startswith("-") for text in cells.texts):
            traces = coded_traces(values, measure.factor, self._legend) & ~np.isin(values, missing)
            for code in values[traces][:1]:
                text = f"{code:g} in {{}} was taken as a trace; if it is none, set --missing."
                ledger.state(text, table.origin)
            ledger.routine[TRACES] += int(traces.sum())
            values[traces] = 0
        if plan.flags and len(plan.values) == 1:
            known = np.where(np.isin(values[:, 0], missing), np.nan, values[:, 0])
            found = accumulations(table, plan.flags, known)
            totals = measure.scaled(known[found.totals])
            ledger.tally(MULTI_DAY, table.origin, table.lines[found.totals], totals)
            values[found.totals] = np.nan
            carried |= found.carried[:, None]
        return values, carried

    def _selected(self, table: Table, elements: Column) -> Table:
        """The rows of the one variable that is wanted."""
        source = self._request.source
        self._elements |= dict.fromkeys(elements.texts)
        names, variable = list(self._elements), key_of(source.variable or "")
        quantity = known_quantity(source.variable or source.quantity or "")
        fitting = [name for name in names if variable and key_of(name) == variable]
        fitting = fitting or [name for name in names if quantity and named_in(name) == [quantity]]
        if not fitting and (not variable or table.position([variable]) is not None):
            fitting = names
        if len(fitting) > 1:
            raise InputError(
                f"{table.origin}: the column '{elements.name}' has {listing(fitting)}. Choose one "
                "with `variable` (--variable)."
            )
        if self._measure and fitting != [self._element]:
            raise InputError(
                f"{table.origin}: the column '{elements.name}' has both {self._element} and "
                f"{listing(fitting)}. Give `variable` (--variable) exactly one of them."
            )
        self._element = "".join(fitting)
        wanted = np.isin(elements.texts, fitting)[elements.codes]
        self._request.ledger.routine[OTHER_ROWS] += int(np.count_nonzero(~wanted))
        return table.take(wanted)

    def _measured(self, table: Table, plan: Plan, cells: Column) -> Measure:
        source = self._request.source
        if units := table.find(UNIT_KEYS):
            self._unit = self._unit or next(filter(None, units.strings()), "")
            if (other := ~np.isin(units.texts, [self._unit, ""])).any():
                raise table.error_at(
                    units, other, f"is not the '{self._unit}' above. Use one unit."
                )
        if not self._measure:
            by_column = not (plan.stations or plan.calendar)
            name = table.names[plan.values[0]] if by_column else source.variable
            if self._element and key_of(name or "value") in VALUE_KEYS:
                name = self._element
            name = name or (plan.calendar and plan.calendar.variable) or self._sheet_variable
            self._whole_numbers = not any(re.search(r"[.,]\d", text) for text in cells.texts)
            self._legend = legend_of(self._title, name) if name else ""
            stated = self._unit or plan.units
            stated = stated or units_in_words(self._legend, self._whole_numbers, source.units)
            self._measure = measure_of(str(table.origin), name, stated, source)
        return self._measure

    def _check_absent_days(
        self, table: Table, cells: Column, values: np.ndarray, exists: np.ndarray
    ) -> None:
        """A zero or a code may fill 30 February. A reading there means that the row has slipped."""
        filler = np.isin(values, [*CODES, *(self._request.source.missing or [])]) | ~(values > 0)
        if (slipped := ~exists & ~filler).any():
            problem = "is on a day that the month lacks. Correct it."
            raise table.error_in_rows(cells, slipped, problem)

    def _note(self, table: Table, plan: Plan) -> None:
        ledger = self._request.ledger
        if assumed := table.habits.get("assumed"):
            ledger.note(assumed, table.origin)
        if self._measure:
            title = self._legend or " ".join(self._title)
            for doubt in doubts(self._measure, title, self._whole_numbers):
                ledger.note(doubt, table.origin)
        if not (plan.stations or table.find(STATION_KEYS)):
            self._note_shared_name()
        if flags := [table.names[i] for i in plan.flags if not is_understood(table.column(i))]:
            text = (
                "Flags in column {} are not interpreted. If some reject values, name the sound "
                "ones with `select` (--select COLUMN=FLAG)."
            )
            ledger.note(text, *map(repr, flags))

    def _note_shared_name(self) -> None:
        """Folders or sheets may divide one station's years, or hold different stations."""
        document = self._document
        home = re.sub(r"(19|20)\d\d", "", f"{document.path.parent}/{document.sheet}")
        first, origin = self._request.homes.setdefault(self._station, (home, document.origin))
        if first != home:
            self._request.ledger.note(
                "These name no station, and were joined under their file's name: {}. If they are "
                "different stations, name each file or sheet after its own.",
                *(origin, document.origin),
            )


def _without_variable(request: Request, header: Header, sheet: str) -> Request:
    """`variable` has chosen the sheet, so it need not name a column too."""
    if header.has([key_of(sheet)]):
        return request
    quantity = request.source.quantity or next((q.name for q in named_in(sheet)), None)
    source = request.source.model_copy(update={"variable": None, "quantity": quantity})
    return replace(request, source=source)


def _own_station(document: Document, known: set[str]) -> str:
    """Of a table that names none."""
    sheet, stem = document.sheet, document.stem
    if not sheet or sheet in known:
        return sheet or stem
    by_file = document.only_sheet or stem in known or re.fullmatch(_UNNAMED_SHEET, sheet)
    return stem if by_file else sheet
