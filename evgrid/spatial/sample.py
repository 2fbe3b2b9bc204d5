"""Values at scattered sites, taken out of xarray for kriging and variograms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from evgrid.errors import InputError
from evgrid.spatial.geometry import positions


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
    return list(xr.broadcast(*(thing[name] for name in names)))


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
