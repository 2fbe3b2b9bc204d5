"""Write `result.zarr`: empty groups first, which workers then fill chunk by chunk."""

from typing import Any

import numpy as np
import rioxarray  # noqa: F401  (adds the .rio accessor)
import xarray as xr
import zarr
from zarr.abc.store import Store

from evgrid.formats import ROOT, consolidate, finished_files, stamp
from evgrid.margins.levels import LEVEL_LAYERS
from evgrid.regions import blank, lay_out, write_region
from evgrid.results.checksums import CHECKSUMS, write_checksums
from evgrid.results.folder import STORE, files_in
from evgrid.spatial.grid import TILE, Raster
from evgrid.status import Status
from evgrid.storage import Location

_ORDER = (*LEVEL_LAYERS, "location", "threshold", "scale", "shape", "rate")
_NOT_MAPPED = tuple(
    "site_ years extremal_index discordance fitted_ sample copula_ margin_n margin_y n_".split()
)


def write_sites(store: Location, sites: xr.Dataset, attributes: dict[str, Any]) -> None:
    lay_out(store, "sites", sites.compute().assign_attrs(stamp("result") | attributes))


def tabled(sites: xr.Dataset) -> xr.Dataset:
    """Without what a model keeps for answering later questions."""
    return sites[[name for name in sites.data_vars if not str(name).startswith("fitted_")]]


def cell_ids(cells: np.ndarray, width: int) -> list[str]:
    return [f"r{row}c{column}" for row, column in zip(*np.divmod(cells, width), strict=True)]


def with_ids(sites: xr.Dataset) -> xr.Dataset:
    """Stations have them already."""
    if "station" in sites.coords:
        return sites
    ids = cell_ids(np.arange(sites.sizes["site"]), sites.source_shape[1])
    return sites.assign_coords(station=("site", ids))


def map_layers(sites: xr.Dataset) -> xr.Dataset:
    """Those of a model that belong on a map."""
    return sites[[k for k in sites.data_vars if k != "n" and not str(k).startswith(_NOT_MAPPED)]]


def _blank(layer: xr.Variable, sizes: dict[str, int], chunks: tuple[int, ...]) -> xr.Variable:
    """Like `layer`, over `sizes` in place of `site`. What is never written reads as missing."""
    dtype: np.dtype
    if "flag_values" in layer.attrs:
        dtype, fill = np.dtype("uint8"), float(Status.OUTSIDE_BOUNDARY)
    else:
        dtype, fill = (layer.dtype, 0) if layer.dtype.kind == "i" else (np.dtype("float32"), np.nan)
    leading = {str(dim): size for dim, size in layer.sizes.items() if dim != "site"}
    return blank({**leading, **sizes}, chunks, dtype, fill, layer.attrs)


def create_sites(
    store: Location, count: int, chunk: int, template: xr.Dataset, attributes: dict[str, Any]
) -> None:
    """For the cells of a grid, which are too many to write at once."""
    sites = template.drop_dims("site").assign_attrs(stamp("result") | attributes)
    for name, layer in template.data_vars.items():
        sites[name] = _blank(layer.variable, {"site": count}, (*layer.shape[:-1], chunk))
    for name in ("lon", "lat"):
        place = template[name]
        sites.coords[name] = blank({"site": count}, (chunk,), place.dtype, np.nan, place.attrs)
    lay_out(store, "sites", sites)


def on_raster(layers: xr.Dataset, grid: Raster) -> xr.Dataset:
    """With the coordinates and the georeferencing of `grid`."""
    layers = layers.assign_coords(y=grid.y, x=grid.x).rio.write_crs(grid.crs)
    return layers.rio.write_transform(grid.transform).rio.write_coordinate_system()


def create_grid(store: Location, grid: Raster, attributes: dict[str, Any]) -> None:
    """With the layers that the `sites` group has."""
    template = map_layers(open_group(store, "sites"))
    layers = on_raster(template.drop_dims("site").drop_encoding(), grid)
    sizes, tile = (
        {"y": grid.height, "x": grid.width},
        (min(TILE, grid.height), min(TILE, grid.width)),
    )
    for name, layer in template.data_vars.items():
        layers[name] = _blank(layer.variable, sizes, (1,) * (layer.ndim - 1) + tile)
        layers[name].attrs["grid_mapping"] = "spatial_ref"
    layers.attrs = stamp("result") | attributes | {"crs": grid.crs}
    lay_out(store, "grid", layers)


def write_band(store: Location, start: int, sites: xr.Dataset) -> None:
    place = (slice(start, start + sites.sizes["site"]),)
    layers = {str(k): v.to_numpy() for k, v in sites.variables.items() if "site" in v.dims}
    write_region(store / "sites", place, layers)


def write_tile(
    store: Location,
    window: tuple[slice, slice],
    layers: xr.Dataset,
    filled: np.ndarray,
    status: np.ndarray,
) -> None:
    """`layers` holds the cells marked in `filled`; `status` says why the others are empty."""
    tiles = {}
    for name, layer in layers.data_vars.items():
        shape = layer.shape[:-1] + filled.shape
        tile = np.full(shape, np.nan, np.float32)
        if "flag_values" in layer.attrs:
            why = status if str(name).endswith("status") else Status.OUTSIDE_BOUNDARY
            tile = np.full(shape, why, np.uint8)
        tile[..., filled] = layer.to_numpy()
        tiles[str(name)] = tile
    write_region(store / "grid", window, tiles)


def seal(folder: Location, attributes: dict[str, Any]) -> None:
    """Only a sealed store opens as a result. Its root lists the files that are evgrid's."""
    store = folder / STORE
    files = files_in(folder)
    stored = [f"{STORE}/{name}" for name in finished_files(store) if name != ROOT]
    listed: dict[str, Any] = {
        "files": sorted([CHECKSUMS, *files]),
        "checksums": list(write_checksums(folder, files + stored)),
    }
    root = zarr.open_group(store.store(read_only=False), mode="a", use_consolidated=False)
    root.attrs.update(stamp("result") | attributes | listed)
    consolidate(store)


def open_group(store: Location, group: str) -> xr.Dataset:
    """Values are read as they are asked for."""
    return open_layers((store / group).store())


def open_layers(group: Store) -> xr.Dataset:
    options: dict[str, Any] = {"decode_coords": "all", "decode_timedelta": False, "zarr_format": 3}
    layers = xr.open_zarr(group, chunks=None, consolidated=False, **options)
    return layers[sorted(map(str, layers.data_vars), key=_rank)]


def _rank(name: str) -> tuple[bool, int, str]:
    """A store lists its layers in no particular order."""
    stem = name.removeprefix("site_")
    stem = stem if stem in _ORDER else stem.removesuffix("_sd")
    return name.startswith("site_"), _ORDER.index(stem) if stem in _ORDER else len(_ORDER), name


def raster_of(grid: xr.Dataset) -> Raster:
    west, dx, _, north, _, dy = map(float, grid["spatial_ref"].attrs["GeoTransform"].split())
    return Raster(grid.attrs["crs"], west, north, dx, -dy, grid.sizes["x"], grid.sizes["y"])
