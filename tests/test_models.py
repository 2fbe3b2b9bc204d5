"""Whole runs on simulated networks whose truth is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from affine import Affine
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist
from simulated import gev, network, true_location, write_raster

import evgrid
from evgrid.margins.fit import fit_samples
from evgrid.models.kriged.calibration import calibrated
from evgrid.models.kriged.cokriging import Cokriging
from evgrid.spatial.landscape import Landscape
from evgrid.status import Status

GROWTH = stats.genextreme.isf(0.01, -0.1, 1, 0.3)

pytestmark = pytest.mark.usefixtures("no_pictures")


def run(folder, changes=None, **options):
    return evgrid.run(network(folder, **options) | (changes or {}), folder / "out")


def test_the_map_recovers_the_truth_in_any_units_and_across_the_antimeridian(tmp_path):
    plain = run(tmp_path / "a").grid
    error = plain.return_level[1] - GROWTH * true_location(plain.y - 45)
    assert np.all(abs(error) < 3 * plain.return_level_sd[1])
    assert np.sqrt(((error / plain.return_level[1]) ** 2).mean()) < 0.07
    moved = run(tmp_path / "b", west=179.5, factor=0.04)
    for name in ("return_level", "return_level_upper"):
        assert_allclose(moved.grid[name], 0.04 * plain[name].to_numpy(), rtol=1e-3)
    east, west = (moved.query(lon, 45.5).return_level for lon in (180.2, -179.8))
    assert east.notna().all()
    assert east.equals(west)


def test_calibration_removes_small_sample_bias():
    fits = fit_samples(gev((20_000, 20), shape=0.15), True, "penalized", 0.1)
    sites = calibrated(fits.estimates, fits.counts, True, 0.1)
    errors = np.array([sites.location / 10 - 3, sites.log_scale - np.log(10), sites.shape - 0.15])
    assert np.nanmean(np.log(fits.estimates[:, 1] / 10)) < -0.04
    assert_allclose(np.nanmean(errors, axis=1), 0, atol=0.01)
    assert_allclose(np.nanvar(errors, axis=1), np.diag(sites.covariance[0]), rtol=0.12)


def test_shared_storms_widen_the_bounds(tmp_path):
    def one_storm(_, table):
        table.iloc[:] = table.to_numpy()[:, :1] * np.random.default_rng(0).lognormal(
            0, 0.05, table.shape
        )

    alone, together = run(tmp_path / "a").grid, run(tmp_path / "b", edit=one_storm).grid
    assert together.shape_sd.mean() > 2 * alone.shape_sd.mean()


def test_awkward_stations(tmp_path):
    def awkward(stations, table):
        stations.loc[1, ["lon", "lat"]] = stations.loc[0, ["lon", "lat"]]
        stations.loc[2, ["lon", "lat"]] = [-5, 30]
        table.iloc[10:, 1] = table.iloc[3:, 3] = np.nan
        table.iloc[:, 4] = 40.0
        table.iloc[:, 5] /= 200

    result = run(tmp_path, {"grid": {"resolution": 0.5}}, edit=awkward)
    sites = result.sites
    assert any("share a position" in note for note in result.summary["warnings"])
    assert list(sites.status[3:5]) == [Status.RECORD_UNUSED] * 2
    assert 0 < sites.return_level_sd[1, 0] < sites.return_level_sd[1, 1]
    assert np.all(result.grid["scale"] > 0)
    assert np.all(result.grid.return_level.diff("return_period") > 0)


def test_shuffled_collinear_stations_have_no_structure(tmp_path):
    def shuffled(stations, _):
        stations["lat"] = 45.0

    assert any("No spatial" in note for note in run(tmp_path, edit=shuffled).summary["warnings"])


@pytest.mark.parametrize("kind", ["kriged", "site"])
def test_minima_fall_with_the_period(tmp_path, kind):
    def mirrored(_, table):
        table.iloc[:] = 1000 - table

    sites = run(
        tmp_path, {"events": {"tail": "lower"}, "model": {"kind": kind}}, edit=mirrored
    ).sites
    assert np.all(sites.return_level.diff("return_period") < 0)
    assert np.all(sites.return_level_lower < sites.return_level_upper)
    ratio = (1000 - sites.return_level[1]) / (GROWTH * true_location(sites.lat - 45))
    assert_allclose(ratio.median(), 1, rtol=0.08)


@pytest.mark.parametrize(
    "events", [{"block": "1mo"}, {"kind": "peaks"}, {"kind": "peaks", "threshold": 45}]
)
def test_daily_records_of_one_season_give_that_season_s_level(tmp_path, events):
    study, days = network(tmp_path), pd.date_range("1981", "2020-12-31", name="date")
    stations, days = pd.read_csv(tmp_path / "stations.csv", dtype=str), days[days.month < 7]
    scale = true_location(stations.lat.astype(float).to_numpy() - 45) / 5
    rain = scale * np.random.default_rng(0).exponential(size=(len(days), len(scale)))
    pd.DataFrame(rain.round(1), days, stations.station).to_csv(tmp_path / "maxima.csv")
    result = evgrid.run(study | {"events": events}, tmp_path / "out")
    truth = xr.DataArray(scale * (np.log(181.25) + 4.6), dims="site")
    assert_allclose((result.sites.return_level[1] / truth).mean(), 1, rtol=0.05)
    assert "season [1, 2, 3, 4, 5, 6]" in result.summary["warnings"][0]


def test_a_high_threshold_hides_no_other_doubt(tmp_path):
    study, days = network(tmp_path), pd.date_range("1981", "2020-12-31", name="date")
    stations = pd.read_csv(tmp_path / "stations.csv", dtype=str).station
    rain = np.random.default_rng(0).exponential(5, (len(days), len(stations)))
    pd.DataFrame(rain.round(1), days, stations).to_csv(tmp_path / "maxima.csv")
    changes = {"events": {"kind": "peaks", "threshold": 36}, "return_periods": [2, 100]}
    result = evgrid.run(study | changes, tmp_path / "out")
    assert set(result.sites.status.values) == {Status.PERIOD_TOO_SHORT, Status.RECORD_UNUSED}
    assert list(result.query(10.5, 45.5).status) == ["period_too_short", "ok"]
    assert_allclose(result.sites.rate.mean(), (rain.round(1) > 36).mean() * 365.25, rtol=0.03)


@pytest.mark.parametrize("factor", [10, 1 / 25.4])
def test_a_faulty_gauge_keeps_its_level_and_does_not_bend_the_map(tmp_path, factor):
    def faulty(_, table):
        table.iloc[:, 7] *= factor

    clean, bent = run(tmp_path / "a"), run(tmp_path / "b", edit=faulty)
    assert_allclose(bent.grid.return_level, clean.grid.return_level, rtol=0.05)
    assert_allclose(bent.grid.return_level_sd.mean(), clean.grid.return_level_sd.mean(), rtol=0.2)
    own = bent.sites.return_level[0, 7] / clean.sites.return_level[0, 7]
    assert_allclose(own, factor, rtol=0.2)
    assert not any("at odds" in note.lower() for note in clean.summary["warnings"])


@pytest.fixture(params=[-np.inf, np.inf], ids=["plain", "rugged"])
def surface(tmp_path, monkeypatch, request):
    surfaces = []
    monkeypatch.setattr("evgrid.models.kriged.model._LOG_ODDS_OF_TERRAIN", request.param)
    monkeypatch.setattr(
        "evgrid.models.kriged.account.variograms_of", lambda s: surfaces.append(s) or []
    )
    run(tmp_path)
    assert (surfaces[0].covariances[0].local is not None) == (request.param > 0)
    return surfaces[0]


def test_a_map_s_cells_are_the_conditional_normal(surface):
    """The gauges and the places form one joint normal, with the trend's prior in its covariance."""
    network, count = surface.network, len(surface.covariances)
    gauges, fields = network.places, network.latent.fields
    moved = replace(gauges, points=gauges.points + np.geomspace(0.01, 100, 25)[:, None])
    both = replace(
        gauges,
        points=np.vstack([gauges.points, moved.points]),
        covariates=np.vstack([gauges.covariates] * 2),
    )
    distances, design = cdist(both.points, both.points), network.trend.design(both)
    joint = np.zeros((count, 50, count, 50))
    joint[:, :25, :, :25] = network.latent.errors.covariance(distances[:25, :25], [0, 1, 2])
    for a, (field, model) in enumerate(zip(fields, surface.covariances, strict=True)):
        trend, pairs = design * network.trend_prior(field)[1], network.trend.pairs(both, both)
        nuggets = model.nuggets(pairs.ruggedness[0]) + np.pad(field.peculiar, (0, 25))
        joint[a, :, a] += model.between(pairs) + trend @ trend.T + np.diag(nuggets)
    data, cross = (joint[:, :25, :, part].reshape(75, 75) for part in (slice(25), slice(25, 50)))
    weights = np.linalg.solve(data, cross).T
    expected = np.array([design @ network.trend_prior(field)[0] for field in fields])
    expected += network.means[:, None]
    values = np.array([field.values for field in fields]) - expected[:, :25]
    exact = joint[:, 25:, :, 25:] - (weights @ cross).reshape(3, 25, 3, 25)
    exact = np.einsum("aibi->iab", exact)
    mean, covariance = surface.fields(moved, None)
    assert_allclose(mean.T - expected[:, 25:], (weights @ values.ravel()).reshape(3, 25), atol=1e-6)
    sd = exact.diagonal(0, 1, 2) ** 0.5
    assert_allclose((covariance - exact) / sd[:, None] / sd[..., None], 0, atol=1e-4)


