"""What a table's column measures, and in which units, from its name and the study."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from evgrid.errors import InputError, NoSuchVariable, listing, suggestion
from evgrid.events.timeline import DAY
from evgrid.ingest.meaning.words import says_maximum
from evgrid.ingest.quantities import identify, known_quantity, named_in, unit_spelled
from evgrid.ingest.readings import Measure
from evgrid.ingest.tables.table import Table, role_key
from evgrid.study import Observations
from evgrid.text import key_of

_TENTHS = re.compile(
    r"(^|_)(0_1|1_10|tenths?|decimas?)_?(of_|de_)?(an?_)?(?=mm|milli|mili|in$|inch|m_s)"
)
_HUNDREDTHS = re.compile(r"(^|_)(0_01|1_100|hundredths?)_?(of_)?(an_)?(?=in$|inch)")
_RATE = re.compile(r"(?<=mm|cm|in)(?:ch|ches)?(?:_per)?_(day|d|dia|24_?h|h|hr|hour|hora|min)(_1)?$")
_RATE_SECONDS = {"h": 3600, "hr": 3600, "hour": 3600, "hora": 3600, "min": 60}
_WEATHER = re.compile(
    r"t_?(max|min|med|mean|avg)\w*|temp\w*|evap\w*|hum\w*|rh|pres\w*|snow\w*|gst|gust|wdir|dpd"
    r"|h_?(max|rms|sig|10|1_3)|t_?(z|m|e|m0[12]|02|peak)|sst|apd|mw[dp]|pp1d|(peak_|wave_)?dir\w*"
    r"|(peak_|mean_)?period|\w*feuchte?|luftdruck|umidade\w*|t2m\w*|airt\w*|o3|no2|nox|so2|pm_?(10|2_?5)"
)
WET_NAME = re.compile(
    r"rain(fall)?(_amount)?|precip(itation|itacion|itacao|itazione)?|prcp|lluvia|chuvas?|pioggia|"
    r"pluie|neerslag|niederschlag\w*|nederbord\w*"
)
_OTHER_SHEET = re.compile(
    r"(temp(eratur[ae]?s?)?|t_?(max|min|med|mean)|hum(idity|edad|idite)|umidade|evapora\w+|"
    r"pressure|presion|snow(fall)?|sunshine|radiation|discharge|caudal|flow)(_\w+)?"
)
_UNIT_IN_WORDS = re.compile(
    r"(?<![<>\d.])(?<!\d,)(?P<scale>(?:0[.,]0?1|1/10|(?:tenths?|hundredths?) of(?: an?)?) ?)?"
    r"\b(?P<unit>mm|millimet(?:er|re)s?|inch(?:es)?|m/s|ppm|ppb)\b(?P<rate>/(?:h|day)\b)?",
    re.IGNORECASE,
)


class _Spelling(NamedTuple):
    plain: str
    factor: float = 1.0
    per_seconds: int | None = None


def _split_scale(text: str) -> _Spelling:
    """Read "Rain (0.1 mm/h)" as rain_mm, to be multiplied by 0.1, in each hour."""
    key, factor, per_seconds = key_of(text), 1.0, None
    for form, size in ((_TENTHS, 0.1), (_HUNDREDTHS, 0.01)):
        if form.search(key):
            key, factor = form.sub(r"\1", key), size
    if rate := _RATE.search(key):
        key, per_seconds = key[: rate.start()], _RATE_SECONDS.get(rate[1], DAY)
    return _Spelling(key if rate or factor != 1 else text, factor, per_seconds)


def is_unit(text: str) -> bool:
    return unit_spelled(_split_scale(text).plain) is not None


def units_in_words(text: str, whole_numbers: bool, given: str | None) -> str | None:
    """Find the units in a legend, unless the user has `given` others.

    Beside values with decimals, "0.1 mm" is only their precision.
    """
    if not (found := _UNIT_IN_WORDS.search(text)):
        return None
    if given and unit_spelled(_split_scale(given).plain) != unit_spelled(found["unit"]):
        return None
    return found[0] if whole_numbers else found[0].removeprefix(found["scale"] or "")


def measure_of(origin: str, name: str | None, stated: str | None, source: Observations) -> Measure:
    """`stated` are the units in the table, apart from any in `name`."""
    label = _split_scale(name or "")
    said = [_split_scale(text) for text in (source.units, stated) if text]
    if len({unit_spelled(each.plain) or each.plain for each in said}) > 1 and is_unit(stated or ""):
        raise InputError(
            f"{origin}: `units` is '{source.units}', but the table says '{stated}'. Values are not "
            "converted: remove `units`."
        )
    wanted = known_quantity(source.variable or "")
    declared = source.quantity or (wanted.name if wanted else None)
    quantity, units = identify(
        origin, label.plain or None, declared, said[0].plain if said else None
    )
    factor = min(each.factor for each in (label, *said))
    if factor == 1 and re.search(r"[x×*] ?10\b|\b10 ?[x×*]|/ ?10\)", f"{name} {stated}"):
        raise InputError(
            f"{origin}: '{stated or name}' seems to be scaled by ten. If the values are tenths, "
            f"set `units` (--units) to '0.1 {units}'; if not, rename the column."
        )
    per_seconds = next((each.per_seconds for each in (*said, label) if each.per_seconds), None)
    if quantity.name != "precipitation" or source.values in ("total", "running-total"):
        per_seconds = None
    is_maximum = source.values == "maximum" or (
        source.values is None and bool(per_seconds) and says_maximum(name or "")
    )
    if wanted and key_of(source.variable or "") != key_of(name or ""):
        name = source.variable
    elif label.factor != 1:
        name = label.plain
    return Measure(name, quantity, units, factor, per_seconds=per_seconds, is_maximum=is_maximum)


def doubts(measure: Measure, title: str, whole_numbers: bool) -> Iterator[str]:
    """Warnings, with {} for the table, where its own words speak against the units."""
    if measure.factor != 1:
        yield f"The values of {{}} were multiplied by {measure.factor:g}, as their units ask."
    if measure.quantity.name != "precipitation":
        return
    words = {unit_spelled(word) for word in key_of(title).split("_") if word not in ("in", "m")}
    if (said := words & {"mm", "cm", "in"}) and measure.units not in said:
        yield f"The title of {{}} says {min(map(str, said))}, but it was read as {measure.units}."
    elif whole_numbers and measure.factor == 1 and _TENTHS.search(key_of(title)):
        yield (
            "The title of {} speaks of tenths, and its values are whole numbers. If they are "
            f"tenths, set `units` (--units) to '0.1 {measure.units}'."
        )


def value_position(table: Table, candidates: Sequence[int], source: Observations) -> int:
    variable, names = source.variable, [table.names[i] for i in candidates]
    if variable in table.names:
        return table.names.index(str(variable))
    if variable and (position := table.position([key_of(variable)])) is not None:
        return position
    if variable and not known_quantity(variable):
        remedy = suggestion(variable, names or table.names)
        raise NoSuchVariable(f"{table.origin}: there is no column '{variable}'. {remedy}")
    if len(candidates) > 1:
        numeric = [i for i in candidates if table.column(i).share_of_numbers() > 0.5]
        candidates = numeric or [i for i in candidates if named_in(table.names[i])]
    if wanted := known_quantity(variable or source.quantity or ""):
        own = [i for i in candidates if named_in(table.names[i]) == [wanted]]
        own = [i for i in own if not _WEATHER.fullmatch(role_key(table.names[i]))] or own
        plain = [i for i in candidates if not (variable and _kind(table.names[i]))]
        if not (candidates := own or plain) and variable:
            raise NoSuchVariable(
                f"{table.origin}: no column holds {variable}. {suggestion(variable, names)}"
            )
    if not candidates:
        raise InputError(
            f"{table.origin}: found no column of values among {listing(table.names)}. Add one, or "
            "name it with `variable` (--variable)."
        )
    if len(candidates) > 1:
        names = [table.names[i] for i in candidates]
        raise InputError(
            f"{table.origin}: several columns hold numbers ({listing(names)}). Choose one with "
            f"`variable`, such as --variable '{_likely_value(table, candidates)}'."
        )
    return candidates[0]


def _likely_value(table: Table, candidates: Sequence[int]) -> str:
    """Prefer a quantity's name; then, as rain would be, the largest of those that are often 0."""

    def likeness(position: int) -> tuple[bool, bool, bool, bool, float]:
        column = table.column(position)
        values = pd.to_numeric(column.texts, errors="coerce")[column.codes]
        is_named = bool(named_in(column.name)) and not _WEATHER.fullmatch(role_key(column.name))
        total = 0.0 if is_named else float(np.nansum(np.maximum(values, 0)))
        return (
            is_named,
            "precip" in key_of(column.name),
            bool(is_named or np.mean(values == 0) > 0.2),
            is_named or len(column.texts) > 10,  # a code for the kind of rain has few values
            total,
        )

    return table.names[max(candidates[:100], key=likeness)]


