"""Gridded products that are easily misread, with their right values."""

import subprocess
import sys

import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose
from reading import load, read_cube

import evgrid
from evgrid import InputError

HOURLY, DAILY = [16.13, 17.05], [63.06, 89.70]
ERA5 = (48, 31.5, 219.5)
RECORD_A = (5, 88.5, 171.9)


@pytest.fixture
def grids(shared):
    return shared / "cases" / "grids"


@pytest.mark.parametrize(
    ("name", "flags", "levels", "described"),
    [
        ("01-running-total/land_hourly.nc", [], HOURLY, "hourly"),
        ("01-running-total/land_hourly.nc", ["--step", "1d"], DAILY, "daily"),
        ("02-maximum-rate/prhmax_day.nc", [], HOURLY, "hourly"),
        ("02-maximum-rate/rx1day_monthly.nc", [], DAILY, "daily"),
        ("03-mean-depth/daily_mean_of_hours.nc", [], DAILY, "daily"),
        ("03-mean-depth/daily_mean_of_hours.nc", ["--units", "m/h"], DAILY, "daily"),
        ("06-daily-from-hourly/hourly.nc", ["--step", "1d"], DAILY, "daily"),
        ("08-yearly-flux/yearmax.nc", [], DAILY, "daily"),
    ],
)
@pytest.mark.parametrize("stored", [False, True])
def test_levels(cli, grids, tmp_path, no_pictures, name, flags, levels, described, stored):
    path = grids / name
    if stored:
        assert cli("ingest", path, *flags, "-o", path := tmp_path / "x.zarr")[0] == 0
    assert cli("init", path, *([] if stored else flags), "-o", tmp_path / "s.yaml")[0] == 0
    study = tmp_path / "s.yaml"
    study.write_text(study.read_text().replace("method: penalized", "#").replace("shape: 0.1", "#"))
    result = evgrid.run(study, tmp_path / "out")
    assert_allclose(result.grid["return_level"].sel(return_period=100)[0], levels, atol=0.02)
    assert result.grid.attrs["description"].startswith(f"{described} precipitation")


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("01-running-total/land_hourly.nc", {}, (175_320, 15.0, 0.0629 * 350_640)),
        ("03-mean-depth/land_monthly.nc", {}, (240, 1139, 214.34 * 480)),
        ("04-one-hour-in-six/rate_with_bounds.nc", {"values": "total"}, (29_220, 11.5, None)),
        ("05-extra-dimension/expver.nc", {}, ERA5),
        ("05-extra-dimension/time_and_step.nc", {}, ERA5),
        ("05-extra-dimension/co_levels.nc", {}, (16, 0.467, None)),
        ("05-extra-dimension/co_levels.nc", {"select": {"level": "surface"}}, (16, 0.467, None)),
        ("05-extra-dimension/co_levels.nc", {"select": {"lev": 1}}, (16, 0.02335, None)),
        ("07-cds-download/download.zip", {}, ERA5),
        ("07-cds-download/download.nc", {}, ERA5),
        ("07-cds-download/unzipped", {"variable": "tp"}, ERA5),
        ("09-raster-stack/tif/*.tif", {"units": "mm"}, (5, 88.5, 229.1)),
        ("09-raster-stack/tif", {"units": "mm"}, (5, 88.5, 229.1)),
        ("09-raster-stack/bil/*.bil", {"units": "mm"}, (5, 88.5, 229.1)),
        ("09-raster-stack/bil", {"units": "mm"}, (5, 88.5, 229.1)),
        ("10-time-axis/hours_from.nc", {}, (5, 0.29, None)),
        ("11-wrf/wrfout_fixed_positions.nc", {"variable": "RAINNC"}, (5, 70.8, None)),
        ("11-wrf/wrfout.nc", {"variable": "RAINNC"}, (5, 70.8, None)),
        ("11-wrf/wrfout.nc", {"variable": "RAINC+RAINNC"}, RECORD_A),
        ("12-hdf5-group/*.HDF5", {}, (3, 44.25, 76.85)),
        ("13-files-that-do-not-join/steps", {}, (10, 2.5, None)),
        ("15-grib/tp.grib", {}, ERA5),
    ],
)
def test_steps_largest_and_sum(grids, name, settings, expected):
    values, *_ = read_cube(grids / name, **settings)
    steps, largest, total = expected
    assert (len(values), np.nanmax(values)) == (steps, pytest.approx(largest, rel=1e-4))
    assert total is None or np.nansum(values, dtype=float) == pytest.approx(total, rel=1e-3)


