"""Find where a variable's cells are, from whichever of CF's clues the file gives."""

import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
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
_FALSE_ORIGIN = ("false_easting", "false_northing")
_FARTHEST_METRES = 7e7  # which a false origin with a zone's number in front may reach
_LENGTHS = {"km|kilomet(re|er)s?": 1000.0, "m|met(re|er)s?": 1.0}


@dataclass(frozen=True)
class Axes:
    """In the file's order. Without a CRS, `x` and `y` are longitude and latitude over `dims`."""

    dims: tuple[str, str]  # of y and of x
    x: np.ndarray
    y: np.ndarray
    crs: str | None

    @property
    def shape(self) -> tuple[int, int]:
        return (len(self.y), len(self.x)) if self.crs else (len(self.x), self.x.shape[1])

    def cells(self) -> Cells:
        return (
            AxisCells.of(self.x, self.y, self.crs) if self.crs else CurvedCells.of(self.x, self.y)
        )

    def landmarks(self) -> np.ndarray:
        """Enough to tell two grids apart."""
        ends = [axis.flat[[0, axis.size // 2, -1]] for axis in (self.x, self.y)]
        return np.concatenate([*ends, [self.x.size, self.y.size]])


def is_coordinate(name: str, variable: xr.Variable) -> bool:
    """Recognise positions and times, which may lie over several dimensions as a field does."""
    units = str(variable.attrs.get("units", ""))
    is_position = any(re.fullmatch(_CLUES[role][3], key_of(name)) for role in ("lon", "lat"))
    return is_position or " since " in units


def lies_at_points(dataset: xr.Dataset) -> bool:
    """Say whether the values are of a mesh's nodes or of one place, and not of a grid."""
    fields = [v for v in dataset.data_vars.values() if v.ndim and v.dtype.kind in "fiu"]
    if not fields:
        return False
    dims = set(map(str, max(fields, key=lambda field: (field.size, field.ndim)).dims))
    if len(dims) == 1 or _pair(dataset, dims, ("x", "y"), 1) is None:
        lon, lat = (_find(dataset, dims, role, 1) for role in ("lon", "lat"))
        if lon is not None and lat is not None:
            return lon.dims == lat.dims
    return len(dims) == 1


def _find(dataset: xr.Dataset, dims: set[str], role: str, ndim: int) -> xr.Variable | None:
    matches = []
    for name, variable in dataset.variables.items():
        own = [dim for dim in variable.dims if dim in dims]
        others = [dim for dim in variable.dims if dim not in dims]
        # WRF repeats its positions at every time.
        if len(own) != ndim or ((len(others) > 1 or ndim == 1) and _has_many(variable, others)):
            continue
        clues = [variable.attrs.get(key, "") for key in ("units", "standard_name", "axis")]
        hits = [
            bool(form and re.fullmatch(form, key_of(str(clue))))
            for form, clue in zip(_CLUES[role], [*clues, name], strict=True)
        ]
        rotated = str(clues[1]).startswith("grid_") and role in ("lon", "lat")
        if any(hits) and variable.dtype.kind in "fiu" and not rotated:
            first, last = (variable.isel(dict.fromkeys(others, at)) for at in (0, -1))
            if not _has_many(variable, others) or first.equals(last):
                matches.append((sum(hits), first))
    if not matches:
        return None
    best = max(matches, key=lambda match: match[0])[1]
    values = best.to_numpy() * np.float64(best.attrs.get("scale_factor", 1))
    return best.copy(data=values + best.attrs.get("add_offset", 0))


def _has_many(variable: xr.Variable, dims: list[Any]) -> bool:
    return any(variable.sizes[dim] > 1 for dim in dims)


def _pair(
    dataset: xr.Dataset, dims: set[str], roles: tuple[str, str], ndim: int
) -> tuple[xr.Variable, xr.Variable] | None:
    first, second = (_find(dataset, dims, role, ndim) for role in roles)
    if first is None or second is None or len({*first.dims, *second.dims}) != 2:
        return None
    return first, second.transpose(*first.dims) if ndim == 2 else second


def _in_metres(mapping: dict[str, Any], x: xr.Variable | None) -> dict[str, Any]:
    """CF gives a false origin in the units of x and y, and PROJ takes it in metres."""
    metres = _metres_in(x) if x is not None else None
    origin = {key: float(np.ravel(mapping[key])[0]) for key in _FALSE_ORIGIN if key in mapping}
    if not metres or any(abs(value) * metres > _FARTHEST_METRES for value in origin.values()):
        return mapping  # it is in metres already
    return mapping | {key: value * metres for key, value in origin.items()}


def _metres_in(axis: xr.Variable) -> float | None:
    units = key_of(str(axis.attrs.get("units", "")))
    return next((size for form, size in _LENGTHS.items() if re.fullmatch(form, units)), None)


@lru_cache(16)
def _crs_of_text(text: str) -> CRS:
    return CRS(text)


@lru_cache(16)
def _text_of(crs: CRS) -> str:
    code = None if crs.is_derived and crs.is_geographic else crs.to_epsg()
    return f"EPSG:{code}" if code else crs.to_wkt()


def _declared_crs(dataset: xr.Dataset, name: str, x: xr.Variable | None) -> CRS | None:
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
                return (
                    CRS.from_cf(_in_metres(attempt, x))
                    if isinstance(attempt, dict)
                    else _crs_of_text(str(attempt))
                )
        except (CRSError, KeyError, ValueError, TypeError):
            continue
    return None


def read_axes(source: str, dataset: xr.Dataset, name: str, time_dims: Collection[str]) -> Axes:
    dims = {str(dim) for dim in dataset.variables[name].dims} - set(time_dims)
    curved = _pair(dataset, dims, ("lon", "lat"), 2)
    degrees, other = (_pair(dataset, dims, roles, 1) for roles in (("lon", "lat"), ("x", "y")))
    crs = _declared_crs(dataset, name, other[0] if other else None)
    plain = crs is None or (crs.is_geographic and not crs.is_derived)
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
        metres = _metres_in(x)
        factor = metres / crs.axis_info[0].unit_conversion_factor if metres else 1
        values = [axis * factor for axis in values]
    for axis, variable in zip(values, (x, y), strict=True):
        if len(np.unique(axis[np.isfinite(axis)])) < len(axis):
            raise InputError(
                f"{source}: the coordinates along `{variable.dims[0]}` repeat or are missing. "
                "Correct them, or fetch the file again."
            )
    return Axes((str(y.dims[0]), str(x.dims[0])), values[0], values[1], _text_of(crs))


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
