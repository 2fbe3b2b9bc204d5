"""Cloud-optimised GeoTIFFs from the store, a window at a time."""

from collections.abc import Sequence
from contextlib import ExitStack
from itertools import product, zip_longest
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr
from rasterio.windows import Window

from evgrid.results.naming import Map
from evgrid.results.overviews import Halving, Shape, overview_shapes
from evgrid.results.store import raster_of
from evgrid.storage import Location

_TAGS = ("title", "description", "convention", "interval", "shape_convention", "evgrid_version")
_WINDOW = 2048
_PLAIN = {"driver": "GTiff", "tiled": True, "interleave": "band", "sparse_ok": True}
_PLAIN |= {"bigtiff": "if_safer"}


def write_geotiff(item: Map, layers: xr.Dataset, folder: Location) -> None:
    with (folder / f"{item.stem}.tif").writing() as path:
        write_cloud_optimised(item, layers, path)


def write_cloud_optimised(item: Map, layers: xr.Dataset, path: Path) -> None:
    # The format cannot be written window by window, so a plain tiled file is written and copied.
    plain, are_codes = path.with_suffix(".plain.tif"), _are_codes(item.bands(layers))
    shapes = [] if are_codes else overview_shapes(raster_of(layers).shape)
    with rasterio.Env(GDAL_CACHEMAX=128 * 2**20, GDAL_PAM_ENABLED="NO", COG_TMP_COMPRESSION="NONE"):
        write_plain(item, layers, plain, np.nan, shapes)
        rasterio.shutil.copy(
            _with_overviews(plain, len(shapes)) if shapes else plain,
            path,
            driver="COG",
            compress="deflate",
            level=1,
            predictor="yes",
            blocksize=256,
            sparse_ok=True,
            overview_resampling="nearest",
            bigtiff="if_safer",
        )


def _overview_path(plain: Path, level: int) -> Path:
    return plain.with_suffix(f".{level}.tif")


def _with_overviews(plain: Path, count: int) -> Path:
    """A virtual raster that names them, which the copy then takes as they are."""
    rasterio.shutil.copy(plain, virtual := plain.with_suffix(".vrt"), driver="VRT")
    tree = ElementTree.parse(virtual)
    for band, level in product(tree.findall("VRTRasterBand"), range(count)):
        overview = ElementTree.SubElement(band, "Overview")
        name = ElementTree.SubElement(overview, "SourceFilename", relativeToVRT="1")
        name.text = _overview_path(plain, level).name
        ElementTree.SubElement(overview, "SourceBand").text = band.get("band")
    tree.write(virtual, "utf-8")
    return virtual


def _are_codes(bands: dict[str, xr.DataArray]) -> bool:
    return all(band.dtype.kind == "u" for band in bands.values())


def write_plain(
    item: Map, layers: xr.Dataset, path: Path, nodata: float, overviews: Sequence[Shape] = ()
) -> None:
    """Overviews of those shapes go in files beside it."""
    grid, bands = raster_of(layers), item.bands(layers)
    kind = {"dtype": "uint8", "nodata": 255} if _are_codes(bands) else {"dtype": "float32"}
    profile = {"count": len(bands), "nodata": nodata, "transform": grid.transform} | kind | _PLAIN
    with ExitStack() as files:
        file, *smaller = (
            files.enter_context(rasterio.open(name, "w", width=width, height=height, **profile))
            for name, (height, width) in [
                (path, grid.shape),
                *((_overview_path(path, level), own) for level, own in enumerate(overviews)),
            ]
        )
        file.crs = grid.crs
        file.update_tags(**{key: layers.attrs[key] for key in _TAGS})
        if item.period:
            file.update_tags(return_period_years=f"{item.period:.10g}")
        if item.variable:
            file.update_tags(variable=item.variable)
        for index, (name, band) in enumerate(bands.items(), 1):
            file.set_band_description(index, name)
            file.set_band_unit(index, band.attrs.get("units", ""))
            file.update_tags(index, **band.attrs)
            halving = Halving(grid.shape, overviews[0]) if overviews else None
            for window in grid.windows(_WINDOW):
                values = band.variable[window].to_numpy()
                if halving:
                    halving.add(values, window)
                if not np.isnan(file.nodata):
                    values = np.where(np.isnan(values), values.dtype.type(file.nodata), values)
                file.write(values, index, window=Window.from_slices(*window))
            for overview, following in zip_longest(smaller, overviews[1:]):
                assert halving
                overview.write(means := halving.means(), index)
                halving = following and Halving(means.shape, following).add(means)