@pytest.mark.parametrize(
    "name",
    [
        *(f"10-time-axis/{n}" for n in ("absolute.nc", "yyyymmdd.nc", "julian_day.nc", "dated")),
        *(f"13-files-that-do-not-join/{n}" for n in ("tiles", "flipped", "overlap", "noon")),
    ],
)
def test_one_record_in_many_forms(grids, name):
    values, cube, cells = read_cube(grids / name)
    assert list(cube.index.strftime("%F")) == [f"2020-01-0{day}" for day in range(1, 6)]
    assert values.sum() == pytest.approx(171.9)
    day, cell = divmod(int(values.argmax()), 4)
    assert (day, *np.ravel(cells.lon_lat(np.array([cell])))) == (2, 10.25, 45.25)


@pytest.mark.parametrize("name", ["05-extra-dimension/time_and_step.nc", "15-grib/tp.grib"])
def test_forecast_steps_go_by_their_valid_times(grids, name):
    assert str(read_cube(grids / name)[1].index[0]) == "2020-01-01 07:00:00"
    assert not list((grids / name).parent.glob("*.idx"))


def test_a_rasters_cells_and_undeclared_gaps(grids):
    values, cube, cells = read_cube(grids / "09-raster-stack/tif", units="mm")
    day, cell = divmod(int(np.nanargmax(values)), 6)
    assert_allclose(np.ravel(cells.lon_lat(np.array([cell]))), [10.125, 45.075])
    assert str(cube.index[day].date()) == "2020-01-03"
    assert np.isnan(values[:, 1, 0]).all()


def test_one_hour_in_six_is_not_passed_off_as_six(grids):
    with pytest.raises(InputError, match="covers only 1 h of every 6 h"):
        read_cube(grids / "04-one-hour-in-six/rate_with_bounds.nc")
    assert "one hour's rain" in read_cube(grids / "04-one-hour-in-six/depth.nc")[1].notes[0]


def test_a_years_total_shows_means_that_were_taken_for_totals(grids):
    cube = read_cube(grids / "03-mean-depth/daily_mean_of_hours.nc", values="total")[1]
    assert "adds up to about 23 mm" in cube.notes[-1]


def test_a_mesh_and_a_lone_point_are_sites(grids):
    nodes = load(grids / "14-points/nodes.nc", variable="hs")
    assert nodes.max("time").values.tolist() == [1.33, 2.55, 3.02, 3.17]
    assert nodes.lon.values.tolist() == [-5, -4.8, -4.9, -4.6]
    point = load(grids / "14-points/one_point.nc")
    assert point.values.tolist() == [[0, 0.6, 88.5, 1.4, 6.9]]
    assert (point.lon.item(), point.lat.item()) == (10.25, 45.25)


def test_a_false_origin_in_kilometres(shared, tmp_path, no_pictures):
    result = evgrid.run(shared / "cases/reports/false-origin-km.yaml", tmp_path)
    first = result.sites.isel(site=0)
    assert_allclose([first.lon, first.lat], [13.6661, 47.6780], atol=1e-4)
    assert result.query(13.666, 47.678)["return_level"].item() == pytest.approx(109.62, abs=0.02)
    with rasterio.open(tmp_path / "geotiff/return_level_100y.tif") as raster:
        assert_allclose(raster.lnglat(), [13.73, 47.63], atol=0.01)


def test_a_file_that_the_caller_holds_open(grids, tmp_path):
    """In a process of its own, since the fault was a crash."""
    script = """if True:
        import sys, xarray, evgrid
        held = xarray.open_dataset(sys.argv[1])
        evgrid.run({"observations": {"path": sys.argv[1]}, "return_periods": 100}, sys.argv[2])
    """
    path = grids / "17-open-in-xarray/member.nc"
    subprocess.run([sys.executable, "-c", script, path, tmp_path], check=True)
    assert_allclose(np.ravel(evgrid.open_result(tmp_path).grid["return_level"]), DAILY, atol=0.02)


def test_a_climate_models_places_keep_their_days(shared):
    path = shared / "data/climate-model-samples/CanESM2_1950-2100.nc"
    with xr.open_dataset(path) as model:
        expected = (86400 * model.pr.sel(location="Vancouver")).values
    found = load(path).sel(station="Vancouver").dropna("time")
    assert_allclose(found, expected.clip(0), atol=1e-3)
