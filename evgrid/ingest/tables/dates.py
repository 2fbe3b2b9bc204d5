"""The time of each row of a table, from one date column or from several."""

import re

import numpy as np

from evgrid.errors import InputError
from evgrid.events.timeline import DAY, MONTH, YEAR
from evgrid.ingest.tables.date_texts import (
    CLOCK,
    MONTHS,
    ZONES,
    calendar_seconds,
    clock_seconds,
    parse_dates,
    water_years,
)
from evgrid.ingest.tables.table import Column, Table, matching
from evgrid.text import key_of

DATE_KEYS = (
    *("date", "time", "datetime", "date_time", "timestamp", "valid_time", "fecha", "datum"),
    *("fecha_hora", "fecha_y_hora", "date_utc", "time_utc", "datetime_utc", "yyyymmdd", "dates"),
    *("mess_datum", "aaaammjj", "aaaammjjhh", "yyyymmddhh"),
)
YEAR_KEYS: tuple[str, ...] = ("year", "yr", "yyyy", "ano", "anio", "anyo", "water_year")
YEAR_KEYS += ("hydrological_year", "wy", "jahr", "annee", "anno", "jaar")
MONTH_KEYS = ("month", "mes", "mon", "mo", "monat", "mois", "mese", "maand")
DAY_KEYS = ("day", "dia", "dy", "dd", "tag", "jour", "giorno", "dag")
_DAY_OF_YEAR_KEYS = ("doy", "day_of_year", "yday", "julian_day", "dia_juliano")
_CLOCK_KEYS: tuple[str, ...] = ("time", "time_utc", "hour", "hora", "hr", "hh")
_CLOCK_KEYS += ("stunde", "uhrzeit", "zeit", "heure", "ora", "uur", "tijd", "hhmm")
_CLOCK_KEYS += ("hora_utc", "hour_utc", "time_gmt", "time_local", "hora_local")
_MINUTE_KEYS = ("minute", "minuto", "minute_of_day")
_ZONE_KEYS = ("tz_cd", "tz", "timezone", "time_zone")
TIME_KEYS = (*DATE_KEYS, *YEAR_KEYS, "day", "dia", "month", "mes")
ALL_TIME_KEYS: tuple[str, ...] = (
    *DATE_KEYS,
    *YEAR_KEYS,
    *MONTH_KEYS,
    *DAY_KEYS,
    *_CLOCK_KEYS,
    *_MINUTE_KEYS,
)
ALL_TIME_KEYS += _DAY_OF_YEAR_KEYS


def time_columns(table: Table) -> set[int]:
    """Short names such as MON and HR are also stations' and variables', so they need company."""
    date, year = table.position(DATE_KEYS), table.position(YEAR_KEYS)
    short = {"mon", "mo", "dy", "dd", "hr", "hh", "tag", "dag", "ora", "wy"}
    found = {table.position([key]) for key in ALL_TIME_KEYS if key not in short}
    found.add(year if date is None else None)
    found.add(_zone_position(table))
    if date is not None and _counts_hours(table, hour := table.position(["hh", "ora"])):
        found.add(hour)
    if date is None and year is not None and table.position(DAY_KEYS) is not None:
        found |= {table.position(keys) for keys in ((*MONTH_KEYS, "mm"), DAY_KEYS)}
        clock = table.position(_CLOCK_KEYS)
        if table.position(["dy", "dd"]) is not None or _counts_hours(table, clock):
            found.add(clock)
    return {position for position in found if position is not None}


def _counts_hours(table: Table, position: int | None) -> bool:
    """Tell hours from relative humidity, which is HR or HH too. The first rows decide."""
    if position is None:
        return False
    hours = matching(table.column(position).texts, r"([01]?\d|2[0-4])([:.]\d\d){0,2}")
    return table.habits.setdefault("counts_hours", bool(hours.all()))


def _zone_position(table: Table) -> int | None:
    position = table.position(_ZONE_KEYS)
    if position is None or not set(table.column(position).texts) <= ZONES.keys():
        return None
    return position


