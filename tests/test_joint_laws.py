"""Joint periods, curves and the posterior, against the theses' figures and known truths."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from paired import gumbel_sizes, thesis_law
from scipy import stats

import evgrid
from evgrid.dependence.copulas.crenc import MOMENTS, Crenc
from evgrid.diagnostics.goodness import _statistics
from evgrid.diagnostics.record import Record
from evgrid.margins.fit import fit_samples
from evgrid.margins.levels import LevelRequest
from evgrid.models.joint.curves import joint_curves
from evgrid.models.joint.law import Tail
from evgrid.models.joint.periods import rarities
from evgrid.models.poisson_copula import checks
from evgrid.models.poisson_copula.law import Copulas, log_tail
from evgrid.models.poisson_copula.moments import choose_moments
from evgrid.models.poisson_copula.posterior import (
    Series,
    link_posterior,
    margin_posterior,
    rate_draws,
)
from evgrid.models.poisson_copula.prior import EmptyPrior, region
from evgrid.models.poisson_copula.sampler import prior_height
from evgrid.models.poisson_copula.sensitivity import sensitivities
from evgrid.models.poisson_copula.sites import upper_bounds
from evgrid.status import Status
from evgrid.study_joint import PoissonCopula, Prior

RAIN = Prior(
    reference={"level": 20, "return_period": 0.1},
    attainable=200,
    almost_impossible=2000,
    beliefs=[
        {"level": 50, "return_period": [0.2, 5]},
        {"return_period": 100, "level": [150, 1200]},
    ],
)
BOLULLA = stats.genpareto(-0.24, scale=0.83)


def block_rate(period):
    """The yearly rate of what the thesis calls a period: a chance of 1/(2T) in a half-year."""
    return -2 * np.log1p(-0.5 / np.asarray(period))


def settled(**keys):
    settings = PoissonCopula(kind="poisson-copula", **keys)
    settings.settle(is_paired=True)
    return settings


def test_the_thesis_s_levels():
    periods, (waves, wind) = np.array([2, 10, 50, 100]), thesis_law().tails
    assert_allclose(waves.level(block_rate(periods))[0, 0], [5.662, 7.125, 8.506, 9.094], 0, 2e-3)
    found = wind.level(np.append(block_rate(periods), 0))[0, 0]
    assert_allclose(found, [19.902, 23.400, 25.722, 26.495, 31.395], 0, 2e-3)
    for *margin, count, levels in (
        (4.3, 0.73462, 0.07079, 111, [5.774, 7.204, 8.807, 9.556, 9.524]),
        (16.7, 1.1722, 0.1409, 127, [19.425, 22.236, 25.763, 27.547, 27.468]),
    ):
        tail = Tail(*margin, count / np.array([34, 34, 34, 34, 35]), True)
        assert_allclose(tail.level(1 / np.append(periods, 100)), levels, 0, 2e-3)
    near_zero = Tail(4.3, 0.7, np.array([-1e-9, 1e-9]), 3.0, True)
    assert_allclose(near_zero.level(0.01), 4.3 + 0.7 * np.log(300), 0, 1e-6)


def test_the_thesis_s_wind_gev_fails_once_its_parameters_count_as_fitted():
    maxima = stats.genextreme.ppf((np.arange(70) + 0.5) / 70, 0.2105, 16.455, 3.1449)
    samples = Record(maxima, True).simulated(999, 0)
    location, scale, shape = fit_samples(samples, True).estimates.T[..., None]
    statistics = _statistics(stats.genextreme.cdf(samples, -shape, location, scale))[1]
    assert np.mean(statistics > 2.2858) < 0.01 < np.mean(statistics > 0.4634)
    assert evgrid.goodness_of_fit(xr.DataArray(maxima, dims="year"), "year").ad_p > 0.5


def test_the_thesis_s_joint_periods():
    law = thesis_law()
    first, second, both = (p[0, 0, 0] for p in law.chances([np.array(7), np.array(24)]))
    assert_allclose(
        [1 - first, 1 - second, 1 - first - second + both], [0.942297, 0.965209, 0.924418], 0, 1e-5
    )
    assert_allclose([0.5 / (first + second - both), 0.5 / both], [6.615, 29.567], 0, 0.01)
    levels = [tail.level(block_rate(100)) for tail in law.tails]
    both = law.chances(levels)[2][0, 0, 0]
    assert_allclose([0.5 / (0.01 - both), 0.5 / both], [61.23, 272.61], 0, 0.05)
    law.coordinates[:] = 0
    assert 0.5 / law.chances(levels)[2][0, 0, 0] == pytest.approx(20_000)


def test_the_thesis_s_curves_cross_the_diagonal_where_it_says():
    law, request = thesis_law(), LevelRequest((1 / block_rate(100),), convention="recurrence")
    centre = thesis_law(draws=1)
    for curve, expected in zip(
        joint_curves(law, centre, request), ([9.511, 26.977], [8.252, 25.353]), strict=True
    ):
        points = curve.levels[0]
        first, second, _ = law.chances(list(points))
        assert_allclose(points[:, np.abs(np.log(first / second))[0, 0].argmin()], expected, 0, 2e-3)
        found = rarities(law, list(points), request)[curve.kind, None].period[0, 0]
        assert_allclose(found, request.periods[0], 1e-3)
        # The density of Gumbel's copula, times those of the margins.
        (x, y), theta = -np.log1p(-np.array([first, second])[:, 0, 0]), 1.4085
        a = (x**theta + y**theta) ** (1 / theta)
        heights = (
            np.exp(x + y - a) * (x * y) ** (theta - 1) * a ** (1 - 2 * theta) * (a + theta - 1)
        )
        heights *= stats.genextreme.pdf(points[0], 0.00084, 4.60387, 0.84983)
        heights *= stats.genextreme.pdf(points[1], 0.2105, 16.455, 3.1449)
        assert heights[curve.likeliest] > 0.99 * heights.max()


@given(
    st.sampled_from(["galambos", "husler-reiss", "tawn"]),
    st.floats(0.3, 1),
    st.floats(3, 15),
    st.floats(10, 35),
)
def test_either_is_commoner_and_both_are_rarer_than_each(name, parameter, height, speed):
    found = rarities(
        thesis_law(name, parameter), [np.array(height), np.array(speed)], LevelRequest((100,))
    )
    either, both, *alone = (
        found[k].period[0].item() for k in (("or", None), ("and", None), ("alone", 0), ("alone", 1))
    )
    assert 1 <= either <= min(alone) * (1 + 1e-9) and max(alone) <= both * (1 + 1e-9)
    assert found["given_other_below", 0].period[0].item() >= alone[0] * (1 - 1e-9)


def test_log_excesses_in_the_variable_s_units():
    tail = log_tail(20, np.array(-0.24), np.array(0.83), np.array(16.98))
    found = 1 - tail.share_above(20 * np.exp([0.405, 0.916, 1.5, 1.61, 2.02, 2.305]))
    assert_allclose(found[[0, 1, 3]], [0.4049, 0.7225, 0.9265], 0, 1e-4)
    assert_allclose(found, [0.4063, 0.7257, 0.9099, 0.9296, 0.9760, 0.9908], 0, 5e-3)
    levels = tail.level(16.98 / np.array([10, 50, 100, 500]))
    assert_allclose(np.log(levels / 20), [1.468, 2.106, 2.313, 2.680], 0, 1e-3)
    assert_allclose(
        [tail.level(0.01), upper_bounds(20, tail.shape, tail.scale)], [355.6, 635.3], 0, 0.1
    )
    yearly = stats.genextreme(0.24, 1.70574, 0.42062).cdf(np.log(levels / 20))
    assert_allclose(np.exp(-16.98 * tail.share_above(levels)), yearly, 0, 2e-5)


def test_the_rate_s_posterior():
    found = np.quantile(
        rate_draws(36, 11.3, np.random.default_rng(0)), [0.025, 0.5, 0.975], method="hazen"
    )
    assert_allclose(found, [2.231, 3.156, 4.308], 0, 2e-3)


def test_the_rain_prior():
    table = region(RAIN, 20, 3)
    assert [prior_height(table, *p) for p in ((-0.24, 0.83), (-0.5, 0.8), (-0.05, 0.8))] == [
        1,
        0,
        0,
    ]
    assert_allclose([np.interp(-0.24, table[0], row) for row in table[1:]], [0.598, 1.180], 0, 2e-3)
    higher = region(RAIN, 40, 3)
    assert np.interp(-0.24, *higher[::2]) == pytest.approx(1.180 - 0.24 * np.log(2), abs=2e-3)
    with pytest.raises(EmptyPrior, match="belief 2 cannot hold beside"):
        region(RAIN.model_copy(update={"almost_impossible": 140, "attainable": 100}), 20, 3)


def test_the_checks_statistics():
    assert_allclose(checks.combined_p(np.full(484, 0.55251)), [0.55251, 0.99816], 0, 1e-5)
    counts = np.array([0, 3, 5, 12])
    found = checks.aitchison_statistic(counts), checks.multinomial_statistic(counts)
    assert_allclose(found, [3.46566, 17.9463], 0, 1e-4)
    quantiles = BOLULLA.ppf((np.arange(5000) + 0.5) / 5000)
    assert checks.mean_excess_slope(quantiles) == pytest.approx(-0.24 / 1.24, abs=2e-3)


def test_a_margin_s_posterior_is_that_of_a_sum_over_a_grid():
    excesses = BOLULLA.rvs(40, random_state=0)
    series = Series(excesses, 20, 10, 40)
    found = margin_posterior(series, RAIN, 16_000, [0])
    shape, scale = np.mgrid[-0.8:0:120j, 0.01:1.8:120j].reshape(2, -1)
    table = region(RAIN, 20, 4)
    weights = stats.genpareto.pdf(excesses[:, None], shape, 0, scale).prod(axis=0)
    weights *= [prior_height(table, *point) for point in zip(shape, scale, strict=True)]
    assert found.status == Status.OK and found.rhat < 1.01
    for draws, nodes in zip(found.draws, (shape, scale), strict=False):
        mean = np.average(nodes, weights=weights)
        spread = np.average((nodes - mean) ** 2, weights=weights) ** 0.5
        assert_allclose([draws.mean(), draws.std()], [mean, spread], 0, 0.12 * spread)
    moved = {(row["moved"], row["to"]): row["change"] for row in sensitivities(series, RAIN, 0.01)}
    assert moved["almost_impossible", 3000] > 0 and moved["attainable", 300] > 0
    assert abs(moved["least shape", -0.9]) < 1e-3
    assert all(
        0.02 < row["p"] < 0.98
        for row in checks.margin_checks(excesses, found.draws, np.random.default_rng(0))
    )
    bunched = np.linspace(0.5, 0.6, 40)
    assert checks.margin_checks(bunched, found.draws, np.random.default_rng(0))[0]["p"] < 1e-3


def joint_series(chances, years=10):
    return [Series(BOLULLA.isf(own), 20, years, len(own)) for own in chances]


def test_gumbel_s_intervals_cover():
    truth, held = np.array([-0.24, 0.83, -0.24, 0.83, 2.25]), []
    for seed in range(8):
        both = joint_series(-np.expm1(-gumbel_sizes(2.25, 100, seed)))
        draws = link_posterior(both, np.ones(100, bool), 10, settled(), [seed]).draws[
            [0, 1, 2, 3, 5]
        ]
        held.append(np.abs(np.mean(draws < truth[:, None], axis=1) - 0.5) < 0.475)
    assert np.mean(held) > 0.85


def test_crenc_s_moment_is_found_with_its_spread():
    chances = Crenc(1.88 * np.eye(7)[[5]]).draw(0, 3000, np.random.default_rng(1))
    chosen, weights, _ = choose_moments(1 - chances, "forward")
    assert [MOMENTS[i] for i in chosen] == ["footrule"] and abs(weights[0] - 1.88) < 0.15
    unrelated = np.random.default_rng(0).uniform(size=(2, 178))
    assert not choose_moments(unrelated, "forward").chosen
    known = {"shape": [-0.2401, -0.2399], "scale": [0.8299, 0.8301]}
    settings = settled(copula="crenc", moments="footrule", prior=known)
    link = link_posterior(joint_series(chances[:, :178]), np.ones(178, bool), 10, settings, [0])
    assert link.rhat < 1.01 and link.draws[10].std() == pytest.approx(0.18, abs=0.03)


def test_pooled_margins_make_joint_storms_too_small():
    chances = -np.expm1(-gumbel_sizes(2, 20_000)) / 0.1
    chances, found = np.where(chances < 1, chances, np.nan), {}
    for mode in ("joint-only", "pooled"):
        settings, joint = settled(mode=mode, max_draws=100), np.isfinite(chances).all(axis=0)
        terms = np.median(
            link_posterior(joint_series(chances), joint, 10, settings, [0]).draws, axis=1
        )
        above = [stats.genpareto.sf([1.61], terms[i], 0, terms[i + 1]) for i in (0, 2)]
        found[mode] = Copulas(terms[5:6]).both_above(*above).item()
    assert found["joint-only"] == pytest.approx(0.071, abs=0.008) and found["pooled"] < 0.04