def test_leaving_a_site_out_in_closed_form_is_solving_without_it(surface):
    network, covariances = surface.network, surface.covariances
    place, none = network.places[[3]], np.array([-1])
    without = Cokriging(network[np.delete(np.arange(25), 3)], covariances).predict(
        place, none, False
    )
    for quick, exact in zip(surface.fields(place, np.array([3]), True), without, strict=True):
        assert_allclose(quick, exact, rtol=1e-6, atol=1e-10)


def test_derived_covariates_find_a_windward_slope(tmp_path):
    def windward(lon, lat):
        return np.exp(0.25 * np.cos(4 * np.pi * lon + 3 * lat))

    def wetter(stations, table):
        table *= windward(stations.lon, stations.lat).to_numpy()

    lon, lat = np.meshgrid(8.01 + 0.02 * np.arange(250), 47.99 - 0.02 * np.arange(250))
    height = 1000 + 800 * np.sin(4 * np.pi * lon + 3 * lat) * np.ones_like(lon)
    raster = write_raster(tmp_path / "z.tif", height, Affine(0.02, 0, 8, 0, -0.02, 48))
    errors = []
    for derive in (True, False):
        changes = {"grid": {"covariates": {"dem": raster}, "resolution": 0.04}}
        result = run(tmp_path, changes | {"model": {"derived_covariates": derive}}, edit=wetter)
        grid = result.grid
        truth = true_location(grid.y - 45) * windward(grid.x, grid.y)
        errors.append(float(np.log(grid.location / truth).std()))
        assert ("log_location.per_dem_rise_eastward" in result.summary["parameters"]) == derive
    assert errors[0] < 0.7 * errors[1]


def test_nearness_to_the_sea(tmp_path):
    flat = write_raster(tmp_path / "z.tif", np.ones((10, 20)), Affine(1, 0, -10, 0, -1, 45))
    lon, lat = np.array([[-3.70, -0.38, -0.96], [40.42, 39.47, 39.47]])  # Madrid, Valencia, inland
    landscape = Landscape.around("z", flat, lon, lat, 3)
    km = -50 * np.log(landscape.at(lon, lat)[:, landscape.names.index("sea_nearness")])
    assert_allclose(km, [305, 5, 54], rtol=0.06, atol=4)
