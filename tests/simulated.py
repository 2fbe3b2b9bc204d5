"""Small simulated inputs with a known truth."""

from contextlib import contextmanager
from unittest import mock

import numpy as np
import pandas as pd
import rasterio
import xarray as xr
from scipy.stats import genextreme


def _no_pictures(*_):
    pass


@contextmanager
def without_pictures():
    """Or more than a few sites' charts. They take most of a small run's time."""
    with (
        mock.patch("evgrid.results.map_files.write_pictures", _no_pictures),
        mock.patch.dict("evgrid.report.evidence.LIMITS", stations=(2000, 3), cells=(200, 3)),
    ):
        yield


def sample(values):
    return xr.DataArray(np.asarray(values, float), dims=("site", "event")[-np.ndim(values) :])


def gev(size, location=30, scale=10, shape=0.1, seed=0):
    return genextreme.rvs(-shape, location, scale, size=size, random_state=seed)


def series(values, start="2001-01-01", freq="D", calendar="standard"):
    times = xr.date_range(start, periods=len(values), freq=freq, calendar=calendar)
    return xr.DataArray(values, {"time": times}, ("time", "y", "x")[: np.ndim(values)])


def true_location(north):
    return 40 * np.exp(0.5 * north)


def network(folder, west=10.0, count=25, years=50, factor=1.0, edit=None):
    """A study of yearly maxima on a one-degree square that is wetter in the north."""
    east, north = np.random.default_rng(1).uniform(0, 1, (2, count))
    lon = (west + east + 180) % 360 - 180
    stations = pd.DataFrame({"station": [f"{i:03d}" for i in range(count)], "lon": lon})
    stations["lat"] = 45 + north
    maxima = factor * true_location(north) * gev((years, count), 1, 0.3)
    table = pd.DataFrame(maxima, pd.Index(range(1950, 1950 + years), name="year"), stations.station)
    if edit:
        edit(stations, table)
    folder.mkdir(exist_ok=True)
    stations.to_csv(folder / "stations.csv", index=False)
    table.to_csv(folder / "maxima.csv")
    files = {"path": str(folder / "maxima.csv"), "stations": str(folder / "stations.csv")}
    return {
        "observations": files | {"units": "mm"},
        "grid": {"resolution": 0.05},
        "return_periods": [10, 100],
    }


def write_raster(path, values, transform, crs="EPSG:4326", nodata=None):
    height, width = values.shape
    profile = {"crs": crs, "transform": transform, "dtype": values.dtype, "nodata": nodata}
    with rasterio.open(path, "w", "GTiff", width, height, 1, **profile) as file:
        file.write(values, 1)
    return str(path)


def cube(years=12, rows=3, columns=4, calendar="standard", seed=0):
    """Daily rain in quarters of a mm, which every encoding holds exactly. Each cell differs."""
    time = xr.date_range("1991-01-01", f"{1991 + years}-01-01", calendar=calendar)[:-1]
    scale = np.linspace(4, 9, rows * columns).reshape(rows, columns)
    rain = scale * np.random.default_rng(seed).exponential(size=(len(time), rows, columns)) - 3
    axes = {"time": time, "lat": 45.5 - np.arange(rows), "lon": -1.5 + np.arange(columns)}
    values = (np.round(4 * rain.clip(0)) / 4).astype("float32")
    return xr.DataArray(values, axes, name="pr", attrs={"units": "mm"})


def save(data, path, **options):
    """As Zarr or NetCDF, by the name."""
    if path.suffix == ".zarr":
        data.to_zarr(path, consolidated=False, **options)
    else:
        data.to_netcdf(path, **options)
    return str(path)


def small_tasks(patch=setattr):
    """Makes a small cube take many windows, tasks and bands, as a large one does."""
    from evgrid.events import plan
    from evgrid.ingest.cubes import cube, zarr_chunks

    patch(cube, "_SLAB_VALUES", 1000)
    patch(plan, "_TASK_VALUES", (6000, 6000))
    patch(plan, "_BAND_SITES", (5, 5))
    patch(zarr_chunks, "_WORTHWHILE_BYTES", 0)
