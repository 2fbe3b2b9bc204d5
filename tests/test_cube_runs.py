"""From a cube to a map, against xarray's own reductions and against known truths."""

import tempfile
from collections import Counter
from pathlib import Path

import dask
import dask.array as da
import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from simulated import cube, save, small_tasks, write_raster

import evgrid
from evgrid.cluster.runner import Runner
from evgrid.status import Status
from evgrid.storage import Location
from evgrid.study_files import load_study
from evgrid.surveys import open_survey

pytestmark = pytest.mark.usefixtures("no_pictures")
RAIN = cube()


def run(path, folder, **study):
    return evgrid.run({"observations": {"path": str(path)}, "return_periods": 100} | study, folder)


def levels_by_xarray(data, time="time", used=slice(None)):
    maxima = data.astype(float).groupby(f"{time}.year").max().sel(year=used)
    return evgrid.return_levels(evgrid.fit_gev(maxima, "year"), [100]).return_level.squeeze()


def box(folder, *bounds):
    gpd.GeoSeries([shapely.box(*bounds)], crs=4326).to_file(folder / "box.geojson")
    return folder / "box.geojson"


@settings(max_examples=20)
@given(
    st.tuples(st.integers(20, 1500), st.integers(1, 3), st.integers(1, 4)),
    st.sampled_from([8.0, {"quantile": 0.99}, {"quantile": 0.9, "above": 1}, None]),
    st.sampled_from([None, [6, 7], [11, 12, 1]]),
    st.sampled_from([-1, 0, 1]),
)
def test_extremes_owe_nothing_to_chunks_and_each_chunk_is_read_once(chunks, rule, months, trend):
    rain = cube(years=4) * (1 + 0.9 * trend * np.linspace(-1, 1, 1461, dtype="f"))[:, None, None]
    rain = rain.where(np.random.default_rng(0).random(rain.shape) > 0.05).assign_attrs(units="mm")
    events = {"kind": "peaks", "threshold": rule} if rule else {"block": "1mo"}
    reads, read = Counter(), Location.read
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        small_tasks(patch.setattr)
        patch.setattr(Location, "read", lambda *a: reads.update([a[0].url]) or read(*a))
        stored = rain[:, ::-1].roll(lon=1, roll_coords=True)
        path = save(stored, Path(folder, "a.zarr"), encoding={"pr": {"chunks": chunks}})
        events |= {"months": months, "min_years": 0.1}
        study = load_study({"observations": {"path": path}, "events": events})
        survey = open_survey(study, [Location(path)], Runner(), [])
        # Opening it looks at a little of the rain, in case that is a running total.
        assert all(int(n.split("/")[-3]) * chunks[0] < 365 for n in reads if "/pr/c/" in n)
        reads.clear()
        bands, _ = survey.extremes(Location(folder))
        found = [
            row[keep]
            for band in (bands[i] for i in range(len(bands)))
            for row, keep in zip(band.value.values, band.used.values, strict=True)
        ]
    assert {count for name, count in reads.items() if "/pr/c/" in name} == {1}
    if rule:
        options = rule if isinstance(rule, dict) else {"threshold": rule}
        expected = evgrid.peaks_over_threshold(rain, months=months, **options).peak
    else:
        expected = evgrid.block_maxima(rain, "1mo", months=months).transpose(..., "time")
    for own, row in zip(found, expected.values.reshape(12, -1), strict=True):
        assert_array_equal(own, row[~np.isnan(row)])


@pytest.mark.parametrize("calendar", ["standard", "360_day", "noleap"])
def test_each_pixel_is_its_cell_s_own_fit(tmp_path, monkeypatch, calendar):
    small_tasks(monkeypatch.setattr)
    rain = cube(years=30, calendar=calendar)
    rain[:, 0, 0] = np.nan
    rain[:, 2, 3] = 0
    stored = rain[:, ::-1].assign_coords(lon=rain.lon % 360).sortby("lon")
    result = run(save(stored, tmp_path / "a.nc"), tmp_path / "out")
    with rasterio.open(tmp_path / "out/geotiff/return_level_100y.tif") as file:
        assert (file.bounds, file.crs.to_epsg()) == ((-2, 43, 2, 46), 4326)
        assert_allclose(file.read(1), levels_by_xarray(rain), rtol=1e-6)
    assert list(result.query([358.2, 1.9], [45.9, 43.1]).status) == ["no_data", "constant"]
    assert (result.summary["model"], result.summary["n_events"]) == ("site", 11 * 30)
    table = pd.read_csv(tmp_path / "out/sites.csv").set_index("station")
    assert list(table.loc["r1c0", ["lon", "lat", "n"]]) == [-1.5, 44.5, 30]


