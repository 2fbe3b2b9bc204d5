"""Which cells of a source a study needs, the grid that they are mapped on, and their terrain."""

from dataclasses import replace

import numpy as np
import shapely
from pyproj import CRS

from evgrid.errors import InputError
from evgrid.mapping import Area
from evgrid.models import Model
from evgrid.models.interface import Places, Terrain
from evgrid.spatial import covariates
from evgrid.spatial.cells import Cells
from evgrid.spatial.geometry import KM_A_DEGREE, to_km
from evgrid.spatial.grid import (
    WGS84,
    Bounds,
    checked_crs,
    default_resolution,
    extent_of,
    read_boundary,
    round_number,
    target_grid,
)
from evgrid.study import Grid

_MARGIN_CELLS = 3  # beyond the boundary, which inform a model that interpolates


def area_of_cells(
    settings: Grid, cells: Cells, model: Model, notes: list[str]
) -> tuple[Cells, Area]:
    """Fills in the defaults of `settings`. No `resolution` means the source's own grid."""
    own_crs = cells.raster and cells.raster.crs
    settings.crs = crs = checked_crs(settings.crs or own_crs or WGS84)
    boundary = read_boundary(settings.boundary, crs) if settings.boundary else None
    if boundary is not None:
        if CRS(crs).is_geographic:
            cells = cells.turned_to(sum(boundary.bounds[::2]) / 2)
        cells = _cropped(cells, boundary, settings, _MARGIN_CELLS * model.interpolates)
    refining = bool(model.interpolates and settings.covariates)
    own = cells.raster
    if own and not settings.resolution and CRS(crs).equals(own.crs, ignore_axis_order=True):
        grid = own.cropped(boundary.bounds) if boundary else own
        if not refining or grid.dx <= default_resolution(grid.bounds):
            return cells, replace(Area.on(grid, boundary), is_source_grid=True)
    bounds = boundary.bounds if boundary else _extent(cells, crs)
    if not settings.resolution and not refining:  # fine enough that no cell is lost
        settings.resolution = min(
            round_number(_cell_size(cells, crs) / 2.5), default_resolution(bounds)
        )
    grid = target_grid(crs, settings.resolution, bounds)
    settings.resolution = grid.dx
    if not model.interpolates:
        notes.append(
            "The map is not on the source's own grid: each pixel shows the cell under its centre. "
            "The `sites` group of result.zarr has every cell."
        )
    return cells, Area.on(grid, boundary)


def _cropped(cells: Cells, boundary: shapely.Geometry, settings: Grid, margin: int) -> Cells:
    assert settings.crs
    if cropped := cells.around(boundary, settings.crs, margin):
        return cropped
    west, south, east, north = _extent(cells, WGS84)
    raise InputError(
        f"{settings.boundary}: it does not touch the data, which span longitudes {west:.4g} to "
        f"{east:.4g} and latitudes {south:.4g} to {north:.4g}. Check grid.boundary."
    )


def _cell_size(cells: Cells, crs: str) -> float:
    if CRS(crs).is_geographic:
        return cells.spacing_km() / KM_A_DEGREE
    return cells.spacing_km() * 1000 / CRS(crs).axis_info[0].unit_conversion_factor


def _extent(cells: Cells, crs: str) -> Bounds:
    if cells.raster and CRS(crs).equals(cells.raster.crs, ignore_axis_order=True):
        west, south, east, north = cells.raster.bounds
        pole = 90 if cells.raster.is_geographic else np.inf
        return west, max(south, -pole), east, min(north, pole)
    return extent_of(crs, *cells.lon_lat(cells.sample()), margin=1.5 * _cell_size(cells, crs))


def terrain_of_cells(area: Area, cells: Cells, observed: np.ndarray) -> tuple[Terrain, np.ndarray]:
    """Of the cells that have data and every covariate, which the mask marks."""
    lon, lat = cells.lon_lat(np.arange(cells.size))
    values = np.empty((cells.size, len(area.covariates)))
    for column, path in zip(values.T, area.covariates.values(), strict=True):
        # A cell's covariate is the mean over the cell, as its record is.
        alike = cells.raster or target_grid(WGS84, _cell_size(cells, WGS84), _extent(cells, WGS84))
        column[:] = covariates.on_grid(path, alike, bridged=False)[alike.cells_of(lon, lat)]
        if np.isnan(column[observed]).all():
            raise InputError(f"{path}: it has no data at any cell. Check its CRS and extent.")
    used = observed & np.isfinite(values).all(axis=1)
    sites = Places(to_km(lon[used], lat[used]), values[used])
    return Terrain(sites, tuple(area.covariates), area.sample().covariates, crs=area.grid.crs), used
