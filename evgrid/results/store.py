"""Write `result.zarr`: the `sites` group at once, and the `grid` group tile by tile."""

from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import rioxarray  # noqa: F401  (adds the .rio accessor)
import xarray as xr
import zarr

from evgrid.formats import consolidate, stamp
from evgrid.spatial.grid import TILE, Raster
from evgrid.status import Status


def write_sites(store: Path, sites: xr.Dataset, attributes: dict[str, Any]) -> None:
    described = sites.assign_attrs(stamp("result") | attributes)
    described.to_zarr(store, group="sites", mode="a", consolidated=False)


def create_grid(
    store: Path, grid: Raster, template: xr.Dataset, attributes: dict[str, Any]
) -> None:
    """Empty layers like those of `template`. A tile that is never written reads as missing."""
    layers, encoding = xr.Dataset(coords={"y": grid.y, "x": grid.x}), {}
    for name, layer in template.data_vars.items():
        leading = layer.shape[:-1]
        dtype, fill = (
            ("uint8", Status.OUTSIDE_BOUNDARY.value) if name == "status" else ("float32", np.nan)
        )
        empty = da.empty(leading + grid.shape, dtype=dtype, chunks=-1)
        layers[name] = ((*layer.dims[:-1], "y", "x"), empty, layer.attrs)
        chunks = (1,) * len(leading) + tuple(min(TILE, size) for size in grid.shape)
        encoding[name] = {"chunks": chunks, "fill_value": fill}
    layers = layers.assign_coords(
        {name: c for name, c in template.coords.items() if "site" not in c.dims}
    )
    layers = layers.rio.write_crs(grid.crs).rio.write_transform(grid.transform)
    layers = layers.rio.write_coordinate_system()
    for name in encoding:
        layers[name].encoding.pop("grid_mapping", None)
        layers[name].attrs["grid_mapping"] = "spatial_ref"
    layers.attrs = stamp("result") | attributes | {"crs": grid.crs}
    layers.to_zarr(
        store,
        group="grid",
        mode="a",
        encoding=encoding,
        compute=False,
        consolidated=False,
        safe_chunks=False,
    )


def write_tile(
    store: Path,
    window: tuple[slice, slice],
    layers: xr.Dataset,
    filled: np.ndarray,
    status: np.ndarray,
) -> None:
    """`layers` holds the cells marked in `filled`; `status` says why the others are empty."""
    group = zarr.open_group(store / "grid", mode="r+", use_consolidated=False)
    for name, layer in layers.data_vars.items():
        shape = layer.shape[:-1] + filled.shape
        tile = status.astype(np.uint8) if name == "status" else np.full(shape, np.nan, np.float32)
        tile[..., filled] = layer.to_numpy()
        array = group[str(name)]
        assert isinstance(array, zarr.Array)
        array[(..., *window)] = tile


def seal(store: Path, attributes: dict[str, Any], files: list[str]) -> None:
    """Only a sealed store opens as a result."""
    zarr.open_group(store, mode="a").attrs.update(stamp("result") | attributes | {"files": files})
    consolidate(store)


def open_group(store: Path, group: str) -> xr.Dataset:
    """Values are read as they are asked for."""
    return xr.open_zarr(
        store / group, chunks=None, consolidated=False, decode_coords="all", decode_timedelta=False
    )


def raster_of(grid: xr.Dataset) -> Raster:
    west, dx, _, north, _, dy = map(float, grid["spatial_ref"].attrs["GeoTransform"].split())
    return Raster(grid.attrs["crs"], west, north, dx, -dy, grid.sizes["x"], grid.sizes["y"])
