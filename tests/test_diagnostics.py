"""Site diagnostics, against R, SciPy and simulation from a known truth."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from simulated import gev, sample, series

import evgrid

BOUNDS = ["return_level_lower", "return_level_upper"]


def reference(shared, name, table):
    answers = json.loads((shared / "reference" / name).read_text())["return_levels"]
    return answers, pd.read_csv(shared / "reference/inputs" / table).iloc[:, -1]


@pytest.mark.parametrize("method", ["profile", "delta"])
def test_gev_intervals_are_evd_s(shared, method):
    answers, values = reference(shared, "gev_portpirie.json", "portpirie.csv")
    found = evgrid.level_intervals(sample(values), "event", [10, 100], method=method, interval=0.95)
    assert_allclose(found[BOUNDS].to_array().T, [a[f"{method}95"] for a in answers], rtol=1e-5)


@pytest.mark.parametrize(
    ("method", "key", "tolerance"),
    [("profile", "profile95_rate_fixed", 1e-5), ("delta", "delta95", 1e-4)],
)
def test_gpd_intervals_are_evd_s(shared, method, key, tolerance):
    answers, values = reference(shared, "gpd_rain.json", "rain.csv")
    options = {"threshold": 30, "rate": 365 * 152 / 17531, "convention": "recurrence"}
    excesses = sample(values[values > 30] - 30)
    found = evgrid.level_intervals(
        excesses, "event", [10, 100], method=method, interval=0.95, **options
    )
    assert_allclose(found[BOUNDS].to_array().T, [a[key] for a in answers], rtol=tolerance)


@given(
    st.floats(-0.3, 0.4),
    st.integers(25, 80),
    st.sampled_from([1.2, 2, 100, 1e4]),
    st.integers(0, 99),
)
def test_no_fit_at_a_profile_bound_beats_the_likelihood_ratio(shape, size, period, seed):
    values = gev(size, shape=shape, seed=seed)
    fit, found = (
        evgrid.fit_gev(sample(values), "event"),
        evgrid.level_intervals(sample(values), "event", period),
    )
    if fit.status:
        return
    assert found.return_level_lower < found.return_level < found.return_level_upper
    for bound in found[BOUNDS].to_array().values.ravel():

        def nll(parameters, level=bound):
            location, c = parameters
            scale = (level - location) / stats.genextreme.isf(1 / period, c)
            return (
                min(stats.genextreme.nnlf((c, location, scale), values), 1e9) if -2 < c < 1 else 1e9
            )

        best = optimize.minimize(nll, [fit.location, -fit["shape"]], method="Nelder-Mead").fun
        assert best > fit.nll + 1.6449**2 / 2 - 1e-3


@pytest.mark.parametrize(
    ("method", "least"), [("profile", 0.85), ("bootstrap", 0.8), ("delta", 0.78)]
)
def test_intervals_cover_the_truth(method, least):
    maxima = sample(gev((300, 60))).chunk(site=100)
    found = evgrid.level_intervals(maxima, "event", 50, method=method, replicates=199).compute()
    truth = stats.genextreme.isf(0.02, -0.1, 30, 10)
    assert (
        least
        < ((found.return_level_lower < truth) & (found.return_level_upper > truth)).mean()
        < 0.95
    )


def test_sites_that_cannot_be_fitted_say_so_and_failed_refits_are_counted():
    values = np.full((3, 12), np.nan)
    values[1], values[2] = 5, np.arange(12)
    found = evgrid.level_intervals(sample(values), "event", 100, method="bootstrap")
    assert list(found.status.values.ravel()[:2]) == [1, 3]
    assert found.n_failed[2] > 100
    assert found.return_level_lower.isnull().all()
    excesses = sample(np.random.default_rng(0).exponential(size=40))
    rare = evgrid.level_intervals(excesses, "event", [2, 100], threshold=1, rate=0.2)
    assert list(rare.status) == [7, 0]


def test_the_test_statistics_are_scipy_s():
    values = gev(50)
    fit, found = (
        evgrid.fit_gev(sample(values), "event"),
        evgrid.goodness_of_fit(sample(values), "event"),
    )
    known = {"c": -fit["shape"].item(), "loc": fit.location.item(), "scale": fit["scale"].item()}
    for name in ("ks", "ad"):
        theirs = stats.goodness_of_fit(
            stats.genextreme, values, known_params=known, statistic=name, n_mc_samples=1
        )
        assert_allclose(found[name], theirs.statistic)


@pytest.mark.parametrize(
    ("law", "step"), [("gev", 1e-9), ("gev", 2.5), ("gpd", 1e-9), ("gpd", 0.5)]
)
def test_p_values_are_uniform_for_a_true_model_even_when_rounded(law, step):
    values = (
        gev((300, 50))
        if law == "gev"
        else stats.genpareto.rvs(0.1, 0, 10, (300, 50), random_state=0)
    )
    found = evgrid.goodness_of_fit(
        sample(step * np.ceil(values / step)), "event", law, replicates=199
    )
    for p in (found.ks_p, found.ad_p):
        assert 0.04 < (p < 0.1).mean() < 0.16
        assert 0.42 < p.mean() < 0.58


def test_coarse_excesses_raise_no_false_alarms():
    values = 2.5 * np.ceil(stats.genpareto.rvs(0.1, 0, 10, (300, 50), random_state=0) / 2.5)
    found = evgrid.goodness_of_fit(sample(values), "event", "gpd", replicates=199)
    assert max((found.ks_p < 0.1).mean(), (found.ad_p < 0.1).mean()) < 0.1


def test_a_mixture_is_no_gev():
    values = np.concatenate([gev(40, 30, 3), gev(25, 70, 3, seed=1)])
    assert evgrid.goodness_of_fit(sample(values), "event").ad_p < 0.01


def yearly(values):
    return sample(values).assign_coords(event=1961 + np.arange(np.shape(values)[-1]))


def test_trend_tests_are_scipy_s():
    values = gev((30, 40)).round() + 0.2 * np.arange(40)
    values[:, 5] = np.nan
    found, years = evgrid.trend_tests(yearly(values), "event"), np.delete(np.arange(40), 5)
    assert_allclose(found.slope[0], stats.theilslopes(values[0, years], years).slope)
    assert_allclose(found.trend_p[0], stats.kendalltau(years, values[0, years]).pvalue, rtol=0.06)
    assert_allclose(found.trend_q, stats.false_discovery_control(found.trend_p))
    dated = yearly(values).assign_coords(event=xr.date_range("1961", periods=40, freq="YS"))
    xr.testing.assert_allclose(evgrid.trend_tests(dated[:, ::-1], "event"), found)


def test_changes_are_found_and_false_discoveries_are_few():
    values = gev((2000, 40))
    values[0] += 1.5 * np.arange(40)
    values[1, 20:] += 60
    values[2] = 7
    found = evgrid.trend_tests(yearly(values), "event")
    assert (found.trend_q[0] < 0.05, found.break_q[1] < 0.05, found.break_year[1]) == (1, 1, 1981)
    for test in ("trend", "break"):
        assert 0.03 < (found[f"{test}_p"] < 0.05).mean() < 0.065
        assert (found[f"{test}_q"][2:] < 0.05).sum() <= 1


def test_the_automatic_threshold_finds_where_the_tail_begins():
    chance = np.random.default_rng(0).random((365 * 40, 3, 3))
    values = np.where(chance > 0.02, 20 * (1 - chance) / 0.98, 20 - 5 * np.log(chance / 0.02))
    found = evgrid.choose_threshold(series(values))
    assert found.chosen_quantile.min() >= 0.98
    assert found.chosen_quantile.median() <= 0.985
    assert_allclose(found.mean_excess.sel(quantile=0.99).mean(), 5, rtol=0.1)
    assert_allclose(found.threshold.median(), 20, atol=1.5)


def test_plots(tmp_path):
    excesses = sample(np.random.default_rng(0).exponential(5, 200)).assign_attrs(units="$^")
    figure = evgrid.plot_diagnostics(excesses, threshold=20, rate=4)
    figure.savefig(tmp_path / "a.png")
    assert len(figure.axes) == 8
    levels = evgrid.plot_diagnostics(sample(values := gev(50))).axes[0]
    assert levels.lines[-1].get_xydata()[-1] == pytest.approx([51, values.max()])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: evgrid.level_intervals(x, "event", 10, method="profil"), "Did you mean"),
        (lambda x: evgrid.level_intervals(x, "event", 10, threshold=1), "need rate="),
        (lambda x: evgrid.goodness_of_fit(x, "time"), "No dimension"),
        (lambda x: evgrid.goodness_of_fit(x, "event", replicates=10**9), "replicates"),
        (lambda x: evgrid.plot_diagnostics(x), "Select one site"),
        (lambda x: evgrid.plot_diagnostics(x[0, :4]), "too_few_events"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(evgrid.InputError, match=message):
        call(sample(gev((2, 30))))
