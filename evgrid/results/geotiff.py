"""Cloud-optimised GeoTIFFs from the store, a window at a time."""

import zlib
from collections.abc import Callable
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from uuid import uuid4
from xml.etree import ElementTree

import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr
from rasterio._err import CPLE_BaseError
from rasterio.io import MemoryFile
from rasterio.windows import Window

from evgrid.errors import not_written_whole
from evgrid.results.naming import Map
from evgrid.results.overviews import Halving, Shape, overview_shapes
from evgrid.results.store import raster_of
from evgrid.storage import Location

_TAGS = ("title", "description", "convention", "interval", "shape_convention", "evgrid_version")
_WINDOW = 2048
_IN_MEMORY_BYTES = 2**27  # of values; the files then take about twice that
_PLAIN = {"driver": "GTiff", "tiled": True, "interleave": "band", "sparse_ok": True}
_PLAIN |= {"bigtiff": "if_safer"}
Written = list[tuple[int, int, Window | None, int]]  # overview level, band, window and checksum


def write_geotiff(item: Map, layers: xr.Dataset, folder: Location) -> None:
    with (folder / f"{item.stem}.tif").writing() as path:
        write_cloud_optimised(item, layers, path)


def write_cloud_optimised(item: Map, layers: xr.Dataset, path: Path) -> None:
    """GDAL does not always tell of a failed write, so it is not trusted with the disk.

    A raster is made in memory, or if it is too large for that, is read back and compared.
    """
    count, (height, width) = len(item.bands(layers)), raster_of(layers).shape
    is_large = 4 * count * height * width > _IN_MEMORY_BYTES
    with rasterio.Env(GDAL_CACHEMAX=128 * 2**20, GDAL_PAM_ENABLED="NO", COG_TMP_COMPRESSION="NONE"):
        (_write_on_disk if is_large else _write_in_memory)(item, layers, path)


def _write_on_disk(item: Map, layers: xr.Dataset, path: Path) -> None:
    try:
        check_written(path, _convert(item, layers, lambda name: f"{path}.{name}", str(path)))
    except CPLE_BaseError as error:
        raise not_written_whole(path.name) from error


def _write_in_memory(item: Map, layers: xr.Dataset, path: Path) -> None:
    folder = uuid4().hex
    with ExitStack() as files:

        def new(name: str) -> MemoryFile:
            return files.enter_context(MemoryFile(dirname=folder, filename=name))

        whole = new("whole.tif")
        _convert(item, layers, lambda name: new(name).name, whole.name)
        path.write_bytes(whole.getbuffer())


def _convert(item: Map, layers: xr.Dataset, scratch: Callable[[str], str], path: str) -> Written:
    """The format cannot be written window by window, so a plain tiled file is written and copied.

    `scratch` gives the path for a file that is needed only until then.
    """
    shapes = [] if _are_codes(item.bands(layers)) else overview_shapes(raster_of(layers).shape)
    overviews = {scratch(f"{level}.tif"): shape for level, shape in enumerate(shapes)}
    written = write_plain(item, layers, plain := scratch("plain.tif"), np.nan, overviews)
    rasterio.shutil.copy(
        _with_overviews(plain, list(overviews)) if overviews else plain,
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
    return written


def _with_overviews(plain: str, overviews: list[str]) -> str:
    """The text of a virtual raster that names them, which the copy then takes as they are."""
    with MemoryFile(ext=".vrt") as virtual:
        rasterio.shutil.copy(plain, virtual.name, driver="VRT")
        root = ElementTree.fromstring(bytes(virtual.getbuffer()))
    for band, path in product(root.findall("VRTRasterBand"), overviews):
        overview = ElementTree.SubElement(band, "Overview")
        ElementTree.SubElement(overview, "SourceFilename").text = path
        ElementTree.SubElement(overview, "SourceBand").text = band.get("band")
    return ElementTree.tostring(root, "unicode")


def _are_codes(bands: dict[str, xr.DataArray]) -> bool:
    return all(band.dtype.kind == "u" for band in bands.values())


def write_plain(
    item: Map, layers: xr.Dataset, path: str, nodata: float, overviews: dict[str, Shape]
) -> Written:
    """`overviews` are the files to write beside it, each with its shape."""
    grid, bands, shapes = raster_of(layers), item.bands(layers), list(overviews.values())
    kind = {"dtype": "uint8", "nodata": 255} if _are_codes(bands) else {"dtype": "float32"}
    profile = {"count": len(bands), "nodata": nodata, "transform": grid.transform} | kind | _PLAIN
    written: Written = []
    with ExitStack() as files:
        file, *smaller = (
            files.enter_context(rasterio.open(name, "w", width=width, height=height, **profile))
            for name, (height, width) in [(path, grid.shape), *overviews.items()]
        )

        def write(level: int, band: int, values: np.ndarray, window: Window | None) -> None:
            values = np.ascontiguousarray(values, file.dtypes[0])
            [file, *smaller][level].write(values, band, window=window)
            if not path.startswith("/vsimem"):
                written.append((level, band, window, _checksum(values)))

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
            halving = Halving(grid.shape, shapes[0]) if shapes else None
            for window in grid.windows(_WINDOW):
                values = band.variable[window].to_numpy()
                if halving:
                    halving.add(values, window)
                if not np.isnan(file.nodata):
                    values = np.where(np.isnan(values), values.dtype.type(file.nodata), values)
                write(0, index, values, Window.from_slices(*window))
            for level, following in enumerate([*shapes[1:], None] if shapes else [], 1):
                assert halving
                write(level, index, means := halving.means(), None)
                halving = following and Halving(means.shape, following).add(means)
    return written


def check_written(path: Path, written: Written, **options: str) -> None:
    """Raise an OSError unless the raster, opened with GDAL's `options`, holds what was written."""
    for level in sorted({part[0] for part in written}):
        overview = {"overview_level": level - 1} if level else {}
        with rasterio.open(path, **overview, **options) as file:
            for _, band, window, checksum in (part for part in written if part[0] == level):
                if _checksum(file.read(band, window=window)) != checksum:
                    raise not_written_whole(path.name)


def _checksum(values: np.ndarray) -> int:
    """All NaNs count as one, since an empty block is not stored."""
    alike = (
        np.where(np.isnan(values), np.float32("nan"), values)
        if values.dtype.kind == "f"
        else values
    )
    return zlib.crc32(alike.data)
