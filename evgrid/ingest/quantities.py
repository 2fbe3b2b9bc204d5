"""What is measured, in which units, and which values are physically possible."""

import re
from dataclasses import dataclass, field
from difflib import get_close_matches

from evgrid.errors import InputError, listing
from evgrid.text import key_of


@dataclass(frozen=True)
class Quantity:
    name: str
    long_name: str
    keywords: str = ""
    # Each accepted unit, with a value safely above any ever measured in it.
    ceilings: dict[str, float] = field(default_factory=dict)
    standard_names: dict[str, str] = field(default_factory=dict)
    sampled: bool = False  # a reading is of a moment, and no total or mean over the time step


_DEPTHS = {"mm": 2000.0, "cm": 200.0, "m": 2.0, "in": 80.0}
_HEIGHTS = {"m": 30.0, "cm": 3000.0, "ft": 98.0}
_SPEEDS = {"m s-1": 120.0, "km h-1": 430.0, "knot": 235.0}
QUANTITIES = {
    quantity.name: quantity
    for quantity in (
        Quantity(
            "precipitation",
            "precipitation",
            r"precip\w*|prec|prcp|pr|tp|rr|ppt|rain\w*|lluvia|chuvas?|pioggia|pluie|neerslag|"
            r"niederschlag\w*|nederbord\w*|nedbor\w*|hpcp|apcp|prectot\w*",
            _DEPTHS,
            dict.fromkeys(_DEPTHS, "lwe_thickness_of_precipitation_amount"),
        ),
        Quantity(
            "wave_height",
            "significant wave height",
            r"waves?|hs|hm0|swh|wvht|vhm0|oleaje",
            _HEIGHTS,
            dict.fromkeys(_HEIGHTS, "sea_surface_wave_significant_height"),
            sampled=True,
        ),
        Quantity(
            "co",
            "carbon monoxide",
            r"co|monoxide|monoxido",
            {"ppm": 500.0, "ppb": 5e5, "mg m-3": 600.0, "ug m-3": 6e5},
            dict.fromkeys(["ppm", "ppb"], "mole_fraction_of_carbon_monoxide_in_air")
            | dict.fromkeys(["mg m-3", "ug m-3"], "mass_concentration_of_carbon_monoxide_in_air"),
        ),
        Quantity(
            "wind_speed",
            "wind speed",
            r"wind|wspd|viento",
            _SPEEDS,
            dict.fromkeys(_SPEEDS, "wind_speed"),
            sampled=True,
        ),
    )
}
# Longer spellings first, so that a name ending in "mg_m_3" is not read as metres.
SPELLINGS = {
    "mg m-3": r"mg_m_?3",
    "ug m-3": r"[uμ]g_m_?3",
    "m s-1": r"m_s(_1)?",
    "km h-1": r"km_?h(_1)?",
    "knot": r"knots?|kt",
    "mm": r"mm|millimet(re|er)s?|milimetros?",
    "cm": r"cm|centimet(re|er)s?",
    "m": r"m|met(re|er)s?|metros?",
    "in": r"in|inch|inches|pulgadas?",
    "ft": r"ft|foot|feet",
    "ppm": r"ppmv?",
    "ppb": r"ppbv?",
}


def unit_spelled(text: str, prefix: str = "") -> str | None:
    key = key_of(text)
    return next(
        (u for u, form in SPELLINGS.items() if re.fullmatch(f"{prefix}({form})", key)), None
    )


def identify(
    source: str, variable: str | None, quantity: str | None, units: str | None
) -> tuple[Quantity, str]:
    """Settle the quantity and its units from what was declared and from the variable's name."""
    named_units = unit_spelled(variable or "", prefix=r"(\w+_)?")
    if units is None and named_units is None:
        known = quantity_named(quantity) if quantity else _guessed(variable, None)
        accepted = known.ceilings if known and known.ceilings else _DEPTHS | SPELLINGS
        raise InputError(
            f"{source}: the units are not stated. Set `units`, such as --units "
            f"'{next(iter(accepted))}'. It takes {listing(accepted, 20)}; for rain also tenths, as "
            "'0.1 mm', or a rate, as mm/h."
        )
    unit = (unit_spelled(units) or units.strip()) if units else str(named_units)
    if named_units and unit != named_units:
        raise InputError(
            f"{source}: `units` is '{units}', but '{variable}' is named as being in {named_units}. "
            "Values are not converted: correct `units`, or rename the column."
        )
    found = quantity_named(quantity) if quantity else _guessed(variable, unit)
    if found is None:
        raise InputError(
            f"{source}: cannot tell what is measured in '{unit}'. Set `quantity` (--quantity) to "
            f"{listing(QUANTITIES)}, or to a name of your own, such as sea_level."
        )
    if found.ceilings and unit not in found.ceilings:
        raise InputError(
            f"{source}: '{unit}' is not a unit of {found.long_name}. Set `units` (--units) to one "
            f"of: {listing(found.ceilings)}."
        )
    return found, unit


def known_quantity(name: str) -> Quantity | None:
    """Not for `precip_24h`, which names one column among those of a quantity."""
    key = key_of(name)
    for quantity in QUANTITIES.values():
        if key in (quantity.name, key_of(quantity.long_name)) or (
            "_" not in key and re.fullmatch(quantity.keywords, key)
        ):
            return quantity
    return None


def quantity_named(name: str) -> Quantity:
    key = key_of(name)
    matches = (q for q in QUANTITIES.values() if re.fullmatch(q.keywords, key))
    if known := known_quantity(name) or next(matches, None):
        return known
    if close := get_close_matches(key, QUANTITIES, n=1, cutoff=0.85):
        raise InputError(f"Unknown quantity '{name}'. Did you mean '{close[0]}'?")
    if not key:
        raise InputError(f"'{name}' cannot name a quantity. Use letters, such as sea_level.")
    return Quantity(key, key.replace("_", " "))


def named_in(variable: str) -> list[Quantity]:
    words = key_of(variable).split("_")
    return [q for q in QUANTITIES.values() if any(re.fullmatch(q.keywords, w) for w in words)]


def _guessed(variable: str | None, unit: str | None) -> Quantity | None:
    matches = named_in(variable or "") or [q for q in QUANTITIES.values() if unit in q.ceilings]
    return matches[0] if len(matches) == 1 else None