@pytest.mark.parametrize("kind", ["site", "kriged"])
def test_a_store_other_chunks_and_the_saved_study_give_the_same(tmp_path, monkeypatch, cli, kind):
    study = {"model": {"kind": kind}, "events": {"kind": "peaks"}}
    first = run(save(RAIN, tmp_path / "a.nc"), tmp_path / "a", **study)
    small_tasks(monkeypatch.setattr)
    turned = save(RAIN[:, ::-1].transpose("lon", "time", "lat"), tmp_path / "b.nc")
    assert cli("ingest", turned, "-o", tmp_path / "b.zarr")[0] == 0
    stored = xr.open_zarr(tmp_path / "b.zarr")
    assert (stored.pr.dims, stored.evgrid_format_version) == (("time", "y", "x"), 1)
    assert_array_equal(stored.pr.sortby("y", ascending=False), RAIN)
    xr.testing.assert_allclose(run(tmp_path / "b.zarr", tmp_path / "b", **study).grid, first.grid)
    xr.testing.assert_allclose(
        evgrid.run(first.path / "study.yaml", tmp_path / "c").grid, first.grid
    )


@pytest.mark.parametrize(("west", "east"), [(-25, 25), (155, 205)])
def test_a_global_grid_is_clipped_without_a_seam(tmp_path, monkeypatch, west, east):
    small_tasks(monkeypatch.setattr)
    rain = cube(years=30, rows=2, columns=37).assign_coords(lon=10.0 * np.arange(37), lat=[50, 40])
    rain[..., -1] = rain[..., 0].values
    path = save(rain, tmp_path / "a.zarr", encoding={"pr": {"chunks": (4000, 2, 4)}})
    (tmp_path / "a.zarr/pr/c/0/0/2").write_bytes(b"far from the boundary, so never read")
    grid = run(path, tmp_path / "out", grid={"boundary": box(tmp_path, west, 36, east, 54)}).grid
    assert_array_equal(grid.x, np.arange(west + 5, east, 10))
    assert_allclose(grid.return_level[0], levels_by_xarray(rain).sel(lon=grid.x % 360), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "units", "size", "unit"),
    [
        ("pr", "kg m-2 s-1", 1 / 86400, "mm"),
        ("swh", "m", 1, "m"),
        ("co", "mol mol-1", 1e-6, "ppm"),
        ("co", "kg kg-1", 1e-6 * 28.01 / 28.965, "ppm"),
    ],
)
def test_rain_waves_and_co_reach_the_true_level(tmp_path, cli, name, units, size, unit):
    values = 0.8 * size * np.random.default_rng(0).exponential(size=RAIN.shape)
    save(RAIN.copy(data=values).rename(name).assign_attrs(units=units), tmp_path / "a.nc")
    assert cli("ingest", tmp_path / "a.nc", "-o", tmp_path / "a.zarr")[0] == 0
    level = run(tmp_path / "a.zarr", tmp_path / "out", model={"kind": "site", "shape": 0}).grid
    assert level.return_level.units == unit
    assert_allclose(level.return_level.mean(), 0.8 * (np.log(365.25) + 4.6), rtol=0.04)


def test_kriging_a_grid_beats_each_cell_alone_and_refines_it_with_a_covariate(tmp_path):
    lon, lat = np.meshgrid(0.05 + 0.1 * np.arange(100), 49.95 - 0.1 * np.arange(100))
    height = 1 + np.sin(lon) * np.cos(1.3 * lat)
    raster = write_raster(tmp_path / "z.tif", 1000 * height, Affine(0.1, 0, 0, 0, -0.1, 50))
    coarse = height.reshape(10, 10, 10, 10).mean(axis=(1, 3))
    gumbel = np.random.default_rng(0).gumbel(1, 0.3, (40, 10, 10))
    axes = {"year": 1981 + np.arange(40), "lat": 49.5 - np.arange(10), "lon": 0.5 + np.arange(10)}
    maxima = xr.DataArray(30 * np.exp(0.3 * coarse) * gumbel, axes, name="rain")
    maxima[:, 0, :2] = np.nan
    path = save(maxima.assign_attrs(units="mm"), tmp_path / "a.nc")
    grid = {"covariates": {"z": raster}, "resolution": 0.1}
    result = run(path, tmp_path / "out", model={"kind": "kriged"}, grid=grid)

    def error(level, heights):
        return np.sqrt(np.nanmean(np.log(level.values / (30 * np.exp(0.3 * heights) * 2.38)) ** 2))

    assert error(result.grid.return_level[0], height) < 0.04
    assert error(result.sites.site_return_level[0], coarse.ravel()) > 0.12
    assert_array_equal(result.grid.status == Status.NO_DATA, (lon < 2) & (lat > 49))
    grid["boundary"] = box(tmp_path, 0, 47, 4, 50)
    filled = run(path, tmp_path / "out", model={"kind": "kriged"}, grid=grid).query(0.5, 49.5)
    assert (filled.status[0], filled.return_level[0] > 0) == ("extrapolated", True)


