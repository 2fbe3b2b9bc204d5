"""Small simulated inputs with a known truth."""

import numpy as np
import pandas as pd
import rasterio
import xarray as xr
from scipy.stats import genextreme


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
