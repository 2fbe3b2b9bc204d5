"""The Python functions take what a notebook has at hand, and count blocks and years afresh."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from simulated import cube, network

import evgrid
from evgrid import InputError, block_maxima, peaks_over_threshold

pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.fixture
def rain(shared):
    return xr.load_dataset(shared / "cases/grids/16-python/daily.nc").pr


def level(maxima, dim="time"):
    return evgrid.return_levels(evgrid.fit_gev(maxima, dim), [100]).return_level


def july(maxima):
    return maxima.sel(time=maxima.time.dt.month == 7)


@pytest.mark.parametrize(
    ("maxima", "expected"),
    [
        (lambda s: block_maxima(s), 98.67),
        (lambda s: block_maxima(s, "1d").resample(time="YS").max(), 98.67),
        (lambda s: block_maxima(s, "1mo").resample(time="YS").max(), 98.67),
        (lambda s: block_maxima(s, "1mo").groupby("time.year").max(), 98.67),
        (lambda s: july(block_maxima(s, "1mo")), 73.15),
        (lambda s: s.resample(time="MS").max(), 103.58),
        (lambda s: s.resample(time="ME").max(), 103.58),
        (lambda s: s.sel(time=s.resample(time="YS").map(lambda y: y.idxmax()).values), 98.67),
        (lambda s: block_maxima(s).to_series(), 98.67),
        (lambda s: block_maxima(s).values, 98.67),
        (lambda s: block_maxima(s.to_series()), 98.67),
        (lambda s: block_maxima(s.to_dataframe().reset_index()), 98.67),
        (lambda s: block_maxima(s.rename(time="valid_time")), 98.67),
        (lambda s: block_maxima(s[::-1]), 98.67),
        (lambda s: block_maxima(s.resample(time="MS").max()), 98.67),
    ],
)
def test_the_100_year_level(rain, maxima, expected):
    found = maxima(rain)
    dim = getattr(found, "dims", ["time"])[0]
    assert level(found, dim).item() == pytest.approx(expected, abs=0.02)
    bounds = evgrid.level_intervals(found, dim, [100], method="delta")
    assert bounds.return_level.item() == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(("block", "months", "count"), [("7d", [6], 30 / 7), ("100d", None, 3.65)])
def test_blocks_of_days_keep_the_count_that_they_were_given(rain, block, months, count):
    fit = evgrid.fit_gev(block_maxima(rain, block, months=months), "time")
    assert fit.blocks_per_year.item() == pytest.approx(count, rel=0.01)


@pytest.mark.parametrize("drop", [True, False])
def test_a_season_that_is_already_selected(rain, drop):
    summers = rain.where(rain.time.dt.month.isin([6, 7, 8]), drop=drop)
    with pytest.warns(UserWarning, match=r"months \[6, 7, 8\]"):
        peaks, maxima = peaks_over_threshold(summers, 25), block_maxima(summers)
    assert_allclose([peaks.years, peaks.rate], [40, 2.875])
    fit = evgrid.fit_gpd(peaks.excess, "event")
    levels = evgrid.return_levels(fit, [100], threshold=25, rate=peaks.rate).return_level
    assert_allclose([levels.item(), level(maxima).item()], [107.66, 98.02], atol=0.02)


def test_a_threshold_for_each_site(rain):
    sites = xr.concat([rain, 2 * rain], "site")
    peaks = peaks_over_threshold(sites, sites.quantile(0.99, "time"))
    assert_allclose(peaks.threshold, [36, 72])
    xr.testing.assert_allclose(peaks, peaks_over_threshold(sites, quantile=0.99))
    table = sites.assign_coords(site=["a", "b"]).T.to_pandas()
    assert_array_equal(peaks_over_threshold(table, table.quantile(0.99)[::-1]).peak, peaks.peak)


def test_a_dimension_named_location(rain):
    places = xr.concat([rain, 2 * rain], pd.Index(["Amos", "Oban"], name="location"))
    levels = level(block_maxima(places))
    assert_allclose(levels.sel(location="Oban"), 2 * 98.67, atol=0.04)
    assert_allclose(level(block_maxima(places.sel(location="Amos"))), 98.67, atol=0.02)
    peaks = peaks_over_threshold(places, quantile=0.99)
    fit = evgrid.fit_gpd(peaks.excess, "event")
    found = evgrid.return_levels(fit, [100], threshold=peaks.threshold, rate=peaks.rate)
    assert_allclose(found.return_level.sel(location="Oban"), 2 * found.return_level[0], rtol=1e-5)


def test_positions_in_metres():
    axes = {
        "x": ("site", [0, 3000, 0], {"units": "m"}),
        "y": ("site", [0, 0, 4000], {"units": "m"}),
    }
    values = xr.DataArray([1.0, 2.0, 4.0], axes, "site")
    assert evgrid.variogram(values, [0, 1e4]).distance.item() == pytest.approx(4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: block_maxima(np.ones(800)), "holds dates"),
        (lambda: block_maxima("rain.csv"), "not a str"),
        (lambda: evgrid.fit_gev(np.ones((3, 20)), "time"), "named dimensions"),
        (lambda: evgrid.fit_gev(pd.DataFrame({"a": ["x"]}), "time"), "only numbers"),
        (lambda: evgrid.variogram(pd.Series([1.0, 2.0])), "positions as coordinates"),
        (lambda: evgrid.run({"observations": {"path": cube(1)}}, "unused"), "as `data`"),
        (lambda: evgrid.run({"observations": {"data": [1, 2]}}, "unused"), "pandas or xarray"),
        (lambda: evgrid.run(pd.DataFrame({"a": [1], "b": [2]}), "unused"), "^observations.data: "),
    ],
)
def test_what_cannot_be_taken_is_an_input_error(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_tables_in_memory_give_the_result_of_their_files(tmp_path):
    study = network(tmp_path / "in")
    expected = evgrid.run(study, tmp_path / "files")
    wide = pd.read_csv(study["observations"]["path"], index_col="year")
    stations = pd.read_csv(study["observations"]["stations"], dtype={"station": str})
    long = wide.rename_axis(columns="station").stack().rename("rain")
    for data, places in [(wide.rename_axis(None), stations), (long, stations.set_index("station"))]:
        given = study | {"observations": {"data": data, "stations": places, "units": "mm"}}
        evgrid.check_study(given)
        result = evgrid.run(given, tmp_path / "memory")
        xr.testing.assert_allclose(result.grid, expected.grid)
    assert "path: observations.data\n" in (tmp_path / "memory/study.yaml").read_text()


def test_xarray_in_memory_is_run_whatever_its_packing_was(rain, tmp_path):
    tenfold = rain.copy(data=10 * rain.values)
    tenfold.encoding |= {"dtype": "int8"}
    study = {"observations": {"data": tenfold}, "model": {"kind": "site"}, "return_periods": 100}
    sites = evgrid.run(study, tmp_path / "point").sites
    assert sites.return_level.item() == pytest.approx(986.7, abs=0.2)
    grid = cube().chunk(time=500)
    found = evgrid.run(grid, tmp_path / "cube").grid.return_level.sel(return_period=100)
    assert_allclose(found, level(block_maxima(grid)).squeeze(), rtol=1e-4)
