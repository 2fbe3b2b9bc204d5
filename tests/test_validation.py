"""Cross-validation, against sums made by hand and networks whose truth is known."""

import json

import numpy as np
import pandas as pd
import pytest
import yaml
from affine import Affine
from numpy.testing import assert_allclose
from rasterio.transform import rowcol
from scipy import stats
from simulated import cube, gev, network, save, write_raster

import evgrid
from evgrid.events.yearly import Yearly
from evgrid.spatial.geometry import to_km
from evgrid.validation import folds, scoring
from evgrid.validation.baselines import Baselines
from evgrid.validation.findings import warnings_of
from evgrid.validation.regional import sample_lmoments

pytestmark = pytest.mark.usefixtures("no_pictures")


def held(maxima, floor=-np.inf):
    return Yearly(maxima, np.ones(maxima.shape), np.full((len(maxima), 1), floor))


def quantiles(periods):
    return stats.genextreme.isf(1 / np.array(periods), -0.1, 30, 10)[:, None, None]


def test_true_levels_score_best_and_are_exceeded_as_they_should_be():
    maxima, truth = gev((200, 100)), quantiles(scoring.SCORED.periods)
    rows = scoring.score_levels(
        held(maxima), {"study": truth, "low": 0.9 * truth, "high": 1.1 * truth}, 0.9, 0
    )
    table = pd.DataFrame(rows).set_index(["method", "return_period"]).sort_index()
    miss = maxima - truth[1]
    assert_allclose(table.quantile_score["study", 10], np.maximum(0.9 * miss, -0.1 * miss).mean())
    assert_allclose(table.exceedance["study"], 1, atol=0.15)
    assert (table.gain.drop("study") > 0).all()
    assert (table.exceedance_lower["low"] > 1).all()


def test_shared_storms_widen_the_intervals():
    def width(maxima):
        row = scoring.score_levels(held(maxima), {"study": quantiles([2, 10, 50, 100])}, 0.9, 0)[1]
        return row["exceedance_upper"] - row["exceedance_lower"]

    assert width(np.tile(gev(60), (50, 1))) > 4 * width(gev((50, 60)))


@pytest.mark.parametrize(("floor", "first"), [(-np.inf, 0.1), (29, 0.4)])
def test_the_pit_of_the_truth_is_flat_above_any_threshold(floor, first):
    record = held(np.maximum(gev((200, 100)), floor), floor)
    pit = scoring.pit_histogram(record, quantiles(scoring.LADDER.periods))
    assert pit["edges"][1] == first
    assert_allclose(pit["shares"], np.diff(pit["edges"]), atol=0.012)


def test_the_baselines_are_what_their_names_say():
    lon, lat, noise = np.random.default_rng(0).uniform(0, 1, (3, 30))
    values, points = np.sin(3 * lon) + lat + 0.1 * noise, to_km(lon, lat)
    baselines = Baselines(points, values[None])
    found, model = baselines.at(points[:1], np.array([0])), baselines._covariances[0]
    weights = np.linalg.norm(points[1:] - points[0], axis=1) ** -2
    assert_allclose(found["inverse distance"], np.average(values[1:], weights=weights))
    assert_allclose(found["regional mean"], values[1:].mean())
    sites = (
        pd.DataFrame({"v": values, "lon": lon, "lat": lat}).to_xarray().set_coords(["lon", "lat"]).v
    )
    known = {"sill": model.sills[0], "range_km": model.ranges[0], "nugget": model.nugget}
    assert_allclose(
        found["plain kriging"][0], evgrid.krige(sites[1:], sites[:1], **known).prediction, rtol=1e-5
    )


@pytest.fixture(scope="module")
def validated(tmp_path_factory):
    """One covariate makes the rain, and the other is noise."""
    folder, place = tmp_path_factory.mktemp("validated"), Affine(0.02, 0, 9.8, 0, -0.02, 46.2)
    cause, noise = np.random.default_rng(0).random((2, 70, 70))

    def caused(stations, table):
        table *= np.exp(0.5 * cause[rowcol(place, stations.lon, stations.lat)])

    study, rasters = network(folder, edit=caused), {"cause": cause, "<b>noise": noise}
    study["grid"]["covariates"] = {
        name: write_raster(folder / f"{i}.tif", values, place)
        for i, (name, values) in enumerate(rasters.items())
    }
    gumbel = study | {"name": "gumbel", "model": {"kind": "site", "shape": -0.3}}
    scores = evgrid.validate(study, folder / "out", folds=4, against=[gumbel])
    return folder / "out", scores.set_index(["design", "method", "return_period"]).sort_index()


