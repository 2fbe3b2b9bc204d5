"""Cloud-optimised GeoTIFFs from the store, a window at a time."""

from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr
from rasterio.windows import Window

from evgrid.results.naming import Map
from evgrid.results.store import raster_of
from evgrid.storage import Location

_TAGS = ("title", "description", "convention", "interval", "shape_convention", "evgrid_version")
_WINDOW = 2048


def write_geotiff(item: Map, layers: xr.Dataset, folder: Location) -> None:
    with (folder / f"{item.stem}.tif").writing() as path:
        write_cloud_optimised(item, layers, path)


def write_cloud_optimised(item: Map, layers: xr.Dataset, path: Path) -> None:
    # The format cannot be written window by window, so a plain tiled file is written and copied.
    plain = path.with_suffix(".plain.tif")
    with rasterio.Env(GDAL_CACHEMAX=128 * 2**20, GDAL_PAM_ENABLED="NO", COG_TMP_COMPRESSION="NONE"):
        write_plain(item, layers, plain, np.nan)
        rasterio.shutil.copy(
            plain,
            path,
            driver="COG",
            compress="deflate",
            level=1,
            predictor="yes",
            blocksize=256,
            sparse_ok=True,
            overview_resampling="nearest" if _are_codes(item.bands(layers)) else "average",
            bigtiff="if_safer",
        )


def _are_codes(bands: dict[str, xr.DataArray]) -> bool:
    return all(band.dtype.kind == "u" for band in bands.values())


def write_plain(item: Map, layers: xr.Dataset, path: Path, nodata: float) -> None:
    grid, bands = raster_of(layers), item.bands(layers)
    are_codes = _are_codes(bands)
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        width=grid.width,
        height=grid.height,
        count=len(bands),
        dtype="uint8" if are_codes else "float32",
        nodata=255 if are_codes else nodata,
        crs=grid.crs,
        transform=grid.transform,
        tiled=True,
        interleave="band",
        sparse_ok=True,
        bigtiff="if_safer",
    ) as file:
        file.update_tags(**{key: layers.attrs[key] for key in _TAGS})
        if item.period:
            file.update_tags(return_period_years=f"{item.period:.10g}")
        for index, (name, band) in enumerate(bands.items(), 1):
            file.set_band_description(index, name)
            file.set_band_unit(index, band.attrs.get("units", ""))
            file.update_tags(index, **band.attrs)
            for window in grid.windows(_WINDOW):
                values = band[window].to_numpy()
                if not (empty := np.isnan(values)).all():
                    values = np.where(empty, values.dtype.type(file.nodata), values)
                    file.write(values, index, window=Window.from_slices(*window))