def test_a_replaced_file_costs_only_its_own_work(tmp_path, monkeypatch, cli):
    small_tasks(monkeypatch.setattr)
    for year, part in RAIN.groupby("time.year"):
        save(part, tmp_path / f"{year}.zarr", encoding={"pr": {"chunks": (366, 3, 4)}})
    whole = run(tmp_path / "*.zarr", tmp_path / "whole")
    chunk = tmp_path / "1997.zarr/pr/c/0/0/0"
    good = chunk.read_bytes()
    chunk.write_bytes(good[:100])
    with dask.config.set(num_workers=1):
        code, _, error = cli("run", whole.path / "study.yaml", "-o", tmp_path / "out")
    assert (code, "1997.zarr: pr/c/0/0/0 cannot be read" in error) == (2, True)
    with pytest.raises(evgrid.InputError, match="no whole evgrid result"):
        evgrid.open_result(tmp_path / "out")
    chunk.write_bytes(good)
    finished = len(list((tmp_path / "out").rglob("receipts/[!.]*")))
    error = cli("run", whole.path / "study.yaml", "-o", tmp_path / "out")[2]
    assert finished > 0
    assert f"({finished} from an earlier run)" in " ".join(error.split())
    xr.testing.assert_identical(evgrid.open_result(tmp_path / "out").grid, whole.grid)


@pytest.mark.parametrize(
    "step", ["results.map_files.write_geotiff", "results.publishing.replace_store"]
)
def test_work_on_data_that_have_since_changed_is_not_resumed(tmp_path, monkeypatch, step):
    def stop(*_):
        raise KeyboardInterrupt

    first = run(path := save(RAIN, tmp_path / "a.zarr"), tmp_path / "out").grid.load()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(f"evgrid.{step}", stop)
        run(path, tmp_path / "out")
    xr.testing.assert_identical(evgrid.open_result(tmp_path / "out").grid, first)
    save((2 * RAIN).assign_attrs(units="mm"), tmp_path / "a.zarr", mode="r+")
    assert_allclose(
        run(path, tmp_path / "out").grid.return_level, 2 * first.return_level, rtol=1e-5
    )


def hollow(path, rows, columns, chunks):
    """A store of any size, with no values."""
    axes = {
        "time": RAIN.time,
        "lat": np.linspace(-60, 60, rows),
        "lon": np.linspace(0, 99, columns),
    }
    values = da.empty((len(RAIN), rows, columns), dtype="float32", chunks=-1)
    data = xr.DataArray(values, axes, name="pr", attrs={"units": "mm"})
    return save(data, path, compute=False, safe_chunks=False, encoding={"pr": {"chunks": chunks}})


@pytest.mark.parametrize(
    ("size", "study", "message"),
    [
        ((20_000, 20_000, (1, 999, 999)), {}, r"400,000,000 cells would take about \d+ GB"),
        ((2000, 2000, (1, 999, 999)), {"model": {"kind": "kriged"}}, "8 GB.*kind: site"),
        ((400, 400, (4000, 400, 400)), {}, "2.56 GB .* smaller chunks"),
        ((9, 9, (9, 9, 9)), {"grid": {"resolution": 0.001}}, r"about [\d.]+ TB.*try 0.\d"),
        ((9, 9, (4000, 9, 9)), {}, "has no data"),
    ],
)
def test_what_is_too_large_is_refused_with_its_size(tmp_path, size, study, message):
    with pytest.raises(evgrid.InputError, match=message):
        run(hollow(tmp_path / "a.zarr", *size), tmp_path / "out", **study)
    assert not (tmp_path / "out").exists()


def test_other_mistakes(tmp_path, monkeypatch):
    path = save(RAIN.where(RAIN.time.dt.month < 7), tmp_path / "a.zarr")
    with pytest.raises(evgrid.InputError, match=r"events.months: \[1, 2, 3, 4, 5, 6\]"):
        run(path, tmp_path / "out", events={"kind": "peaks"})
    with pytest.raises(evgrid.InputError, match="does not touch the data"):
        run(path, tmp_path / "out", grid={"boundary": box(tmp_path, 20, 0, 30, 10)})
    with pytest.raises(evgrid.InputError, match="would overwrite the input"):
        run(path, path)
    monkeypatch.setattr("shutil.disk_usage", lambda _: type("Usage", (), {"free": 10}))
    with pytest.raises(evgrid.InputError, match="10 bytes are free"):
        run(path, tmp_path / "out")


def test_init_writes_a_study_of_a_cube_that_runs(tmp_path, cli):
    save(RAIN, tmp_path / "a.nc")
    assert cli("init", tmp_path, "-o", tmp_path / "s.yaml")[0] == 0
    assert evgrid.run(tmp_path / "s.yaml", tmp_path / "out").grid.sizes["x"] == 4


