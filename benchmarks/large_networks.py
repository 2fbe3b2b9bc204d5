"""`kriged` on many stations and on grids: time, memory, and error against the simulated truth.

Stations have 20 to 40 years of daily rain. Cells have 40 yearly maxima that share their storms.
"""

import tempfile
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
from measure import run_study
from scipy.ndimage import gaussian_filter
from scipy.special import log_ndtr

import evgrid

VARIATE = -np.log(-np.log(0.99))


def true_scale(lon, lat):
    broad, fine = np.sin(lon / 3) * np.cos(lat / 2), np.sin(2 * lon + lat) * np.cos(3 * lat)
    return 8 * np.exp(0.3 * broad + 0.1 * fine)


def write_stations(path, count):
    """A third of them crowd around one city."""
    generator, days = np.random.default_rng(0), xr.date_range("1981-01-01", "2020-12-31")
    lon, lat = generator.uniform([[0], [35]], [[30], [55]], (2, count))
    lon[::3], lat[::3] = generator.normal([[10], [45]], 1, (2, len(lon[::3])))
    rain = da.random.default_rng(0).standard_exponential((count, len(days)), chunks=(143, -1))
    opened = generator.integers(0, len(days) // 2, (count, 1))
    rain = da.where(da.arange(len(days)) >= opened, rain * true_scale(lon, lat)[:, None], np.nan)
    places = {"lon": ("station", lon), "lat": ("station", lat), "time": days}
    places["station"] = np.arange(count).astype(str).astype(object)
    table = xr.DataArray(rain.round(1), places, ("station", "time"), "rain", {"units": "mm"})
    table.to_zarr(path, consolidated=False, mode="w")


def write_cells(path, count):
    side, generator = round(count**0.5), np.random.default_rng(0)
    lon, lat = 0.1 * np.arange(side), 35 + 0.1 * np.arange(side)
    storms = gaussian_filter(generator.standard_normal((40, side, side)), (0, 3, 3), mode="wrap")
    normal = 0.9**0.5 * storms / storms.std() + 0.1**0.5 * generator.standard_normal(storms.shape)
    maxima = true_scale(lon, lat[:, None]) * (np.log(365.25) - np.log(-log_ndtr(normal)))
    axes = {"time": xr.date_range("1981", periods=40, freq="YS"), "lat": lat, "lon": lon}
    cube = xr.DataArray(maxima, axes, name="rain", attrs={"units": "mm"})
    cube.to_zarr(path, consolidated=False, mode="w")


def errors(layers, lon, lat, prefix=""):
    truth = true_scale(lon, lat) * (np.log(365.25) + VARIATE)
    level, lower, upper = (
        layers[f"{prefix}return_level{end}"].sel(return_period=100) / truth
        for end in ("", "_lower", "_upper")
    )
    covered = ((lower < 1) & (upper > 1)).sum() / level.count()
    error = np.log(level)
    return f"error {(error**2).mean() ** 0.5:.1%}, bias {error.mean():+.1%}, coverage {covered:.0%}"


if __name__ == "__main__":
    cases = [("stations", n, write_stations) for n in (5000, 10_000, 20_000)]
    cases += [("cells", n, write_cells) for n in (10_000, 40_000)]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for noun, count, write in cases:
            write(folder / "in.zarr", count)
            study = {"observations": {"path": "in.zarr"}, "model": {"kind": "kriged"}}
            seconds, memory = run_study(folder, study)
            result = evgrid.open_result(folder / "out")
            grid, sites = result.grid, result.sites
            print(
                f"{count:,} {noun}: {seconds:.0f} s, {memory:,.0f} MB; map "
                f"{errors(grid.where(grid.status == 0), grid.x, grid.y)}; each site alone "
                f"{errors(sites, sites.lon, sites.lat, 'site_')}",
                flush=True,
            )
