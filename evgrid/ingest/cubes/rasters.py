"""A GeoTIFF or another raster, presented as an undecoded NetCDF file would be."""

import warnings
from contextlib import ExitStack
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import xarray as xr

from evgrid.errors import InputError
from evgrid.ingest.cubes.name_dates import date_in
from evgrid.ingest.quantities import named_in
from evgrid.storage import Location

RASTER_SUFFIXES = (".tif", ".tiff", ".bil", ".asc", ".img", ".flt")
VARIABLE = "value"
_USUAL_NODATA = -9999  # which many products use without declaring it


def raster_header(location: Location, path: str, stack: ExitStack) -> xr.Dataset:
    """Describe the raster at `path`. Its values are for `read_window` alone."""
    raster = open_raster(path, stack)
    transform = raster.transform
    if transform.is_identity or transform.b or transform.d:
        raise InputError(
            f"{location}: it is rotated, or does not say where it is. Warp it to a north-up grid: "
            "gdalwarp IN OUT.tif"
        )
    x = transform.c + transform.a * (np.arange(raster.width) + 0.5)
    y = transform.f + transform.e * (np.arange(raster.height) + 0.5)
    in_degrees = np.abs(x).max() <= 360 and np.abs(y).max() <= 90
    if not (raster.crs or in_degrees):
        raise InputError(f"{location}: it states no CRS. Add one: gdal_edit -a_srs EPSG:CODE FILE")
    attributes = {
        "crs": raster.crs.to_wkt() if raster.crs else "EPSG:4326",
        "units": raster.units[0] or raster.tags(1).get("units", ""),
        "long_name": _quantity_in(location.name),
        "scale_factor": raster.scales[0],
        "add_offset": raster.offsets[0],
        "_FillValue": _USUAL_NODATA if raster.nodata is None else raster.nodata,
    }
    shape = (raster.count, raster.height, raster.width)
    unread = np.broadcast_to(np.zeros((), raster.dtypes[0]), shape)
    chunks = {"chunks": (1, *raster.block_shapes[0])}
    variables = {
        VARIABLE: xr.Variable(("band", "y", "x"), unread, attributes, chunks),
        "x": xr.Variable("x", x),
        "y": xr.Variable("y", y),
    }
    if dates := _band_dates(location, raster):
        seconds = np.array(dates, "datetime64[s]").astype(np.int64)
        variables["time"] = xr.Variable("band", seconds, {"units": "seconds since 1970-01-01"})
    else:
        variables["band"] = xr.Variable("band", np.arange(raster.count) + 1)
    return xr.Dataset(variables)


def _quantity_in(name: str) -> str:
    found = named_in(name.lower().replace("chirps", "rain"))
    return found[0].long_name if len(found) == 1 else ""


def open_raster(path: str, stack: ExitStack) -> Any:
    import rasterio  # slow to import

    with warnings.catch_warnings(action="ignore"):
        raster = rasterio.open(path)
    stack.callback(raster.close)
    return raster


def read_window(raster: Any, index: tuple[slice, ...]) -> np.ndarray:
    bands, *window = index
    numbers = list(range(bands.start + 1, bands.stop + 1))
    return raster.read(numbers, window=tuple((span.start, span.stop) for span in window))


def _band_dates(location: Location, raster: Any) -> list[datetime] | None:
    """Date the bands by their descriptions, or as the days or months of the file's year."""
    described = [date for text in raster.descriptions if (date := date_in(text or ""))]
    if len(set(described)) == raster.count > 1:
        return described
    start = date_in(location.name)
    if not start or start != datetime(start.year, 1, 1):
        return None
    if raster.count == (start.replace(year=start.year + 1) - start).days:
        return [start + timedelta(days=day) for day in range(raster.count)]
    return [start.replace(month=month) for month in range(1, 13)] if raster.count == 12 else None
