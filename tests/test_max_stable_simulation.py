import numpy as np
import pytest
from dependent import NINE, drawn, process
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from evgrid.dependence.process import both_exceed
from evgrid.dependence.simulation import simulate
from evgrid.dependence.together import chances_together

PROCESSES = [
    process("smith", cov11=0.02, cov12=0.012, cov22=0.03),
    process("brown-resnick", range=0.2, smoothness=0.8, nugget=0.1),
    process("schlather", range=0.3, smoothness=2),
    process("schlather-random-set", "matern", range=0.2, smoothness=1, diameter=0.4),
    process("extremal-t", "cauchy", range=0.4, smoothness=1, dof=3.5, nugget=0.05),
]
POINTS = np.pad(NINE, [(0, 0), (0, 1)])
each_process = pytest.mark.parametrize("truth", PROCESSES, ids=lambda each: str(each.form))


@pytest.mark.parametrize(
    ("truth", "coefficient"),
    [
        (process("smith", cov11=1, cov12=0, cov22=1), 1.383),
        (process("schlather", range=1 / np.log(2), smoothness=1), 1.5),
    ],
)
def test_a_pair_has_frechet_margins_and_the_right_coefficient(truth, coefficient):
    values = drawn(truth, np.array([[0.0, 0], [1, 0]]), 100_000, 0)
    assert_allclose((1 / values).mean(axis=1), 1, atol=0.015)
    assert_allclose(1 / (1 / values).min(axis=0).mean(), coefficient, atol=0.02)


@each_process
def test_every_pair_of_a_grid_has_its_coefficient(truth):
    points = np.array([(x, y, 0) for x in np.arange(7) / 12 for y in np.arange(7) / 12])
    rates = 1 / simulate(truth, points, 4000, np.random.default_rng(0))
    assert min(stats.kstest(column, "expon").pvalue for column in rates.T) > 1e-4
    # Each record's own mean is taken out, which leaves little noise.
    rates /= rates.mean(axis=0)
    found = 1 / np.array([np.minimum(column, rates.T).mean(axis=1) for column in rates.T])
    errors = found - truth.extremal_coefficient(points[:, None] - points)
    assert abs(errors.mean()) < 0.015
    assert np.abs(errors).max() < 0.09


@each_process
def test_chances_together_are_the_shares_of_simulated_blocks(truth):
    needed, levels = [1, 3, 7, 9], np.array([0.7, 2, 10])
    chances, errors = chances_together(truth, POINTS, needed, levels, 0)
    counts = (drawn(truth, NINE, 40_000, 1)[..., None] > levels).sum(axis=0)
    seen = np.array([(counts >= count).mean(axis=0) for count in needed])
    assert np.all(np.abs(chances - seen) < 4 * np.hypot(errors, (chances / 40_000) ** 0.5) + 1e-5)


@settings(max_examples=10)
@given(st.sampled_from(PROCESSES), st.floats(0.01, 0.4), st.floats(0, 3.14))
def test_two_places_follow_the_closed_form_however_rare_the_level(truth, distance, turn):
    points = np.array([[0, 0, 0], [distance * np.cos(turn), distance * np.sin(turn), 0]])
    levels, coefficient = np.array([1.5, 100, 1e5]), truth.extremal_coefficient(points[1:])
    (either, both), errors = chances_together(truth, points, [1, 2], levels, 0)
    assert_allclose(either, -np.expm1(-coefficient / levels), 0.01)
    assert np.all(np.abs(both - both_exceed(coefficient, levels)) < 4 * errors[1] + 0.005 * both)


def test_independent_places_are_binomial_and_one_place_twice_is_one():
    apart, levels = process("brown-resnick", range=1e-4, smoothness=1), np.array([2, 50])
    chances, _ = chances_together(apart, POINTS[:5], [1, 3, 5], levels, 0)
    assert_allclose(chances, stats.binom.sf([[0], [2], [4]], 5, -np.expm1(-1 / levels)), 0.1)
    chances, _ = chances_together(PROCESSES[1], POINTS[[0, 0, 0]], [1, 3], levels, 0)
    assert_allclose(chances, [-np.expm1(-1 / levels)] * 2, 1e-3)