def test_validation_tells_a_useful_covariate_and_a_bad_model(validated):
    _, scores = validated
    assert scores.gain_lower["blocks", "without cause", 2] > 0.01
    assert abs(scores.gain["blocks", "without <b>noise", 2]) < 0.01
    assert scores.gain_lower["stations", "regional mean", 10] > 0
    assert scores.gain_lower["years", "against 1: gumbel", 50] > 0
    assert scores.gain["years", "kind: site", 50] > 0
    assert_allclose(scores.exceedance[:, "study", 10], 1, atol=0.2)
    assert set(scores.n) == {25 * 50}


def test_its_files_agree_and_keep_text_as_text(validated):
    folder, scores = validated
    stored = json.loads((folder / "validation.json").read_text())
    assert len(stored["scores"]) == len(pd.read_csv(folder / "validation.csv")) == len(scores)
    assert stored["warnings"] == []
    assert "without &lt;b&gt;noise" in (folder / "validation.html").read_text()
    assert len(list(folder.iterdir())) == 3


def test_nothing_hidden_reaches_the_fit(tmp_path, monkeypatch, cli):
    """A wild value in a hidden year or station must leave that fold's predictions unmoved."""
    found, predict = [], folds.predict

    def wild(_, table):
        table.iloc[7, 0] = 1500

    def noted(job, *shared):
        levels, caveat = predict(job, *shared)
        sites, years = job[1].sites, job[1].years
        if job[0] == 0:
            found[-1][repr(job)] = (sites is not None and 0 in sites) or 1957 in years, levels
        return levels, caveat

    monkeypatch.setattr("evgrid.validation.command.predict", noted)
    monkeypatch.setattr("evgrid.validation.command.variations", lambda _: [])
    for edit in (None, wild):
        found.append({})
        (tmp_path / "s.yaml").write_text(yaml.safe_dump(network(tmp_path, edit=edit)))
        code, _, said = cli(
            "validate",
            tmp_path / "s.yaml",
            "-o",
            tmp_path / "out",
            "--folds",
            2,
            "--hold-out-years",
        )
        assert (code, "Areas left out: the 10- and 50-year" in said) == (0, True)
    assert len(found[0]) == 2 * 2 * 3 + 2
    for job, (hidden, levels) in found[0].items():
        assert hidden == all(
            np.array_equal(v, found[1][job][1][k], True) for k, v in levels.items()
        )


def test_a_run_s_quick_validation_is_close_to_leaving_one_out(tmp_path, monkeypatch):
    monkeypatch.setattr("evgrid.validation.command.variations", lambda _: [])
    study = network(tmp_path, count=16)
    study["grid"]["world_elevation"] = False  # whether it helps would be decided anew in each fold
    result = evgrid.run(study, tmp_path / "out")
    quick, full = (
        pd.DataFrame(result.summary["validation"]["scores"]),
        evgrid.validate(study, result.path, folds=16),
    )
    steady = quick.index[quick.method != "plain kriging"]  # its fit to 15 sites flips between folds
    assert_allclose(quick.quantile_score[steady], full.quantile_score[steady], rtol=0.01)
    assert (
        evgrid.open_result(result.path).summary["scores"]["exceedance_10y"] == quick.exceedance[1]
    )


def test_a_map_without_skill_says_so(tmp_path):
    def flat(_, table):
        table.iloc[:] = gev(table.shape)

    warnings = evgrid.run(network(tmp_path, edit=flat), tmp_path / "out").summary["warnings"]
    assert any("no skill" in note for note in warnings)


def test_a_wrong_fixed_shape_is_warned_of(tmp_path):
    study = network(tmp_path) | {"model": {"kind": "site", "method": "lmoments", "shape": -0.2}}
    assert any(
        "may be too mild" in note
        for note in evgrid.run(study, tmp_path / "out").summary["warnings"]
    )


