"""Gridded products as covariates: a NetCDF or Zarr variable, or the result of a gridded study."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from evgrid.errors import InputError, listing, suggestion
from evgrid.formats import is_zarr
from evgrid.ingest.cubes.axes import read_axes
from evgrid.ingest.cubes.files import NETCDF_SUFFIXES, damaged, format_of, opened
from evgrid.ingest.cubes.times import time_variable
from evgrid.mapping import Area
from evgrid.models import Model
from evgrid.results.folder import STORE
from evgrid.results.naming import bands_of, with_period
from evgrid.results.result import open_result
from evgrid.results.store import raster_of
from evgrid.spatial.cells import Cells
from evgrid.spatial.covariates import UNDECLARED_NODATA, HeldRaster, Source
from evgrid.spatial.geometry import KM_A_DEGREE
from evgrid.spatial.grid import WGS84, Raster, extent_of
from evgrid.storage import Location
from evgrid.study import Grid, Product

MAX_CELLS = 25_000_000  # it is held in memory, and sent to each worker
_SLAB_VALUES = 2**24
_PIXELS_A_CELL, _MOST_ACROSS = 3, 3000  # for a grid that no GeoTIFF could hold as it is


def with_covariates(area: Area, grid: Grid, model: Model, notes: list[str]) -> Area:
    """Give the area each covariate, as the path of a raster or as the values read for it."""
    products = grid.products() if model.interpolates else {}
    return replace(area, covariates={k: _source(k, each, notes) for k, each in products.items()})


def _source(name: str, product: Product, notes: list[str]) -> Source:
    location = Location.of(product.path)
    with location.reaching():
        is_result = not location.is_file() and is_zarr(location / STORE)
        is_cube = location.name.lower().endswith(NETCDF_SUFFIXES) or not location.is_file()
    if is_result:
        return _of_result(name, product)
    if is_cube and (kind := format_of(location)):
        with opened(location, kind, product.variable) as dataset:
            return _of_dataset(name, product, dataset, notes)
    if product.variable:
        raise InputError(
            f"grid.covariates.{name}: {location} is no NetCDF file, Zarr store or result, so it "
            "has no variables. Give its path alone."
        )
    return product.path


def _of_result(name: str, product: Product) -> HeldRaster:
    """By default the level of the shortest period, which is the best known."""
    grid = open_result(product.path).grid
    if grid is None:
        raise InputError(
            f"grid.covariates.{name}: {product.path} has no map. Give the result of a gridded "
            "study."
        )
    bands = {band.stem: band for band in bands_of(grid)}
    _check_size(product, grid["status"].size)
    chosen = product.variable or with_period("return_level", _shortest_period(grid))
    if chosen not in bands:
        raise InputError(
            f"grid.covariates.{name}: {product.path} has no layer '{chosen}'. Set its `variable`. "
            + suggestion(chosen, bands)
        )
    [layer] = bands[chosen].bands(grid).values()
    values = layer.to_numpy().astype(np.float32)
    # Levels go in proportion to one another, and the model's first field is a logarithm.
    if chosen.startswith("return_level") and not np.any(values < 0):
        values = np.log(np.where(values > 0, values, np.nan))
    return HeldRaster(product.path, raster_of(grid), values)


def _shortest_period(grid: xr.Dataset) -> float:
    """Of those with a level wherever any has one. A threshold may leave the shortest empty."""
    filled = [
        level.count().item() for level in grid["return_level"].transpose("return_period", ...)
    ]
    return grid["return_period"][np.argmax(filled)].item()


def _of_dataset(name: str, product: Product, dataset: xr.Dataset, notes: list[str]) -> HeldRaster:
    variable = _chosen_variable(name, product, dataset)
    dims = tuple(map(str, dataset.variables[variable].dims))
    clock = time_variable(dataset, dims)
    time = next((dim for dim in dims if clock and dim in dataset.variables[clock].dims), None)
    axes = read_axes(product.path, dataset, variable, [time] if time else [])
    if extra := [d for d in dims if d not in (time, *axes.dims) and dataset.sizes[d] > 1]:
        raise InputError(
            f"{product.path}: `{variable}` has {dataset.sizes[extra[0]]} values along "
            f"`{extra[0]}`. Keep the one that is wanted: ncks -d {extra[0]},INDEX IN OUT"
        )
    _check_size(product, math.prod(dataset.sizes[dim] for dim in axes.dims))
    alone = xr.Dataset({variable: dataset.variables[variable]})
    field = xr.decode_cf(alone, decode_times=False, decode_timedelta=False)[variable]
    field = field.squeeze([dim for dim in dims if dim not in (time, *axes.dims)])
    field = (
        field.transpose(time, *axes.dims) if time else field.transpose(*axes.dims).expand_dims("t")
    )
    if len(field) > 1:
        notes.append(
            f"The covariate '{name}' is the mean of `{variable}` over its {len(field):,} times. "
            "For its extremes instead, run a study of it and give that result."
        )
    cells = axes.cells()
    try:
        values = _mean_over_time(field)[np.ix_(cells.rows, cells.columns)]
    except (OSError, RuntimeError) as error:
        raise damaged(Location.of(product.path), error, variable) from None
    if codes := [*values[np.isin(values, UNDECLARED_NODATA) | (np.abs(values) > 1e30)][:1]]:
        raise InputError(
            f"{product.path}: {codes[0]:g} in `{variable}` looks like a missing value, but is not "
            "declared as one. Set the variable's `_FillValue`."
        )
    if cells.raster:
        return HeldRaster(product.path, cells.raster, values)
    raster = _raster_over(cells)
    under = cells.locate(*raster.lon_lat())
    return HeldRaster(product.path, raster, np.where(under < 0, np.nan, values.ravel()[under]))


def _chosen_variable(name: str, product: Product, dataset: xr.Dataset) -> str:
    """The one that is asked for, the only one, or the one that is named as the covariate is."""
    attributes = [variable.attrs for variable in dataset.variables.values()]
    others = " ".join(str(a.get(key, "")) for a in attributes for key in ("bounds", "coordinates"))
    fields = [
        str(key)
        for key, variable in dataset.data_vars.items()
        if variable.ndim >= 2 and variable.dtype.kind in "fiu" and key not in others.split()
    ]
    if (wanted := product.variable or (fields[0] if len(fields) == 1 else name)) in fields:
        return wanted
    raise InputError(
        f"grid.covariates.{name}: {product.path} holds {listing(fields, 15) or 'no grid'}. Choose "
        f"one, as in {{path: FILE, variable: {fields[0] if fields else 'NAME'}}}."
    )


def _check_size(product: Product, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"{product.path}: {cells:,} cells are over the limit of {MAX_CELLS:,} for such a "
            "covariate. Crop it, or save it as a GeoTIFF."
        )


def _mean_over_time(field: xr.DataArray) -> np.ndarray:
    total, count = np.zeros((2, *field.shape[1:]))
    for start in range(0, len(field), steps := max(_SLAB_VALUES // total.size, 1)):
        slab = field[start : start + steps].to_numpy()
        total += np.nansum(slab, axis=0, dtype=float)
        count += np.count_nonzero(~np.isnan(slab), axis=0)
    return (total / np.where(count > 0, count, np.nan)).astype(np.float32)


def _raster_over(cells: Cells) -> Raster:
    size = cells.spacing_km() / KM_A_DEGREE
    west, south, east, north = extent_of(WGS84, *cells.lon_lat(cells.sample()), margin=2 * size)
    pixel = max(size / _PIXELS_A_CELL, max(east - west, north - south) / _MOST_ACROSS)
    width, height = math.ceil((east - west) / pixel), math.ceil((north - south) / pixel)
    return Raster(WGS84, west, north, pixel, pixel, width, height)
