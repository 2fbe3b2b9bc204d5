"""`model.kind: bayes` from a study file to its result, and what is built on that."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from affine import Affine
from bayesian import context_of, daily_peaks, extremes_of
from distributed import Client
from numpy.testing import assert_allclose
from scipy import stats
from serving import in_process, pixels
from simulated import cube, network, save, true_location, without_pictures, write_raster

import evgrid
from evgrid.margins.levels import LevelRequest
from evgrid.models import MODELS
from evgrid.models.bayes.model import fit_bayes
from evgrid.study import Kriged, Peaks
from evgrid.study_bayes import Bayes
from evgrid.study_files import load_study

pytestmark = pytest.mark.usefixtures("no_pictures")
BAYES = {"model": {"kind": "bayes"}}
BRIEF = {"kind": "bayes", "chains": 2, "max_draws": 400}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bayes")
    with without_pictures():
        return evgrid.run(network(folder) | BAYES, folder / "out")


def test_the_map_holds_the_truth_and_has_the_layers_of_any_other(result, triangle_result):
    truth = true_location(result.grid.y - 45) * stats.genextreme.isf(0.01, -0.1, 1, 0.3)
    level = result.grid.sel(return_period=100).where(result.grid.status == 0)
    assert abs(np.log(level.return_level / truth)).mean() < 0.06
    assert ((level.return_level_lower > truth) | (level.return_level_upper < truth)).mean() < 0.1
    assert set(result.grid) == set(triangle_result.grid)
    assert set(result.sites) == set(triangle_result.sites)
    assert "Traces" in (result.path / "report.html").read_text()
    with in_process(result.path) as client:
        assert pixels(client.get("/maps/study/tiles/return_level_sd/8/135/91.png")).any()


def test_arviz_opens_the_draws_and_agrees_with_the_summary(result):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    draws, scores = arviz.from_netcdf(result.path / "posterior.nc"), result.summary["scores"]
    assert arviz.rhat(draws).max().to_array().max() < 1.01 > scores["max_rhat"]
    assert arviz.ess(draws).min().to_array().min() > 400 < scores["min_ess"]
    levels = draws.posterior["return_level"].quantile(0.95, ("chain", "draw"))
    assert_allclose(levels, result.sites.return_level_upper, rtol=0.01)
    assert list(draws.posterior.site) == list(result.sites.station)


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_the_period_of_a_level_is_its_own(result, tmp_path, tail):
    if tail == "lower":
        study = network(tmp_path, count=8, factor=-1) | {"model": BRIEF, "events": {"tail": tail}}
        study["observations"]["quantity"] = "anomaly"
        result = evgrid.run(study, tmp_path / "out")
    row = result.query(10.5, 45.5).iloc[1]
    assert row.lower < row.return_level < row.upper
    values = [row.return_level, row.predictive, row.upper if tail == "upper" else row.lower]
    found = result.query(10.5, 45.5, values)
    assert_allclose([found.return_period[0], found.predictive[1], found.lower[2]], 100, rtol=1e-3)


def test_other_units_only_rescale_and_a_cluster_changes_nothing(result, tmp_path):
    study = network(tmp_path, factor=1 / 25.4) | BAYES
    study["observations"]["units"] = "in"
    inches = evgrid.run(study, tmp_path / "a")
    assert_allclose(
        25.4 * inches.grid.return_level_upper, result.grid.return_level_upper, rtol=2e-3
    )
    assert_allclose(inches.grid["shape"], result.grid["shape"], atol=1e-3)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with Client(n_workers=2, protocol="tcp", set_as_default=False, **options) as client:
        again = evgrid.run(result.path / "study.yaml", tmp_path / "b", client)
        assert "advance" in client.cluster.scheduler.task_prefixes
    xr.testing.assert_identical(again.grid, result.grid)


def test_a_gauge_ten_times_too_high_is_flagged_and_hardly_moves_the_map(result, tmp_path):
    def faulty(_, table):
        table.iloc[:, 5] *= 10

    bent = evgrid.run(network(tmp_path, edit=faulty) | BAYES, tmp_path / "out")
    assert any("At odds with their neighbours: 005" in note for note in bent.summary["warnings"])
    assert abs(bent.grid.return_level / result.grid.return_level - 1).max() < 0.05
    assert_allclose(bent.sites.return_level[0, 5] / result.sites.return_level[0, 5], 10, rtol=0.15)


def test_an_unconverged_run_says_so_everywhere(tmp_path):
    study = network(tmp_path, count=8, years=20) | {"model": BRIEF | {"max_draws": 20}}
    result = evgrid.run(study, folder := tmp_path / "out")
    assert result.summary["warnings"][0].startswith("NOT CONVERGED")
    assert set(result.query(10.5, 45.5).status) == {"unconverged"}
    assert set(pd.read_csv(folder / "sites.csv").status) == {"unconverged"}
    with rasterio.open(folder / "geotiff/return_level_100y.tif") as file:
        assert "NOT CONVERGED" in file.tags()["description"]
    assert all(
        "NOT CONVERGED" in (folder / name).read_text() for name in ("report.html", "stac.json")
    )
    with in_process(folder) as client:
        assert "not converge" in client.get("/maps/study/point?lon=10.5&lat=45.5").json()["reason"]
        assert pixels(client.get("/maps/study/tiles/caution/8/135/91.png")).any()
    scores = evgrid.validate(study, folder, folds=2)
    assert {"study", "kind: kriged"} <= set(scores.method)
    assert "NOT CONVERGED" in json.loads((folder / "validation.json").read_text())["warnings"][0]
    evgrid.run(study | {"model": None}, folder)
    assert not (folder / "posterior.nc").exists()


def test_storms_that_hit_every_gauge_widen_the_bounds_to_those_of_one_record():
    random = np.random.default_rng(0)
    normals = 0.98 * random.standard_normal((60, 1)) + 0.2 * random.standard_normal((60, 20))
    maxima = stats.genextreme.ppf(stats.norm.cdf(normals), -0.1, 30, 10)
    extremes = extremes_of(maxima, pd.date_range("1951", periods=60, freq="YS"))
    context = context_of(*random.uniform(0, 1, (2, 20)), request=LevelRequest((10,)))
    adjusted, plain = (
        fit_bayes(extremes, Bayes(**BRIEF, shared_storms=shared), context).at_sites(extremes[0])
        for shared in (True, False)
    )
    one_record = plain.site_return_level_sd.median()
    assert 0.7 < adjusted.return_level_sd.median() / one_record < 1.4
    assert plain.return_level_sd.median() / one_record < 0.4


@pytest.mark.parametrize("settings", [Kriged(), Bayes(**BRIEF)], ids=["kriged", "bayes"])
def test_a_pattern_of_rates_is_not_taken_for_a_calm_spell_that_all_shared(settings):
    random, days = np.random.default_rng(0), pd.date_range("2001", "2010-12-31")
    lon, lat = random.uniform(0, 1, (2, 30))
    years = random.lognormal(0, 0.5, 10)[days.year - 2001, None]
    chances = years * np.exp(-5 + 1.2 * random.standard_normal(30))
    rain = daily_peaks(random, len(days), chances, np.full(30, 10.0), 0.1)
    (extremes,) = extremes_of(rain, days, Peaks(kind="peaks", threshold=45, separation="1h"))
    sites = MODELS[settings.kind].fit([extremes], settings, context_of(lon, lat)).at_sites(extremes)
    assert np.median(sites.rate / (365.25 * chances.mean(axis=0))) == pytest.approx(1, abs=0.15)


def test_very_vague_priors_are_as_good_as_flat_ones(tmp_path):
    vague = {"intercept": {"normal": [0, 1e12]}, "slopes": {"normal": [0, 1e9]}}
    flat = {"intercept": "flat", "slopes": "flat"}
    common = {"covariates": "lat", "sill": {"uniform": [0, 1]}}
    study, levels = network(tmp_path, count=8), []
    for priors in (vague, flat):
        result = evgrid.run(
            study | {"model": BRIEF | {"location": priors | common}}, tmp_path / "o"
        )
        levels.append(result.sites.return_level.to_numpy())
    assert_allclose(*levels, rtol=0.03)


def test_priors_in_other_units_are_named(tmp_path):
    priors = {"intercept": {"normal": [2, 0.2]}, "range": {"uniform": [1e4, 1e5]}}
    model = BRIEF | {"location": priors | {"link": "identity"}}
    result = evgrid.run(network(tmp_path, count=8) | {"model": model}, tmp_path / "out")
    assert "location.intercept, model.location.range are far" in " ".join(
        result.summary["warnings"]
    )


def test_leaving_a_site_out_is_nearly_sampling_without_it(result, tmp_path):
    table = pd.read_csv(result.path.parent / "maxima.csv", index_col="year")
    lon, lat = result.sites.lon.to_numpy(), result.sites.lat.to_numpy()

    def surface(kept):
        extremes = extremes_of(table.to_numpy()[:, kept], pd.to_datetime(table.index.astype(str)))
        return fit_bayes(extremes, Bayes(kind="bayes"), context_of(lon[kept], lat[kept])).surface

    site = int(result.sites.discordance.argmax("site"))
    quick = surface(np.arange(25)).held_out(np.array([site]), LevelRequest((100,)))
    full = surface(np.arange(25) != site).layers(context_of(lon, lat).terrain.sites[[site]])
    for name in ("return_level", "location"):
        assert abs(quick[name] - full[name]).item() < 0.5 * full[f"{name}_sd"].item()
        assert_allclose(quick[f"{name}_sd"], full[f"{name}_sd"], rtol=0.25)


@pytest.fixture(scope="module")
def daily(tmp_path_factory):
    """Exponential rain, whose mean rises with height, which rises to the north."""
    folder, random = tmp_path_factory.mktemp("daily"), np.random.default_rng(0)
    study = network(folder, count=12)
    stations = pd.read_csv(folder / "stations.csv", dtype={"station": str})
    days = pd.date_range("1991", "2015-12-31", name="date")
    rain = random.exponential(4 + 4 * (stations.lat - 45), (len(days), 12)).round(2)
    pd.DataFrame(rain, days, stations.station).to_csv(folder / "maxima.csv")
    height = np.linspace(1500, -500, 40)[:, None].repeat(40, 1)
    raster = write_raster(folder / "h.tif", height, Affine(0.05, 0, 9.5, 0, -0.05, 46.5))
    study["grid"] = {"resolution": 0.1, "covariates": {"elevation": raster}}
    return study, np.quantile(rain, 0.99, axis=0).mean()


@pytest.mark.parametrize(
    ("threshold", "model", "name"),
    [
        ({}, {}, "log_threshold.sill"),
        ({"common": True}, {"covariates": "gauge_mean"}, "logit_rate.per_gauge_mean"),
        ({"common": True}, {"distance": ["elevation"], "covariates": []}, "log_scale.range_sd"),
        ({}, {"shape": {"regions": {"elevation": 500}}, "rate": "constant"}, "shape.region_2"),
    ],
)
def test_every_form_of_the_two_stage_model_finds_the_truth(daily, tmp_path, threshold, model, name):
    events = {"kind": "peaks", "threshold": {"quantile": 0.99} | threshold, "separation": "1h"}
    result = evgrid.run(daily[0] | {"events": events, "model": BRIEF | model}, tmp_path)
    assert name in result.summary["parameters"]
    found = result.query(10.55, [45.25, 45.65]).query("return_period == 10")
    truth = (4 + 4 * (found.lat - 45)) * (np.log(365.25) + 2.25)
    assert_allclose(found.return_level, truth, rtol=0.06)
    assert (abs(found.return_level - truth) < 2.5 * found.sd).all()
    if threshold:
        assert load_study(tmp_path / "study.yaml").events.threshold == pytest.approx(daily[1], 1e-4)


def test_a_linear_scale_that_turns_negative_gives_no_level(tmp_path):
    def steep(stations, table):
        table *= stations.lat.to_numpy() - 44.95

    linear = {"link": "identity", "form": "constant", "covariates": "lat", "slopes": "flat"}
    study = network(tmp_path, edit=steep) | {
        "model": BRIEF | {"location": linear, "scale": linear, "screen": False}
    }
    (tmp_path / "b.geojson").write_text(
        '{"type": "Polygon", "coordinates": [[[10, 44], [11, 44], [11, 46], [10, 46], [10, 44]]]}'
    )
    study["grid"] = {"resolution": 0.1, "boundary": tmp_path / "b.geojson"}
    found = evgrid.run(study, tmp_path / "out").query(10.5, [44.1, 45.5])
    assert (found.status[0], list(found.return_level.isna())) == ("negative_scale", [1, 1, 0, 0])


def test_the_cells_of_a_small_grid_can_be_its_sites(tmp_path):
    study = {"observations": {"path": save(cube(years=30), tmp_path / "a.nc")}, "model": BRIEF}
    sites = evgrid.run(study | {"return_periods": 10}, tmp_path / "out").sites
    truth = np.linspace(4, 9, 12) * (np.log(365.25) + 2.25) - 3
    assert_allclose(sites.return_level[0], truth, rtol=0.12)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"covariates": ["latt"]}, "Did you mean 'lat'"),
        ({"covariates": "x"}, "projected"),
        ({"covariates": "gauge_mean"}, "whole records"),
        ({"shape": 0}, "to fix it"),
        ({"distance": "miles"}, "list of covariates"),
        ({"rate": "constant"}, "kind: peaks"),
        ({"shape": "regional"}, "one covariate's breaks"),
        ({"shape": {"regions": {"lat": 80}}}, "no site is in region 2"),
        ({"shape": {"link": "log"}}, "cannot have the link"),
        ({"shape": {"form": "constant", "sill": {"gamma": [1, 1]}}}, "form: spatial"),
        ({"scale": {"sil": {"gamma": [1, 1]}}}, "Did you mean 'sill'"),
        ({"scale": {"sill": {"uniform": [2, 1]}}}, "least, most"),
        ({"scale": {"slopes": {"normal": [0, 0]}}}, "standard deviation"),
        ({"location": {"link": "identity"}, "scale": {"link": "relative"}}, "needs a location"),
        (
            {"shape": {"form": "constant", "intercept": {"normal": [-0.9, 1e-4]}}},
            "the priors leave",
        ),
    ],
)
def test_a_mistake_in_the_model_is_named(tmp_path, model, message):
    with pytest.raises(evgrid.InputError, match=message):
        evgrid.run(network(tmp_path, count=8) | {"model": BRIEF | model}, tmp_path / "out")


def test_too_many_sites_are_refused_at_once(tmp_path):
    with pytest.raises(evgrid.InputError, match="limit of 700"):
        evgrid.run(network(tmp_path, count=701, years=12) | BAYES, tmp_path / "out")


def test_colorado_s_ready_study_converges_with_the_foothills_wettest(shared, tmp_path, monkeypatch):
    monkeypatch.setenv("EVGRID_DATA", str(shared / "data"))
    study = load_study("colorado-bayes").model_dump(exclude_none=True)
    study["model"]["compare"], study["grid"]["resolution"] = False, 0.1
    result = evgrid.run(study | {"return_periods": 25}, tmp_path)
    assert "NOT CONVERGED" not in result.summary["description"]
    boulder, mountains = result.query([-105.27, -105.9], [40, 39]).return_level
    assert 80 < boulder < 110 and mountains < 60
    for name in ("spain-bayes", "mexico-city-co-bayes"):
        evgrid.check_study(name)


def test_a_stuck_gauge_takes_its_neighbours_levels(tmp_path):
    def stuck(_, table):
        table.iloc[:, 0] = 0.0

    clean, broken = (
        evgrid.run(network(tmp_path, count=8, edit=edit) | {"model": BRIEF}, tmp_path / name)
        for name, edit in (("a", None), ("b", stuck))
    )
    assert_allclose(broken.sites.return_level[0], clean.sites.return_level[0], rtol=0.15)
