import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dependent import NINE, XY, drawn, fitted, process, ranked, sample_of, swiss, table_of
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der

from evgrid.dependence import empirical
from evgrid.dependence.forms import Form
from evgrid.margins.levels import LevelRequest
from evgrid.models.interface import Context, Places, Terrain
from evgrid.models.max_stable.fitting import Sample, fit_choice
from evgrid.models.max_stable.jackknife import with_margins_errors
from evgrid.models.max_stable.newton import maximise
from evgrid.models.max_stable.records import pair_up
from evgrid.models.max_stable.selection import nested_tests
from evgrid.models.max_stable.transforms import by_own_fit
from evgrid.models.max_stable.trend import Design
from evgrid.models.max_stable.trend_surface import TrendSurface
from evgrid.spatial.geometry import to_km
from evgrid.study_max_stable import Choice, Trend

SCHLATHER = Form("schlather", "powered-exponential")
REFERENCE = {
    "smith": Form("smith"),
    "schlather_powexp": SCHLATHER,
    "schlather_whitmat": Form("schlather", "matern"),
    "schlather_cauchy": Form("schlather", "cauchy"),
    "brown_resnick": Form("brown-resnick"),
    "extremal_t_powexp": Form("extremal-t", "powered-exponential"),
}


def our_name(theirs):
    stem = {"smooth": "smoothness", "shape": "shape.intercept"}.get(theirs, theirs)
    return stem.replace("loc", "location").replace("0", ".intercept").replace("_", ".per_")


def check_against(fit, expected):
    table = table_of(fit)
    assert fit.status == "ok"
    assert_allclose(-2 * fit.log_likelihood, expected["deviance"], rtol=0, atol=0.002)
    assert_allclose(fit.clic, expected["tic_exact_hessian"], rtol=0, atol=1)
    for name, estimate in expected["estimate"].items():
        own, sd = table[our_name(name)], expected["se_exact_hessian"][name]
        assert_allclose(own["estimate"], estimate, rtol=0, atol=1e-3 * sd)
        assert_allclose(own["sd"], sd, 2e-3)


@pytest.mark.parametrize("margins", ["unit_frechet", "trend_surfaces"])
@pytest.mark.parametrize("name", REFERENCE)
def test_the_swiss_fits_are_those_of_spatialextremes(shared, margins, name):
    expected = json.loads((shared / "reference/maxstable_swiss.json").read_text())[margins][name]
    maxima, positions, _ = swiss(shared / "reference")
    trend = XY if margins == "trend_surfaces" else None
    fit = fitted(REFERENCE[name], sample_of(maxima if trend else ranked(maxima), positions), trend)
    check_against(fit, expected)
    found = fit.process.extremal_coefficient(np.outer([10, 50, 100], [1, 0, 0]))
    assert_allclose(found, list(expected["extremal_coefficient"].values()), 1e-4)


def test_the_swiss_trend_surfaces_and_the_test_of_altitude(shared):
    expected = json.loads((shared / "reference/spatial_gev_swiss.json").read_text())
    maxima, positions, covariates = swiss(shared / "reference")
    sample, fits = sample_of(maxima, positions, covariates=covariates, paired=False), []
    for name, trend in ("xy", XY), ("xy_alt", Trend(location=["x", "y", "alt"], scale=["x", "y"])):
        fits.append(fitted(Form("independent"), sample, trend, nugget=None))
        check_against(fits[-1], expected[name])
    [test] = nested_tests(fits, 0)
    assert test["tested"] == ["location.per_alt"]
    assert_allclose(test["statistic"], expected["xy"]["deviance"] - expected["xy_alt"]["deviance"])
    assert test["p"] < 1e-12  # the slope is 9 of its errors


def test_the_swiss_madogram(shared):
    expected = pd.read_csv(shared / "reference/fmadogram_swiss.csv")
    chances = empirical.plotting_positions(swiss(shared / "reference")[0])
    found = empirical.madogram(*(chances[side] for side in np.triu_indices(79, 1)))
    assert_allclose(found, expected["fmadogram"], 1e-6)
    assert_allclose(
        empirical.coefficient_of_madogram(found), expected["extremal_coefficient"], 1e-6
    )


def test_sandwich_errors_cover_and_adjusted_tests_keep_their_size():
    truth = process("schlather", range=0.2, smoothness=1)
    samples = [
        sample_of(values, NINE) for values in np.split(np.log(drawn(truth, NINE, 24200, 0)), 200, 1)
    ]
    fits = [fitted(SCHLATHER, sample, smoothness=1) for sample in samples]
    logs, sandwich, naive = np.transpose(
        [(f.point[0], f.sandwich[0, 0], f.naive[0, 0]) for f in fits]
    )
    errors = np.abs(logs - np.log(0.2))
    assert abs(np.exp(np.median(logs)) - 0.2) < 0.01
    assert abs(np.sqrt(sandwich).mean() - 0.136) < 0.02
    assert 0.88 <= np.mean(errors < 1.96 * sandwich**0.5) <= 0.98
    assert 0.48 < np.mean(errors < 1.96 * naive**0.5) < 0.68
    nulls = [fitted(SCHLATHER, sample, smoothness=1, range=0.2) for sample in samples]
    p = np.array([nested_tests(list(pair), 0)[0]["p"] for pair in zip(nulls, fits, strict=True)])
    assert 0.04 <= np.mean(p < 0.1) <= 0.17


