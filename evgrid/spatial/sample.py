"""Values at scattered sites, taken out of xarray for kriging and variograms."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from evgrid.errors import InputError
from evgrid.spatial.geometry import positions
from evgrid.text import key_of

_KM = {"|km|kilomet(re|er)s?": 1.0, "m|met(re|er)s?": 1e-3, "ft|foot|feet": 3.048e-4}


@dataclass(frozen=True)
class Sample:
    points: np.ndarray
    values: np.ndarray
    covariates: np.ndarray
    error_variance: np.ndarray


def columns(thing: xr.DataArray | xr.Dataset, names: Sequence[str]) -> list[xr.DataArray]:
    """The named coordinates or variables, broadcast against each other."""
    available = thing.coords if isinstance(thing, xr.DataArray) else thing.variables
    if absent := [name for name in names if name not in available]:
        raise InputError(f"'{absent[0]}' must be a coordinate of both the values and the targets.")
    found = [thing[name] for name in names]
    if names[0] == "x":
        found[:2] = map(_in_km, found[:2])
    return list(xr.broadcast(*found))


def _in_km(axis: xr.DataArray) -> xr.DataArray:
    units = key_of(str(axis.attrs.get("units", "km")))
    if not (sizes := [size for form, size in _KM.items() if re.fullmatch(form, units)]):
        raise InputError(
            f"`{axis.name}` is in '{axis.attrs['units']}'. Give `x` and `y` in km or m, or name "
            "degrees `lon` and `lat`."
        )
    return axis * sizes[0]


def sample_of(
    values: xr.DataArray,
    axes: tuple[str, str],
    covariates: Sequence[str],
    error_variance: xr.DataArray | float = 0.0,
) -> Sample:
    """Sites whose value is NaN are left out."""
    if values.ndim != 1:
        raise InputError(f"The values must have one dimension, the sites, not {values.dims}.")
    names = [*axes, *covariates]
    errors = np.broadcast_to(xr.zeros_like(values, float) + error_variance, values.shape)
    table = np.column_stack([*columns(values, names), errors]).astype(float)
    known = np.isfinite(values.to_numpy())
    table = table[known]
    for name, column in zip([*names, "error_variance"], table.T, strict=True):
        if not np.isfinite(column).all():
            raise InputError(f"'{name}' is missing at a site that has a value. Fill or drop it.")
    if len(table) < 2 or table[:, -1].min() < 0:
        raise InputError("Give values at two sites or more, and no negative error variance.")
    points = positions(axes, table[:, 0], table[:, 1])
    return Sample(points, values.to_numpy()[known].astype(float), table[:, 2:-1], table[:, -1])
