"""Awkward records: years with gaps, coarse rounding, zeros, and too few years."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from simulated import cube, gev, network, save

import evgrid
from evgrid.events.extraction import make_reducer, without_short_records
from evgrid.events.reduction import fold
from evgrid.events.rounding import rounding_of, unrounded
from evgrid.events.samples import Samples
from evgrid.margins.levels import LevelRequest
from evgrid.models.site import site_layers
from evgrid.status import Status
from evgrid.study import Maxima, Peaks, Site

pytestmark = pytest.mark.usefixtures("no_pictures")

DAYS = pd.date_range("1981", "2020-12-31", name="date")
AUTUMN = DAYS.month.isin([9, 10, 11])
SITE = {"model": {"kind": "site"}}


def extremes_of(values, events=None, times=DAYS, cuts=()):
    reducer = make_reducer(events or Maxima(), times, list(range(1, 13)), [])
    slabs = zip([0, *cuts], np.split(values, cuts), strict=True)
    return without_short_records(reducer.finish(fold(reducer, slabs)), 5)


def levels_of(extremes, *periods, **settings):
    return site_layers(extremes, Site(kind="site", **settings), LevelRequest(periods), "mm")


def autumn_rain(sites, seed=0):
    """Autumn has nine tenths of the risk. Yearly maxima are Gumbel, at 150 with scale 10."""
    rate = np.where(AUTUMN, 0.9 / 91, 0.1 / 274.25)
    gumbel = np.random.default_rng(seed).gumbel(size=(len(DAYS), sites))
    return 150 + 10 * (np.log(rate)[:, None] + gumbel)


def run_table(folder, table, changes=None, **source):
    folder.mkdir(exist_ok=True)
    table.to_csv(folder / "values.csv")
    observations = {"path": str(folder / "values.csv"), "quantity": "x", "units": "mm"} | source
    return evgrid.run({"observations": observations} | SITE | (changes or {}), folder / "out")


def yearly(values):
    return pd.DataFrame({"a": values}, pd.Index(1981 + np.arange(len(values)), name="year"))


def said(result, words):
    return [note for note in result.summary["warnings"] if words in note]


def test_a_partial_year_has_the_likelihood_of_its_share():
    rain = autumn_rain(1)
    rain[(DAYS.year % 3 == 0) & (DAYS.month > 9)] = np.nan
    extremes = extremes_of(rain)
    values, shares = extremes["value"][0].to_numpy(), extremes["share"][0].to_numpy()
    whole = np.sort(values[shares == 1])
    bound = np.where(shares < 1, np.maximum(values, whole[len(whole) // 4]), values)
    exact = bound == values
    assert 0 < np.sum(~exact) < np.sum(shares < 1)

    def objective(at):
        law = stats.genextreme(-at[2], *at[:2])
        return -np.sum(shares * law.logcdf(bound) + exact * (law.logpdf(bound) - law.logcdf(bound)))

    options = {"xatol": 1e-7, "fatol": 1e-10}
    best = optimize.minimize(objective, [150, 10, 0.01], method="Nelder-Mead", options=options)
    assert_allclose(Samples.of(extremes).fit().estimates[0], best.x, atol=1e-4)


@pytest.mark.parametrize(("lost", "share"), [([9, 10, 11], 0.1), ([2, 3, 4, 5, 6], 0.945)])
def test_the_share_allows_for_the_season_and_the_level_is_unbiased(lost, share):
    rain = autumn_rain(600)
    rain[(DAYS.year % 2 == 0) & DAYS.month.isin(lost)] = np.nan
    extremes = extremes_of(rain)
    assert_allclose(extremes["share"][:, 1].mean(), share, atol=0.08)
    # The whole years alone are a fair sample, and have the same small-sample bias.
    weighed, whole = (
        levels_of(each, 2, 20, shape=0).return_level.mean("site")
        for each in (extremes, extremes_of(rain, Maxima(completeness=1)))
    )
    assert_allclose(weighed, whole, atol=0.6)
    assert_allclose(weighed[0], 150 + 10 * LevelRequest((2,)).variates, atol=0.6)


@given(st.lists(st.integers(1, len(DAYS) - 1), unique=True, max_size=12), st.integers(0, 9))
def test_shares_do_not_depend_on_the_chunks_or_the_other_sites(cuts, seed):
    rain, starts = autumn_rain(2, seed), np.random.default_rng(seed).integers(len(DAYS), size=9)
    for start in starts:
        rain[start : start + 150, start % 2] = np.nan
    whole = extremes_of(rain)
    xr.testing.assert_identical(extremes_of(rain, cuts=sorted(cuts)), whole)
    assert_allclose(extremes_of(rain[:, 1:])["share"][0], whole["share"][1])
    assert 0 <= whole["share"].min() < 1 == whole["share"].max()


def test_a_thinned_record_is_not_taken_for_a_partial_one():
    hours = pd.date_range("2001", "2012-12-31 23:00", freq="h")
    waves = np.random.default_rng(0).exponential(size=(len(hours), 1))
    waves[(hours.year == 2002) & (hours.hour % 3 > 0)] = np.nan
    waves[(hours.year == 2003) & (hours.hour % 4 == 0)] = np.nan
    assert_allclose(extremes_of(waves, times=hours)["share"][0, :4], [1, 0, 1, 1])


@pytest.mark.parametrize("kind", ["site", "kriged", "bayes"])
def test_a_record_storm_in_an_incomplete_year_counts(tmp_path, kind):
    study = network(tmp_path, count=6) | {"grid": {"resolution": 0.5}}
    rain = pd.DataFrame(autumn_rain(6) - 80, DAYS, [f"{i:03d}" for i in range(6)]).clip(0)
    rain.loc["2020-10-01":] = np.nan
    rain.loc["2020-09-28"] = 190 + np.arange(6)
    rain.round(1).to_csv(tmp_path / "maxima.csv")
    study["model"] = {"kind": kind} | ({"chains": 2, "max_draws": 400} if kind == "bayes" else {})
    counted = evgrid.run(study, tmp_path / "a")
    dropped = evgrid.run(study | {"events": {"completeness": 0.8}}, tmp_path / "b")
    assert (counted.sites.return_level[1] > 1.05 * dropped.sites.return_level[1]).all()
    assert set(counted.sites.n.values) == {40} and set(dropped.sites.n.values) == {39}
    assert not said(counted, "was left out")
    assert "003 (193 on 2020-09-28)" in said(dropped, "was left out")[0]
    assert "completeness" not in yaml.safe_load((tmp_path / "a/study.yaml").read_text())["events"]


def test_a_grid_names_the_record_that_it_leaves_out(tmp_path):
    rain = cube()
    rain.loc["2002-01-10":, 44.5, 0.5] = np.nan
    rain.loc["2002-01-05", 44.5, 0.5] = 300
    result = evgrid.run({"observations": {"path": save(rain, tmp_path / "a.nc")}}, tmp_path / "out")
    assert "r1c2 (300 on 2002-01-05)" in said(result, "was left out")[0]
    assert "zero_share" not in result.grid


def test_the_ranks_of_partial_years_are_a_product_limit(tmp_path):
    rain = pd.DataFrame({"a": autumn_rain(1)[:, 0]}, DAYS)
    whole = run_table(tmp_path / "a", rain).events()
    assert_allclose(np.sort(whole.return_period), 41 / np.arange(40, 0, -1))
    rain[(DAYS.year < 1991) & (DAYS.month > 6)] = np.nan
    result = run_table(tmp_path / "b", rain)
    assert_allclose(result.events().return_period.max(), result.sites.years + 1, rtol=1e-4)


@pytest.mark.parametrize("step", [0.5, 1.0, 0.5144])
@pytest.mark.parametrize("threshold", [None, 15.0, 15.3])
def test_rounded_peaks_give_the_levels_of_the_unrounded(step, threshold):
    wind = 7 * np.random.default_rng(7).weibull(2, (len(DAYS), 150))
    exact, rounded = (
        levels_of(extremes_of(values, Peaks(kind="peaks", threshold=threshold)), 100)
        for values in (wind, (np.round(wind / step) * step).astype("float32"))
    )
    assert_allclose(rounded["shape"].median(), exact["shape"].median(), atol=0.025)
    assert_allclose(rounded.return_level.median(), exact.return_level.median(), rtol=0.01)


@given(
    st.sampled_from([0.1, 0.254, 1.0, 5.0]),
    st.floats(0.15, 1),
    st.floats(0, 0.7),
    st.integers(0, 99),
)
def test_spreading_keeps_each_peak_within_its_step(step, coarseness, offset, seed):
    excesses = np.random.default_rng(seed).exponential(step / coarseness, (1, 150))
    peaks = step * (21 + excesses // step)
    peaks[0, -5:] = np.nan
    steps, threshold = rounding_of(peaks, np.array([step * (20 + offset)]))
    assert_allclose([steps[0], threshold[0]], [step, 20.5 * step], rtol=1e-4)
    moved = unrounded(peaks - threshold, steps) + threshold - peaks
    assert np.nanmax(np.abs(moved)) < step / 2 and np.isnan(moved[0, -5:]).all()
    assert not rounding_of(20 + excesses, np.array([20.0]))[0].any()


def test_a_network_keeps_one_fixed_threshold_when_its_gauges_round_differently(tmp_path):
    study = network(tmp_path, count=8) | {"events": {"kind": "peaks", "threshold": 15}}
    wind = 7 * np.random.default_rng(0).weibull(2, (len(DAYS), 8))
    wind[:, 1:] = wind[:, 1:].round()
    pd.DataFrame(wind, DAYS, [f"{i:03d}" for i in range(8)]).to_csv(tmp_path / "maxima.csv")
    result = evgrid.run(study, tmp_path / "out")
    assert np.all(result.grid["threshold"] == 15.5)
    assert_allclose(result.grid.return_level[1].mean(), 22.68, rtol=0.03)
    assert "steps of 1" in said(result, "rounded")[0]


def test_the_python_function_warns_of_rounding_or_allows_for_it():
    wind = xr.DataArray(
        7 * np.random.default_rng(7).weibull(2, (len(DAYS), 50)), dims=("time", "site")
    )
    wind, shapes = wind.assign_coords(time=DAYS.values), []
    with pytest.warns(UserWarning, match="steps of up to 1"):
        assert np.all(evgrid.peaks_over_threshold(wind.round(), 15).threshold == 15)
    for values in (wind, wind.round()):
        peaks = evgrid.peaks_over_threshold(values, quantile=0.99, allow_for_rounding=True)
        shapes.append(evgrid.fit_gpd(peaks.excess, "event")["shape"].median())
    assert_allclose(*shapes, atol=0.03)


def case(shared, tmp_path, name):
    return evgrid.run(shared / "cases" / "reports" / f"{name}.yaml", tmp_path)


def test_whole_units_give_the_likelihood_of_intervals(shared, tmp_path):
    sites = case(shared, tmp_path, "whole-units").sites
    assert_allclose([sites.return_level.item(), sites["shape"].item()], [22.41, -0.10], atol=0.03)


def test_rainless_years_give_the_wet_years_level(shared, tmp_path):
    result = case(shared, tmp_path, "rainless-years")
    assert_allclose(result.sites.return_level.item(), 84.41, atol=0.01)
    assert "rainless-years (10)" in said(result, "is zero")[0]


def test_a_dry_river_s_long_lows_are_zero(shared, tmp_path):
    result = case(shared, tmp_path, "dry-river")
    site = result.sites.isel(site=0)
    assert list(site.return_level[1:]) == [0, 0] and site.return_level_lower.min() == 0
    assert site.return_level_lower[0] < 0.55 < site.return_level_upper[0]
    assert not said(result, "too severe")


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_bounds_hold_with_zeros(tail):
    random, periods = np.random.default_rng(0), np.array([1.25, 2, 3, 20])
    law = stats.genextreme(-0.15, 24, 9) if tail == "upper" else stats.weibull_min(1.1, scale=2)
    values = law.rvs((60, 500), random_state=random) * (random.random((60, 500)) > 0.3)
    under = 1 - 1 / periods if tail == "upper" else 1 / periods
    truth = np.where(under > 0.3, law.ppf((under - 0.3) / 0.7), 0)[:, None]
    years = pd.date_range("1961", periods=60, freq="YS")
    layers = levels_of(extremes_of(values, Maxima(tail=tail), years), *periods)
    assert_allclose(layers.return_level.median("site"), truth[:, 0], rtol=0.04, atol=0.02)
    held = (layers.return_level_lower <= truth) & (truth <= layers.return_level_upper)
    assert held.mean("site").min() > 0.84


@pytest.mark.parametrize("kind", ["kriged", "bayes"])
def test_a_map_allows_for_rainless_years(tmp_path, kind):
    def desert(stations, table):
        table.iloc[:] = gev(table.shape, 24, 9, 0.1)
        table *= np.random.default_rng(0).random(table.shape) > 0.3

    model = {"kind": kind} | ({"chains": 2, "max_draws": 400} if kind == "bayes" else {})
    changes = {"model": model, "return_periods": [2, 100], "grid": {"resolution": 0.25}}
    result = evgrid.run(network(tmp_path, edit=desert) | changes, tmp_path / "out")
    truth = stats.genextreme.isf(np.array([0.5, 0.01]) / 0.7, -0.1, 24, 9)
    assert_allclose(result.grid.return_level.mean(["x", "y"]), truth, rtol=0.06)
    assert_allclose(result.grid.zero_share.mean(), 0.3, atol=0.03)
    for row in result.query(10.5, 45.5).itertuples():
        rarity = result.query(10.5, 45.5, row.return_level).return_period
        assert_allclose(rarity, row.return_period, rtol=0.02)


def test_a_grid_s_dry_cell_and_a_river_s_rarity(tmp_path):
    flow = cube(years=30).rename("q") + 0.25 * np.arange(1, 31).repeat(366)[
        :10958, None, None
    ].astype("float32")
    flow.loc["1991":"1996", 45.5, -1.5] = 0
    source = {"path": save(flow, tmp_path / "a.nc"), "quantity": "flow", "units": "mm"}
    study = {"observations": source, "events": {"tail": "lower"}, "return_periods": [2, 3, 10]}
    result = evgrid.run(study, tmp_path / "out")
    assert_allclose(result.grid.zero_share[0, :2], [0.2, 0])
    levels = result.query(-1.5, 45.5).return_level
    assert levels[2] == 0 < levels[1]
    assert_allclose(result.query(-1.5, 45.5, levels[1]).return_period, 3, rtol=0.02)


def test_a_lone_zero_is_no_floor_for_minima(tmp_path):
    minima = np.round(-gev(50, -5, 1.5, -0.2), 1)
    result = run_table(tmp_path, yearly(minima - minima.min()), {"events": {"tail": "lower"}})
    assert "zero_share" not in result.sites


def test_a_refusal_gives_the_true_cause(tmp_path):
    with pytest.raises(evgrid.InputError, match="no plausible shape"):
        run_table(tmp_path, yearly(100 - np.linspace(0.01, 3, 40) ** 3))


@pytest.mark.parametrize(
    ("years", "shape", "method", "status"),
    [
        (80, 0.1, "mle", Status.OK),
        (20, 0.0, "mle", Status.DOUBTFUL_LEVEL),
        (20, 0.0, "penalized", Status.OK),
        (30, 0.55, "mle", Status.DOUBTFUL_LEVEL),
    ],
)
def test_a_level_that_the_record_cannot_support_is_doubtful(years, shape, method, status):
    values = stats.genextreme.ppf((np.arange(years) + 0.5) / years, -shape, 30, 10)[:, None]
    extremes = extremes_of(values, times=pd.date_range("1901", periods=years, freq="YS"))
    assert levels_of(extremes, 2, 100, method=method).status.item() == status
    assert levels_of(extremes, 2, 5, method=method).status.item() == Status.OK


def test_a_tail_that_runs_far_beyond_the_record_is_doubtful():
    rain = np.random.default_rng(0).gamma(0.5, 10, (len(DAYS), 1)) + 0.1
    rain[np.random.default_rng(1).random(rain.shape) < 0.3] *= 0.2
    layers = levels_of(extremes_of(rain, Maxima(block="3d")), 2, 10)
    assert layers.return_level[1] > 3 * rain.max()
    assert layers.status.item() == Status.DOUBTFUL_SHAPE


def test_far_periods_are_warned_of_and_only_their_rows_are_doubtful(tmp_path):
    study = network(tmp_path, count=3) | SITE
    assert not said(evgrid.run(study, tmp_path / "a"), "far beyond")
    result = evgrid.run(study | {"return_periods": [10, 10_000]}, tmp_path / "b")
    assert "10,000 years and more" in said(result, "far beyond")[0]
    rows = result.query(result.sites.lon[0], result.sites.lat[0])
    assert list(rows.status) == ["ok", "doubtful_level"]


def test_init_writes_a_stable_method_for_lone_sites_and_grids(tmp_path, cli):
    yearly(gev(30)).rename(columns={"a": "precip_mm"}).to_csv(tmp_path / "a.csv")
    for file in (tmp_path / "a.csv", save(cube(), tmp_path / "b.nc")):
        study = tmp_path / f"{str(file)[-2:]}.yaml"
        assert cli("init", file, "-o", study)[0] == 0
        model = yaml.safe_load(study.read_text())["model"]
        assert model == {"kind": "site", "method": "penalized", "shape": 0.1}
