"""Find where a variable's cells are, from whichever of CF's clues the file gives."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS
from pyproj.exceptions import CRSError

from evgrid.errors import InputError, listing
from evgrid.spatial.cells import AxisCells, Cells, CurvedCells
from evgrid.spatial.geometry import to_km
from evgrid.spatial.grid import WGS84, project
from evgrid.text import key_of

# What marks a coordinate: its units, its standard name, its axis, or its own name.
_CLUES = {
    "lon": (r"degrees?_?e(ast)?", "longitude", None, r"lons?|longitudes?|long|nav_lon|xlong"),
    "lat": (r"degrees?_?n(orth)?", "latitude", None, r"lats?|latitudes?|nav_lat|xlat"),
    "x": (None, "projection_x_coordinate|grid_longitude", "x", "x|xc|rlon|easting|e"),
    "y": (None, "projection_y_coordinate|grid_latitude", "y", "y|yc|rlat|northing|n"),
}
_LENGTHS = {"km|kilomet(re|er)s?": 1000.0, "m|met(re|er)s?": 1.0}


@dataclass(frozen=True)
class Axes:
    """In the file's order. Without a CRS, `x` and `y` are longitude and latitude over `dims`."""

    dims: tuple[str, str]  # of y and of x
    x: np.ndarray
    y: np.ndarray
    crs: str | None

    def cells(self) -> Cells:
        return (
            AxisCells.of(self.x, self.y, self.crs) if self.crs else CurvedCells.of(self.x, self.y)
        )

    def landmarks(self) -> np.ndarray:
        """Enough to tell two grids apart."""
        ends = [axis.flat[[0, axis.size // 2, -1]] for axis in (self.x, self.y)]
        return np.concatenate([*ends, [self.x.size, self.y.size]])


def _find(dataset: xr.Dataset, dims: set[str], role: str, ndim: int) -> xr.Variable | None:
    matches = []
    for name, variable in dataset.variables.items():
        own = [dim for dim in variable.dims if dim in dims]
        if len(own) != ndim or variable.size != np.prod([variable.sizes[dim] for dim in own]):
            continue
        clues = [variable.attrs.get(key, "") for key in ("units", "standard_name", "axis")]
        hits = [
            bool(form and re.fullmatch(form, key_of(str(clue))))
            for form, clue in zip(_CLUES[role], [*clues, name], strict=True)
        ]
        rotated = str(clues[1]).startswith("grid_") and role in ("lon", "lat")
        if any(hits) and variable.dtype.kind in "fiu" and not rotated:
            matches.append(
                (sum(hits), variable.squeeze([d for d in variable.dims if d not in own]))
            )
    if not matches:
        return None
    best = max(matches, key=lambda match: match[0])[1]
    values = best.to_numpy() * np.float64(best.attrs.get("scale_factor", 1))
    return best.copy(data=values + best.attrs.get("add_offset", 0))


def _pair(
    dataset: xr.Dataset, dims: set[str], roles: tuple[str, str], ndim: int
) -> tuple[xr.Variable, xr.Variable] | None:
    first, second = (_find(dataset, dims, role, ndim) for role in roles)
    if first is None or second is None or len({*first.dims, *second.dims}) != 2:
        return None
    return first, second.transpose(*first.dims) if ndim == 2 else second


def _declared_crs(dataset: xr.Dataset, name: str) -> CRS | None:
    attributes = dataset.variables[name].attrs
    named = str(attributes.get("grid_mapping", "")).split(":")[0]
    holders = [
        dataset.variables[n] for n in (named, "spatial_ref", "crs") if n in dataset.variables
    ]
    texts = [place.get("crs") for place in (attributes, dataset.attrs)]
    attempts: list[Any] = [dict(holder.attrs) for holder in holders] + list(filter(None, texts))
    for attempt in attempts:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return CRS.from_cf(attempt) if isinstance(attempt, dict) else CRS(attempt)
        except (CRSError, KeyError, ValueError, TypeError):
            continue
    return None


def read_axes(source: str, dataset: xr.Dataset, name: str, time_dim: str | None) -> Axes:
    dims = {str(dim) for dim in dataset.variables[name].dims} - {time_dim}
    crs = _declared_crs(dataset, name)
    plain = crs is None or (crs.is_geographic and not crs.is_derived)
    curved = _pair(dataset, dims, ("lon", "lat"), 2)
    degrees, other = (_pair(dataset, dims, roles, 1) for roles in (("lon", "lat"), ("x", "y")))
    axes = _curved(source, *curved) if curved else None
    if crs and not plain and (pair := other or degrees):
        declared = _along_axes(source, *pair, crs)
        # Where the file also says where each cell is, that outranks a CRS that disagrees.
        axes = declared if not curved or _agrees(declared, *curved) else axes
    elif not axes and (pair := degrees or (other if crs else None)):
        axes = _along_axes(source, *pair, CRS(WGS84))
    if axes is None:
        raise InputError(
            f"{source}: cannot tell where the cells of `{name}` are, over {listing(sorted(dims))}. "
            "It needs a grid: longitude and latitude coordinates, or x and y with a CF "
            "`grid_mapping`. Give stations as a table."
        )
    variable = dataset.variables[name]
    if extra := [dim for dim in sorted(dims - set(axes.dims)) if variable.sizes[dim] > 1]:
        raise InputError(
            f"{source}: `{name}` has {variable.sizes[extra[0]]} values along `{extra[0]}`. Keep "
            f"one, such as the surface level or one member: ncks -d {extra[0]},0 IN OUT"
        )
    return axes


def _check_degrees(source: str, lon: np.ndarray, lat: np.ndarray) -> None:
    if not (np.all(np.abs(lon) <= 720) and np.all(np.abs(lat) <= 90.001)):
        raise InputError(
            f"{source}: some longitudes or latitudes are missing or not on the globe. If they are "
            "projected, add a CF `grid_mapping`; if they are swapped, correct their attributes."
        )


def _along_axes(source: str, x: xr.Variable, y: xr.Variable, crs: CRS) -> Axes:
    values = [x.to_numpy(), y.to_numpy()]
    if crs.is_geographic:
        _check_degrees(source, *values)
    else:
        units = key_of(str(x.attrs.get("units", "")))
        metres = next((v for form, v in _LENGTHS.items() if re.fullmatch(form, units)), None)
        factor = metres / crs.axis_info[0].unit_conversion_factor if metres else 1
        values = [axis * factor for axis in values]
    for axis, variable in zip(values, (x, y), strict=True):
        if len(np.unique(axis[np.isfinite(axis)])) < len(axis):
            raise InputError(
                f"{source}: the coordinates along `{variable.dims[0]}` repeat or are missing. "
                "Correct them, or fetch the file again."
            )
    code = None if crs.is_derived and crs.is_geographic else crs.to_epsg()
    text = f"EPSG:{code}" if code else crs.to_wkt()
    return Axes((str(y.dims[0]), str(x.dims[0])), values[0], values[1], text)


def _curved(source: str, lon: xr.Variable, lat: xr.Variable) -> Axes:
    for a, b in (lon.dims, lon.dims[::-1]):  # ordinary axes are often written out for each cell
        x, y = lon.isel({a: 0}), lat.isel({b: 0})
        if abs(lon - x).max() < 1e-5 and abs(lat - y).max() < 1e-5:
            return _along_axes(source, x, y, CRS(WGS84))
    _check_degrees(source, lon.to_numpy(), lat.to_numpy())
    if min(lon.shape) < 2:
        raise InputError(f"{source}: its cells lie along one line. Give them as a station table.")
    return Axes((str(lon.dims[0]), str(lon.dims[1])), lon.to_numpy(), lat.to_numpy(), None)


def _agrees(axes: Axes, lon: xr.Variable, lat: xr.Variable) -> bool:
    """To a quarter of a cell, along two sides."""
    assert axes.crs
    if set(lon.dims) != set(axes.dims):
        return False
    stated = to_km(*(v.transpose(*axes.dims).to_numpy()[:, [0, -1]] for v in (lon, lat)))
    x, y = np.meshgrid(axes.x[[0, -1]], axes.y)
    found = to_km(*project(x, y, axes.crs, WGS84))
    cell = np.linalg.norm(stated[-1, 0] - stated[0, 0]) / max(len(axes.y) - 1, 1)
    return bool(np.linalg.norm(stated - found, axis=-1).max() <= 0.25 * cell)
