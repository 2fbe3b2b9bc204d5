"""Covariates from rasters in any CRS, at stations and on tiles."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import rasterio
import xarray as xr
from rasterio.enums import Resampling
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.vrt import WarpedVRT
from rasterio.windows import Window
from scipy.ndimage import distance_transform_edt
from scipy.spatial import KDTree

from evgrid.errors import InputError, listing
from evgrid.spatial.geometry import to_km, unwrapped
from evgrid.spatial.grid import WGS84, Raster, project
from evgrid.storage import Location, is_url
from evgrid.text import key_of

# A raster's coast never quite meets the boundary's, so gaps this many pixels wide are bridged.
REACH = 5
UNDECLARED_NODATA = (-9999, -32767, -32768)


@dataclass(frozen=True)
class HeldRaster:
    """A covariate that was read from something other than a raster file, which `path` names."""

    path: str
    grid: Raster
    values: np.ndarray

    def __str__(self) -> str:
        return self.path

    @contextmanager
    def opened(self) -> Iterator[rasterio.DatasetReader]:
        grid = self.grid
        with rasterio.MemoryFile() as file:
            where = {"crs": grid.crs, "transform": grid.transform, "nodata": np.nan}
            with file.open("GTiff", grid.width, grid.height, 1, dtype="float32", **where) as new:
                new.write(self.values, 1)
            with file.open() as source:
                yield source


Source = str | HeldRaster


def _remote_file(url: str, mode: str = "rb") -> Any:
    """Through fsspec rather than GDAL, so that one set of credentials serves for everything."""
    if not is_url(url):  # rasterio tries the opener on a name of its own
        raise FileNotFoundError(url)
    return Location(url).open()


@contextmanager
def _opened(path: Source) -> Iterator[rasterio.DatasetReader]:
    if isinstance(path, HeldRaster):
        with path.opened() as source:
            yield source
        return
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            source = rasterio.open(path, opener=_remote_file if is_url(path) else None)
        with source:
            if source.crs is None:
                raise InputError(f"{path}: the raster has no CRS. Assign one, with gdal_edit.")
            if source.count != 1:
                raise InputError(f"{path}: the raster has {source.count} bands. Save just one.")
            yield source
    except RasterioError as error:
        raise InputError(f"{path}: cannot be read ({error}). Give a whole GeoTIFF.") from None


def _values(source: rasterio.DatasetReader, raw: np.ma.MaskedArray) -> np.ndarray:
    values = np.ma.filled(raw.astype(float), np.nan)
    if np.isin(values, UNDECLARED_NODATA).any() or (np.abs(values) > 1e30).any():
        code = values.flat[np.nanargmax(np.abs(values))]
        raise InputError(
            f"{source.name}: {code:g} looks like nodata, but the raster does not declare it. "
            f"Declare it, with gdal_edit -a_nodata {code:g}."
        )
    return values * source.scales[0] + source.offsets[0]


def on_grid(path: Source, grid: Raster, bridged: bool = True) -> np.ndarray:
    """Averaged onto larger cells and interpolated onto smaller ones. NaN far from any data,
    or without `bridged` wherever there is none."""
    with _opened(path) as source:
        crs = source.crs.to_wkt()
        x, y = project(
            np.full(2, grid.x.mean()), grid.y.mean() - np.array([0, grid.dy]), grid.crs, crs
        )
        pixels_a_cell = float(
            np.nan_to_num(np.hypot(*np.diff([x, y])[:, 0]) / source.res[1], nan=1)
        )
        pad = int(np.clip(np.ceil(REACH / pixels_a_cell), 2, 256))
        padded = grid.window(slice(-pad, grid.height + pad), slice(-pad, grid.width + pad))
        values = np.full(padded.shape, np.nan)
        # The raster may count longitude from 0 to 360, or the grid run past 180.
        turns = (0, 360, -360) if grid.is_geographic and source.crs.is_geographic else (0,)
        for turn in turns:
            moved = replace(padded, west=padded.west + turn)
            if turn and (moved.west > source.bounds.right or moved.bounds[2] < source.bounds.left):
                continue
            with WarpedVRT(
                source,
                crs=grid.crs,
                transform=moved.transform,
                width=moved.width,
                height=moved.height,
                resampling=Resampling.average if pixels_a_cell > 1.5 else Resampling.bilinear,
                dtype="float64",
                nodata=np.nan,
            ) as warped:
                found = _values(source, warped.read(1, masked=True))
            values = np.where(np.isnan(values), found, values)
    gaps = np.isnan(values)
    if bridged and gaps.any() and not gaps.all():
        distance, nearest = distance_transform_edt(gaps, return_indices=True)
        values = np.where(distance <= pad, values[tuple(nearest)], np.nan)
    return values[pad:-pad, pad:-pad]


def at_points(path: Source, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """The pixel under each point, or the nearest with data within reach."""
    found = np.full(len(lon), np.nan)
    with _opened(path) as source:
        x, y = project(lon, lat, WGS84, source.crs.to_wkt())
        if source.crs.is_geographic:
            x = unwrapped(x, (source.bounds.left + source.bounds.right) / 2)
        inverse = ~source.transform
        columns = inverse.a * x + inverse.b * y + inverse.c
        rows = inverse.d * x + inverse.e * y + inverse.f
        near = (rows > -REACH) & (rows < source.height + REACH - 1)
        near &= (columns > -REACH) & (columns < source.width + REACH - 1)
        for i in np.flatnonzero(near):
            row, column = int(rows[i]), int(columns[i])
            top, left = max(row - REACH, 0), max(column - REACH, 0)
            bottom = min(row + REACH + 1, source.height)
            right = min(column + REACH + 1, source.width)
            window = Window(left, top, right - left, bottom - top)
            values = _values(source, source.read(1, window=window, masked=True))
            down, across = np.ogrid[top:bottom, left:right]
            distance = np.hypot(down + 0.5 - rows[i], across + 0.5 - columns[i])
            found[i] = values.flat[np.where(np.isnan(values), np.inf, distance).argmin()]
    return found


def at_stations(name: str, path: Source, stations: xr.Dataset, notes: list[str]) -> np.ndarray:
    """The station table's column of that name where it is filled, or else the raster."""
    lon, lat, ids = (stations[key].to_numpy() for key in ("lon", "lat", "station"))
    values = sampled = at_points(path, lon, lat)
    if key_of(name) in stations.coords:
        column = stations[key_of(name)].to_numpy()
        if column.dtype.kind not in "fiu":
            raise InputError(
                f"The station table's column '{name}' is a covariate, but not all of it reads as "
                "numbers. Write plain numbers such as 1234.5, and leave unknown ones empty."
            )
        values = np.where(np.isnan(column), sampled, column)
        both = np.isfinite(column + sampled)
        if both.sum() >= 5 and np.std(sampled[both]) > 0:
            ratio = np.sqrt(np.mean(column[both] ** 2) / np.mean(sampled[both] ** 2))
            if not 0.5 < ratio < 2:
                notes.append(
                    f"The station table's '{name}' is {ratio:.2g} times the raster's at the same "
                    "places. If their units differ, the map is wrong: give both in one unit."
                )
    unknown = np.isnan(values)
    if unknown.all():
        raise InputError(
            f"{path}: the raster has no data at any station. Check its CRS and extent, and that "
            "the stations' lon and lat are not swapped."
        )
    if unknown.any():
        points = to_km(lon, lat)
        nearest = KDTree(points[~unknown]).query(points[unknown], [1, 2, 3][: (~unknown).sum()])[1]
        values[unknown] = values[~unknown][nearest].mean(axis=1)
        notes.append(
            f"No '{name}' is known for station {listing(ids[unknown])}, so that of the nearest "
            f"stations is used. Add a column '{name}' to the station table."
        )
    return values
