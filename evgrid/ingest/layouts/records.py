"""Read a table of records by its plan, a block of rows at a time."""

import re
from collections.abc import Iterator

import numpy as np

from evgrid.errors import InputError, listing, suggestion
from evgrid.ingest.layouts.measures import doubts, measure_of
from evgrid.ingest.layouts.plan import TRACE_WORDS, VALUE_KEYS, Plan, plan_of
from evgrid.ingest.layouts.rows import UNIT_KEYS, leading_rows, without_remarks
from evgrid.ingest.quantities import known_quantity, named_in
from evgrid.ingest.readings import TRACES, Found, Measure, NotHeld, Readings, Request, stations_of
from evgrid.ingest.screening.values import CODES
from evgrid.ingest.stations import STATION_KEYS, station_frame, station_ids
from evgrid.ingest.tables.dates import TIME_KEYS, row_times
from evgrid.ingest.tables.delimited import no_rows
from evgrid.ingest.tables.document import Document
from evgrid.ingest.tables.table import Column, Table, table_of
from evgrid.text import key_of

_UNNAMED_SHEET = r"(?i)(sheet|hoja|feuil|tabelle) ?\d*|(19|20)\d\d(\W+\d{2,4})?"


class RecordTable:
    def __init__(self, document: Document, title_lines: int, request: Request) -> None:
        self._title_lines = title_lines
        self._document, self._request = document, request
        self._station = _own_station(document, request.known)
        self._plan: Plan | None = None
        self._measure: Measure | None = None
        self._elements: dict[str, None] = {}
        self._element = self._unit = ""

    def read(self, table: Table) -> Iterator[Found]:
        request, units, about = self._request, None, dict[str, list[str]]()
        if not self._plan:
            table, units, about = leading_rows(table, table.find(TIME_KEYS))
            if not len(table.lines):
                return
        table = without_remarks(table, table.find(TIME_KEYS), request.ledger)
        if not len(table.lines):
            return
        plan = self._plan = self._plan or plan_of(table, units, self._station, request)
        if plan.stations and {"lon", "lat"} <= about.keys() and not request.source.stations:
            rows = [plan.stations, *([row[i] for i in plan.values] for row in about.values())]
            lines = np.full(len(plan.stations), table.lines[0] - 1)
            places = table_of(table.origin, ["station", *about], np.array(rows, object), lines)
            yield station_frame(places, range(len(rows)), None)
        if plan.element is not None:
            table = self._selected(table, table.column(plan.element))
        if len(table.lines):
            yield self._readings(table, plan)
            self._note(table, plan)
        if len(table.lines) and plan.described:
            yield station_frame(table, plan.described, request.source.stations_crs, self._station)

    def finish(self) -> None:
        if self._elements and not self._measure:
            wanted = str(self._request.source.variable or self._request.source.quantity)
            remedy = suggestion(wanted, self._elements)
            raise NotHeld(f"{self._document.origin} holds no '{wanted}'. {remedy}")
        if not self._measure:
            raise no_rows(self._document)

    def _readings(self, table: Table, plan: Plan) -> Readings:
        cells, measure = table.stacked(plan.values), self._measured(table, plan)
        words = dict.fromkeys(TRACE_WORDS, 0.0) if measure.quantity.name == "precipitation" else {}
        values, lines = table.numbers(cells, words), table.lines[:, None]
        if any(text.lower() in words for text in cells.texts):
            self._request.ledger.routine[TRACES] += int(cells.among(words).sum())
        ids, station = stations_of(station_ids(table) or self._station)
        station, date_format = np.reshape(station, (-1, 1)), self._request.source.date_format
        if plan.stations:
            ids, station = plan.stations, np.arange(len(plan.stations))
        if plan.calendar:
            seconds, exists = plan.calendar.times(table, date_format)
            self._check_absent_days(table, cells, values, exists)
            arrays = np.broadcast_arrays(station, lines, seconds, values)
            station, lines, seconds, values = (array[exists] for array in arrays)
        else:
            seconds = row_times(table, date_format)[:, None]
        return Readings(
            *(table.origin, measure, ids, station, lines, seconds, values),
            utc_offset=0 if table.habits.get("zoned") else None,
            columns=() if plan.calendar else cells.names,
            period=table.habits.get("period", 0),
        )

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
        return table.take(np.isin(elements.texts, fitting)[elements.codes])

    def _measured(self, table: Table, plan: Plan) -> Measure:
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
            self._measure = measure_of(str(table.origin), name, self._unit or plan.units, source)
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
            title = " ".join(self._document.head[: self._title_lines])
            for doubt in doubts(self._measure, table.names[plan.values[0]], title):
                ledger.note(doubt, table.origin)
        if not (plan.stations or table.find(STATION_KEYS)):
            self._note_shared_name()
        if flags := [table.names[i] for i in plan.flags if (table.column(i).texts != "").any()]:
            text = "Flags in column {} are not interpreted: blank any values that they reject."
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


def _own_station(document: Document, known: set[str]) -> str:
    """Of a table that names none."""
    sheet, stem = document.sheet, document.stem
    if not sheet or sheet in known:
        return sheet or stem
    by_file = document.only_sheet or stem in known or re.fullmatch(_UNNAMED_SHEET, sheet)
    return stem if by_file else sheet
