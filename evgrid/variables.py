"""Layers of several variables, which have a first dimension `variable`.

A layer in the variables' own units has no `units`; the coordinate `variable_units` gives them.
What each variable has, and the site has too, is stored with the prefix `margin_`.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from evgrid.errors import InputError, suggestion

_OF_THE_SITE_TOO = ("status", "n", "years")
OWN_UNITS = "those of the variable"

SECOND_POSITION = "second_position"


@dataclass(frozen=True)
class Variable:
    name: str
    quantity: str
    long_name: str
    units: str


def _suffix(name: str) -> str:
    return re.sub(r"[^\w-]+", "_", name).strip("_-")[:40]


def suffixes(names: Sequence[str]) -> list[str]:
    """Two names, made fit for files and columns."""
    safe = [_suffix(name) for name in names]
    return safe if all(safe) and safe[0].lower() != safe[1].lower() else ["first", "second"]


def with_variable(name: str, variable: str | None) -> str:
    return f"{name}_{variable}" if variable else name


def stacked(margins: Sequence[xr.Dataset], variables: Sequence[Variable]) -> xr.Dataset:
    """The layers of `margins` that have `OWN_UNITS` take those of their variable."""
    layers = xr.concat(margins, "variable", coords="minimal", compat="override")
    units = [variable.units for variable in variables]
    for layer in layers.data_vars.values():
        if layer.attrs.get("units") == OWN_UNITS:
            del layer.attrs["units"]
            layer.attrs |= {"units": units[0]} if len(set(units)) == 1 else {}
    labels = {
        "variable": [variable.name for variable in variables],
        "variable_long_name": [variable.long_name for variable in variables],
        "variable_units": units,
    }
    renamed = {name: f"margin_{name}" for name in _OF_THE_SITE_TOO if name in layers}
    coords = {name: ("variable", np.array(texts, object)) for name, texts in labels.items()}
    if "status" in layers:
        layers["status"].attrs["long_name"] = "why a variable's own value is missing or doubtful"
    return layers.rename(renamed).assign_coords(coords)


def names_in(layers: xr.Dataset) -> list[str]:
    """Empty for a result of one variable."""
    return layers["variable"].to_numpy().tolist() if "variable" in layers.dims else []


def side_of(layers: xr.Dataset, name: str) -> int:
    if not (names := names_in(layers)):
        raise InputError("This result has one variable. Leave `variable` out.")
    if (own := name if name in names else _suffix(name)) not in names:
        raise InputError(f"There is no variable '{name}'. {suggestion(name, names)}")
    return names.index(own)


def selected(layers: xr.Dataset, name: str | None) -> xr.Dataset:
    """At one variable, with its units. None changes nothing."""
    if name is None:
        return layers
    own = layers.isel(variable=side_of(layers, name)).copy()
    for key, layer in own.data_vars.items():
        if "variable" in layers[key].dims and "flag_values" not in layer.attrs:
            layer.attrs.setdefault("units", str(own["variable_units"].item()))
    return own


def margin_layers(layers: xr.Dataset, name: str | None) -> xr.Dataset:
    """As if the study had been of that variable alone."""
    if name is None:
        return layers
    own = selected(layers, name)
    renamed = {f"margin_{key}": key for key in _OF_THE_SITE_TOO if f"margin_{key}" in own}
    kept = [key for key, layer in layers.data_vars.items() if "variable" in layer.dims]
    if "margin_status" not in layers:  # a drought's marks share their site's status and rate
        kept += ["status", "rate", "rate_sd"]
    return own[kept].rename(renamed)


def own_position(sites: xr.Dataset, variable: str | None) -> list[float] | None:
    """Return where the second of a pair of stations is, if that is the `variable`.

    The pair is one site, which stands where the first is.
    """
    is_second = variable is not None and list(names_in(sites)[1:]) == [variable]
    return sites.attrs.get(SECOND_POSITION) if is_second else None
