"""What a gridded variable measures, and the factor that brings it to mm, m, m/s or ppm."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from evgrid.errors import InputError, listing
from evgrid.events.timeline import MONTH
from evgrid.ingest.quantities import QUANTITIES, SPELLINGS, Quantity, quantity_named
from evgrid.text import key_of

_AIR_OVER_CO = 28.9647 / 28.0101  # molar masses, of dry air
_DEPTHS = {
    SPELLINGS["mm"]: 1.0,
    r"kg_m_?2|l_m_?2": 1.0,
    SPELLINGS["cm"]: 10.0,
    SPELLINGS["m"] + "|m_of_water(_equivalent)?": 1000.0,
    SPELLINGS["in"]: 25.4,
}
_DURATIONS = {
    "s|sec|second": 1,
    "min|minute": 60,
    "h|hr|hour": 3600,
    "d|day": 86400,
    "mo|mon|month": MONTH,
}
# Each spelling's unit here, and its size in that unit.
_OTHERS = {
    "wave_height": {
        SPELLINGS["m"]: ("m", 1.0),
        SPELLINGS["cm"]: ("m", 0.01),
        SPELLINGS["ft"]: ("m", 0.3048),
    },
    "wind_speed": {
        SPELLINGS["m s-1"]: ("m s-1", 1.0),
        SPELLINGS["km h-1"]: ("m s-1", 1 / 3.6),
        SPELLINGS["knot"]: ("m s-1", 1852 / 3600),
    },
    "co": {
        r"kg_kg(_1)?": ("ppm", 1e6 * _AIR_OVER_CO),
        r"mole?_mole?(_1)?(_dry)?|v_v": ("ppm", 1e6),
        SPELLINGS["ppm"] + r"|1e_0?6|[uμ]mol_mol(_1)?": ("ppm", 1.0),
        SPELLINGS["ppb"] + r"|1e_0?9|nmol_mol(_1)?": ("ppm", 1e-3),
        # A concentration is no mixing ratio without a temperature and a pressure, so it stays one.
        r"kg_m_?3": ("mg m-3", 1e6),
        SPELLINGS["mg m-3"]: ("mg m-3", 1.0),
        SPELLINGS["ug m-3"]: ("mg m-3", 1e-3),
    },
}
_LABELS = ("standard_name", "long_name", "description")
_EXAMPLES = {
    "precipitation": "mm, m, in, kg m-2, or one of those per s, h or day",
    "wave_height": "m, cm, ft",
    "wind_speed": "m/s, km/h, knot",
    "co": "kg/kg, mol/mol, ppm, ppb, kg/m3, mg/m3, ug/m3",
}
# Words of a description that are unmistakable; a name may be any of the quantity's keywords.
_DESCRIPTIONS = {
    "precipitation": r"precip|(^|_)rain",
    "wave_height": r"significant.*(height|wave)|wave.*significant_height",
    "wind_speed": r"wind_speed",
    "co": r"carbon_monoxide|^co_",
}


@dataclass(frozen=True)
class Conversion:
    quantity: Quantity
    units: str
    factor: float
    per_seconds: int | None = None  # of a rate, which becomes the depth in one time step

    @property
    def is_daily_rate(self) -> bool:
        """Or of any other fixed time."""
        return self.per_seconds not in (None, MONTH)

    def factor_at(self, step: int) -> float:
        return self.factor * step / self.per_seconds if self.per_seconds else self.factor


def _conversion(quantity: Quantity, units: str, standard_name: str) -> Conversion | None:
    if quantity.name not in QUANTITIES:
        return Conversion(quantity, units.strip(), 1.0) if units.strip() else None
    key = key_of(units)
    if quantity.name == "precipitation":
        scale = 0.1 if key.startswith("0_1_") else 0.01 if key.startswith("0_01_") else 1.0
        key = re.sub(r"^0_0?1_", "", key)
        for depth, size in _DEPTHS.items():
            factor = scale * size
            if re.fullmatch(depth, key):
                return Conversion(quantity, "mm", factor)
            for duration, seconds in _DURATIONS.items():
                form = rf"(?:{depth})_(?:per_)?(?P<count>\d+)?_?(?:{duration})s?(?:_1)?"
                if rate := re.fullmatch(form, key):
                    return Conversion(quantity, "mm", factor, seconds * int(rate["count"] or 1))
        return None
    if standard_name.startswith("mass_fraction"):  # then a bare ratio is by mass
        ratios = {"1": 1e6, "1e_6": 1.0, "1e_06": 1.0, "1e_9": 1e-3, "1e_09": 1e-3}
        if ratio := (ratios | {"ppm": 1.0, "ppb": 1e-3}).get(key):
            return Conversion(quantity, "ppm", ratio * _AIR_OVER_CO)
    key = "mol_mol" if key == "1" and standard_name.startswith("mole_fraction") else key
    found = [size for form, size in _OTHERS[quantity.name].items() if re.fullmatch(form, key)]
    return Conversion(quantity, *found[0]) if found else None


def described_as(name: str, attributes: Mapping[Any, Any]) -> Quantity | None:
    """The known quantity that a variable's name or description points to."""
    if "quantity" in attributes:
        return quantity_named(str(attributes["quantity"]))
    labels = [key_of(str(attributes.get(key, ""))) for key in _LABELS]
    for quantity in QUANTITIES.values():
        described = any(re.search(_DESCRIPTIONS[quantity.name], label) for label in labels)
        if described or re.fullmatch(quantity.keywords, key_of(name)):
            return quantity
    return None


