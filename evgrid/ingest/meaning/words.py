"""What a variable's name and description say of its values."""

import re

from evgrid.events.timeline import DAY
from evgrid.text import key_of

_UNITS = {"min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600, "d": DAY, "day": DAY}
_COUNTS = {"one": 1, "two": 2, "three": 3, "five": 5, "six": 6}
_COUNTED = re.compile(
    rf"(?:^|_|rx)(\d{{1,6}}|{'|'.join(_COUNTS)})_?({'|'.join(_UNITS)})(?:s|ly)?(?=_|$)"
)
_PLAIN = {
    r"(?<![\d]_)(?<![a-z\d])hourly|within_hours|^prhmax": 3600,
    r"daily|within_days": DAY,
}


def says_maximum(text: str) -> bool:
    return bool(
        re.search(r"(^|_)(max(im\w+)?|largest|highest|wettest|rx\d\w+|prhmax)(_|$)", key_of(text))
    )


def says_accumulated(text: str) -> bool:
    return bool(re.search(r"ac+umul|cumulat", text, re.IGNORECASE))


def counted_durations(text: str) -> list[int]:
    """List the seconds of each number with a unit of time, such as "24h" or "three-hour"."""
    found = _COUNTED.findall(key_of(text))
    counted = ((_COUNTS.get(count) or int(count)) * _UNITS[unit] for count, unit in found)
    return [seconds for seconds in counted if seconds]


def durations_in(text: str) -> list[int]:
    """List the seconds that a text such as "daily maximum of 3-hour rain" speaks of."""
    plain = [seconds for form, seconds in _PLAIN.items() if re.search(form, key_of(text))]
    return counted_durations(text) or plain


def maxima_method(seconds: int | None) -> str:
    """Write the CF `cell_methods` of maxima, from which `durations_in` reads `seconds` back."""
    return f"time: maximum (interval: {seconds // 60} minutes)" if seconds else "time: maximum"
