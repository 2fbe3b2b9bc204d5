import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from simulated import gev, sample

from evgrid import InputError, fit_gev, fit_gpd, return_levels
from evgrid.compiled import kernel
from evgrid.margins import quick
from evgrid.margins.fit import fit_samples
from evgrid.margins.likelihood import likelihood_terms
from evgrid.status import Status

seeds = st.integers(0, 10_000)


@pytest.mark.parametrize("is_gev", [True, False])
@pytest.mark.parametrize("shape", [-0.3, -1e-12, 0.0, 1e-12, 0.005, 0.02, 0.6])
def test_likelihood_and_derivatives(shape, is_gev):
    values, law = np.linspace(0.1, 2.4, 16), stats.genextreme if is_gev else stats.genpareto

    def terms(at):
        return np.array(likelihood_terms(values, 13, (0.1, 2.4), tuple(at), is_gev))

    at = np.array([0.05, 0.1, shape])
    expected = law.nnlf((-shape if is_gev else shape, 0.05, np.exp(0.1)), values[:13])
    assert_allclose(terms(at)[0], expected, rtol=1e-11)
    slopes = np.array([terms(at + h) - terms(at - h) for h in 1e-5 * np.eye(3)]) / 2e-5
    assert_allclose(terms(at)[1:4], slopes[:, 0], rtol=1e-5, atol=1e-6)
    assert_allclose(terms(at)[4:], slopes[:, 1:4][np.triu_indices(3)], rtol=1e-5, atol=1e-5)


def test_a_hard_sample_never_gives_an_absurd_fit():
    maxima = gev((3000, 40), 800, 250, 0.25)
    fit = fit_gev(sample(maxima), "event")
    assert (fit.status == Status.OK).mean() > 0.995
    assert np.all(fit.nll <= -stats.genextreme.logpdf(maxima, -0.25, 800, 250).sum(axis=1))
    assert_allclose(return_levels(fit, [100]).return_level.median(), 2958, rtol=0.03)


@given(seeds, st.sampled_from([1 / 86400, 1e9]), st.sampled_from(["mle", "penalized", "lmoments"]))
def test_units_order_and_gaps_do_not_matter(seed, factor, method):
    values = gev(60, seed=seed)
    mixed = np.random.default_rng(seed).permutation([*values * factor, *[np.nan] * 9])
    plain, other = (fit_gev(sample(v), "event", method=method) for v in (values, mixed))
    assert_allclose(other["shape"], plain["shape"], atol=1e-6)
    levels = [return_levels(fit, [100]).return_level_upper for fit in (plain, other)]
    assert_allclose(levels[1], levels[0] * factor, rtol=1e-4)


@pytest.mark.parametrize("method", ["mle", "penalized", "lmoments"])
def test_degenerate_sites_get_a_reason_and_others_finish(method):
    rows = [[1, 2, 3] + [np.nan] * 37, [5] * 40, [np.nan] * 40, gev(40)]
    fit = fit_gev(sample(rows), "event", method=method)
    assert list(fit.status) == [Status.TOO_FEW_EVENTS, Status.CONSTANT, Status.NO_DATA, Status.OK]
    assert list(np.isfinite(fit["scale"])) == [False, False, False, True]


@pytest.mark.parametrize("method", ["mle", "penalized"])
@pytest.mark.parametrize("count", [12, 50, 500])
@pytest.mark.parametrize("is_gev", [True, False])
def test_single_precision_does_not_matter(is_gev, count, method, monkeypatch):
    random, sites = np.random.default_rng(count), 200_000 // count
    shape, unit = random.uniform(-0.6, 1.1, (sites, 1)), 10 ** random.uniform(-9, 9, (sites, 1))
    shape[::5] *= 1e-3
    reduced = (random.gumbel if is_gev else random.exponential)(size=(sites, count))
    rows = np.expm1(shape * reduced) / shape
    rows[::3] = rows[::3].round(1)
    rows = (rows + is_gev * 10 ** random.uniform(-1, 6, (sites, 1))) * unit
    rows[random.random(rows.shape) < 0.05] = np.nan
    rows[0, 1], rows[1, 1], rows[2] = np.inf, 1e60, 1 + 1e-14 * reduced[2]
    mixed = fit_samples(rows, is_gev, method)
    padded = np.pad(rows[-11:], ((0, 0), (0, 603)), constant_values=np.nan)
    for apart, together in zip(fit_samples(padded, is_gev, method), mixed, strict=True):
        assert np.array_equal(apart, together[-11:], equal_nan=True)
    monkeypatch.setattr(quick, "fit_ordinary_rows", lambda *_: None)
    double = fit_samples(rows, is_gev, method)
    assert np.mean(mixed.estimates[:, 2] == double.estimates[:, 2]) < 0.6
    assert np.array_equal(mixed.counts, double.counts)
    assert np.array_equal(mixed.statuses, double.statuses)
    free = np.isfinite(double.nll), slice(1 - is_gev, 3)
    errors = [np.sqrt(np.einsum("sii->si", fit.covariances))[free] for fit in (mixed, double)]
    assert np.max(abs(mixed.estimates - double.estimates)[free] / errors[1]) < 1e-4
    assert_allclose(*errors, rtol=2e-3)
    assert_allclose(mixed.nll, double.nll, rtol=0, atol=1e-6 if method == "mle" else 1e-4)


def test_excesses_bunched_at_their_maximum_are_flagged():
    fit = fit_gpd(sample([9.7, 9.8, 9.9, 9.95, 10]), "event", min_count=5)
    assert fit.status == Status.SHAPE_OUT_OF_RANGE
    assert np.isnan(fit["shape"])
    assert list(fit.parameter) == ["scale", "shape"]
    with pytest.raises(InputError, match="negative"):
        fit_gpd(sample([-1, 2, 3]), "event")


def test_the_penalised_fit_is_the_penalised_optimum():
    values = gev(25, shape=0.4)
    fit = fit_gev(sample(values), "event", method="penalized")
    best = np.array([-fit["shape"], fit.location, fit["scale"]])
    nearby = best + np.vstack([np.zeros(3), 1e-3 * np.eye(3), -1e-3 * np.eye(3)])
    costs = [stats.genextreme.nnlf(p, values) + 0.5 * (p[0] / 0.2) ** 2 for p in nearby]
    assert np.argmin(costs) == 0


@pytest.mark.parametrize("method", ["mle", "lmoments"])
def test_the_covariance_matches_the_scatter_of_estimates(method):
    fit = fit_gev(sample(gev((1500, 200))), "event", method=method)
    scatter = np.cov([fit.location, fit["scale"], fit["shape"]])
    assert_allclose(np.diag(fit.covariance.mean("site")), np.diag(scatter), rtol=0.15)


def test_dask_input_stays_lazy_and_agrees():
    maxima = sample(gev((9, 40)))
    lazy = return_levels(fit_gev(maxima.chunk(site=4, event=7), "event"), [10])
    assert lazy.return_level.chunks
    assert lazy.compute().equals(return_levels(fit_gev(maxima, "event"), [10]))


def test_kernels_run_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    assert kernel(lambda x: x + 1)(1) == 2
