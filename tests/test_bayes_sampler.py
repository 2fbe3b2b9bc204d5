"""The sampler against closed forms, R's answers, and truths drawn from its own prior."""

import numpy as np
import pandas as pd
import pytest
from bayesian import (
    calibration_ranks,
    context_of,
    extremes_of,
    gaussian_field,
    honduras,
    swiss,
    thesis,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import brentq
from scipy.spatial.distance import cdist
from scipy.special import expit, ndtri
from threadpoolctl import threadpool_limits

from evgrid.margins.fit import Hazards
from evgrid.margins.levels import LevelRequest
from evgrid.models.bayes import likelihood, priors
from evgrid.models.bayes.fields import Field, Margin
from evgrid.models.bayes.levels import summarised
from evgrid.models.bayes.model import fit_bayes
from evgrid.models.bayes.prediction import Kriging
from evgrid.models.bayes.sampler import Prior
from evgrid.models.bayes.warmup import Problem, find_guide, start_chain
from evgrid.models.mixing import mixing
from evgrid.study_bayes import Bayes, Latent


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    with threadpool_limits(1):
        yield


def margin_of(links, is_peaks, threshold=0.0, per_year=1.0):
    roles = {"location": 0, "scale": 1, "shape": 2, "rate": 3}
    fields = [Field(key, roles[key], link, *[None] * 7) for key, link in links.items()]
    return Margin(tuple(fields), is_peaks, False, threshold, per_year, 0.8)


@given(
    st.sampled_from([(0, 0), (0, 1), (1, 1), (1, 2)]),
    st.booleans(),
    st.integers(-10, 30).map(lambda hundredths: hundredths / 100),
)
def test_each_link_s_likelihood_and_slopes_are_scipy_s(links, is_gev, shape):
    sample, coupling = np.array([[21.0, 25, 30, 33, 47, np.nan]]), 0.8 * (links[1] == 2)
    one = np.ones(1)
    hazards = np.array([[47.0, 25]]), np.array([[-0.6, 0.3]]) * is_gev  # two partial years
    seen = (*likelihood.packed(sample), *hazards, 200 * one, 3 * one, 4 * one)
    data = likelihood.Data(*seen, np.arange(4), np.array([*links, 0, 3]), coupling, is_gev, 1.0)

    def expected(base, scale, shape, logit):
        location = np.exp(base) if links[0] else base
        scale = np.exp(scale + coupling * base) if links[1] else scale
        own = (
            stats.genextreme(-shape, location, scale)
            if is_gev
            else stats.genpareto(shape, 0, scale)
        )
        rate = 5 * np.log(expit(logit)) + 195 * np.log(expit(-logit))
        sizes = own.logpdf(sample[0, :5]).sum() + hazards[1][0] @ own.logcdf(hazards[0][0])
        return sizes - 2 * (base - 3) ** 2 * (not is_gev) + rate

    at = np.array([3.3 if links[0] else 27, [9, 2.2, -0.4][links[1]], shape, -3.5])
    terms, slopes, _ = likelihood.evaluated(data, at[:, None])
    assert terms.sum() == pytest.approx(expected(*at))
    differences = [(expected(*(at + h)) - expected(*(at - h))) / 2e-5 for h in 1e-5 * np.eye(4)]
    assert_allclose(slopes[:, 0], differences, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("given", "column", "law"),
    [
        ({"sill": {"inverse_gamma": [2, 3]}}, 0, stats.invgamma(2, scale=3)),
        ({"sill": {"log_normal": [2, 0.5]}}, 0, stats.lognorm(0.5, scale=2)),
        ({"range": {"gamma": [4, 2]}}, 1, stats.gamma(4, scale=2)),
        ({"decay": {"uniform": [0.01, 1.99]}}, 1, stats.uniform(0.01, 1.98)),
        ({}, 0, stats.weibull_min(0.5, scale=0.16)),  # the square of an exponential
    ],
)
def test_priors_have_the_quantiles_that_they_are_given(given, column, law):
    chances = np.array([0.001, 0.2, 0.5, 0.97])
    tables = priors.prior_tables(Latent(**given), 0.4, 10)
    values = priors.values_at(tables, ndtri(chances)[:, None].repeat(3, 1))[:, column]
    assert_allclose(values, 1 / law.isf(chances) if "decay" in given else law.ppf(chances), 1e-4)


def test_normal_data_give_kriging_even_under_a_poor_guide():
    random = np.random.default_rng(0)
    distances = cdist(*[random.uniform(0, 2, (8, 2))] * 2)
    seen, precisions = random.normal(3, 0.5, 8), random.uniform(3, 30, 8)
    tables = np.log([0.3, 0.9, 1])[None, :, None].repeat(9, 2)
    prior = Prior(
        np.full(8, 2.5), np.zeros((8, 1)), distances, np.array([0]), np.array([2]), tables
    )
    observed = (
        *likelihood.packed(np.ones((8, 1))),
        *Hazards.none(8),
        np.zeros(8),
        seen,
        precisions,
    )
    data = likelihood.Data(*observed, np.array([0, -1, -1, -1]), np.zeros(4, int), 0.0, False, 1.0)
    problem = Problem(data, prior, seen[None], np.ones((1, 8)))
    wrong = data._replace(observed=seen + 0.4, precisions=precisions[::-1] / 2)
    guide, pilot = find_guide(Problem(wrong, prior, seen[None], np.ones((1, 8))), 0)
    draws = start_chain(0, problem, guide, pilot, 0).run(problem, guide, 20_000)[:, 3:11]
    covariance = 0.3 * np.exp(-distances / 0.9)
    gain = covariance @ np.linalg.inv(np.diag(1 / precisions) + covariance)
    assert_allclose(draws.mean(axis=0), 2.5 + gain @ (seen - 2.5), atol=0.012)
    assert_allclose(draws.var(axis=0), np.diag(covariance - gain @ covariance), rtol=0.07)


@pytest.mark.parametrize("is_peaks", [False, True])
def test_simulation_based_calibration(is_peaks):
    ranks = calibration_ranks(is_peaks, 80)
    assert (
        min(stats.kstest(ranks[name], "uniform").pvalue for name in ranks) > 0.01 / ranks.shape[1]
    )
    assert (abs(ranks - 0.5) < 0.4).to_numpy().mean() == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize("link", ["identity", "log"])
def test_the_swiss_posterior_is_that_of_spatialextremes(shared, link):
    fitted = fit_bayes(*swiss(shared / "reference", link))
    posterior = fitted.draws()["posterior"].to_dataset().isel(return_period=0)
    draws = np.concatenate([np.atleast_3d(each) for each in posterior.data_vars.values()], axis=-1)
    expected = pd.read_csv(shared / f"reference/latent_swiss_{link}_scale.csv")
    errors = np.hypot(expected.mcse, expected.sd / np.sqrt(mixing(draws)[1]))
    misses = (draws.mean(axis=(0, 1)) - expected["mean"]) / errors
    assert (len(misses), misses.abs().max() < 4, misses.std() < 1.3) == (13 + 4 * 79, True, True)
    assert_allclose(draws.std(axis=(0, 1)), expected.sd, rtol=0.12)
    assert (fitted.scores["max_rhat"] < 1.01, fitted.scores["min_ess"] > 400) == (True, True)


def test_the_levels_of_the_honduran_table():
    table = [
        [18.06, 21.61, 23.82, 26.76, 31.04, 35.69],
        [12.72, 14.87, 16.21, 17.99, 20.59, 23.41],
        [13.16, 15.42, 16.83, 18.70, 21.44, 24.40],
        [45.50, 56.21, 62.89, 71.77, 84.71, 98.76],
        [82.62, 103.03, 115.76, 132.69, 157.35, 184.12],
    ]
    margin = margin_of({"scale": "log", "shape": "identity", "rate": "logit"}, True, 4.5, 214)
    scale = (np.array(table)[:, -1] - 4.5) * 0.11786 / (568**0.11786 - 1)
    fields = np.broadcast_arrays(np.log(scale)[:, None], [0.11786] * 2, np.log(5.68 / (214 - 5.68)))
    request = LevelRequest((5, 10, 15, 25, 50, 100), convention="recurrence")
    assert_allclose(summarised(margin, np.array(fields), request)[0][:, 0], table, atol=0.015)


@given(st.floats(-0.4, 0.5), st.floats(0.001, 0.9), st.sampled_from([1.5, 100, 10_000]))
def test_levels_are_summaries_of_each_draw_s_own(shape, sd, period):
    normals = np.random.default_rng(0).standard_normal((3, 1, 500))
    fields = np.array([30, 2.3, shape])[:, None, None] + sd * normals * [[[10]], [[1]], [[1]]]
    margin = margin_of({"location": "identity", "scale": "log", "shape": "identity"}, False)
    law = stats.genextreme(-fields[2, 0], fields[0, 0], np.exp(fields[1, 0]))
    levels = law.isf(1 / period)
    predictive = brentq(lambda x: law.sf(x).mean() - 1 / period, levels.min(), levels.max())
    expected = [
        *np.quantile(levels, [0.5, 0.05, 0.95], method="hazen"),
        levels.std(ddof=1),
        predictive,
    ]
    assert_allclose(summarised(margin, fields, LevelRequest((period,)))[0].ravel(), expected, 1e-4)


@pytest.mark.parametrize("nugget", [0, 0.1])
def test_grouped_kriging_is_nearly_that_of_each_draw(nugget):
    random = np.random.default_rng(0)
    sites, places = random.uniform(0, 100, (30, 2)), random.uniform(-60, 160, (40, 2))
    lengths = 40 * random.lognormal(0, 0.8, 400)
    sills = lengths / 40 * random.lognormal(0, 0.25, 400)
    states = np.column_stack([sills, lengths, nugget * random.exponential(1, 400) ** 2])
    residuals = gaussian_field(random, sites, 1, 40) + 0.2 * random.standard_normal((400, 30))
    apart, across, exact = cdist(sites, sites), cdist(places, sites), []
    for (sill, length, own), values in zip(states, residuals, strict=True):
        cross = sill * np.exp(-across / length)
        weights = cross @ np.linalg.inv(sill * np.exp(-apart / length) + own * np.eye(30))
        exact.append([weights @ values, sill + own - (weights * cross).sum(axis=1)])
    means, variances = np.moveaxis(exact, 0, -1)
    mean, sd = Kriging(states, residuals, apart, np.zeros(30)).at(across)
    total = np.sqrt(variances.mean(axis=1) + means.var(axis=1))
    assert np.abs((mean - means).mean(axis=1) / total).max() < 0.03
    assert_allclose(np.sqrt((sd**2).mean(axis=1) + mean.var(axis=1)), total, rtol=0.02)


def test_the_latent_gev_recovers_the_surfaces_of_mexico_city():
    lon = -99 - np.array([11764, 11959, 20414, 3032, 14999, 20460, 17717, 7388, 9659]) / 1e5
    lat = 19 + np.array([38441, 42461, 32515, 53297, 31448, 52908, 60254, 36079, 65822]) / 1e5
    truth = [132.50835 + 1.06559 * lon - 1.28067 * lat, 68.12825 + 0.53656 * lon - 0.72515 * lat]
    maxima = stats.genextreme.rvs(0.04232, *truth, (968, 9), random_state=0)
    extremes = extremes_of(maxima, pd.date_range("1001", periods=968, freq="YS", unit="s"))
    context = context_of(lon, lat)
    fitted = fit_bayes(extremes, Bayes(**thesis(1)), context)
    means = fitted.draws()["posterior"].mean(("chain", "draw"))
    assert_allclose(means["location"], truth[0], atol=0.12)
    assert_allclose(means["scale"], truth[1], atol=0.09)
    assert_allclose(means["shape"], -0.04232, atol=0.09)
    assert means["shape.sill"].item() == pytest.approx(0.24, abs=0.04)
    mean, sd = fitted.surface.conditional(context.terrain.sites)
    assert_allclose(mean, np.moveaxis(fitted.surface.draws.pooled(1000).values, 0, -1), atol=1e-5)
    assert (sd**2).max() < 1e-8
    assert any("say little" in note and "scale.range" in note for note in context.notes)
    assert any("edge" in note and "location.sill (low)" in note for note in context.notes)


def test_model_4_with_a_spatial_shape_converges_and_the_ranking_finds_elevation():
    extremes, model, context, (slope, shape, level) = honduras(0)
    field = model["scale"] | {"covariates": ["mean", "elevation"]}
    model |= {"scale": field, "shape": field | {"covariates": []}}
    fitted = fit_bayes(extremes, Bayes(**model), context)
    assert (fitted.scores["max_rhat"] < 1.01, fitted.scores["min_ess"] > 400) == (True, True)
    for name, truth in (("log_scale.per_elevation", slope), ("shape.mean", shape)):
        assert fitted.parameters[name]["lower"] < truth < fitted.parameters[name]["upper"]
    sites = fitted.at_sites(extremes[0]).isel(return_period=0)
    assert ((sites.return_level_lower < level) & (sites.return_level_upper > level)).mean() > 0.85
    # The truth has no field in its shape, and the thesis's prior allows no sill under 0.01.
    assert any("edge" in note and "shape.sill (low)" in note for note in context.notes)

    model |= {"shape": "constant", "compare": True, "chains": 2, "max_draws": 400}
    table = pd.DataFrame(fit_bayes(extremes, Bayes(**model), context).tables["comparison"])
    sizes, rates = (
        table[table.stage == stage].set_index("candidate") for stage in ("sizes", "rates")
    )
    sizes = sizes.drop(["study", "study, spatial shape"])
    assert "elevation" in sizes.held_out_gain.idxmax() and sizes.index[-1] == "constant"
    assert rates.log_marginal_likelihood.idxmax() in ("constant", "study")

    # With two parameters, each criterion is known from the maximum of the likelihood.
    excesses = (extremes[0].value - 45).to_numpy()
    best = -stats.genpareto.nnlf(stats.genpareto.fit(x := excesses[excesses > 0], floc=0), x)
    constant = sizes.loc["constant"]
    assert (constant.dic, constant.waic) == pytest.approx((4 - 2 * best,) * 2, abs=1)
    assert constant.log_marginal_likelihood == pytest.approx(best - np.log(len(x)), abs=2.5)