def _kind(name: str) -> str | None:
    if quantities := named_in(name):
        return quantities[0].name
    return key_of(name) if _WEATHER.fullmatch(role_key(name)) else None


def kind_of_sheet(name: str) -> str | None:
    """Name the variable that a sheet is called after: Rainfall, but not Rainham or Temple."""
    key = re.sub(
        r"_(mm|in|diaria|daily|total)$|^(daily|total)_|_?(19|20)\d\d\w*", "", role_key(name)
    )
    if WET_NAME.fullmatch(key):
        return "precipitation"
    if re.fullmatch(r"(wind|viento|waves?)(_\w+)?|co|hs", key):
        return _kind(key)
    return key if _OTHER_SHEET.fullmatch(key) else None


def are_variables(names: Sequence[str]) -> bool:
    """And not stations: rain and tmax, but not Dover and Rainham, or rain_A and rain_B."""
    stems = (re.sub(r"_(mm|cm|m|in|ppm|ppb)$", "", role_key(name)) for name in names)
    plain = any(WET_NAME.fullmatch(stem) or stem in ("wvht", "hm0", "swh") for stem in stems)
    kinds = [kind for kind in map(_kind, names) if kind]
    return plain or (len(set(kinds)) > 1 and len(kinds) >= len(names) / 2)