def conversion_of(
    source: str,
    name: str,
    attributes: Mapping[Any, Any],
    quantity: str | None,
    units: str | None,
) -> Conversion:
    """`quantity` and `units` are the user's, and settle what the file leaves open."""
    stated = str(attributes.get("units", ""))
    standard_name = key_of(str(attributes.get("standard_name", "")))
    found = quantity_named(quantity) if quantity else described_as(name, attributes)
    if not (found or standard_name not in ("", "unknown")) and _is_wave_period(attributes):
        found = Quantity("wave_period", "wave period")
    found = found or _by_units(source, name, units or stated, standard_name)
    own = _conversion(found, stated, standard_name)
    conversion = _conversion(found, units, standard_name) if units else own
    if conversion is None:
        problem = f"'{units or stated}' is no unit" if units or stated else "no units are stated"
        raise InputError(
            f"{source}: {problem} for {found.long_name} (`{name}`). Set `units` (--units) to what "
            f"the values are in: {_EXAMPLES.get(found.name, 'any text')}."
        )
    if own and not own.per_seconds and replace(conversion, per_seconds=None) == own:
        return conversion  # the file's depth is one of each hour or day
    if own and own != conversion and not _a_step_s_depth(own, conversion):
        raise InputError(
            f"{source}: `{name}` is in '{stated}', but `units` is '{units}'. Remove `units`, since "
            f"values are converted to {own.units} anyway; or correct the file's attribute."
        )
    return own or conversion


def _is_wave_period(attributes: Mapping[Any, Any]) -> bool:
    return "wave_period" in key_of(str(attributes.get("long_name", "")))


def _a_step_s_depth(own: Conversion, stated: Conversion) -> bool:
    """People say mm for mm/day, and for mm/month."""
    is_depth = own.per_seconds in (86400, MONTH) and stated.per_seconds is None
    return is_depth and own.factor == stated.factor


def _by_units(source: str, name: str, units: str, standard_name: str) -> Quantity:
    if not units and standard_name in ("", "unknown"):
        raise InputError(
            f"{source}: no units are stated for `{name}`. Set `units` (--units), such as mm; and "
            "`quantity` (--quantity), unless it is rain."
        )
    fitting = [q for q in QUANTITIES.values() if _conversion(q, units, standard_name)]
    if standard_name not in ("", "unknown"):  # it says that this is something else
        return Quantity(standard_name, standard_name.replace("_", " "))
    if [quantity.name for quantity in fitting] == ["precipitation"]:
        return fitting[0]
    raise InputError(
        f"{source}: cannot tell what `{name}` measures, in '{units}'. Set `quantity` (--quantity) "
        f"to {listing(QUANTITIES)}, or to a name of your own, such as sea_level."
    )
