"""Dates as people and programs spell them. What could be read in two ways is refused."""

import re

import numpy as np
import pandas as pd

from evgrid.errors import InputError
from evgrid.events.timeline import DAY, MONTH, YEAR
from evgrid.ingest.tables.table import Column, Table, matching
from evgrid.text import key_of

CLOCK = r"(\d{1,2})(?::(\d\d)(?::(\d\d)(?:[.,]\d+)?)?)?(?: ?([AaPp])\.? ?[Mm]\.?)?"
_ENGLISH = "january february march april may june july august september october november december"
_SPANISH = (
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre"
)
MONTHS = {
    spelling: number
    for names in (_ENGLISH, _SPANISH)
    for number, name in enumerate(names.split(), 1)
    for spelling in (name, name[:3])
} | {"sept": 9, "set": 9, "setiembre": 9}
ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
ZONES |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
ZONES |= {"AKST": -9, "AKDT": -8, "HST": -10}
_ZONE = rf" ?({'|'.join(ZONES)})?(?:([-+])(\d\d?):?(\d\d)?)?(?:\[[\w/]+\])?"
_DATE = re.compile(
    rf"(\d{{1,4}})[-/. ] ?(\d\d?)[-/. ] ?(\d{{1,4}})\.?(?:(?:T|,? +|_){CLOCK}{_ZONE})?", re.A
)
_ISO_LINES = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[T ](?:[01]\d|2[0-3]):\d\d(?::\d\d)?Z?)?\n)*+", re.A)
_MONTH_WORD = re.compile(rf"(?<![a-z])({'|'.join(MONTHS)})(?![a-z])\.?", re.I | re.A)
_WEEKDAY = r"^(mon|tue|wed|thu|fri|sat|sun|lun|martes|mi[eé]|jue|vie|s[aá]b|dom)\w*\.?,? "
_SERIAL_OF_1970 = 25569
_REMEDY = "Write dates as 2001-01-31, or set `date_format`, such as --date-format '%d/%m/%Y'."


def calendar_seconds(
    year: np.ndarray, month: np.ndarray | int, day: np.ndarray | int
) -> tuple[np.ndarray, np.ndarray]:
    """Seconds since 1970, and which dates exist."""
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.asarray(day - 1).astype("timedelta64[D]")
    valid = (month >= 1) & (month <= 12) & (year >= 1) & (days.astype("datetime64[M]") == months)
    return days.astype(np.int64) * DAY, valid


def clock_seconds(
    hour: str | None, minute: str | None, second: str | None, half: str | None
) -> int:
    """From the groups of `CLOCK`; −1 for a time that no clock shows."""
    hours, minutes, seconds = int(hour or 0), int(minute or 0), int(second or 0)
    if hours > (12 if half else 24) or minutes > 59 or seconds > 60:
        return -1
    if half:
        hours = hours % 12 + 12 * (half in "pP")
    return hours * 3600 + minutes * 60 + seconds