def row_times(table: Table, date_format: str | None) -> np.ndarray:
    """Seconds since 1970 of each row. A bare year or month stands for its first day."""
    own = time_columns(table)

    def find(keys: tuple[str, ...]) -> Column | None:
        return table.find([key for key in keys if table.position([key]) in own])

    date, year, month, day = map(find, (DATE_KEYS, YEAR_KEYS, (*MONTH_KEYS, "mm"), DAY_KEYS))
    clock = find(_CLOCK_KEYS)
    if year and month and day and date in (None, clock) and not (date and _holds_dates(date)):
        seconds, date = split_dates(table, year, month, day), None
    elif date := date or (None if year else day or month):
        seconds = parse_dates(table, date, date_format).take(date.codes)
    elif year and (ordinal := find(_DAY_OF_YEAR_KEYS)):
        seconds = _ordinal_dates(table, year, ordinal)
    elif year and not day:
        table.habits["period"] = MONTH if month else YEAR
        return split_dates(table, year, month, None)
    else:
        raise InputError(
            f"{table.origin}: give a date column; or year, month and day; or, for yearly maxima, "
            "a year alone. Name them with `time_column` (--time-column), as in year,month,day."
        )
    if any(re.search(r"(^|_)(utc|gmt)$", key_of(c.name)) for c in (date, clock) if c):
        table.habits["zoned"] = True
    if clock is date:
        clock = find(_CLOCK_KEYS[2:])
    if clock and not (date and _holds_dates(clock)):
        seconds = seconds // DAY * DAY + clock_times(table, clock)
    if minute := find(_MINUTE_KEYS):
        has_hours = bool(clock) or bool((seconds % DAY).any())
        seconds = seconds + 60 * whole_numbers(table, minute, 0, 59 if has_hours else 1440)
    if (position := _zone_position(table)) is not None and np.ptp(seconds % DAY):
        zones = table.column(position)
        table.habits["zoned"] = True
        seconds = seconds - np.array([3600 * ZONES[name] for name in zones.texts])[zones.codes]
    return seconds


def _holds_dates(column: Column) -> bool:
    return bool(re.match(r"\d{4}-\d\d-\d\d", column.texts[0]))


def split_dates(table: Table, year: Column, month: Column | None, day: Column | None) -> np.ndarray:
    days = whole_numbers(table, day, 1, 31) if day else 1
    seconds, valid = calendar_seconds(
        years(table, year), months(table, month) if month else 1, days
    )
    if day and not valid.all():
        raise table.error_in_rows(day, ~valid, "is no day of that month. Correct it.")
    return seconds


def _ordinal_dates(table: Table, year: Column, ordinal: Column) -> np.ndarray:
    first, following = (calendar_seconds(years(table, year) + n, 1, 1)[0] for n in (0, 1))
    seconds = first + (whole_numbers(table, ordinal, 1, 366) - 1) * DAY
    if (seconds >= following).any():
        raise table.error_in_rows(ordinal, seconds >= following, "is no day of that year.")
    return seconds


def years(table: Table, column: Column) -> np.ndarray:
    values = whole_numbers(table, column, 0, 9999, water_years(column.texts))
    if (values == 0).any() or (values.max() < 100 and values.min() > 1):
        raise table.error_in_rows(column, values < 100, "is a year without its century. Add it.")
    return values


def months(table: Table, column: Column) -> np.ndarray:
    words = {name + end: number for name, number in MONTHS.items() for end in ("", ".")}
    return whole_numbers(table, column, 1, 12, words)


def clock_times(table: Table, column: Column) -> np.ndarray:
    """Seconds since midnight, from 14:30, 2:30 pm, 14 or 1430."""
    texts = [
        re.sub(r"(?<=\d) ?(Z|UTC|h)$|(?<=^\d)\.0+$|(?<=^\d\d)\.0+$", "", t) for t in column.texts
    ]
    texts = [re.sub(r"^(\d\d?)(?:\.(\d\d)\.(\d\d)|h(\d\d))$", _with_colons, t) for t in texts]
    if all(text.isdecimal() for text in texts) and max(map(len, texts)) > 2:
        texts = [f"{text.zfill(4)[:-2]}:{text.zfill(4)[-2:]}" for text in texts]
    found = [re.fullmatch(CLOCK, text) for text in texts]
    seconds = np.array([clock_seconds(*match.groups()) if match else -1 for match in found])
    if (seconds < 0).any():
        raise table.error_at(column, seconds < 0, "is not a time of day. Write it as 14:30.")
    return seconds[column.codes]


def _with_colons(clock: re.Match[str]) -> str:
    return ":".join(filter(None, clock.groups()))


def whole_numbers(
    table: Table, column: Column, lowest: int, highest: int, words: dict[str, int] | None = None
) -> np.ndarray:
    values, _ = table.parse(column, words or {})
    wrong = ~((values >= lowest) & (values <= highest) & (values == np.floor(values)))
    if wrong.any():
        raise table.error_at(column, wrong, f"must be a whole number from {lowest} to {highest}.")
    return values.astype(np.int64)[column.codes]