def test_a_test_of_two_parameters_and_of_one_on_its_limit():
    truth, tests = process("schlather", range=0.2, smoothness=1), []
    for values in np.split(np.log(drawn(truth, NINE, 40 * 200, 1)), 40, 1):
        sample = sample_of(values, NINE)
        fixed = ({"range": 0.2, "smoothness": 1}, {}, {"nugget": None})
        tests.append(nested_tests([fitted(SCHLATHER, sample, **each) for each in fixed], 0))
    assert [len(test["tested"]) for test in tests[0]] == [2, 3, 1]
    assert (tests[0][1]["p"], tests[0][1]["status"]) == (None, "null_on_bound")
    two, limit = (np.array([each[i]["p"] for each in tests]) for i in (0, 2))
    assert 0.35 < two.mean() < 0.65
    assert 0.25 < np.mean(limit == 1) < 0.75
    assert np.mean(limit < 0.1) < 0.25


@pytest.mark.parametrize("by_ranks", [True, False])
def test_the_errors_of_the_margins_widen_the_bounds_to_the_true_scatter(by_ranks):
    truth, found = process("brown-resnick", range=0.3, smoothness=1), []
    for values in np.split(np.log(drawn(truth, NINE, 80 * 50, 2)), 80, 1):
        sample = sample_of(ranked(values) if by_ranks else by_own_fit(values), NINE)
        fit = with_margins_errors(fitted(truth.form, sample, smoothness=1), sample, by_ranks)
        found.append((fit.point[0], fit.sandwich[0, 0] ** 0.5, fit.covariance[0, 0] ** 0.5))
    logs, usual, total = np.transpose(found)
    assert usual.mean() < 0.6 * logs.std()
    assert 0.8 < total.mean() / logs.std() < 1.25


def test_the_jackknife_finds_the_bias_of_ranks_and_the_bounds_allow_for_it():
    truth, found = process("brown-resnick", range=60, smoothness=1), []
    positions = np.random.default_rng(0).uniform(0, 800, (50, 2))
    for values in np.split(drawn(truth, positions, 30 * 20, 0), 30, 1):
        sample = sample_of(ranked(values), positions)
        fit = with_margins_errors(fitted(truth.form, sample, smoothness=1), sample, True)
        entry = table_of(fit)["range"]
        found.append((fit.point[0] - np.log(60), fit.bias[0], entry["lower"] < 60 < entry["upper"]))
    errors, biases, held = np.mean(found, axis=0)
    assert errors > 0.1
    assert 0.5 < biases / errors < 1.5
    assert held > 0.8


def test_both_ranges_of_a_space_time_process_are_recovered():
    held = {"smoothness": 1, "time_smoothness": 1}
    truth = process("schlather", time="separable", range=0.2, time_range=2, **held)
    samples = np.split(np.log(drawn(truth, NINE, 50 * 100, 0, steps=10)), 50, 1)
    fits = [fitted(truth.form, sample_of(values, NINE, 10, 2), **held) for values in samples]
    space, time = np.median([np.exp(fit.point) for fit in fits], axis=0)
    assert abs(space / 0.2 - 1) < 0.1
    assert abs(time / 2 - 1) < 0.2
    deviations = [(fit.point - np.log([0.2, 2])) / np.diag(fit.covariance) ** 0.5 for fit in fits]
    assert np.mean(np.abs(deviations) < 1.96) > 0.85


@pytest.mark.parametrize(
    ("truth", "steps"),
    [
        (process("smith", cov11=0.02, cov12=-0.01, cov22=0.03, nugget=0.2), 1),
        (process("schlather-random-set", range=0.4, smoothness=1.2, diameter=0.35), 1),
        (process("extremal-t", "bessel", range=0.05, smoothness=1, dof=3), 1),
        (process("schlather", "generalised-cauchy", range=0.1, smoothness=1, power=1.2), 1),
        (
            process(
                "schlather", time="gneiting", range=0.15, smoothness=1.3, nugget=0.1,
                time_range=1.5, time_smoothness=1.2, interaction=0.5,
            ),
            4,
        ),
    ],
    ids=lambda each: str(getattr(each, "form", "")),
)  # fmt: skip
def test_the_other_forms_recover_their_truth(truth, steps):
    values = np.log(drawn(truth, NINE, 3000, 0, steps))
    sample = sample_of(values, NINE, steps, 2 * (steps > 1))
    fit = fitted(truth.form, sample, nugget=None if truth.values["nugget"] else 0.0)
    assert fit.status == "ok"
    for name, entry in table_of(fit, 0.999).items():
        assert entry["lower"] <= truth.values[name] <= entry["upper"]


