"""One version of one result. All that is remembered of it goes when it is replaced."""

import json
import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, cached_property
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import rasterio
import xarray as xr
from fastapi import HTTPException

import evgrid
from evgrid_service.errors import unknown
from evgrid_service.geometry import Geometry

STORE = "result.zarr"
ROOT = f"{STORE}/zarr.json"  # a run writes it first, and again last
Kept = TypeVar("Kept")
Stamp = tuple[int, int, int]


def stamp_of(folder: Path) -> Stamp | None:
    try:
        about = os.stat(f"{folder}/{ROOT}")  # noqa: PTH116  (a Path would take longer than this)
    except OSError:
        return None
    return about.st_ino, about.st_mtime_ns, about.st_size


def flag_names(layer: xr.DataArray) -> dict[int, str]:
    return dict(zip(layer.flag_values, layer.flag_meanings.split(), strict=True))


@dataclass(frozen=True)
class Band:
    """A row of `Result.layers`."""

    layer: str
    return_period: float | None
    long_name: str
    units: str
    file: str
    band: int
    variable: str = ""

    @property
    def title(self) -> str:
        years = f", {self.return_period:.10g} years" if self.return_period else ""
        return (
            self.long_name[:1].upper()
            + self.long_name[1:]
            + years
            + f", {self.variable}" * bool(self.variable)
        )


class ServedMap:
    def __init__(self, folder: Path, stamp: Stamp) -> None:
        self.folder, self.stamp, self._verified = folder, stamp, dict[str, Stamp]()
        self.result = result = evgrid.open_result(folder)
        self._real = Path(result.path).resolve()  # not the folder, if its replacement was stopped
        self.id: str = result.summary["name"]
        self.version = sha256(repr((stamp, _release())).encode()).hexdigest()[:16]
        self.files: list[str] = json.loads((self._real / ROOT).read_bytes())["attributes"]["files"]
        self.variables: list[dict[str, str]] = result.summary.get("variables", [])
        self.bands: dict[str, list[Band]] = {}
        for row in result.layers.to_dict("records"):
            row["return_period"] = tidy(row["return_period"])
            self.bands.setdefault(row["layer"], []).append(Band(**row))
        self.stac: dict[str, Any] | None = None  # results of evgrid 0.2 and earlier have none
        with suppress(evgrid.DamagedResult):  # which its own route then tells
            if "stac.json" in self.files:
                self.stac = json.loads(self.path_of("stac.json").read_bytes())
        self.bounds = self._bounds()
        self.is_contested = False  # whether another result has the same name
        self._kept: dict[object, Any] = {}
        self._keeping = threading.RLock()

    def is_current(self) -> bool:
        return stamp_of(self.folder) == self.stamp

    def kept(self, key: object, make: Callable[[], Kept]) -> Kept:
        """Made once, however many ask at the same time."""
        if key not in self._kept:
            with self._keeping:
                if key not in self._kept:
                    self._kept[key] = make()
        return self._kept[key]

    @property
    def grid(self) -> xr.Dataset:
        if self.result.grid is None:
            raise HTTPException(404, f"'{self.id}' has stations and no grid. Ask for /stations.")
        return self.result.grid

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry(self.grid)

    @property
    def heading(self) -> dict[str, Any]:
        """What is needed to read any of its numbers."""
        summary = self.result.summary
        return {"map": self.id} | {key: summary[key] for key in ("units", "interval", "convention")}

    @property
    def has_stations(self) -> bool:
        return "events.csv" in self.files

    def variable(self, name: str | None) -> dict[str, str] | None:
        """By default the first; None for a result of one variable."""
        known = {each["name"]: each for each in self.variables}
        if name is not None and not known:
            raise HTTPException(422, f"'{self.id}' has one variable. Leave `variable` out.")
        if name is not None and name not in known:
            raise unknown("variable", name, known)
        return known[name] if name else next(iter(self.variables), None)

    def band(self, layer: str, period: float | None, variable: str | None = None) -> Band:
        """By default of 100 years, or else the longest period."""
        if layer not in self.bands:
            raise unknown("layer", layer, self.bands)
        wanted = ("", (self.variable(variable) or {}).get("name"))
        bands = {band.return_period: band for band in self.bands[layer] if band.variable in wanted}
        if period is None or None in bands:
            return bands.get(100) or list(bands.values())[-1]
        if period not in bands:
            raise unknown("return period", f"{period:.10g}", map(str, bands))
        return bands[period]

    def path_of(self, name: str) -> Path:
        """Only of a file that the run wrote, and never of a link to somewhere else."""
        listed = name in self.files or name.startswith(f"{STORE}/")
        try:
            path = (self._real / name).resolve() if listed else None
            is_own = path and path.as_posix() == f"{self._real.as_posix()}/{name}"
            about = path.stat() if path and is_own and path.is_file() else None
        except (OSError, ValueError, RuntimeError):  # too long a name, a NUL, or a loop of links
            raise unknown("file", name, self.files) from None
        if path and is_own:
            self._verify(name, about and (about.st_ino, about.st_mtime_ns, about.st_size))
            if about:
                return path
        raise unknown("file", name, self.files)

    def _verify(self, name: str, stamp: Stamp | None) -> None:
        """Once for each version of a file. A report or a table may have been edited on purpose."""
        if stamp and self._verified.get(name) == stamp:
            return
        try:
            self.result.verify(name)
        except evgrid.DamagedResult as error:
            holds_layers = name.startswith((f"{STORE}/", "geotiff/"))
            if holds_layers or error.faults.get(name) != "has been changed":
                raise
        if stamp:
            self._verified[name] = stamp

    @contextmanager
    def raster(self, band: Band) -> Iterator[rasterio.DatasetReader]:
        """No sidecar is looked for, and no file that only pretends to be a GeoTIFF is followed."""
        try:
            with (
                rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"),
                rasterio.open(self.path_of(band.file), driver="GTiff") as file,
            ):
                yield file
        except rasterio.RasterioIOError:  # an older result has no checksums to tell it first
            raise evgrid.DamagedResult(
                f"{self.result.path} is damaged, or was only partly copied: {band.file} cannot be "
                "read. Copy it again, or run its study again."
            ) from None

    def _bounds(self) -> list[float] | None:
        """In degrees. West is greater than east across the antimeridian."""
        if self.stac:
            return self.stac.get("bbox")
        if self.result.grid is not None:
            west, south, east, north = self.result.grid.rio.transform_bounds("EPSG:4326")
        elif "lon" in self.result.sites.coords:
            lon, lat = (self.result.sites[axis].to_numpy() for axis in ("lon", "lat"))
            west, south, east, north = lon.min(), lat.min(), lon.max(), lat.max()
        else:
            return None
        if east - west >= 360:
            west, east = -180, 180
        west, east = (x - 360 * np.sign(x) * (abs(x) > 180) for x in (west, east))
        return [float(edge) for edge in (west, max(south, -90), east, min(north, 90))]


def tidy(period: float) -> float | None:
    """100 for 100.0, and None for NaN."""
    return None if math.isnan(period) else int(period) if period % 1 == 0 else float(period)


@cache
def _release() -> str:
    return str(evgrid.__version__)