@pytest.mark.parametrize(
    ("file", "name", "factor", "lon", "lat", "years"),
    [
        ("gridded-calendars/pr.*.nc", "pr", 86400, "lon", "lat", None),
        ("gridded-chirps-alps/*.nc", "precip", 1, "longitude", "latitude", 2000),
        ("gridded-iberia-ncep/*.nc", "pr", 1000, "lon", "lat", None),
        ("waves-era5-caribbean/*.nc", "swh", 1, "longitude", "latitude", None),
    ],
)
def test_real_grids(shared, tmp_path, cli, file, name, factor, lon, lat, years):
    path = next((shared / "data").glob(file))
    source = xr.load_dataset(path)
    expected = levels_by_xarray(factor * source[name], source[name].dims[0], slice(years, None))
    places = [source[axis].broadcast_like(expected).values.ravel() for axis in (lon, lat)]
    assert cli("ingest", path, "-o", tmp_path / "a.zarr")[0] == 0
    for given_as in (path, tmp_path / "a.zarr"):
        result = run(given_as, tmp_path / "out", events={"completeness": 0.8})
        found = result.query(*places).return_level
        assert_allclose(found, expected.values.ravel(), rtol=1e-4)


def test_a_real_rotated_pole(shared, tmp_path, cli):
    path = shared / "data/gridded-calendars/tasmin_EUR-11_rotated_360day.nc"
    source = xr.load_dataset(path)
    assert cli("ingest", path, "-o", tmp_path / "a.zarr")[0] == 0
    events = {"block": "1mo", "tail": "lower", "min_years": 1}
    minima = -evgrid.block_maxima(-source.tasmin, "1mo")
    expected = -evgrid.fit_gev(-minima, "time", shape=0).location
    for given_as in (path, tmp_path / "a.zarr"):
        grid = run(
            given_as, tmp_path / "out", events=events, model={"kind": "site", "shape": 0}
        ).grid
        found = grid.location.sel(x=source.lon, y=source.lat, method="nearest")
        assert_allclose(found, expected, rtol=1e-6)
        assert grid.location.units == "K"


def curvilinear(rain):
    down, across = np.indices(rain.shape[1:])
    places = {"lon": 10 + across + 0.4 * down, "lat": 50 - down + 0.1 * across**2}
    return rain.drop_vars(["lon", "lat"]).rename(lat="j", lon="i"), places


def uneven_latitudes(rain):
    return rain.assign_coords(lat=[48, 44.5, 43.5]), {}


def lambert_in_km(rain):
    x, y = 4000 + 25.0 * np.arange(4), 3000 - 25.0 * np.arange(3)
    axes = {"x": ("x", x, {"units": "km"}), "y": ("y", y, {"units": "km"})}
    rain = rain.rename(lon="x", lat="y").assign_coords(axes).assign_attrs(crs="EPSG:3035")
    to_degrees = pyproj.Transformer.from_crs(3035, 4326, always_xy=True).transform
    return rain, dict(
        zip(("lon", "lat"), to_degrees(*np.meshgrid(1000 * x, 1000 * y)), strict=True)
    )


def from_year_one(rain):
    days = xr.date_range("0001-01-01", periods=len(rain), calendar="noleap")
    return rain.assign_coords(time=days), {}


@pytest.mark.parametrize("layout", [curvilinear, uneven_latitudes, lambert_in_km, from_year_one])
def test_unusual_grids_put_each_level_in_its_place(tmp_path, cli, layout):
    rain = cube(years=30, calendar="noleap")
    data, places = layout(rain)
    data = data.assign_coords({name: (data.dims[1:], values) for name, values in places.items()})
    lon, lat = (data[n].broadcast_like(data[0]).transpose(*data.dims[1:]) for n in ("lon", "lat"))
    assert cli("ingest", save(data, tmp_path / "a.nc"), "-o", tmp_path / "a.zarr")[0] == 0
    for name in ("a.nc", "a.zarr"):
        found = run(tmp_path / name, tmp_path / "out").query(lon, lat).return_level
        assert_allclose(found, levels_by_xarray(rain).values.ravel(), rtol=1e-5)


@pytest.mark.parametrize("kind", ["site", "kriged"])
def test_tiles_beyond_the_data_are_empty_or_marked(tmp_path, kind):
    grid = {"boundary": box(tmp_path, -2, 44, 30, 44.2), "resolution": 0.02}
    path = save(cube(years=30), tmp_path / "a.nc")
    result = run(path, tmp_path / "out", model={"kind": kind}, grid=grid)
    far = "no_data" if kind == "site" else "extrapolated"
    assert list(result.query([0.2, 29], 44.1).status) == ["ok", far]
