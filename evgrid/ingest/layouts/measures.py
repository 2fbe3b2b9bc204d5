"""What a table's column measures, and in which units, from its name and the study."""

import re
from collections.abc import Iterator, Sequence

from evgrid.errors import InputError, NoSuchVariable, listing, suggestion
from evgrid.ingest.quantities import identify, known_quantity, named_in, unit_spelled
from evgrid.ingest.readings import Measure
from evgrid.ingest.tables.table import Table, role_key
from evgrid.study import Observations
from evgrid.text import key_of

_TENTHS = re.compile(
    r"(^|_)(0_1|1_10|tenths?|decimas?)_?(of_|de_)?(an?_)?(?=mm|milli|mili|in$|inch|m_s)"
)
_HUNDREDTHS = re.compile(r"(^|_)(0_01|1_100|hundredths?)_?(of_)?(an_)?(?=in$|inch)")
_A_DAY = re.compile(r"(?<=mm|cm|in)(_per)?_(day|d|dia|24_?h)(_1)?$")
_WEATHER = re.compile(
    r"t_?(max|min|med|mean|avg)\w*|temp\w*|evap\w*|hum\w*|rh|pres\w*|snow\w*|gst|gust|wdir|dpd"
)


def _split_scale(text: str) -> tuple[str, float]:
    """ "Rain (0.1 mm)" is rain_mm, to be multiplied by 0.1."""
    key = key_of(text)
    for form, factor in ((_TENTHS, 0.1), (_HUNDREDTHS, 0.01)):
        if form.search(key):
            return _A_DAY.sub("", form.sub(r"\1", key)), factor
    return (_A_DAY.sub("", key) if _A_DAY.search(key) else text), 1.0


def is_unit(text: str) -> bool:
    return unit_spelled(_split_scale(text)[0]) is not None


def measure_of(origin: str, name: str | None, stated: str | None, source: Observations) -> Measure:
    """`stated` are the units in the table, apart from any in `name`."""
    label, named_factor = _split_scale(name or "")
    said = [_split_scale(text) for text in (source.units, stated) if text]
    kinds = {(unit_spelled(unit) or unit, factor) for unit, factor in said}
    if len({unit for unit, _ in kinds}) > 1 and stated and is_unit(stated):
        raise InputError(
            f"{origin}: `units` is '{source.units}', but the table says '{stated}'. Values are not "
            "converted: remove `units`."
        )
    wanted = known_quantity(source.variable or "")
    declared = source.quantity or (wanted.name if wanted else None)
    quantity, units = identify(origin, label or None, declared, said[0][0] if said else None)
    factor = min([named_factor, *(factor for _, factor in said)])
    if factor == 1 and re.search(r"[x×*] ?10\b|\b10 ?[x×*]|/ ?10\)", f"{name} {stated}"):
        raise InputError(
            f"{origin}: '{stated or name}' seems to be scaled by ten. If the values are tenths, "
            f"set `units` (--units) to '0.1 {units}'; if not, rename the column."
        )
    if wanted and key_of(source.variable or "") != key_of(name or ""):
        name = source.variable
    elif named_factor != 1:
        name = label
    return Measure(name, quantity, units, factor)


def doubts(measure: Measure, heading: str, title: str) -> Iterator[str]:
    """Warnings, with {} for the table, where its own words speak against the units."""
    if measure.factor != 1:
        yield f"The values of {{}} were multiplied by {measure.factor:g}, as their units ask."
    if measure.quantity.name != "precipitation":
        return
    if re.search(r"(mm|in)_(per_)?(h|hr|hour|hora)(_1)?$", key_of(heading)):
        yield "{} holds rates an hour. They were taken as depths, which is right only if hourly."
    words = {unit_spelled(word) for word in key_of(title).split("_") if word not in ("in", "m")}
    if (said := words & {"mm", "cm", "in"}) and measure.units not in said:
        yield f"The title of {{}} says {min(map(str, said))}, but it was read as {measure.units}."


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
        raise InputError(
            f"{table.origin}: several columns hold numbers "
            f"({listing(table.names[i] for i in candidates)}). Choose one with `variable` "
            "(--variable)."
        )
    return candidates[0]


def _kind(name: str) -> str | None:
    if quantities := named_in(name):
        return quantities[0].name
    return key_of(name) if _WEATHER.fullmatch(role_key(name)) else None


def are_variables(names: Sequence[str]) -> bool:
    """And not stations: rain and tmax, but not Dover and Rainham, or rain_A and rain_B."""
    stems = (re.sub(r"_(mm|cm|m|in|ppm|ppb)$", "", role_key(name)) for name in names)
    plain = any(
        re.fullmatch(r"rain(fall)?(_amount)?|precip(itation|itacion)?|prcp|lluvia|wvht", s)
        for s in stems
    )
    kinds = [kind for kind in map(_kind, names) if kind]
    return plain or (len(set(kinds)) > 1 and len(kinds) >= len(names) / 2)
