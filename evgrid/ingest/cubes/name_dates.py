"""Dates in the names of files and bands, such as chirps-v2.0.2020.01.31.tif."""

import re
from datetime import datetime, timedelta

_YEAR = r"(?<!\d)(?P<year>1[89]\d\d|2[0-2]\d\d)"
_MONTH, _DAY = r"(?P<month>0[1-9]|1[0-2])", r"(?P<day>[0-2]\d|3[01])"
_CLOCK = r"(?:[-_.T]?S?(?P<hour>[01]\d|2[0-4])[-_.:]?(?P<minute>[0-5]\d)?(?:[-_.:]?[0-5]\d)?)?"
_FORMS = [
    re.compile(form + r"(?!\d)")
    for form in (
        rf"{_YEAR}(?P<gap>[-_.]?){_MONTH}(?P=gap){_DAY}{_CLOCK}",
        rf"{_YEAR}[-_.]?(?P<ordinal>[0-3]\d\d)",
        rf"{_YEAR}[-_.]?{_MONTH}",
        _YEAR,
    )
]
_FIELDS = {"Y": r"\d{4}", "j": r"\d{3}", "b": r"[A-Za-z]{3}"}


def date_in(name: str, date_format: str | None = None) -> datetime | None:
    """Return the first of the fullest dates in `name`. A bare year or month is its first day."""
    if date_format:
        return _as_stated(name, date_format)
    for form in _FORMS:
        if found := form.search(name):
            parts = {
                key: int(text) for key, text in found.groupdict().items() if key != "gap" and text
            }
            try:
                day = datetime(parts["year"], parts.get("month", 1), parts.get("day", 1))
            except ValueError:
                return None
            clock = timedelta(hours=parts.get("hour", 0), minutes=parts.get("minute", 0))
            return day + clock + timedelta(days=parts.get("ordinal", 1) - 1)
    return None


def _as_stated(name: str, date_format: str) -> datetime | None:
    form = re.sub(r"%(\w)", lambda code: _FIELDS.get(code[1], r"\d\d"), re.escape(date_format))
    found = re.search(rf"(?<!\d){form}(?!\d)", name)
    try:
        return datetime.strptime(found[0], date_format) if found else None
    except (ValueError, re.error):
        return None
