"""Esri ASCII grids, and the rasters of a GeoPackage."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr

from evgrid.errors import InputError
from evgrid.results.geotiff import write_plain
from evgrid.results.naming import Map
from evgrid.results.store import raster_of

NODATA = -9999.0


def write_ascii(layers: xr.Dataset, band: Map, path: Path) -> None:
    """With a .prj file beside it."""
    grid = raster_of(layers)
    if not np.isclose(grid.dx, grid.dy, rtol=1e-7, atol=0):
        raise InputError(
            f"Esri ASCII needs square cells, and these are {grid.dx:g} by {grid.dy:g}. Give "
            "--resolution."
        )
    with rasterio.Env(GDAL_PAM_ENABLED="NO"):
        write_plain(band, layers, plain := path.with_name("plain.tif"), NODATA)
        rasterio.shutil.copy(plain, path, driver="AAIGrid", significant_digits=7)


def add_to_geopackage(layers: xr.Dataset, band: Map, path: Path) -> None:
    """As a raster table of floats, named after the band."""
    (name,), plain = band.layers.values(), path.with_name(f"{band.stem}.tif")
    with rasterio.Env(GDAL_PAM_ENABLED="NO"):
        write_plain(band, layers.assign({name: layers[name].astype(np.float32)}), plain, NODATA)
        # GDAL names the table after the file. Rasterio would put a name given here in capitals.
        rasterio.shutil.copy(plain, path, driver="GPKG", append_subdataset=True)
    plain.unlink()
    units = layers[name].attrs.get("units", "1")
    about = band.heading(layers) + (f", in {units}" if units != "1" else "")
    with closing(sqlite3.connect(path)) as database, database:
        change = "UPDATE gpkg_contents SET description = ? WHERE table_name = ?"
        database.execute(change, (about, band.stem))
