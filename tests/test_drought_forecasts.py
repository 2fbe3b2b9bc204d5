"""Covariates, regressions, selection and the alarm."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from rainy import LEVELS, WORKED, rain, records
from scipy import optimize, special, stats

from evgrid.events.episodes import Pooling, find_episodes
from evgrid.models.drought.forecast import glm
from evgrid.models.drought.forecast.covariates import COLUMNS, rows_of
from evgrid.models.drought.forecast.forecaster import Forecaster, packed_size
from evgrid.models.drought.forecast.skill import alarm_errors, crossing, held_out, skill_of
from evgrid.models.drought.forecast.stepwise import stepwise
from evgrid.models.drought.forecast.terms import design, terms_named, thesis_terms
from evgrid.models.drought.forecast.training import Course
from evgrid.study_drought import Forecast

STEPWISE = Forecast(remaining="stepwise", ending="stepwise")


def rows_in(signal):
    return rows_of(
        signal, np.vstack([LEVELS, [1]]), find_episodes(signal, LEVELS, Pooling(6, True))[0]
    )


def test_the_worked_covariates():
    rows = rows_in(WORKED)
    assert rows.month.tolist() == [1, 2, 5, 6, 8, 15, 23]
    assert rows.remaining.tolist() == [5, 4, 1, 0, 7, 0, 0]
    expected = [2, -18, 6, 142, 20, 1, 20, 1, 2, 22, 20, 1, 1, 1, 1, 2]
    assert (
        dict(zip(COLUMNS, expected, strict=False)).items()
        <= dict(zip(COLUMNS, rows.values[3], strict=True)).items()
    )
    terms = terms_named(["intt2", "rec2ei", "defpsteips", "f1*imaxt"], "droughts", "")
    assert_allclose(
        design(rows, terms, 3)[[0, 3]],
        [[1, 25, 0, 0, -5 * 1.5**0.5], [1, 4, 400, 22, 0]],
        atol=1e-9,
    )


@given(st.integers(1, 24), st.lists(st.sampled_from([70, 99, 110, 130, np.nan]), max_size=12))
def test_later_data_alter_no_covariate(month, later):
    whole, changed = rows_in(WORKED), rows_in(np.array([[*WORKED[0, :month], *later]], "f"))
    assert_array_equal(changed.values[changed.month < month], whole.values[whole.month < month])


def test_the_candidates_are_as_many_as_the_thesis_s():
    for arguments, count in ((("spells",), 65), (("droughts",), 87), (("droughts", 4), 171)):
        assert len({term.name for term in thesis_terms(*arguments)}) == count


def test_the_outlook_is_the_usual_rain_s_shortfall():
    found = records(totals := rain(1, 600))
    rows = Course(found, Forecast()).training_rows()
    t, usual = rows.month[5], totals[0].reshape(-1, 12).astype(float)
    coming = usual[:, (t + 1) % 12]
    short = found.thresholds[0, 0] - totals[0, t - 10 : t + 1].sum() - coming.mean()
    assert rows.column("shortfall")[5] == pytest.approx(short / coming.std(), abs=1e-4)


def test_the_worked_regressions():
    y = np.array([3.0, 2, 1, 0, 0, 1, 0])
    fit = glm.fit_glm(np.ones((7, 1)), glm.Response(glm.GEOMETRIC, y, y))
    assert (fit.coefficients[0], fit.deviance) == pytest.approx((0, 5.545), abs=1e-3)
    assert glm.geometric_quantile(np.array(4), 0.5) == 3
    y = (np.arange(162) < 28) * 1.0
    fit = glm.fit_glm(np.ones((162, 1)), glm.Response(glm.LOGISTIC, y, y))
    assert fit.deviance == pytest.approx(149.157, abs=1e-3)
    assert glm.criterion(117.3, 6, 162, "bic") == pytest.approx(147.8, abs=0.05)


@pytest.mark.parametrize("kind", range(4), ids=glm.KINDS)
def test_a_regression_finds_the_peak_of_scipy_s_likelihood(kind):
    rng = np.random.default_rng(kind)
    x, age = (
        np.column_stack([np.ones(300), rng.normal(size=(300, 2))]),
        rng.integers(0, 30, 300) * 1.0,
    )

    def law(beta):
        eta = x @ beta
        counts = stats.nbinom(2.0, special.expit(eta))
        return [
            stats.nbinom(1, special.expit(-eta)),
            stats.bernoulli(special.expit(eta)),
            stats.poisson(np.exp(eta)),
            stats.bernoulli(counts.pmf(age) / counts.sf(age - 1)),
        ][kind]

    y = law([-1, 0.6, 0]).rvs(random_state=rng)
    y = y.clip(0, None if kind == glm.GEOMETRIC else 1) * 1.0
    fit = glm.fit_glm(x, glm.Response(kind, y, age, 2.0), ridge=0.0)
    best = optimize.minimize(lambda beta: -law(beta).logpmf(y).sum(), [-1, 0.5, 0])
    assert_allclose(fit.coefficients, best.x, atol=1e-3)


def test_stepwise_finds_the_true_terms_and_survives_twins_and_separation():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(600), rng.normal(size=(600, 20))])
    x[:, 12], x[:, 13] = x[:, 7], 0
    y = (rng.uniform(size=600) < special.expit(x[:, 3] - x[:, 7])) * 1.0
    assert stepwise(x, glm.Response(glm.LOGISTIC, y, y), [(), (1, 2)]) in ((3, 7), (3, 12))
    separated = glm.Response(glm.LOGISTIC, (x[:, 1] > 0) * 1.0, y)
    assert 5 < glm.fit_glm(x[:, :2], separated).coefficients[1] < 50


@pytest.mark.parametrize(
    "settings",
    [STEPWISE, Forecast(hazard="negative-binomial", episodes="spells"), Forecast(ending=[])],
)
def test_a_stored_forecaster_is_the_same(settings):
    rows = Course(records(rain(1, 1200)), settings).training_rows()
    model = Forecaster.fitted(rows, settings, rows.episode)
    packed = model.packed(settings)
    assert len(packed) == packed_size(settings)
    found = Forecaster.unpacked(packed).forecast(rows, 0.9)
    assert_allclose(found[:6], model.forecast(rows, 0.9)[:6], atol=1e-4)
    assert np.all((found[[1, 4]] <= found[[0, 3]]) & (found[[0, 3]] <= found[[2, 5]]))


def test_an_episode_s_own_outcome_does_not_reach_its_forecast_or_its_terms():
    rows = Course(records(rain(1, 720)), STEPWISE).training_rows()
    own = rows.episode == np.bincount(rows.episode).argmax()
    changed = rows._replace(remaining=np.where(own, 40, rows.remaining))
    first, second = (held_out(each, STEPWISE, rows.episode) for each in (rows, changed))
    for name in ("chance", "mean_remaining"):
        assert_array_equal(getattr(first, name)[:, own], getattr(second, name)[:, own])
        assert not np.allclose(getattr(first, name), getattr(second, name))


def test_forecasts_of_simulated_rain_are_skilful_and_calibrated():
    rows = Course(records(rain(60, 1200)), Forecast()).training_rows()
    found = held_out(rows, Forecast(), rows.site % 3)
    skill = skill_of(found, 0.9)
    assert skill["brier_skill"] > 0.1 and skill["remaining_skill"] > 0.05
    for group in np.array_split(np.argsort(found.chance[0]), 5):
        assert found.chance[0, group].mean() == pytest.approx(
            np.mean(rows.remaining[group] == 0), abs=0.03
        )
    missed, false = alarm_errors(rows, found.chance[0], np.array([crossing(found)]))
    assert missed == pytest.approx(false, rel=0.03)


def test_a_late_false_alarm_costs_the_months_that_remain():
    rows = rows_in(WORKED)._replace(remaining=np.array([9, 8, 5, 0, 7, 0, 0]))
    chance = np.array([0.9, 0.1, 0.6, 0.4, 0.1, 0.8, 0.2])
    assert alarm_errors(rows, chance, np.array([0.5, 0.7])).tolist() == [[2, 2], [1 + 5, 1]]
