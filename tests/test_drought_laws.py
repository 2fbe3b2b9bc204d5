"""The marks' laws and the checks, against the thesis's figures for Huesca, SciPy and simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rainy import rain, records
from scipy import optimize, stats

from evgrid.diagnostics import randomness
from evgrid.events.droughts import MARKS
from evgrid.events.episodes import find_episodes
from evgrid.margins.levels import LevelRequest
from evgrid.models.drought import checks, selection, thresholds, worst
from evgrid.models.drought.bootstrap import fit_mark, safe_fit
from evgrid.models.drought.families import FAMILIES
from evgrid.models.drought.laws import Laws

YEARS = np.array([50.0, 100, 200, 500])
LOGNORMAL = ("deficit", "lognormal", np.exp(8.516 + 1.093**2 / 2) / 10, np.log(1.093))


def huesca(mark, name, mean, shape=0.0, variance=0.0):
    centre, rate = np.array([[np.log(mean), shape]]), np.log([12 * 0.019])
    return Laws(mark, name, centre, variance * np.eye(2)[None], rate, np.array([variance]))


@pytest.mark.parametrize(
    ("law", "expected", "error"),
    [
        (("duration", "geometric", 162 / 28), [16, 20, 24], {"rtol": 0}),
        (("duration", "exponential", 6.786), [17.5, 22.2, 26.9], {"atol": 0.05}),
        (("deficit", "exponential", 858.814), [2090.0, 2685.3, 3280.6], {"rtol": 1e-3}),
        (LOGNORMAL, [2196.1, 3229.0, 4521.0], {"rtol": 1e-3}),
        (("peak", "gpd", 102.078 / 1.504, -0.504), [143.1, 160.6, 173.0], {"rtol": 1e-3}),
        (("spells", "poisson", 0.571), [3, 3, 3], {"rtol": 0}),
    ],
)
def test_return_values(law, expected, error):
    levels, _ = huesca(*law).levels(LevelRequest((50, 100, 200), convention="recurrence"))
    assert_allclose(levels[0, :, 0], expected, **error)


def test_a_period_without_a_drought_is_empty_and_the_conventions_differ():
    law = huesca("deficit", "exponential", 100)
    levels, too_short = law.levels(LevelRequest((4, 10)))
    assert np.isnan(levels[:, 0]).all() and too_short[0]
    assert levels[0, 1, 0] == pytest.approx(100 * np.log(0.228 / -np.log(0.9)))


def test_durations_are_shifted_once():
    excess = np.array([[6.0] * 22 + [5.0] * 6])  # 28 durations that total 190
    (mean,), _ = (family := FAMILIES["geometric"]).fit(excess)
    assert (1 / (1 + mean), 1 + mean) == pytest.approx((0.14737, 6.786), abs=5e-4)
    assert 2 - 2 * family.log_density(mean, 0, excess).sum() == pytest.approx(160.88, abs=0.01)
    level = huesca("duration", "exponential", mean).levels(LevelRequest((100,), 0.9, "recurrence"))
    assert level[0][0].item() == pytest.approx(19.09, abs=0.01)


@pytest.mark.parametrize("method", worst.METHODS.values())
def test_the_worst_drought_where_every_method_is_exact(method):
    mean, sd, median = method(huesca("deficit", "exponential", 1 / 0.0012), YEARS)[..., 0]
    assert_allclose(
        [*mean, sd[1], median[1]], [2509.0, 3086.6, 3664.2, 4427.8, 1068.8, 2911.1], atol=0.2
    )
    mean = method(huesca("duration", "exponential", 1 / 0.147), YEARS)[0, :, 0]
    assert_allclose(mean, [21.48, 26.20, 30.91, 37.15], atol=0.01)
    expected = [
        [150.6, 166.3, 177.4, 187.2],
        [28.0, 19.8, 14.0, 8.86],
        [153.8, 168.6, 179.0, 188.2],
    ]
    assert_allclose(
        method(huesca("peak", "gpd", 102.078 / 1.5, -0.5), YEARS)[..., 0], expected, atol=0.1
    )


def test_the_worst_lognormal_drought():
    law = huesca(*LOGNORMAL)
    assert_allclose(
        worst.penultimate_gev(law, YEARS)[2][:, 0], [0.330, 0.308, 0.290, 0.270], atol=1e-3
    )
    expected = [[3589.7, 4910.9, 6535.0, 9227.3], [2711.7, 3876.2, 5321.3, 7738.6]]
    assert_allclose(worst.penultimate(law, YEARS)[::2, :, 0], expected, 1e-3)
    assert_allclose(worst.exact(law, YEARS)[0, :, 0], [3530, 4853, 6478, 9171], 1e-3)
    assert worst.ultimate(law, YEARS)[0, 0, 0] == pytest.approx(3069, rel=1e-3)


PEERS = {
    "weibull": stats.weibull_min(1.3, scale=5),
    "gamma": stats.gamma(0.7, scale=5),
    "lognormal": stats.lognorm(0.8, scale=5),
    "gpd": stats.genpareto(-0.2, scale=5),
    "negative-binomial": stats.nbinom(0.6, 0.1),
}


@pytest.mark.parametrize("name", PEERS)
def test_a_family_is_scipy_s(name):
    family, peer = FAMILIES[name], PEERS[name]
    sample = peer.rvs(40, random_state=0).astype(float)
    mean, shape = family.fit(np.append(sample, np.nan)[None])[:, 0]
    if family.is_discrete:

        def of_size(size):
            return stats.nbinom(size, size / (size + sample.mean()))

        best = optimize.minimize_scalar(lambda n: -of_size(n).logpmf(sample).sum(), bounds=(0.1, 9))
        peer = of_size(best.x)
    else:
        peer = peer.dist(*peer.dist.fit(sample, floc=0))
    variates, density = np.array([0.1, 1, 4]), peer.logpmf if family.is_discrete else peer.logpdf
    assert mean == pytest.approx(peer.mean(), rel=1e-3)
    assert_allclose(family.quantile(mean, shape, variates), peer.isf(np.exp(-variates)), 1e-3)
    assert_allclose(family.variate(mean, shape, sample), -peer.logsf(sample), 2e-3)
    assert_allclose(family.log_density(mean, shape, sample), density(sample), atol=2e-3)
    mark, rng = "duration" if family.is_discrete else "peak", np.random.default_rng(0)
    for years in (8.0, 200.0):
        counts = rng.poisson(0.228 * years, 20_000)
        marks = family.is_discrete + peer.rvs((len(counts), counts.max()), random_state=rng)
        largest = (marks * (np.arange(counts.max()) < counts[:, None])).max(axis=1)
        law, simulated = (
            huesca(mark, name, mean, shape),
            [largest.mean(), largest.std(), np.median(largest)],
        )
        assert_allclose(worst.exact(law, np.array([years])).ravel(), simulated, 0.04)
    for method in (worst.penultimate, worst.ultimate):
        assert method(law, np.array([200.0]))[0].item() == pytest.approx(largest.mean(), rel=0.1)


def test_a_fit_that_fails_falls_back():
    rows = np.array([np.linspace(5, 10, 12), np.full(12, 3.0)])
    centre, failed = safe_fit(FAMILIES["gpd"], rows)
    assert failed.all() and -1 < centre[0, 1] < 0
    assert_allclose(centre[1], [np.log(3), 0])


def test_bounds_hold_the_levels_of_the_site_s_own_thresholds():
    found, long, held = records(rain(500, 1200)), records(rain(1, 600_000, seed=1)), []
    request = LevelRequest((100,), 0.9, "recurrence")
    fits = [fit_mark(found, m, selection.USUAL[m], found.status == 0, 0).laws for m in MARKS]
    levels = np.array([laws.levels(request)[0][:, 0] for laws in fits])
    for site in range(len(found)):
        truth = find_episodes(long.signal, found.thresholds[:, [site]], found.pooling)[0]
        held.append([np.sort(getattr(truth, mark))[-500] for mark in MARKS])
    truth = np.transpose(held)
    assert_allclose(
        np.mean((levels[:, 1] <= truth) & (truth <= levels[:, 2]), axis=1), 0.9, atol=0.07
    )
    documented = [0.95, 0.95, 1.03]  # the median estimate over the truth
    assert_allclose(np.median(levels[:, 0] / truth, axis=1), documented, atol=0.05)
    assert np.all(levels[:, 4] >= levels[:, 0])
    back = fits[2].variates_of(levels[2, 2], 0.9)
    assert_allclose(back[2], np.log(100), atol=1e-3)


def test_the_predictive_level_averages_the_chance():
    law, rng = huesca("deficit", "exponential", 100, variance=0.05), np.random.default_rng(0)
    level = law.levels(LevelRequest((100,), 0.9, "recurrence"))[0][4].item()
    mean, rate = np.exp(rng.normal([[np.log(100)], [np.log(0.228)]], 0.05**0.5, (2, 10**5)))
    assert np.mean(rate * np.exp(-level / mean)) == pytest.approx(0.01, rel=0.06)


def test_the_usual_family_yields_only_to_clear_evidence():
    found = records(rain(30, 1200))
    for mark in MARKS:
        assert (
            selection.chosen_family(selection.compared(found, mark), mark) == selection.USUAL[mark]
        )
    found.whole.deficit[:] = stats.lognorm.rvs(2, size=len(found.whole.site), random_state=0)
    table = selection.compared(found, "deficit")
    assert selection.chosen_family(table, "deficit") == "lognormal"
    first = found.whole.deficit[found.whole.site == 0]
    assert table.ks_distance[0] == pytest.approx(stats.kstest(first, "expon", (0, first.mean()))[0])


def test_the_thesis_s_tests():
    order, dates = np.arange(35), np.arange(100, 501, 100)
    for _ in range(388):  # each swap makes one more pair discordant, which leaves S = −181
        i = np.flatnonzero(np.diff(order) > 0)[0]
        order[[i, i + 1]] = order[[i + 1, i]]
    assert randomness.kendall(np.arange(35), order)[1] == pytest.approx(0.010, abs=1e-3)
    two_rises = np.array([0] * 6 + [1, 1, -1, -1, -1, -1])
    assert randomness.cox_stuart(two_rises)[1] == pytest.approx(0.683, abs=1e-3)
    assert randomness.laplace(dates, 1000)[0] == pytest.approx(-1.549, abs=1e-3)
    assert randomness.military_handbook(dates, 1000)[0] == pytest.approx(13.451, abs=1e-3)


@pytest.mark.parametrize(
    "name",
    "runs_about_median runs_up_and_down rank_von_neumann".split()
    + "difference_sign cox_stuart exponential_ks".split(),
)
def test_a_test_has_its_size_and_some_power(name):
    test, samples = getattr(randomness, name), np.random.default_rng(0).exponential(size=(500, 60))
    assert 0.02 < np.mean([test(sample)[1] <= 0.05 for sample in samples]) < 0.08
    assert test(samples[0].cumsum() + 100)[1] < 0.01


def test_the_checks_find_a_drying_climate():
    def lowest(totals):
        rows = checks.checks_of(records(totals))
        return min(p for _, _, test, _, p in rows if test == "laplace")

    assert lowest(rain(1, 2400) * np.linspace(1.3, 0.7, 2400)) < 0.01 < lowest(rain(1, 2400))


def test_threshold_diagnostics():
    dates = np.sort(np.random.default_rng(0).uniform(0, 1, 4000))
    curves = thresholds.castro_curves(dates, 1, blocks=2000)  # −c·λ·∫g, with two a block
    assert_allclose(
        curves, -2 * np.outer([1 / 3, 1 / 3, 1 / 2, 1 / 2], thresholds.CASTRO_STEPS), 0.06
    )
    found = records(rain(1, 1644))
    row = thresholds.candidate_table(found)[1]
    assert row["threshold"] == found.thresholds[0, 0]
    assert row["spells"] == found.droughts.spells.sum()
    troughs, (forward, backward), _ = thresholds.gerstengarbe_werner(found)
    assert_array_equal(troughs, np.sort(troughs)[::-1])
    assert forward[-1] == pytest.approx(backward[0], abs=0.1) and forward[-1] > 1.96
