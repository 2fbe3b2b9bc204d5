"""Totals that restart, or that overlap, give each step's own rain; ordinary rain is left alone."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reading import read, read_cube
from simulated import save
from test_meanings import SEEDS, as_cube, storms

from evgrid import InputError

HOURS = pd.date_range("2003-01-01 01:00", periods=24 * 500, freq="h", name="time")


def showers(seed, times=HOURS, chance=0.03):
    random = np.random.default_rng(seed)
    rain = np.round(0.1 + random.exponential(1.5, len(times)), 1)
    return pd.Series(rain * (random.random(len(times)) < chance), times, name="rain_mm")


@given(SEEDS, st.sampled_from([2, 4]))
def test_a_forecasts_buckets_of_few_steps(tmp_path_factory, seed, steps):
    rain = storms(seed, 4, pd.date_range("2020-01-01 03:00", periods=400, freq="3h", name="time"))
    buckets = as_cube(rain.groupby(np.arange(len(rain)) // steps).cumsum(), units="mm")
    found = read_cube(save(buckets, tmp_path_factory.mktemp("c") / "a.nc"))
    assert_allclose(found[0].reshape(rain.shape), rain, atol=1e-4)


@pytest.mark.parametrize("clock", ["local", "UTC"])
def test_a_total_that_restarts_at_nine_by_a_clock_with_summer_time(tmp_path, clock):
    rain = showers(1, chance=0.1)
    local = HOURS.tz_localize("UTC").tz_convert("Australia/Sydney").tz_localize(None)
    total = rain.groupby((local - pd.Timedelta("10h")).floor("D")).cumsum().round(1)
    settings = {"timezone": "Australia/Sydney"} if clock == "local" else {}
    content = (total.set_axis(local) if settings else total).to_csv()
    found = read(tmp_path, content, **settings)[0].to_series().reindex(HOURS)
    assert_allclose(found[1:], rain[1:], atol=1e-6)


def test_a_weighing_gauge_whose_noise_is_over_its_resolution(tmp_path):
    rain = showers(2)[:3000]
    noise = np.random.default_rng(0).normal(0, 0.04, len(rain))
    found = read(tmp_path, (120 + rain.cumsum() + noise).round(2).to_csv())
    assert_allclose(found[0].to_series().reindex(rain.index)[1:], rain[1:], atol=0.25)


@given(SEEDS, st.sampled_from([("10min", 6), ("1h", 24), ("1h", 3)]))
def test_moving_totals_are_not_summed(tmp_path_factory, seed, form):
    step, window = form
    times = pd.date_range("2020-01-01", periods=24 * 6 * 40 + 1, freq=step, name="time")[1:]
    rain = showers(seed, times, 0.5 / window)
    moving = rain.rolling(window, min_periods=1).sum().round(1).abs()
    found = read(tmp_path_factory.mktemp("t"), moving.to_csv(), step="1d")[0].to_series()
    days = rain.groupby((times - pd.Timedelta(step)).floor("D")).sum()
    assert list(found.index) == list(days.index)
    assert_allclose(found, days, atol=1e-6)


@given(SEEDS, st.booleans())
def test_spells_and_evenly_spread_totals_are_no_moving_totals(tmp_path_factory, seed, spread):
    rain = storms(seed, 1)["G0"].rename("rain_mm")
    rain = rain.groupby(np.arange(len(rain)) // 6).transform("first") if spread else rain
    assert_allclose(read(tmp_path_factory.mktemp("t"), rain.to_csv())[0], rain)


def test_moving_totals_of_several_days_and_of_a_grid_are_refused(tmp_path):
    days = showers(3, pd.date_range("2000-01-01", periods=900, name="date"), 0.1)
    with pytest.raises(InputError, match=r"moving totals over 3 d.*--values total"):
        read(tmp_path, days.rolling(3, min_periods=1).sum().round(1).abs().to_csv())
    path = save(as_cube(storms(1, 4), units="mm", long_name="24-hour rain"), tmp_path / "a.nc")
    with pytest.raises(InputError, match=r"overlap.*--values total"):
        read_cube(path)
    assert_allclose(read_cube(path, values="total")[0].sum(), storms(1, 4).sum().sum(), rtol=1e-5)


def test_an_airports_special_reports_are_part_of_its_next_routine_one(tmp_path):
    routine = showers(4, HOURS[:2000] - pd.Timedelta("7min"), 0.08)
    wet = routine[routine > 0]
    specials = [
        (share * wet).round(2).shift(freq=early)
        for share, early in ((0.4, "-38min"), (0.8, "-16min"))
    ]
    found = read(tmp_path, pd.concat([routine, *specials]).sort_index().to_csv())
    assert_allclose(found[0], routine)


def test_wrfs_emptied_buckets_are_counted(tmp_path):
    rain = 5 * storms(5, 4)
    total = as_cube(rain.cumsum(), units="mm")
    terms = {"RAINNC": total % 100, "RAINC": 0 * total, "I_RAINNC": (total // 100).astype("i4")}
    run = xr.Dataset(
        {k: v.assign_attrs(units="mm") for k, v in terms.items()}, attrs={"BUCKET_MM": 100.0}
    )
    for name, part in (("a", slice(500)), ("b", slice(500, None))):
        run.isel(time=part).to_netcdf(tmp_path / f"{name}.nc")
    found = read_cube(tmp_path / "*.nc", variable="RAINC+RAINNC")
    assert_allclose(found[0].reshape(-1, 4), rain[1:], atol=1e-2)
