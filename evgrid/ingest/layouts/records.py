"""A table of records: long, wide, of one station, or with a column for each time."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from evgrid.errors import InputError, listing, suggestion
from evgrid.ingest.coordinates import LAT_KEYS, LON_KEYS, X_KEYS, Y_KEYS
from evgrid.ingest.layouts.calendars import Calendar, calendar_of
from evgrid.ingest.layouts.measures import are_variables, is_unit, measure_of, value_position
from evgrid.ingest.layouts.rows import units_row, without_remarks
from evgrid.ingest.quantities import known_quantity, named_in
from evgrid.ingest.readings import (
    TRACES,
    Found,
    Measure,
    NotHeld,
    Readings,
    Request,
    stations_of,
)
from evgrid.ingest.screening.values import CODES
from evgrid.ingest.stations import ELEVATION_KEYS, STATION_KEYS, station_frame, station_ids
from evgrid.ingest.tables.dates import TIME_KEYS, row_times, time_columns
from evgrid.ingest.tables.delimited import no_rows
from evgrid.ingest.tables.document import Document
from evgrid.ingest.tables.table import MISSING_WORDS, Column, Table, role_key
from evgrid.ingest.text import key_of

_FLAG = re.compile(r"(\w+_)?(\w?flags?|qc|quality|calidad|bandera|attributes)(_\w+)?")
_ELEMENT_KEYS = ("element", "variable", "parameter", "pollutant", "elemento", "parametro")
_UNIT_KEYS = ("unit", "units", "unidad", "unidades")
_DESCRIBED = (*STATION_KEYS, *LON_KEYS, *LAT_KEYS, *ELEVATION_KEYS, "altitude")
_TRACES = ("t", "tr", "trace", "traza", "ip", "inap", "<0.1", "<0,1", "<0.01", "<0.05")
_UNNAMED_SHEET = re.compile(
    r"(sheet|hoja|feuil|tabelle) ?\d*|(19|20)\d\d(\W+\d{2,4})?", re.IGNORECASE
)


@dataclass(frozen=True)
class _Plan:
    """What the header and the first rows settle."""

    values: list[int]
    stations: list[str] | None  # of a wide table
    calendar: Calendar | None
    element: int | None
    described: list[int]
    flags: list[int]
    units: str | None


@dataclass
class RecordTable:
    document: Document
    request: Request
    _plan: _Plan | None = None
    _measure: Measure | None = None
    _elements: dict[str, None] = field(default_factory=dict)
    _chosen: dict[str, str] = field(default_factory=dict)  # the one element, and the one unit

    def read(self, table: Table) -> Iterator[Found]:
        request, units = self.request, None
        if not self._plan and (units := units_row(table, table.find(TIME_KEYS))):
            table = table.take(np.arange(1, len(table.lines)))
        table = without_remarks(table, table.find(TIME_KEYS), request.ledger)
        if not len(table.lines):
            return
        plan = self._plan = self._plan or self._planned(table, units)
        if plan.element is not None and not len(
            (table := self._selected(table, plan.element)).lines
        ):
            return
        cells, measure = table.stacked(plan.values), self._measured(table, plan)
        words = dict.fromkeys(_TRACES, 0.0) if measure.quantity.name == "precipitation" else {}
        values, lines = table.numbers(cells, words), table.lines[:, None]
        if any(text.lower() in words for text in cells.texts):
            request.ledger.routine[TRACES] += int(cells.among(words).sum())
        ids, station = stations_of(station_ids(table) or self._station)
        station = np.reshape(station, (-1, 1))
        if plan.stations:
            ids, station = plan.stations, np.arange(len(plan.stations))
        if plan.calendar:
            seconds, exists = plan.calendar.times(table, request.source.date_format)
            self._check_absent_days(table, cells, values, exists)
            arrays = np.broadcast_arrays(station, lines, seconds, values)
            station, lines, seconds, values = (array[exists] for array in arrays)
        else:
            seconds = row_times(table, request.source.date_format)[:, None]
        self._remark(table, plan)
        if plan.described and not plan.stations:
            yield station_frame(table, plan.described, request.source.stations_crs, self._station)
        offset = 0 if table.habits.get("zoned") else None
        columns = () if plan.calendar else cells.names
        yield Readings(
            table.origin, measure, ids, station, lines, seconds, values, None, offset, columns
        )

    def finish(self) -> None:
        if self._elements and not self._measure:
            wanted = str(self.request.source.variable or self.request.source.quantity)
            remedy = suggestion(wanted, self._elements)
            raise NotHeld(f"{self.document.origin} holds no '{wanted}'. {remedy}")
        if not self._measure:
            raise no_rows(self.document)

    @property
    def _station(self) -> str:
        """Of a table that names none."""
        sheet, stem = self.document.sheet, self.document.stem
        if not sheet or sheet in self.request.known:
            return sheet or stem
        known = stem in self.request.known
        return (
            stem if self.document.only_sheet or known or _UNNAMED_SHEET.fullmatch(sheet) else sheet
        )

    def _planned(self, table: Table, units: list[str] | None) -> _Plan:
        source, known, names = self.request.source, self.request.known, table.names
        calendar, times = calendar_of(table, known), time_columns(table)
        free = [i for i, name in enumerate(names) if name and i not in times]
        for i in range(1, len(names)):
            if not names[i] and table.column(i).share_of_numbers() > 0.5 and not calendar:
                self.request.ledger.note(
                    "A column without a name was passed over in {}.", table.origin
                )
        flags = [i for i in free if _FLAG.fullmatch(key_of(names[i])) and names[i] not in known]
        keys = (*_DESCRIBED, *((*X_KEYS, *Y_KEYS) if source.stations_crs else ()))
        described = [i for i in free if role_key(names[i]) in keys and names[i] not in known]
        element, unit = table.position(_ELEMENT_KEYS), table.position(_UNIT_KEYS)
        if source.variable and table.position([key_of(source.variable)]) is not None:
            element = element if table.find(["value", "valor"]) is None else None
        others = {*flags, *described, element, unit}
        free, stations = [i for i in free if i not in others], None
        if calendar:
            values = calendar.positions
        elif table.position(STATION_KEYS) is None and self._is_wide([names[i] for i in free]):
            values = [i for i in free if names[i] in known or not _is_prose(table.column(i))]
            if prose := [repr(names[i]) for i in free if i not in values]:
                self.request.ledger.note("Columns of text were passed over: {}.", *prose)
            if not (stations := [self._without_units(names[i]) for i in values]):
                raise InputError(f"{table.origin}: no column holds numbers. Add the values.")
            units = units or [name.removeprefix(self._without_units(name)) for name in names]
        elif (
            element is not None
            and (plain := table.position(["value", "valor", "data_value"])) is not None
        ):
            values = [plain]
        else:
            by_name = (
                source.model_copy(update={"variable": None}) if element is not None else source
            )
            values = [value_position(table, free, by_name)]
        stated = {units[i].strip(" ()[]") for i in values} - {""} if units else set()
        if len(stated) > 1:
            raise InputError(f"{table.origin}: the columns are in {listing(stated)}. Use one unit.")
        located = table.position(LON_KEYS) is not None and table.position(LAT_KEYS) is not None
        located |= bool(source.stations_crs) and table.position(X_KEYS) is not None
        described = described if located and not source.stations else []
        return _Plan(
            values, stations, calendar, element, described, flags, min(stated, default=None)
        )

    def _is_wide(self, names: list[str]) -> bool:
        known, variable = self.request.known, key_of(self.request.source.variable or "")
        if any(self._without_units(name) in known for name in names):
            return True
        if self._station in known or variable in map(key_of, names):
            return False
        return len(names) > 1 and not are_variables(names)

    def _without_units(self, name: str) -> str:
        found = re.fullmatch(r"(.+?) *[(\[]([^()\[\]]+)[)\]]", name[:300])
        return found[1] if found and is_unit(found[2]) and name not in self.request.known else name

    def _selected(self, table: Table, position: int) -> Table:
        """The rows of the one variable that is wanted."""
        source, elements = self.request.source, table.column(position)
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
        self._chosen["element"] = "".join(fitting)
        return table.take(np.isin(elements.texts, fitting)[elements.codes])

    def _measured(self, table: Table, plan: _Plan) -> Measure:
        source, stated = self.request.source, plan.units
        if units := table.find(_UNIT_KEYS):
            filled = [text for text in units.strings()[:1000] if text]
            stated = self._chosen.setdefault("unit", "".join(filled[:1])) or stated
            if (other := ~np.isin(units.texts, [stated or "", ""])).any():
                raise table.error_at(units, other, f"is not the '{stated}' above. Use one unit.")
        if not self._measure:
            name = (
                source.variable if plan.stations or plan.calendar else table.names[plan.values[0]]
            )
            if (element := self._chosen.get("element")) and not (name and named_in(name)):
                name = (
                    element
                    if name is None or key_of(name) in ("value", "valor", "data_value")
                    else name
                )
            self._measure = measure_of(str(table.origin), name, stated, source)
            if (factor := self._measure.factor) != 1:
                text = f"The values of {{}} were multiplied by {factor:g}, as their units ask."
                self.request.ledger.note(text, table.origin)
        return self._measure

    def _check_absent_days(
        self, table: Table, cells: Column, values: np.ndarray, exists: np.ndarray
    ) -> None:
        """A zero or a code may fill 30 February. A reading there means that the row has slipped."""
        filler = np.isin(values, [*CODES, *(self.request.source.missing or [])]) | ~(values > 0)
        if (slipped := ~exists & ~filler).any():
            raise table.error_in_rows(
                cells, slipped, "is on a day that the month lacks. Correct it."
            )

    def _remark(self, table: Table, plan: _Plan) -> None:
        ledger = self.request.ledger
        if assumed := table.habits.get("assumed"):
            ledger.note(assumed, table.origin)
        if flags := [table.names[i] for i in plan.flags if (table.column(i).texts != "").any()]:
            text = "Flags in column {} are not interpreted: blank any values that they reject."
            ledger.note(text, *map(repr, flags))


def _is_prose(column: Column) -> bool:
    worded = ~column.among({*MISSING_WORDS, *_TRACES})
    return bool(worded.any()) and column.share_of_numbers() == 0
