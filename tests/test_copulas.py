"""The copula library, against the theses' figures, R's evd, closed forms and simulation."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from paired import coordinates, gumbel_sizes, rank_fit
from scipy import stats
from scipy.interpolate import RegularGridInterpolator

from evgrid.dependence.copulas import concordance, crenc, empirical, families, transforms
from evgrid.dependence.copulas.fitting import fit_copula, paired_sample, ranked, starts
from evgrid.dependence.copulas.goodness import fit_p
from evgrid.dependence.copulas.likelihood import copula_likelihoods, likelihood
from evgrid.dependence.copulas.sampling import draw
from evgrid.dependence.copulas.tails import student_constant, tail
from evgrid.margins.fit import fit_samples

THESIS = {  # the parameter, χ, τ, and C and c at (0.3, 0.7); then the peaks' parameter and χ
    "gumbel": (1.4085, 0.3642, 0.2900, 0.258131, 0.884172, 1.17126, 0.1928),
    "galambos": (0.6308, 0.3333, 0.2669, 0.255182, 0.917362, 0.39099, 0.1699),
    "tawn": (0.7521, 0.3760, 0.2957, 0.258283, 0.861711, 0.40887, 0.2044),
    "husler-reiss": (0.9289, 0.2817, 0.2249, 0.248718, 0.942190, 0.70141, 0.1540),
}
EXAMPLES = [(name, row[0]) for name, row in THESIS.items()]
EXAMPLES += [("asymmetric-logistic", 2, 0.4, 0.9), ("t-ev", 4, 0.5)]
SHARE = st.floats(0.02, 0.98)
HALVES = np.full((2, 1), 0.5)


def cdf(copula, u, v):
    return families.copula(*copula, np.atleast_1d(u), np.atleast_1d(v))


def density(copula, u, v):
    value, along_x, along_y, mixed = families.exponents(*copula, -np.log([u]), -np.log([v]))
    return np.exp(-value) * (along_x * along_y + mixed) / (u * v)


@pytest.mark.parametrize("name", THESIS)
def test_the_thesis_s_derived_values(name):
    parameter, chi, tau, value, height, of_peaks, peaks_chi = THESIS[name]
    copula = coordinates(name, parameter)
    assert_allclose(
        [cdf(copula, 0.3, 0.7), density(copula, 0.3, 0.7)], [[value], [height]], 0, 1e-6
    )
    found = [families.tail_dependence(*copula), families.kendall_tau(*copula)]
    assert_allclose([*found, coordinates(name, of_peaks)[1][0]], [chi, tau, peaks_chi], 0, 1e-4)


def test_single_values():
    t, gumbel = np.array([0.3]), coordinates("gumbel", 2)
    found = [
        cdf(coordinates("tawn", 0.40887), 0.5, 0.5),
        cdf(gumbel, 0.3, 0.7),
        density(gumbel, 0.3, 0.7),
    ]
    found += [families.pickands(*coordinates(*example), t) for example in EXAMPLES[4:]]
    assert_allclose(np.ravel(found), [0.288059, 0.284878, 0.663678, 0.838973, 0.890304], 0, 1e-6)


@given(st.integers(0, 5), st.tuples(SHARE, SHARE, SHARE), SHARE, SHARE)
def test_each_is_a_max_stable_copula_with_its_density(family, shares, u, v):
    low, high = families.BOUNDS[family]
    copula = family, low + np.array(shares) * [0.8, 1, 1] * (high - low)
    assert_allclose([cdf(copula, u, 1), cdf(copula, 1, v)], [[u], [v]], 0, 1e-10)
    assert_allclose(cdf(copula, u**3, v**3), cdf(copula, u, v) ** 3, 0, 1e-10)
    step = 1e-4 * np.array([1, 1, -1, -1]), 1e-4 * np.array([1, -1, 1, -1])
    box = cdf(copula, u + step[0], v + step[1]) @ [1, -1, -1, 1] / 4e-8
    assert_allclose(box, density(copula, u, v), 2e-3, 1e-5)
    both = families.both_above(*copula, np.array([1 - u]), np.array([1 - v]))
    assert_allclose(both, 1 - u - v + cdf(copula, u, v), 0, 1e-12)


@given(st.floats(-200, 200), st.floats(1.5, 51))
def test_student_s_tail(t, dof):
    assert_allclose(
        tail(t, dof, student_constant(dof)), [stats.t.sf(t, dof), stats.t.pdf(t, dof)], 1e-9
    )


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example[0])
def test_simulated_pairs_have_the_copula_and_give_it_back(example):
    copula = coordinates(*example)
    u, v = pairs = np.exp(-draw(*copula, 5000, np.random.default_rng(0)))
    assert_allclose(np.mean((u < 0.3) & (v < 0.7)), cdf(copula, 0.3, 0.7), 0, 0.02)
    assert_allclose(concordance.kendall(u, v), families.kendall_tau(*copula), 0, 0.03)
    peak, ranks = rank_fit(example[0], pairs)
    t = np.linspace(0, 1, 11)
    truth, sizes = families.pickands(*copula, t), np.exp(ranks.logs)
    assert_allclose(families.pickands(peak.family, peak.coordinates, t), truth, 0, 0.012)
    for estimate in (empirical.cfg_estimate, empirical.pickands_estimate):
        assert_allclose(estimate(sizes, t), truth, 0, 0.025)
    if len(example) == 2:
        (parameter,) = families.named_parameters(peak.family, peak.coordinates).values()
        assert abs(parameter - example[1]) < 0.07


def test_eight_ranks():
    pairs, middle = np.array([np.arange(1.0, 9), [2, 1, 4, 3, 7, 5, 8, 6]]), np.array([0.5])
    peak, ranks = rank_fit("gumbel", pairs)
    found = [concordance.kendall(*pairs), concordance.cramer_von_mises(*pairs)]
    found += [
        f(np.exp(ranks.logs), middle)[0]
        for f in (empirical.cfg_estimate, empirical.pickands_estimate)
    ]
    assert_allclose(found, [0.642857, 0.070801, 0.665726, 0.662716], 0, 1e-6)
    theta = families.named_parameters(0, peak.coordinates)["theta"]
    assert_allclose([theta, peak.log_likelihood], [2.5685, 3.4036], 0, 1e-3)
    mixed = rank_fit("tawn", pairs)[0]
    assert mixed.on_bounds[1, 0] and families.named_parameters(3, mixed.coordinates) == {"alpha": 1}


def test_the_null_of_independence():
    null = concordance.null_statistics(70)
    assert abs(null.mean() - 0.028) < 0.002 and abs(np.quantile(null, 0.95) - 0.058) < 0.006
    assert null.max() < 0.2133


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=3, max_size=30))
def test_ties_are_ranked_as_scipy_does(rows):
    pairs = np.array(list(zip(*rows, strict=True)), float)
    assert_allclose(concordance.mean_ranks(pairs), stats.rankdata(pairs, axis=1))
    assert_allclose(concordance.kendall(*pairs), stats.kendalltau(*pairs).statistic, 0, 1e-12)


def test_rank_measures_of_identical_and_reversed_rankings():
    ranks = np.arange(20.0)
    assert_allclose(list(concordance.rank_measures(np.array([ranks, ranks])).values()), 1)
    found = concordance.rank_measures(np.array([ranks, -ranks]))
    assert found.pop("footrule") == pytest.approx(-0.50376, abs=1e-5)
    assert_allclose(list(found.values()), -1)


def censored(sizes, chance):
    excesses = np.log(chance / -np.expm1(-sizes))
    excesses = np.where(excesses > 0, excesses, np.nan)[:, (excesses > 0).any(axis=0)]
    return paired_sample(excesses, np.ones(excesses.shape[1], bool), np.zeros(2), sizes.shape[1])


def test_a_censored_fit_recovers_theta():
    sample = censored(gumbel_sizes(1.4085, 20_000), 0.05)
    for basis in (sample, ranked(sample)):
        peak = fit_copula(0, basis, starts(0, 0.2))
        assert abs(families.named_parameters(0, peak.coordinates)["theta"] - 1.4085) < 0.07
    found = empirical.estimated_pickands(ranked(sample), np.array([0.5]))
    assert_allclose(found, 2 ** (1 / 1.4085 - 1), 0, 0.02)


@pytest.mark.parametrize("is_peaks", [False, True])
def test_the_fit_test_keeps_a_true_family_and_rejects_a_false_one(is_peaks):
    rng, found = np.random.default_rng(0), []
    for copula in (coordinates("gumbel", 1.5), coordinates("asymmetric-logistic", 6, 0.3, 1)):
        sizes = draw(*copula, 1500 if is_peaks else 120, rng)
        ranks = ranked(censored(sizes, 0.1)) if is_peaks else rank_fit("gumbel", -sizes)[1]
        found.append(fit_p(ranks, fit_copula(0, ranks, starts(0, 0.3)), 199, rng))
    assert found[0] > 0.1 and found[1] < 0.02


@given(st.floats(0.01, 0.95), st.sampled_from([None, 400.0]), st.integers(0, 1000))
def test_gumbels_exact_derivatives_match_differences(chi, slots, seed):
    rng = np.random.default_rng(seed)
    values, paired = rng.exponential(size=(2, 30)), np.arange(30) > 2
    values[0, :3] = np.nan
    if slots:
        values[0, 3:9] = values[1, 9:15] = np.nan
    sample = paired_sample(values, paired, np.array([0.1, 0.0]), slots)
    point = np.array([-0.05, 0.1, 0.1, -0.1, -0.1, 0.02, chi, 0, 0])
    general = copula_likelihoods(0, point[None, 6:], sample)[0]
    assert likelihood(0, 1, point, sample, False)[0] == pytest.approx(general, 1e-10, 1e-9)
    _, gradient, hessian, _ = likelihood(0, 1, point, sample, True)
    for j, step in enumerate(1e-6 * np.eye(9)[:7]):
        above, below = (likelihood(0, 1, point + sign * step, sample, True) for sign in (1, -1))
        assert gradient[j] == pytest.approx((above[0] - below[0]) / 2e-6, 1e-5, 1e-4)
        assert_allclose(hessian[j], (above[1] - below[1]) / 2e-6, 1e-4, 1e-2)


def test_a_value_at_its_margins_end_leaves_gumbels_likelihood_finite():
    values = np.array([[0.2, 1.0, 2.0], [0.3, 0.9, 0.1]])
    sample = paired_sample(values, np.ones(3, bool), np.array([-0.5, 0.0]))
    assert np.isinf(sample.logs[0, 2])
    point = np.array([0, 0, 0, 0, 0, 0, 0.4, 0, 0])
    value = likelihood(0, 1, point, sample, False)[0]
    assert np.isfinite(value) and value == copula_likelihoods(0, point[None, 6:], sample)[0]


@pytest.mark.parametrize("stem", ["maxima_sealevel", "pot_wavesurge"])
@pytest.mark.parametrize("model", ["log", "neglog", "hr", "alog"])
def test_joint_fits_match_evd(shared, stem, model):
    reference = json.loads((shared / f"reference/bivariate_{stem}.json").read_text())
    values = pd.read_csv(shared / "reference" / reference["input"]).iloc[:, -2:].to_numpy().T
    expected, slots = reference["models"][model], reference.get("n")
    paired = np.isfinite(values).all(axis=0)
    if slots:
        values = values - np.c_[reference["threshold"]]
        values = np.where(values > 0, values, np.nan)[:, (values > 0).any(axis=0)]
        paired = np.ones(values.shape[1], bool)
    location, scale, shape = fit_samples(values, not slots).estimates.T
    sample = paired_sample((values - np.c_[location]) / np.c_[scale], paired, shape, slots)
    family = ["log", "neglog", "hr", None, "alog"].index(model)
    peak = fit_copula(family, sample, starts(family, 0.4), shape)
    deviance = 2 * sample.exact.sum(axis=1) @ np.log(scale) - 2 * peak.log_likelihood
    assert peak.converged and deviance == pytest.approx(expected["deviance"], abs=1e-4)

    def named(point):
        own = list(families.named_parameters(family, point[6:]).values())
        found = {"dep": own[0] if model in ("neglog", "hr") else 1 / own[0]}
        found |= dict(zip(("asy1", "asy2"), own[1:], strict=False))
        for side, (shift, log_scale, xi) in enumerate(point[:6].reshape(2, 3)):
            found[f"loc{side + 1}"] = location[side] + shift * scale[side]
            found |= {f"scale{side + 1}": scale[side] * np.exp(log_scale), f"shape{side + 1}": xi}
        return np.array([found[key] for key in expected["estimate"]])

    assert_allclose(named(peak.point), list(expected["estimate"].values()), 1e-3, 1e-4)
    fitted = families.pickands(family, peak.coordinates, np.array([0.75, 0.5, 0.25]))
    assert_allclose(fitted, expected["pickands_A_at_025_050_075"], 1e-4)
    assert peak.on_bounds.sum() == len(expected["on_boundary"])
    if not expected["on_boundary"]:
        free = [j for j in range(6 + peak.count) if not (slots and j in (0, 3))]
        hessian = likelihood(family, peak.count, peak.point, sample, True)[2][np.ix_(free, free)]
        slopes = np.array(
            [named(peak.point + 1e-6 * np.eye(9)[j]) - named(peak.point) for j in free]
        )
        errors = 1e6 * np.diag(slopes.T @ np.linalg.solve(-hessian, slopes)) ** 0.5
        assert_allclose(errors, [expected["se"][key] for key in expected["estimate"]], 5e-3)


def test_pickands_and_cfg_match_evd(shared):
    reference = json.loads((shared / "reference/bivariate_maxima_sealevel.json").read_text())
    expected = reference["nonparametric_pickands"]
    pairs = pd.read_csv(shared / "reference/inputs/sealevel.csv").dropna().iloc[:, 1:].to_numpy().T
    sizes, t = np.exp(rank_fit("gumbel", pairs)[1].logs), 1 - np.array(expected["t"][1:-1])
    found = {"cfg": empirical.cfg_estimate(sizes, t)}
    found["pickands"] = empirical.pickands_estimate(sizes, t, corrected=False)
    for name, values in found.items():
        assert_allclose(
            values.clip(np.maximum(t, 1 - t), 1), expected[name]["empirical_margins"][1:-1]
        )


def test_chi_and_chi_bar_match_evd(shared):
    expected = pd.read_csv(shared / "reference/chi_wavesurge.csv", index_col="u")
    ranks = rank_fit("gumbel", pd.read_csv(shared / "reference/inputs/wavesurge.csv").T)[1]
    found = empirical.chi_curves(ranks, expected.index.to_numpy(), stats.norm.ppf(0.975))
    assert_allclose(np.vstack(found).T, expected, 0, 1e-8)


def scaled(moment, weight):
    scaling = crenc.Scaling.blank(256)
    weights = weight * np.eye(7)[crenc.MOMENTS.index(moment)]
    assert crenc.normalise(weights, scaling)
    return (
        scaling,
        weights,
        np.meshgrid(*[(scaling.edges[1:] + scaling.edges[:-1]) / 2] * 2, indexing="ij"),
    )


def test_crenc_of_the_footrule():
    scaling, weights, (u, v) = scaled("footrule", 1.88)
    masses, widths = scaling.masses, np.diff(scaling.edges)
    assert_allclose([masses.sum(axis=0), masses.sum(axis=1)], [widths, widths], 2e-8)
    moments = [1 - 3 * abs(u - v), 12 * u * v - 3, np.log(masses / np.outer(widths, widths))]
    found = [*np.sum(masses * moments, axis=(1, 2)), scaling.cumulative[128, 128]]
    assert_allclose(found, [0.5808, 0.7728, 0.4610, 0.4137], 0, 1e-3)
    assert np.exp(crenc.log_likelihood(weights, scaling, HALVES)) == pytest.approx(2.898, abs=5e-3)
    assert crenc.log_likelihood(0 * weights, scaling, HALVES) == pytest.approx(0, abs=1e-9)
    copulas = crenc.Crenc(np.outer([1.88, 1.72, 0.67, 0.63, 0.66], np.eye(7)[5]))
    assert_allclose(copulas.kendall_tau(), [0.5808, 0.553, 0.269, 0.254, 0.265], 0, 1e-3)
    assert copulas.both_above(*[np.array([0.01])] * 2)[0] == pytest.approx(0.00071, abs=1e-5)
    drawn = copulas.draw(0, 4000, np.random.default_rng(0))
    assert concordance.kendall(*drawn) == pytest.approx(0.5808, abs=0.02)


def test_crenc_s_moments():
    expected = (0.6428, 0.6595, 0.6592, 0.5031, np.tanh(1), 0.3802)
    for moment, mean in zip(crenc.MOMENTS, expected, strict=False):
        scaling, _, _ = scaled(moment, 1)
        assert np.sum(scaling.masses * np.log(scaling.kernel)) == pytest.approx(mean, abs=1e-3)
    scaling, _, _ = scaled("kendall", 2)
    grown = np.expm1(-4 * scaling.edges)
    assert_allclose(
        scaling.cumulative, -np.log1p(np.outer(grown, grown) / np.expm1(-4)) / 4, 0, 1e-4
    )


def test_crenc_owes_nothing_to_the_copulas_before_it():
    scaling, rng = crenc.Scaling.blank(16), np.random.default_rng(0)
    weights = np.array([0, 0, -0.5, 0, 0, 0.9, 2])
    first = crenc.log_likelihood(weights, scaling, HALVES)
    for other in weights * (1 + rng.normal(size=(3000, 7))):
        crenc.log_likelihood(other, scaling, HALVES)
    assert crenc.log_likelihood(weights, scaling, HALVES) == pytest.approx(first, abs=1e-6)


def test_raised_thresholds():
    gumbel, floors = partial(cdf, coordinates("gumbel", 2)), (0.5, 0.7)
    assert_allclose(
        transforms.raised_levels(gumbel, floors, HALVES), [[0.84462], [0.86301]], 0, 1e-5
    )
    assert_allclose(transforms.raised_copula(gumbel, floors, HALVES), 0.35420, 0, 1e-5)
    assert_allclose(transforms.raised_copula(np.multiply, floors, np.c_[[0.3, 0.8]]), 0.24)
    rng, count = np.random.default_rng(0), 300_000
    parts = [((-1, 1), 0.3, 0.8), ((1, 1), 0.2, -0.6)]
    mixed = [
        rng.multivariate_normal(m, s * s * np.array([[1, r], [r, 1]]), count) for m, s, r in parts
    ]
    cells = (stats.rankdata(np.vstack(mixed), axis=0) - 0.5) / (2 * count)
    edges = np.linspace(0, 1, 201)
    table = np.pad(np.histogram2d(*cells.T, [edges, edges])[0].cumsum(0).cumsum(1), (1, 0)) / len(
        cells
    )
    mixture = RegularGridInterpolator([edges, edges], table)
    found = transforms.raised_copula(lambda u, v: mixture((u, v)), floors, HALVES)
    assert_allclose(found, 0.1958, 0, 2e-3)


def test_maxima_of_poisson_storms():
    gumbel = partial(cdf, coordinates("gumbel", 2))
    found = [transforms.maxima_copula(gumbel, storms, HALVES) for storms in (1, 10, 500)]
    found.append(transforms.maxima_copula(np.multiply, 10, HALVES))
    assert_allclose(np.ravel(found), [0.44402, 0.38061, 0.37532, 0.26230], 0, 1e-5)
    assert np.isnan(transforms.maxima_copula(gumbel, 0.5, HALVES))
