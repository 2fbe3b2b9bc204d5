import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from simulated import gev, sample

from evgrid import InputError, fit_gev, fit_gpd, return_levels
from evgrid.margins.levels import LevelRequest, Parameters
from evgrid.status import Status


def known(fitter, **parameters):
    fit = fitter(sample(gev(60)), "event")
    return fit.assign(parameters).assign(covariance=fit.covariance * 0, status=0)


@pytest.mark.parametrize(("shape", "level"), [(0.2, 105.47), (0, 76), (1e-12, 76), (-1e-12, 76)])
def test_shape_sign_and_near_zero_shape(shape, level):
    levels = return_levels(known(fit_gev, location=30, scale=10, shape=shape), [100])
    for name in ("return_level", "return_level_upper", "return_level_predictive"):
        assert_allclose(levels[name], level, atol=0.005)
    assert "heavy" in levels.shape_convention


def test_the_two_meanings_of_a_return_period():
    fit, peaks = known(fit_gpd, scale=5, shape=0.1), {"threshold": 20, "rate": 3}
    recurrence = return_levels(fit, [2, 100], convention="recurrence", **peaks).return_level
    assert_allclose(recurrence[1], 58.45, atol=0.005)
    assert_allclose(return_levels(fit, [1 / 0.39347], **peaks).return_level, recurrence[0], 1e-5)
    with pytest.raises(InputError, match="out of range"):
        return_levels(known(fit_gev), [1])


def test_a_period_too_short_for_the_rate_is_empty_with_a_reason():
    levels = return_levels(known(fit_gpd, scale=5, shape=0.1), [2, 50], threshold=20, rate=0.3)
    assert list(np.isnan(levels.return_level)) == [True, False]
    assert levels.status == Status.PERIOD_TOO_SHORT


def test_quadrature_matches_monte_carlo():
    mean = np.array([3.5, 2.5, 0.1, 1.0])
    covariance = np.diag([0.05, 0.08, 0.008, 0.05])
    covariance[0, 1] = covariance[1, 0] = 0.04
    covariance[1, 2] = covariance[2, 1] = -0.008
    request = LevelRequest((100,))
    found = request.levels(Parameters(mean, covariance, True, True), False)[0][:, 0]
    draws = np.random.default_rng(0).multivariate_normal(mean, covariance, 400_000).T
    (base, scale, _, rate), shape = np.exp(draws), draws[2]
    levels = base + scale / shape * ((rate / -np.log(0.99)) ** shape - 1)
    assert_allclose(found[:4], [*np.quantile(levels, [0.5, 0.05, 0.95]), levels.std()], rtol=0.01)
    above = np.maximum(1 + shape * (found[4] - base) / scale, 1e-30) ** (-1 / shape)
    assert_allclose(np.mean(-np.expm1(-rate * above)), 0.01, rtol=0.02)


@given(st.integers(0, 10_000), st.floats(-0.4, 0.5), st.integers(15, 80))
def test_levels_rise_with_the_period_inside_ordered_bounds(seed, shape, size):
    fit = fit_gev(sample(gev((100, size), shape=round(shape, 3), seed=seed)), "event")
    levels = return_levels(fit.isel(site=fit.status == 0), [2, 5, 10, 25, 50, 100])
    for name in ("return_level", "return_level_upper", "return_level_predictive"):
        assert np.all(levels[name].diff("return_period") > 0), name
    assert np.all(levels.return_level_lower < levels.return_level)
    assert np.all(levels.return_level < levels.return_level_upper)


def test_bounds_of_very_uncertain_fits_are_the_right_quantiles():
    fit = fit_gev(sample(gev((300, 10))), "event")
    fit = fit.isel(site=fit.status == 0)
    lower = return_levels(fit, [100]).return_level_lower.to_numpy()
    normal = np.random.default_rng(0).standard_normal((3, 10_000))
    location, scale, shape = (fit[k].to_numpy()[:, None] for k in ("location", "scale", "shape"))
    moves = (np.linalg.cholesky(fit.covariance.to_numpy()) @ normal).transpose(1, 0, 2)
    location, scale, shape = location + moves[0], scale * np.exp(moves[1] / scale), shape + moves[2]
    levels = location + scale * np.expm1(shape * 4.60015) / shape
    assert_allclose((levels < lower).mean(axis=1), 0.05, atol=0.015)


@given(
    st.floats(-0.5, 1), st.floats(-12, 12), st.floats(0.2, 1e4), st.floats(1e-3, 0.3), st.booleans()
)
def test_single_precision_gives_the_closed_forms(shape, log_scale, ratio, sd, logged):
    """With one parameter uncertain, the level is monotone in it."""
    request, scale = LevelRequest((1.1, 100, 1e7)), np.exp(log_scale)
    mean = np.tile(
        [np.log(ratio * scale) if logged else ratio * scale, log_scale, shape, 0], (2, 1)
    )
    covariance = np.zeros((2, 4, 4))
    covariance[0, 0, 0], covariance[1, 2, 2] = (sd if logged else sd * scale) ** 2, sd**2
    found = request.levels(Parameters(mean, covariance, False, logged), False)[0][:3]
    moves, chances = sd * stats.norm.ppf(request.chances)[:, None], 1 / np.array(request.periods)
    base = ratio * np.exp(moves) if logged else ratio + moves
    exact = [
        stats.genextreme.isf(chances, -shape, base),
        stats.genextreme.isf(chances, -shape - moves, ratio),
    ]
    assert_allclose(found / scale, np.dstack(exact), rtol=1e-5, atol=1e-5)


def test_a_site_s_levels_owe_nothing_to_its_neighbours_in_the_array():
    generator, request = np.random.default_rng(0), LevelRequest((2, 100))
    roots = generator.normal(size=(41, 4, 4)) * generator.uniform(0.01, 0.3, (41, 1, 1))
    roots[::2, 3] = 0
    mean, covariance = generator.normal(0, 0.2, (41, 4)), roots @ roots.mT
    mean[5] = np.nan
    together = request.levels(Parameters(mean, covariance, False), False)[0]
    for site in range(41):
        alone = request.levels(Parameters(mean[site], covariance[site], False), False)[0]
        np.testing.assert_array_equal(alone, together[..., site])
    assert np.isfinite(np.delete(together, 5, axis=2)).all()
