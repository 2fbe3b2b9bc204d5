"""Tables whose columns are times: days of a month, months, hours, years or dates."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evgrid.errors import InputError
from evgrid.events.timeline import MONTH
from evgrid.ingest.quantities import named_in
from evgrid.ingest.tables.date_texts import MONTHS, calendar_seconds, parse_dates, water_years
from evgrid.ingest.tables.dates import (
    DATE_KEYS,
    DAY_KEYS,
    MONTH_KEYS,
    TIME_KEYS,
    YEAR_KEYS,
    row_times,
    whole_numbers,
    years,
)
from evgrid.ingest.tables.table import Column, Table, matching
from evgrid.text import key_of

_HEADING = re.compile(
    r"[XxYy]?(1[6-9]|2[0-3])\d\d|(\d{4}[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})([-/.T ].*)?"
)
_NUMBERED = re.compile(r"([a-z_]*?)_?(\d\d?)(_00)?(_00)?")
_HOUR_WORDS = ("h", "hr", "hour", "hora")


@dataclass(frozen=True)
class Calendar:
    kind: str  # of its columns: "day", "month", "hour" or "date"
    positions: list[int]
    numbers: np.ndarray
    variable: str = ""  # as the columns Chuva01 to Chuva31 name it

    def times(self, table: Table, date_format: str | None) -> tuple[np.ndarray, np.ndarray]:
        """Seconds over (row, column), and which of those dates exist."""
        if self.kind == "date":
            texts = np.array([table.names[i].lstrip("XxYy") for i in self.positions], object)
            heading = Column(["the header"], texts, np.arange(len(texts)))
            above = Table(
                table.origin, [], texts, heading.codes, np.full(len(texts), table.lines[0] - 1)
            )
            seconds = np.tile(parse_dates(above, heading, date_format), (len(table.lines), 1))
            table.habits["period"] = above.habits.get("period", 0)
        elif self.kind == "month":
            day = table.find(DAY_KEYS)
            table.habits["period"] = 0 if day else MONTH
            days = whole_numbers(table, day, 1, 31)[:, None] if day else 1
            first = years(table, table.need(*YEAR_KEYS))[:, None]
            return calendar_seconds(first + (self.numbers < self.numbers[0]), self.numbers, days)
        elif self.kind == "hour":
            seconds = row_times(table, date_format)[:, None] + 3600 * self.numbers
        else:
            month = row_times(table, date_format).astype("datetime64[s]").astype("datetime64[M]")
            table.habits["period"] = 0
            count = month.astype(np.int64)[:, None]
            return calendar_seconds(1970 + count // 12, count % 12 + 1, self.numbers)
        return seconds, np.ones(seconds.shape, bool)


def time_headings(names: Sequence[str]) -> list[int]:
    found = np.flatnonzero(matching(names, _HEADING)).tolist()
    return found if len(found) >= 2 else []


def calendar_of(table: Table, known: set[str]) -> Calendar | None:
    """`known` stations may have names such as 1 to 31, or MAR."""
    keys = {i: key_of(name) for i, name in enumerate(table.names) if name not in known}
    if table.position(TIME_KEYS) is None:
        return Calendar("date", time_headings(table.names), np.empty(0))
    dated = table.position(DATE_KEYS) is not None
    has_month = table.position(MONTH_KEYS) is not None
    named = {i: MONTHS[key] for i, key in keys.items() if key in MONTHS}
    if len(named) >= 3 and not (dated or has_month):
        if table.position(YEAR_KEYS) is None or len(set(named.values())) < len(named):
            raise InputError(f"{table.origin}: with a column a month, add a year column.")
        wraps = np.count_nonzero(np.diff(list(named.values())) < 0)
        if wraps > 1 or (wraps and not water_years(table.need(*YEAR_KEYS).texts)):
            raise InputError(
                f"{table.origin}: the months run across New Year, so which year each is in cannot "
                "be told. Write each year as both of its years, such as 2000/01."
            )
        return Calendar("month", list(named), np.array(list(named.values())))
    groups: dict[str, dict[int, int]] = defaultdict(dict)
    for i, name in enumerate(table.names):
        if found := _NUMBERED.fullmatch(key_of(name)):
            groups["h" if found[3] else found[1]][i] = int(found[2])
    for prefix, columns in groups.items():
        numbers = np.array(list(columns.values()))
        counted = numbers.tolist() == list(range(numbers[0], numbers[0] + len(numbers)))
        if counted and len(numbers) == 24 and prefix in _HOUR_WORDS and numbers[0] <= 1:
            return Calendar("hour", list(columns), numbers - numbers[0])
        days = counted and numbers[0] == 1 and 28 <= len(numbers) <= 31
        if days and _rows_are_months(table) and not (prefix and keys.keys().isdisjoint(columns)):
            return Calendar("day", list(columns), numbers, prefix if named_in(prefix) else "")
    return None


def with_year_from(table: Table, labels: Sequence[str]) -> Table:
    """Give a page of days by months the year that its sheet, title or file is named after."""
    has_months = sum(key_of(name) in MONTHS for name in table.names) >= 3
    if not has_months or table.position((*YEAR_KEYS, *DATE_KEYS)) is not None:
        return table
    for label in labels:
        if (
            len(found := set(re.findall(r"(?<!\d)(?:18|19|20)\d\d(?!\d)(?:[-/]\d{2,4})?", label)))
            == 1
        ):
            codes = np.vstack([table.codes, np.full(len(table.lines), len(table.texts))])
            texts = np.append(table.texts, np.array([*found], object))
            return Table(table.origin, [*table.names, "year"], texts, codes, table.lines)
    return table


def _rows_are_months(table: Table) -> bool:
    if date := table.find(DATE_KEYS):
        month = r"\d{4}[-/]\d\d?([-/]01([T ]00:00(:00)?)?)?|\d\d?[-/]\d{4}|[^\W\d]+\W*\d{4}"
        for day_first, form in ((True, r"0?1[-/.]\d\d?"), (False, r"\d\d?[-/.]0?1")):
            firsts = matching(date.texts, rf"{form}[-/.]\d{{4}}( 00:00(:00)?)?")
            if firsts.all() and len(firsts) > 1:
                table.habits.setdefault("day_first", day_first)
                return True
        return bool(matching(date.texts, month).mean() > 0.9)
    has = [table.position(keys) is not None for keys in (YEAR_KEYS, MONTH_KEYS, DAY_KEYS)]
    return has == [True, True, False]