def parse_dates(table: Table, column: Column, date_format: str | None) -> np.ndarray:
    """Seconds since 1970 of each distinct text. A bare year or month stands for its first day.

    Sets the table's habits `zoned`, if the times became UTC, `period`, for bare years or
    months, and `assumed`, a warning.
    """
    texts = column.texts
    if _ISO_LINES.fullmatch("\n".join(texts) + "\n") and not (date_format or "").startswith(
        "%Y-%d"
    ):
        table.habits["zoned"] = texts[0].endswith("Z")
        return _with_pandas(table, column, texts, "ISO8601", "is not a date. Correct it.")
    if date_format:
        return _as_stated(table, column, date_format)
    if len(spans := water_years(texts)) == len(texts) > 1:
        table.habits["period"] = YEAR
        return _existing(table, column, np.array([spans[text] for text in texts]), 1, 1)
    if re.fullmatch(r"\d{4}[-/]\d\d?|\d\d?[-/]\d{4}|[^\W\d]+\W*\d{4}", texts[0]):
        table.habits["period"] = MONTH
    if matching(texts, r"[0-9]{4}").all():
        table.habits["period"] = YEAR
        return _existing(table, column, texts.astype(int), 1, 1)
    if matching(texts, r"[0-9]{8}(\.0*)?").all():
        number = texts.astype(float).astype(int)
        return _existing(table, column, number // 10_000, number // 100 % 100, number % 100)
    if (unix := _unix_seconds(texts)) is not None:
        table.habits["zoned"] = True
        return unix
    if (serial := _serial_days(texts)) is not None:
        table.habits["assumed"] = (
            "The dates in {} are spreadsheet serial numbers, and were counted from 1900. If the "
            "workbook counts from 1904, save them as dates."
        )
        return np.round((serial - _SERIAL_OF_1970) * 1440).astype(np.int64) * 60
    return _from_parts(table, column)


def water_years(texts: np.ndarray) -> dict[str, int]:
    """Map labels such as 1980/81 or 1980-1981 to the year in which each begins."""
    found = (re.fullmatch(r"([0-9]{4}) ?[-/–] ?([0-9]{2}|[0-9]{4})", text) for text in texts[:5000])
    return {
        label[0]: int(label[1])
        for label in found
        if label and str(int(label[1]) + 1).endswith(label[2])
    }


def _unix_seconds(texts: np.ndarray) -> np.ndarray | None:
    """Read seconds or milliseconds since 1970, but not such as 2001013123, which is an hour."""
    hours = r"(1[89]|2[0-2])\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d(\d\d)?"
    if not matching(texts, r"[0-9]{9,13}(\.0*)?").all() or matching(texts, hours).mean() > 0.9:
        return None
    numbers = texts.astype(float).astype(np.int64)
    seconds = numbers // 1000 if numbers.min() > 10**11 else numbers
    return seconds if seconds.max() < 4 * 10**9 else None


def _likely_format(texts: np.ndarray) -> str:
    """Suggest the `date_format` of dates with two-digit years. The one that keeps them closest
    wins."""
    if not (found := re.fullmatch(r"\d\d?([-/.])(\w{1,3})\1\d\d( .+)?", texts[0])):
        return "%d/%m/%Y"
    clock = re.sub(r"\d+", "{}", found[3] or "")
    is_half = bool(re.search("[ap]m", clock, re.IGNORECASE))
    clock = (
        re.sub(r"(?i)[ap]m", "%p", clock)
        if re.fullmatch(r"(?i)( \{\}(:\{\}){0,2}( ?[ap]m)?)?", clock)
        else ""
    )
    clock = clock.format("%I" if is_half else "%H", "%M", "%S")
    month = "%m" if found[2].isdecimal() else "%b"
    orders = (("%d", month, "%y"), (month, "%d", "%y"), ("%y", month, "%d"))

    def disorder(form: str) -> tuple[int, float]:
        times = pd.to_datetime(texts[:2000], format=form, errors="coerce")
        return int(times.isna().sum()), float(
            np.ptp(times.dropna().asi8) if times.notna().any() else 0
        )

    return min((found[1].join(order) + clock for order in orders), key=disorder)


def _serial_days(texts: np.ndarray) -> np.ndarray | None:
    """Not decimal years, or days of a year."""
    if not matching(texts, r"[0-9]{3,5}([.,][0-9]+)?").all():
        return None
    days = np.array([float(text.replace(",", ".")) for text in texts])
    return days if days.min() > 366 and days.max() >= 2500 else None


def _existing(
    table: Table, column: Column, year: np.ndarray, month: np.ndarray | int, day: np.ndarray | int
) -> np.ndarray:
    seconds, valid = calendar_seconds(year, month, day)
    if not valid.all():
        raise table.error_at(column, ~valid, f"is not a date in the order of the others. {_REMEDY}")
    return seconds


def _numeric(text: str) -> str:
    """With the month as a number, and compact or partial dates spelled out."""
    if word := _MONTH_WORD.search(text):
        month = MONTHS[word[1].lower()]
        text = re.sub(_WEEKDAY, "", _MONTH_WORD.sub("@", text, 1), flags=re.I)
        text = re.sub(r"(?<=\d)(st|nd|rd|th|º)\b|\b(del?|of) ", "", text)
        gap, day, year = r"[-/., ]*", r"(?P<day>\d\d?)(?!\d)", r"(?P<year>\d{4})"
        for form in (
            f"{day}{gap}@{gap}{year}",
            f"@{gap}{day}{gap}{year}",
            f"{year}{gap}@{gap}{day}",
        ):
            if found := re.match(form, text):
                return f"{found['year']}-{month}-{found['day']}{text[found.end() :]}"
        alone = re.fullmatch(rf"@{gap}(\d{{4}})|(\d{{4}}){gap}@", text)
        return f"{alone[1] or alone[2]}-{month}-1" if alone else text
    if found := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:[T _]?(\d\d):?(\d\d)?:?(\d\d)?(.*))?", text):
        year, month_text, day, hour, minute, second, zone = found.groups()
        clock = f" {hour}:{minute or '00'}:{second or '00'}{zone}" if hour else ""
        return f"{year}-{month_text}-{day}{clock}"
    if found := re.fullmatch(r"(\d{4})(?:[-/]|(?=\d\d))(\d\d?)|(\d\d?)[-/](\d{4})", text):
        return f"{found[1] or found[4]}-{found[2] or found[3]}-1"
    return re.sub(r"^(\d{8}) (\d):", r"\1 0\2:", text)


