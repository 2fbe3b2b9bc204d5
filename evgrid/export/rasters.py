"""Esri ASCII grids, and the rasters of a GeoPackage."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr

from evgrid.errors import InputError, not_written_whole
from evgrid.results.geotiff import check_written, write_plain
from evgrid.results.naming import Map
from evgrid.results.store import raster_of
from evgrid.storage import check_room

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
        plain = path.with_name("plain.tif")
        check_written(plain, write_plain(band, layers, str(plain), NODATA, {}))
        rasterio.shutil.copy(plain, path, driver="AAIGrid", significant_digits=7)
    with path.open("rb") as file:  # GDAL does not always tell of a failed write
        rows = sum(line.endswith(b"\n") and not line[:1].isalpha() for line in file)
    if rows != grid.height or not path.with_suffix(".prj").stat().st_size:
        raise not_written_whole(path.name)


def add_to_geopackage(layers: xr.Dataset, band: Map, path: Path) -> None:
    """As a raster table of floats, named after the band."""
    (name,), plain = band.layers.values(), path.with_name(f"{band.stem}.tif")
    with rasterio.Env(GDAL_PAM_ENABLED="NO"):
        floats = layers.assign({name: layers[name].astype(np.float32)})
        written = write_plain(band, floats, str(plain), NODATA, {})
        # GDAL names the table after the file. Rasterio would put a name given here in capitals.
        rasterio.shutil.copy(plain, path, driver="GPKG", append_subdataset=True)
        check_written(path, written, table=band.stem)  # GDAL may drop every tile in silence
    check_room(path.parent)  # or the table's metadata
    plain.unlink()
    units = layers[name].attrs.get("units", "1")
    about = band.heading(layers) + (f", in {units}" if units != "1" else "")
    with closing(sqlite3.connect(path)) as database, database:
        change = "UPDATE gpkg_contents SET description = ? WHERE table_name = ?"
        database.execute(change, (about, band.stem))
