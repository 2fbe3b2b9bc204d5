import numpy as np
import pytest
from dependent import NINE, XY, drawn, process, sample_of
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from evgrid.dependence.correlations import CORRELATIONS
from evgrid.dependence.forms import Form
from evgrid.dependence.pairwise import Pairs, Pairwise
from evgrid.dependence.process import both_exceed
from evgrid.models.interface import Terrain
from evgrid.models.max_stable.coordinates import Coordinates
from evgrid.models.max_stable.likelihood import Independent, Joint, KnownMargins
from evgrid.models.max_stable.trend import Design, Margins
from evgrid.models.positions import Positions

APART = np.array([[0.0, 0], [1, 0]])
FORMS = [
    Form("smith"),
    Form("brown-resnick"),
    *(Form("schlather", correlation) for correlation in CORRELATIONS),
    Form("schlather-random-set", "cauchy"),
    Form("extremal-t", "powered-exponential"),
    Form("schlather", "bessel", "separable"),
    Form("schlather", "matern", "gneiting"),
]


def gaussian(a):
    return process("smith", cov11=a**-2, cov12=0, cov22=1)


def correlated(rho, family="schlather", **values):
    return process(family, range=-1 / np.log(rho), smoothness=1, **values)


def log_density(model, z1, z2):
    pairwise = Pairwise(Pairs.of(np.array([[0, 1, 0]]), APART), np.ones((2, 1), bool))
    return pairwise.sums(model, pairwise.rows(np.log([[z1], [z2]])), ()).value


def coefficient(model, offset=(1.0, 0)):
    return model.extremal_coefficient(np.array([[*offset, 0]])).item()


def test_the_closed_forms():
    assert_allclose(np.exp(log_density(gaussian(1), 1, 2)), 0.06401995, 1e-6)
    assert_allclose(coefficient(gaussian(1)), 1.3829249, 1e-6)
    assert_allclose(log_density(gaussian(0.05), 0.1, 100), -9554.7904, 1e-8)
    assert_allclose(np.exp(log_density(correlated(0.5), 1, 2)), 0.05783829, 1e-6)
    assert_allclose(coefficient(correlated(0.5)), 1.5)
    assert_allclose(
        log_density(correlated(0.5, "extremal-t", dof=1), 1, 2), np.log(0.05783829), 1e-6
    )
    discs = correlated(0.5, "schlather-random-set", diameter=1 / 0.3196915098)  # overlap 0.6
    assert_allclose(np.exp(log_density(discs, 1, 2)), 0.05701520, 1e-6)
    assert_allclose(coefficient(discs), 0.4 * 2 + 0.6 * 1.5, 1e-6)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("matern", 0.9097960),
        ("cauchy", 0.7155418),
        ("powered-exponential", 0.7021885),
        ("bessel", 0.9752222),
        ("generalised-cauchy", 1.5**-1.5),
    ],
)
def test_the_correlations(name, value):
    found = CORRELATIONS[name](np.array([0.5]), {"smoothness": 1.5, "power": 1}, False)
    assert_allclose(found.value, value, 1e-6)


@given(st.sampled_from(list(CORRELATIONS)), st.floats(0.02, 50))
def test_a_correlation_is_finite_at_any_distance_and_order(name, order):
    values = {"smoothness": min(order, 2) if name.startswith("power") else order, "power": 1.3}
    value, slopes = CORRELATIONS[name](np.geomspace(1e-17, 1e8, 200), values, True)
    assert np.isfinite([value, *slopes.values()]).all()
    assert -0.41 < value.min() <= value.max() < 1 + 1e-9


def test_the_thesis_s_parameters_give_its_coefficients():
    smith = process("smith", cov11=0.001396, cov12=0.007702, cov22=0.044424)
    schlather = process("schlather", range=0.1113, smoothness=1.9997, nugget=0.7818)
    found = [coefficient(model, NINE[1] - NINE[0]) for model in (smith, schlather)]
    assert_allclose(found, [1.4384, 1.6358], atol=2e-4)


@given(st.floats(-2, 6), st.floats(-2, 6), st.floats(0.05, 0.97), st.floats(0.2, 50))
def test_densities_are_those_of_scipy_s_distributions(u1, u2, rho, dof):
    z1, z2, b, a = np.exp(u1), np.exp(u2), np.sqrt((dof + 1) / (1 - rho**2)), 4 * rho
    r, t = (z2 / z1) ** (1 / dof), stats.t(dof + 1)
    p1, p2 = t.cdf(b * (r - rho)), t.cdf(b * (1 / r - rho))
    expected = np.log(p1 * p2 + z2 * t.pdf(b * (r - rho)) * b * r / dof) - p1 / z1 - p2 / z2
    found = log_density(correlated(rho, "extremal-t", dof=dof), z1, z2)
    assert_allclose(found, expected - 2 * (u1 + u2), atol=2e-6)
    w, v = a / 2 + (u2 - u1) / a, a / 2 - (u2 - u1) / a
    terms = special.log_ndtr([w, v]).sum(), u2 + stats.norm.logpdf(w) - np.log(a)
    expected = np.logaddexp(*terms) - special.ndtr(w) / z1 - special.ndtr(v) / z2
    assert_allclose(log_density(gaussian(a), z1, z2), expected - 2 * (u1 + u2), 1e-10, 1e-10)