def _parts(text: str) -> tuple[int, ...]:
    """Whether the year leads (−1 if unreadable), three numbers, the clock, and any offset."""
    found = _DATE.fullmatch(text) or _DATE.fullmatch(_numeric(" ".join(text.split())))
    if not found or 4 not in (len(found[1]), len(found[3])):
        return (-1, 0, 0, 0, 0, 0, 0)
    clock, (zone, sign, hours, minutes) = clock_seconds(*found.groups()[3:7]), found.groups()[7:]
    offset = 3600 * ZONES.get(zone, 0)
    offset += (3600 * int(hours or 0) + 60 * int(minutes or 0)) * (-1 if sign == "-" else 1)
    leads = -1 if clock < 0 else len(found[1]) == 4
    return (leads, int(found[1]), int(found[2]), int(found[3]), clock, offset, bool(zone or sign))


def _from_parts(table: Table, column: Column) -> np.ndarray:
    leads, first, second, third, clock, offset, zoned = np.array([*map(_parts, column.texts)]).T
    if (leads < 0).any():
        remedy = _REMEDY.replace("%d/%m/%Y", _likely_format(column.texts[leads < 0]))
        raise table.error_at(column, leads < 0, f"is not a date with a four-digit year. {remedy}")
    trails = leads == 0
    _check_not_half_converted(table, column, trails, np.maximum(first, second), third)
    day_first = _day_comes_first(table, column, trails, first, second)
    month, day = (second, first) if day_first else (first, second)
    ordered = np.where(trails, [third, month, day], [first, second, third])
    seconds = _existing(table, column, *ordered) + clock
    # With one reading a day, converting to UTC could move it to another date.
    table.habits["zoned"] = bool(zoned.any())
    return seconds if table.habits.setdefault("daily", np.ptp(clock) == 0) else seconds - offset


def _day_comes_first(
    table: Table, column: Column, trails: np.ndarray, first: np.ndarray, second: np.ndarray
) -> bool:
    if "day_first" not in table.habits:
        days, months = (first[trails] > 12).sum(), (second[trails] > 12).sum()
        stated = re.search(r"(dd_mm|mm_dd)_(yy|aa)", key_of(column.name))
        if days or months:
            table.habits["day_first"] = days >= months
        elif stated:
            table.habits["day_first"] = stated[1] == "dd_mm"
        elif (either := trails & (first != second)).any():
            raise table.error_at(column, either, f"could be day first or month first. {_REMEDY}")
    return bool(table.habits.get("day_first"))


def _check_not_half_converted(
    table: Table, column: Column, trails: np.ndarray, larger: np.ndarray, third: np.ndarray
) -> None:
    """A spreadsheet of the other locale converts the dates that it can, wrongly, and no others."""
    mixed = trails.any() and np.count_nonzero(~trails) > 2
    if mixed and (larger[trails] > 12).all() and (third[~trails] <= 12).all():
        raise table.error_at(
            column,
            ~trails,
            "may have had its day and month swapped by a spreadsheet: only the dates up to the "
            "12th were converted. Import the original file again, with the dates as text.",
        )


def _as_stated(table: Table, column: Column, date_format: str) -> np.ndarray:
    texts = column.texts
    if "%b" in date_format.lower():
        names = [name[: 3 if "%b" in date_format else None] for name in _ENGLISH.split()]
        texts = np.array(
            [_MONTH_WORD.sub(lambda word: names[MONTHS[word[1].lower()] - 1], t) for t in texts]
        )
    seconds = _with_pandas(table, column, texts, date_format, f"does not match '{date_format}'.")
    table.habits["zoned"] = "%z" in date_format.lower()
    times = pd.DatetimeIndex(seconds.astype("datetime64[s]"))
    if "%y" not in date_format or not (ahead := times > pd.Timestamp.now()).any():
        return seconds
    table.habits["assumed"] = "Two-digit years in {} were taken as the latest that are not to come."
    return times.where(~ahead, times - pd.DateOffset(years=100)).as_unit("s").asi8


def _with_pandas(
    table: Table, column: Column, texts: np.ndarray, date_format: str, problem: str
) -> np.ndarray:
    try:
        times = pd.to_datetime(texts, format=date_format, errors="coerce", utc=True, cache=False)
    except (ValueError, re.error) as error:
        raise InputError(f"date_format '{date_format}': {error}. {_REMEDY}") from None
    if times.isna().any():
        raise table.error_at(column, times.isna(), problem)
    return times.as_unit("s").asi8
