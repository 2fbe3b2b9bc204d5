"""A copy of a drought result in which only the forecast is new."""

import json
from typing import Any

import numpy as np
import xarray as xr
import zarr

from evgrid.cluster.runner import Runner
from evgrid.formats import ROOT, finished_files, stored_attributes
from evgrid.mapping import Area, Tile
from evgrid.models.drought.forecast.layers import FORECAST_LAYERS, Nearest
from evgrid.models.drought.sites import RECENT
from evgrid.models.extrapolation import wide_gap
from evgrid.report.droughts import write_bulletin
from evgrid.report.writing import store_summary
from evgrid.results import store, tables
from evgrid.results.folder import DROUGHT, STORE
from evgrid.results.map_files import write_map_files
from evgrid.results.naming import maps_of
from evgrid.results.plots import Backdrop
from evgrid.results.workspace import Workspace
from evgrid.spatial.geometry import to_km
from evgrid.spatial.grid import read_boundary
from evgrid.status import Status
from evgrid.storage import Location
from evgrid.study import Study

_UNMAPPED = (Status.OUTSIDE_BOUNDARY, Status.NO_COVARIATE)


def write_forecast(
    source: Location,
    space: Workspace,
    study: Study,
    layers: xr.Dataset,
    recent: np.ndarray,
    said: dict[str, Any],
    runner: Runner,
) -> None:
    """`layers` are over the sites, and `recent` is over (site, month)."""
    attributes = stored_attributes(source / STORE)
    _copy_the_rest(source, space, attributes["files"], list(map(str, layers)))
    store.write_band(space.store, 0, layers)
    added = xr.Dataset({RECENT: (("recent_month", "site"), recent.T)})
    added.attrs = dict(store.open_group(space.store, "sites").attrs)
    added.to_zarr(space.store.store(read_only=False), group="sites", mode="a", consolidated=False)
    has_grid = (space.store / "grid" / ROOT).exists()
    for group, names in {"sites": list(layers), "grid": FORECAST_LAYERS * has_grid}.items():
        for name in names:
            array = zarr.open_array((space.store / group).store(read_only=False), path=str(name))
            array.attrs["long_name"] = layers[name].long_name
    sites = store.open_group(space.store, "sites")
    if "lon" in sites.coords:
        _write_maps(space, study, sites, layers, has_grid, runner)
    if "sites.csv" in attributes["files"]:
        tables.write_sites(store.with_ids(store.tabled(sites).load()), space.result)
    summary = json.loads((source / "summary.json").read()) | {"forecast": said}
    store_summary(space.result, summary)
    write_bulletin(space.result, summary, store.with_ids(sites))
    store.seal(space.result, attributes)


def _copy_the_rest(source: Location, space: Workspace, files: list[str], layers: list[str]) -> None:
    """A copy may be a link to the same bytes, so what may be changed is written anew."""
    new = {"sites.csv", "sites.gpkg", "summary.json", f"{DROUGHT}/forecast.html"}
    new |= {form.format(name) for name in layers for form in ("geotiff/{}.tif", "maps/{}.png")}
    names = [name for name in files if name not in new and ".." not in name.split("/")]
    for name in finished_files(source / STORE):
        layer = [*name.split("/"), ""][1]
        if name != ROOT and layer != RECENT and (layer not in layers or name.endswith(ROOT)):
            names.append(f"{STORE}/{name}")
    in_place = space.result.is_within(source)
    is_across = space.result.is_remote and not source.is_remote

    def copy(name: str) -> None:
        if not (source / name).is_file():
            return
        if name.endswith(ROOT) or is_across or not (in_place or name.startswith(STORE)):
            (space.result / name).write((source / name).read())
        else:
            (source / name).copy_to(space.result / name)

    source.each(copy, names)


def _write_maps(
    space: Workspace,
    study: Study,
    sites: xr.Dataset,
    layers: xr.Dataset,
    has_grid: bool,
    runner: Runner,
) -> None:
    lon, lat, are_stations = (
        sites["lon"].to_numpy(),
        sites["lat"].to_numpy(),
        "station" in sites.coords,
    )
    shown, points, border = (
        store.open_group(space.store, "grid") if has_grid else sites,
        to_km(lon, lat),
        study.grid.boundary,
    )
    border = border if border and Location.of(border).exists() else None  # it is only drawn
    maps = [item for item in maps_of(store.map_layers(shown)) if item.stem in FORECAST_LAYERS]
    if has_grid:
        grid = store.raster_of(shown)
        nearest = (
            Nearest.of_stations(points, layers, wide_gap(points))
            if are_stations
            else Nearest(points, layers, np.inf)
        )
        runner.map("Mapping tiles", _map_tile, grid.windows(), space.store, nearest)
    else:
        grid = Area.of(study.grid.model_copy(update={"boundary": border}), lon, lat).grid
    gauges = (lon, lat) if are_stations else (lon[:0], lat[:0])
    backdrop = Backdrop(
        grid, read_boundary(border, grid.crs) if border else None, *gauges, has_grid
    )
    write_map_files(runner, maps, [], store.map_layers(shown), backdrop, space.result)


def _map_tile(window: Tile, target: Location, nearest: Nearest) -> None:
    layers = store.open_group(target, "grid")
    status, tile = layers["status"][window].to_numpy(), store.raster_of(layers).window(*window)
    mapped = ~np.isin(status, _UNMAPPED)
    points = to_km(*(axis[mapped] for axis in tile.lon_lat()))
    store.write_tile(
        target, window, nearest.at(points, status[mapped] == Status.NO_DATA), mapped, status
    )
