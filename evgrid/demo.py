"""A simulated country: terrain, border, gauges and fifty years of daily rain."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely
from rasterio.features import shapes
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from evgrid.errors import InputError, unwritable
from evgrid.results.folder import check_destination
from evgrid.spatial.geometry import to_km
from evgrid.spatial.grid import WGS84, Raster
from evgrid.storage import Location

_GRID = Raster(WGS84, -33.0, 33.0, 0.01, 0.01, 480, 340)  # open ocean, so it is nobody's country
_GAUGES = 90
_WET_SHARE = 0.3
_SHAPE = 0.1
_STUDY = """\
# Simulated by `evgrid demo`: the country, its gauges and their records are not real.
name: simulated-country
observations:
  path: simulated_rain.csv
  stations: simulated_stations.csv
  units: mm
grid:
  boundary: simulated_border.geojson
  resolution: 0.01
  covariates: {elevation: simulated_elevation.tif}
"""


def write_country(output: Path) -> Path:
    """Write the input files under `output`, and return the study's path."""
    check_destination(Location.of(output), [])
    folder = output / "input"
    study = folder / "study.yaml"
    if folder.exists() and not (study.is_file() and study.read_bytes() == _STUDY.encode()):
        raise InputError(f"{folder} holds files that the demo would overwrite. Choose another -o.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        study.write_bytes(_STUDY.encode())
    except OSError as error:
        raise unwritable(folder, error) from None
    generator = np.random.default_rng(7)
    elevation = _terrain(generator)
    land = elevation > 0
    _write_land(folder, elevation)
    # Gauges favour the lowlands, as real ones do.
    chance = land * np.exp(-np.abs(elevation) / 1500)
    cells = generator.choice(land.size, _GAUGES, replace=False, p=(chance / chance.sum()).ravel())
    lon, lat = (axis.ravel()[cells] for axis in _GRID.lon_lat())
    ids = [f"SIM{i:02d}" for i in range(1, _GAUGES + 1)]
    stations = {"station": ids, "lon": lon, "lat": lat, "elevation": elevation.flat[cells].round()}
    pd.DataFrame(stations).to_csv(folder / "simulated_stations.csv", index=False)
    # Wetter on high ground and in the west.
    westness = np.linspace(0.5, -0.5, _GRID.width)
    scale = 6 * np.exp(elevation / 3500 + 0.7 * westness + 0.1 * _noise(generator, 35))
    rain = _rain(generator, to_km(lon, lat), scale.flat[cells])
    rain.set_axis(ids, axis=1).to_csv(folder / "simulated_rain.csv", index_label="date")
    return study


def _noise(generator: np.random.Generator, cells: float) -> np.ndarray:
    field = gaussian_filter(generator.standard_normal(_GRID.shape), cells, mode="wrap")
    return field / field.std()


def _terrain(generator: np.random.Generator) -> np.ndarray:
    y, x = np.meshgrid(*(np.linspace(-1, 1, size) for size in _GRID.shape), indexing="ij")
    rough = sum(_noise(generator, cells) * (cells / 32) ** 0.9 for cells in (32, 16, 8, 4, 2))
    land = 0.62 - x**2 - y**2 + 0.1 * rough
    ridge = np.exp(-(((y - 0.6 * x - 0.15 * np.sin(5 * x)) / 0.22) ** 2))
    return np.asarray(land * (500 + 2300 * ridge * np.exp(0.25 * rough)))


def _write_land(folder: Path, elevation: np.ndarray) -> None:
    land = elevation > 0
    with rasterio.open(
        folder / "simulated_elevation.tif",
        "w",
        driver="GTiff",
        width=_GRID.width,
        height=_GRID.height,
        count=1,
        dtype="int16",
        nodata=-9999,
        crs=WGS84,
        transform=_GRID.transform,
    ) as file:
        file.write(np.where(land, elevation.round(), -9999).astype(np.int16), 1)
    outlines = shapes(land.astype(np.uint8), land, transform=_GRID.transform)
    border = shapely.union_all([shapely.geometry.shape(outline) for outline, _ in outlines])
    gpd.GeoSeries([border.simplify(0.01)], crs=WGS84).to_file(folder / "simulated_border.geojson")


def _rain(generator: np.random.Generator, points: np.ndarray, scale: np.ndarray) -> pd.DataFrame:
    """Wet-day amounts are generalised Pareto, and neighbours share their storms."""
    days = pd.date_range("1971-01-01", "2020-12-31")
    root = np.linalg.cholesky(np.exp(-cdist(points, points) / 150))
    rarity = ndtr(generator.standard_normal((len(days), len(points))) @ root.T) / _WET_SHARE
    rain = (scale * (np.minimum(rarity, 1) ** -_SHAPE - 1) / _SHAPE).round(1)
    opened = generator.integers(0, 28 * 365, len(points))
    rain[np.arange(len(days))[:, None] < opened] = np.nan
    return pd.DataFrame(rain, days)
