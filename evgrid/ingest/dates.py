"""The time of each row of a table, from one date column or from several."""

import numpy as np
import pandas as pd

from evgrid.errors import InputError
from evgrid.ingest.text import Column, Table

DATE_KEYS = ("date", "time", "datetime", "date_time", "timestamp", "valid_time", "fecha", "datum")
YEAR_KEYS = ("year", "yr", "yyyy", "ano", "water_year")
_MONTH_KEYS = ("month", "mes")
_DAY_KEYS = ("day", "dia")
_CLOCK_KEYS = ("time", "hour", "hora")
TIME_KEYS = (*DATE_KEYS, *YEAR_KEYS, "day")
CALENDAR_KEYS = (*TIME_KEYS, *_MONTH_KEYS, *_DAY_KEYS, *_CLOCK_KEYS, "minute")

_CLOCK = r"(\d{1,2})(?::(\d\d)(?::(\d\d)(?:[.,]\d+)?)?)?(?: ?([AaPp])\.?[Mm]\.?)?"
_ZONE = r" ?(?:Z|UTC|GMT|([-+])(\d\d):?(\d\d)?)"
_REMEDY = "Write dates as 2001-01-31, or set date_format (such as '%d/%m/%Y')."


def row_times(table: Table, date_format: str | None) -> np.ndarray:
    """Seconds since 1970 of each row. A bare year stands for its first of January."""
    date = table.find(DATE_KEYS)
    year, month, day = (table.find(keys) for keys in (YEAR_KEYS, _MONTH_KEYS, _DAY_KEYS))
    clock = table.find(_CLOCK_KEYS)
    if year and month and day and date in (None, clock):
        parts = [_whole_numbers(table, *args) for args in ((year, 9999), (month, 12), (day, 31))]
        seconds, valid = _seconds(*parts)
        if not valid.all():
            line = table.lines[np.argmin(valid)]
            raise InputError(f"{table.path}, line {line}: that month has no such day. Correct it.")
    elif date := date or (None if year else day):
        seconds = _parse_dates(table, date, date_format)[date.codes]
    elif year and not month and not day:
        return _seconds(_whole_numbers(table, year, 9999), np.array(1), np.array(1))[0]
    else:
        raise InputError(
            f"{table.path}: give a date column; or year, month and day; or, for yearly maxima, "
            "a year alone. Monthly values are not supported."
        )
    if clock and clock is not date:
        if (bad := ~clock.texts.str.fullmatch(_CLOCK)).any():
            raise table.error_at(clock, bad, "is not a time of day. Write it as 14:30.")
        seconds = seconds + _clock_seconds(clock.texts.str.extract(_CLOCK))[clock.codes]
    if minute := table.find(["minute"]):
        seconds = seconds + 60 * _whole_numbers(table, minute, 59, lowest=0)
    return seconds


def _whole_numbers(table: Table, column: Column, highest: int, lowest: int = 1) -> np.ndarray:
    values = table.numbers(column)
    wrong = ~((values >= lowest) & (values <= highest) & (values == np.floor(values)))
    if wrong.any():
        raise table.error_in_rows(
            column, wrong, f"must be a whole number from {lowest} to {highest}."
        )
    return values.astype(np.int64)


def _seconds(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Seconds since 1970, and which dates exist."""
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    valid = (month >= 1) & (month <= 12) & (year >= 1) & (days.astype("datetime64[M]") == months)
    return days.astype(np.int64) * 86400, valid


def _integers(parts: pd.DataFrame) -> np.ndarray:
    return parts.fillna("0").to_numpy(dtype=object).astype(np.int64).T


def _clock_seconds(parts: pd.DataFrame) -> np.ndarray:
    hour, minute, second = _integers(parts.iloc[:, :3])
    half = parts.iloc[:, 3].fillna("").str.lower().to_numpy()
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
    return hour * 3600 + minute * 60 + second


def _parse_dates(table: Table, column: Column, date_format: str | None) -> np.ndarray:
    texts = column.texts
    if date_format:
        return _with_pandas(table, column, date_format, f"does not match '{date_format}'.")
    if texts.str.fullmatch(r"\d{4}").all():
        return _seconds(texts.to_numpy(dtype=object).astype(int), np.array(1), np.array(1))[0]
    if texts.str.fullmatch(r"\d{4}-\d\d-\d\d([T ]([01]\d|2[0-3]):\d\d(:\d\d)?Z?)?").all():
        return _with_pandas(table, column, "ISO8601", "is not a date. Correct it.")
    named_month = r"(?=.*\b\d{4}\b)(?=.*\b\d\d?(?:\b|st|nd|rd|th)).*[A-Za-z]{3}"
    if texts.str.match(named_month).all() and not texts.str.contains("UTC|GMT").any():
        return _with_pandas(table, column, "mixed", f"is not a date. {_REMEDY}")
    texts = texts.str.replace(r"^(\d{4})(\d\d)(\d\d)(?=$|[T ])", r"\1-\2-\3", regex=True)
    date = r"(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})"
    parts = texts.str.extract(rf"^{date}(?:(?:T|,? +){_CLOCK}(?:{_ZONE})?)?$")
    first, second, third = _integers(parts.iloc[:, :3])
    year_first = np.asarray(parts[0].str.len() == 4)
    hour, minute, _ = _integers(parts.iloc[:, 3:6])
    readable = (year_first | np.asarray(parts[2].str.len() == 4)) & (hour <= 24) & (minute < 60)
    if not readable.all():
        raise table.error_at(column, ~readable, f"is not a date with a four-digit year. {_REMEDY}")
    day_first, month_first = (first[~year_first] > 12).sum(), (second[~year_first] > 12).sum()
    either = ~year_first & (first != second)
    if either.any() and not day_first and not month_first:
        raise table.error_at(column, either, f"could be day first or month first. {_REMEDY}")
    month, day = (second, first) if day_first >= month_first else (first, second)
    ordered = np.stack([third, month, day])
    ordered[:, year_first] = np.stack([first, second, third])[:, year_first]
    seconds, valid = _seconds(*ordered)
    if not valid.all():
        raise table.error_at(column, ~valid, "is not a date in the order of the other rows.")
    clock = _clock_seconds(parts.iloc[:, 3:7])
    if np.ptp(clock) == 0:  # one reading a day: converting to UTC could move it to another date
        return seconds + clock
    hours, minutes = _integers(parts.iloc[:, 8:])
    return seconds + clock - np.where(parts[7] == "-", -1, 1) * (hours * 3600 + minutes * 60)


def _with_pandas(table: Table, column: Column, date_format: str, problem: str) -> np.ndarray:
    try:
        times = pd.to_datetime(column.texts, format=date_format, errors="coerce", utc=True)
    except ValueError as error:
        raise InputError(f"date_format '{date_format}': {error}. {_REMEDY}") from None
    if times.isna().any():
        raise table.error_at(column, times.isna(), problem)
    return times.as_unit("s").asi8
