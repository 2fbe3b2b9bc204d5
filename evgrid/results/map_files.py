"""GeoTIFFs and pictures in one stage, since compression leaves Python free to draw."""

import xarray as xr

from evgrid.cluster.runner import Runner
from evgrid.results.geotiff import write_geotiff
from evgrid.results.naming import Map
from evgrid.results.plots import Backdrop, write_pictures
from evgrid.storage import Location

Pictures = list[tuple[Map, Location]]  # and the folder of each


def write_map_files(
    runner: Runner,
    maps: list[Map],
    pictures: Pictures,
    layers: xr.Dataset,
    backdrop: Backdrop,
    result: Location,
    receipts: Location | None = None,
) -> None:
    """Each of `maps` gets a picture, and a GeoTIFF if there is a grid. `pictures` are extra."""
    drawn = [(item, result / "maps") for item in maps]
    drawn += [pair for pair in pictures if pair not in drawn]
    files = [drawn, *maps] if backdrop.gridded else [drawn]
    runner.map("Writing maps", write_map, files, layers, backdrop, result, receipts=receipts)


def write_map(
    item: Map | Pictures, layers: xr.Dataset, backdrop: Backdrop, result: Location
) -> None:
    if isinstance(item, Map):
        write_geotiff(item, layers, result / "geotiff")
    else:
        write_pictures(item, layers, backdrop)