def test_an_estimate_on_a_bound_or_a_flat_likelihood_has_no_error():
    smooth = np.log(drawn(process("smith", cov11=0.02, cov12=0, cov22=0.02), NINE, 1800, 3))
    fits = [fitted(Form("brown-resnick"), sample_of(part, NINE)) for part in np.split(smooth, 6, 1)]
    fit = max(fits, key=lambda each: each.process.values["smoothness"])
    table = table_of(fit)
    assert fit.status == table["smoothness"]["status"] == "on_bound"
    assert [table["smoothness"][key] for key in ("estimate", "sd", "lower")] == [2, None, None]
    assert table["range"]["lower"] < 0.2 < table["range"]["upper"]
    unrelated = np.random.default_rng(0).gumbel(size=(9, 300))
    fit = fitted(SCHLATHER, sample_of(unrelated, NINE))
    assert fit.status == "singular"
    assert table_of(fit)["range"]["sd"] is table_of(fit)["smoothness"]["upper"] is None


def test_equal_ranks_do_not_pass_for_a_random_set_of_flat_storms():
    truth, form = (
        process("schlather", range=3, smoothness=1),
        Form("schlather-random-set", "cauchy"),
    )
    fit = fitted(form, sample_of(ranked(drawn(truth, NINE, 12, 0)), NINE))
    assert fit.process.terms(np.array([[0.1, 0, 0]])).first > 0.9999
    assert fit.status == "not_converged"


@given(st.floats(-2, 2), st.floats(-1, 3), st.floats(0.2, 2))
def test_the_optimiser_climbs_a_bent_ridge_as_far_as_its_bound(x, y, bound):
    bounds = np.array([[-3, -3], [bound, 5]])
    start = np.array([min(x, bound), y])
    peak = maximise(lambda p: (-rosen(p), -rosen_der(p)), start, bounds, 1e-12)
    assert peak.converged
    assert_allclose(peak.point, [min(bound, 1), min(bound, 1) ** 2], atol=1e-4)


def test_a_large_network_gets_a_cut_off_and_too_wide_a_one_is_refused():
    positions, maxima = (
        np.random.default_rng(0).uniform(0, 1000, (4000, 2)),
        np.arange(4e5).reshape(4000, 100),
    )
    pairing = pair_up(maxima, positions, positions, 0, None)
    assert 150_000 < len(pairing.pairs) < 250_000
    assert 0.99 * pairing.cut_off < pairing.pairs.distances.max() <= pairing.cut_off
    with pytest.raises(ValueError, match=f"over the limit.*Try {pairing.cut_off:g}"):
        pair_up(maxima, positions, positions, 0, 900)


def test_the_thesis_s_surfaces_give_its_levels_on_any_tiles():
    """Table 2.7 of Jiménez Hernández (2016)."""

    def places(lon, lat):
        return Places(to_km(np.ravel(lon), np.ravel(lat)), np.empty((np.size(lon), 0)))

    terrain = Terrain(places(*NINE.T), (), np.empty((1, 0)))
    sample = Sample(
        np.random.default_rng(0).gumbel(size=(9, 50)), np.arange(50), None, terrain.sites
    )
    design = Design.of(Trend(), terrain, sample.values)
    fit = fit_choice(Choice(Form("independent"), {}, Trend()), design, sample)
    printed = [132.50835, 1.06559, -1.28067, 68.12825, 0.53656, -0.72515, -0.04232]
    offset, matrix = design.to_data_units()
    fit = replace(fit, point=np.linalg.solve(matrix, printed - offset))
    periods = -1 / (121 * np.log1p(-1 / np.array([2, 4, 5, 242])))
    context = Context(LevelRequest(tuple(periods), 0.9, "recurrence"), "ppm", 0, None, [], terrain)
    extremes = xr.Dataset(attrs={"blocks_per_year": 121, "lower_tail": False})
    surface = TrendSurface.of(fit, sample, extremes, context)
    merced = surface.layers(terrain.sites[1:2]).squeeze("site")
    assert_allclose([merced.location, merced.scale], [2.0110, 0.8589], atol=2e-4)
    assert_allclose(merced.return_level, [2.3234, 3.0534, 3.2592, 6.2164], atol=2e-4)
    grid = places(*np.meshgrid(np.linspace(-99.45, -98.6, 100), np.linspace(19, 19.82, 100)))
    layers = surface.layers(grid)
    spans = [[layers[name].min(), layers[name].max()] for name in ("location", "scale")]
    assert_allclose(spans, [[1.1525, 3.1084], [0.3949, 1.4456]], atol=2e-4)
    xr.testing.assert_allclose(surface.layers(grid[700:777]), layers.isel(site=slice(700, 777)))
    assert surface.layers(places(-100.5, 20.5)).status == 13