@pytest.mark.parametrize("form", FORMS[:-2], ids=str)
def test_a_density_has_frechet_margins_and_its_own_extremal_coefficient(form):
    coordinates = Coordinates(form, {}, 2.0)
    model, (nodes, weights) = (
        coordinates.process(coordinates.starts(1)[0]),
        special.roots_legendre(60),
    )
    z = -1 / np.log((nodes + 1) / 2 * np.exp(-1 / 3))  # up to 3
    masses = weights / 2 * z**2 * np.exp(1 / z - 1 / 3)
    density = np.exp([[log_density(model, z1, z2) for z2 in z] for z1 in z])
    neither = 1 - 2 * -np.expm1(-1 / 3) + both_exceed(coefficient(model), 3)
    assert_allclose(masses @ density @ masses, neither, 2e-3)


def with_gaps(form):
    values = drawn(process("schlather", range=0.2, smoothness=1), NINE, 60, 0)
    values[np.random.default_rng(0).random(values.shape) < 0.1] = np.nan
    steps = (6, 2) if form.time else (1, 0)
    return sample_of(np.log(values), NINE, *steps), Coordinates(form, {}, 0.2)


def margins_of(sample):
    terrain = Terrain(sample.sites, ("x", "y"), NINE)
    return Margins(Design.of(XY, terrain, sample.values), sample.sites, sample.values)


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_gradients_are_those_of_the_likelihood(form):
    sample, coordinates = with_gaps(form)
    two_step, margins = KnownMargins(coordinates, sample.pairs, sample.values), margins_of(sample)
    for shape, start in zip((0, 0.03), coordinates.starts(3)[1:], strict=True):
        trend = margins.start() + np.r_[[0.01] * 6, shape]
        cases = (two_step, start), (Joint(two_step, margins), np.r_[start, trend])
        for function, point in (*cases, (Independent(margins), trend)):
            steps = 1e-5 * np.eye(len(point))
            slopes = [(function(point + s)[0] - function(point - s)[0]) / 2e-5 for s in steps]
            assert_allclose(function(point)[1], slopes, 2e-5, 1e-3)


def test_gaps_and_lags_add_just_the_pairs_that_were_seen():
    sample, coordinates = with_gaps(Form("schlather", "powered-exponential", "separable"))
    values = {"range": 0.2, "smoothness": 1, "time_range": 2, "time_smoothness": 1}
    model = process("schlather", time="separable", **values)
    z, expected = np.exp(sample.values).reshape(9, -1, 8)[..., :6], np.zeros(3)
    for i, j, lag in np.ndindex(9, 9, 3):
        if lag or i < j:
            rho = np.exp(-np.hypot(*(NINE[i] - NINE[j])) / 0.2 - lag / 2)
            z1, z2 = z[i, :, : 6 - lag], z[j, :, lag:]
            c = np.sqrt((z1 - z2) ** 2 + 2 * (1 - rho) * z1 * z2)
            both = (1 + (z2 - rho * z1) / c) * (1 + (z1 - rho * z2) / c) / (2 * z1 * z2) ** 2
            logs = np.log(both + (1 - rho**2) / (2 * c**3)) - (z1 + z2 + c) / (2 * z1 * z2)
            expected[lag] += np.nansum(logs)
    spatial = sample.pairs[sample.pairs.lags == 0]
    for pairs, own, total in (
        (sample.pairs, model, expected.sum()),
        (spatial, model, expected[0]),
        (spatial, process("schlather", range=0.2, smoothness=1), expected[0]),
    ):
        pairwise = KnownMargins(coordinates, pairs, sample.values).pairwise
        assert_allclose(pairwise.sums(own, pairwise.rows(sample.values), ()).value, total)


def test_the_jacobian_of_the_margins():
    sample = sample_of(np.array([[3.0], [4]]), APART, paired=False)
    design = Design(((), (), ()), ("x", "y"), Positions(0, "EPSG:4326"), {}, 0, 1)
    margins = Margins(design, sample.sites, sample.values)
    found = margins.transformed(np.array([[2, 2.5], [1, 0.8], [0.1, -0.1]]))
    z = np.exp(found.logs.ravel())
    assert_allclose(z, [2.5937425, 7.9756540], 1e-6)
    assert_allclose(log_density(correlated(0.5), *z) + found.log_jacobians.sum(), -3.2831372, 1e-6)
    assert margins.transformed(np.array([[2, 2.5], [1, 0.1], [0.1, -0.1]])) is None