def test_peaks_and_maxima_of_a_masked_grid_can_be_compared(tmp_path):
    rain = cube(years=24)
    rain[:, 0, 0] = np.nan
    study = {"observations": {"path": save(rain, tmp_path / "a.zarr")}}
    peaks = study | {"events": {"kind": "peaks"}, "model": {"kind": "kriged"}}
    scores = evgrid.validate(study, tmp_path / "out", folds=3, against=peaks)
    assert (set(scores.design), set(scores.n)) == ({"years"}, {11 * 24})
    assert scores.set_index(["method", "return_period"]).gain["against 1: study", 50] < 0


def test_mistakes_leave_everything_as_it_was(tmp_path):
    study = network(tmp_path)
    for options, message in [
        ({"folds": 1}, "from 2 to"),
        ({"against": [network(tmp_path / "b", count=20)]}, "differ in their sites"),
        ({"against": [study | {"events": {"tail": "lower"}}]}, "events.tail"),
    ]:
        with pytest.raises(evgrid.InputError, match=message):
            evgrid.validate(study, tmp_path / "out", **options)
    with pytest.raises(evgrid.InputError, match="too little is left"):
        evgrid.validate(network(tmp_path / "c", count=3, years=10), tmp_path / "out")
    assert not (tmp_path / "out").exists()
    (tmp_path / "validation.csv").write_text("mine")
    with pytest.raises(evgrid.InputError, match="would be overwritten"):
        evgrid.validate(study, tmp_path)


def test_a_map_s_error_at_each_site_widens_the_intervals_and_plain_chance_counts_once():
    truth = {"study": quantiles(scoring.SCORED.periods)}
    maxima, errors = gev((60, 100)), np.random.default_rng(0).lognormal(0, 0.15, (60, 1))
    plain, erring = (
        scoring.score_levels(held(each), truth, 0.9, 0)[1] for each in (maxima, maxima * errors)
    )
    binomial = 2 * 1.645 * np.sqrt(0.9 / 600)
    assert_allclose(plain["exceedance_upper"] - plain["exceedance_lower"], binomial, rtol=0.25)
    assert erring["exceedance_upper"] - erring["exceedance_lower"] > 2 * binomial


def warned(maxima, estimate=1.0):
    truth = quantiles(scoring.SCORED.periods)
    levels = {"study": truth, scoring.ESTIMATE: estimate * truth}
    rows = [{"design": "years"} | r for r in scoring.score_levels(held(maxima), levels, 0.9, 0)]
    return warnings_of({"scores": rows, "terrain": [], "missed": []})


def test_few_exceedances_warn_only_when_chance_cannot_explain_them():
    maxima = stats.genextreme.ppf(np.linspace(0.02, 0.93, 24), -0.1, 30, 10)[None]
    assert not warned(maxima)
    maxima[0, -1:] = 200
    assert not warned(maxima)
    maxima[0, -4:] = 200
    assert "50-year level was exceeded 8.33 times" in warned(maxima)[0]


def test_the_estimate_is_warned_of_too():
    notes = warned(gev((50, 100)), estimate=0.85)
    assert len(notes) == 2 and all("the estimate of the" in note for note in notes)


def test_regional_lmoments_recover_a_common_growth_curve():
    points = np.random.default_rng(0).uniform(0, 100, (80, 3)) * [1, 1, 0]
    index = 1 + points[:, 0] / 100
    maxima = index[:, None] * gev((80, 200))
    moments = sample_lmoments(maxima)
    assert_allclose(moments[1:], stats.lmoment(maxima, [1, 2, 3], axis=1))
    levels = Baselines(points, np.ones((4, 80)), moments).regional(points, np.arange(80))
    ratios = levels["regional L-moments"] / (index * quantiles(scoring.SCORED.periods)[:, 0])
    assert_allclose(ratios.mean(axis=1), 1, atol=0.03)
    assert ratios.std(axis=1).max() < 0.07


def test_the_station_missed_most_is_named(tmp_path):
    def wetter(_, table):
        table.iloc[:, 7] *= 1.7

    result = evgrid.run(network(tmp_path, edit=wetter), tmp_path / "out")
    worst = result.summary["validation"]["missed"][0]
    assert worst["station"] == "007"
    assert_allclose(worst["observed_median"] / worst["predicted_median"], 1.7, rtol=0.15)
    assert any("far too often: 007 (" in note for note in result.summary["warnings"])
