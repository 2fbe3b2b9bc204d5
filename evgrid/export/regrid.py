"""A result's layers on another grid. Each new cell copies the one under its centre, so that a
level stays with its own bounds and status."""

from functools import lru_cache

import dask.array as da
import numpy as np
import xarray as xr
from pyproj import CRS
from rasterio.warp import transform_bounds

from evgrid.errors import InputError
from evgrid.results.store import on_raster, raster_of
from evgrid.spatial.grid import Raster, project, round_number, target_grid
from evgrid.status import Status

_WINDOW = 512


def regridded(layers: xr.Dataset, crs: str | None, resolution: float | None) -> xr.Dataset:
    """Lazy."""
    source = raster_of(layers)
    try:
        target = _target(source, crs or source.crs, resolution)
    except InputError as error:
        raise InputError(str(error).replace("grid.crs", "the CRS").replace("grid.", "--")) from None
    result = on_raster(layers.drop_dims(["y", "x"]).drop_vars("spatial_ref"), target)

    @lru_cache(64)
    def under(*rows_and_columns: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        window = target.window(*(slice(*span) for span in rows_and_columns))
        return source.cells_of(*window.lon_lat())

    def fill(layer: xr.DataArray, spans: list[tuple[int, int]]) -> np.ndarray:
        rows, columns = under(*map(tuple, spans[-2:]))
        layer = layer[tuple(slice(*span) for span in spans[:-2])]
        blank = Status.OUTSIDE_BOUNDARY if layer.dtype.kind == "u" else np.nan
        block, inside = np.full(layer.shape[:-2] + rows.shape, blank, layer.dtype), rows >= 0
        if inside.any():
            (y, down), (x, across) = (
                np.unique(a[inside], return_inverse=True) for a in (rows, columns)
            )
            block[..., inside] = layer.isel(y=y, x=x).to_numpy()[..., down, across]
        return block

    for name, layer in layers.data_vars.items():
        sizes = (1,) * (layer.ndim - 2) + (_WINDOW, _WINDOW)
        values = da.map_blocks(
            lambda block_info, layer=layer: fill(layer, block_info[None]["array-location"]),
            chunks=da.core.normalize_chunks(sizes, layer.shape[:-2] + target.shape),
            meta=np.empty((0,) * layer.ndim, layer.dtype.name),
            name=f"regrid-{name}-{id(result)}",
        )
        result[name] = (layer.dims, values, layer.attrs)
    return result.assign_attrs(crs=target.crs)


def _target(source: Raster, crs: str, resolution: float | None) -> Raster:
    if resolution is not None and not 0 < resolution < np.inf:
        raise InputError(
            f"--resolution is {resolution}. Give a cell's size, in the units of the CRS."
        )
    west, south, east, north = transform_bounds(source.crs, crs, *source.bounds)
    steps = np.array([[0, source.dx, 0], [0, 0, source.dy]])
    x, y = project(source.x.mean() + steps[0], source.y.mean() + steps[1], source.crs, crs)
    if not np.isfinite([west, south, east, north, *x, *y]).all():
        raise InputError(f"--crs: the map cannot be drawn in {crs}. Choose another.")
    east += 360 * (CRS(crs).is_geographic and east < west)
    size = resolution or round_number(np.hypot(x[1:] - x[0], y[1:] - y[0]).min())
    return target_grid(crs, size, (west, south, east, north))
