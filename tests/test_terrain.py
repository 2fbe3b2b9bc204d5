"""Maps that are not shifted, that follow the terrain, and that take gridded products."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, ndtr, softmax
from simulated import gev, network, save, true_location, write_raster

import evgrid
from evgrid.models.kriged.field_covariance import Block, Pairs
from evgrid.models.kriged.hyperparameters import Prior, field_posterior
from evgrid.models.kriged.site_errors import SiteErrors
from evgrid.models.kriged.surface import KrigedSurface
from evgrid.spatial import world_elevation
from evgrid.spatial.covariance import Covariance
from evgrid.status import Status

pytestmark = pytest.mark.usefixtures("no_pictures")

MISFIT = "do not fit their mapped distributions"


def run(folder, changes=None, **options):
    return evgrid.run(network(folder, **options) | (changes or {}), folder / "out")


def said(result, words):
    return [note for note in result.summary["warnings"] if words in note]


@given(st.integers(0, 999))
def test_a_spell_that_all_sites_share_moves_each_alike_and_none_loses_its_own_error(seed):
    random = np.random.default_rng(seed)
    exposure = random.uniform(size=(9, 6)) * (random.uniform(size=(9, 6)) > 0.3) + 1e-3
    loadings = random.normal(size=(9, 2, 2))
    processes = (Covariance("exponential", (0.7,), (np.inf,), 0.3),) * 2
    errors = SiteErrors.of(loadings, processes, exposure, np.ones(9))
    assert_allclose(errors.weights @ np.sqrt(exposure.max(axis=0)), 1)
    surplus = errors.at_sites() - loadings @ loadings.swapaxes(1, 2)
    assert np.linalg.eigvalsh(surplus).min() > -1e-9
    covariance = errors.covariance(np.zeros((9, 9)), [0, 1])
    assert_allclose(np.einsum("aibi->iab", covariance), errors.at_sites())


@pytest.mark.parametrize("slope", [-0.6, 0.6])
def test_a_dispersion_that_follows_the_wetness_shifts_no_map(tmp_path, slope):
    def shared_storms(stations, table):
        places, random = stations[["lon", "lat"]].to_numpy(), np.random.default_rng(2)
        wetness = 0.5 * np.sin(6 * places[:, 0]) * np.cos(5 * places[:, 1])
        likeness = 0.08 * np.eye(len(places)) + 0.92 * np.exp(-cdist(places, places) / 8)
        below = ndtr(random.standard_normal(table.shape) @ np.linalg.cholesky(likeness).T)
        spread = 0.3 * np.exp(slope * wetness) * stats.genextreme.ppf(below, -0.1)
        table.iloc[:] = 40 * np.exp(wetness) * (1 + spread)

    result = run(tmp_path, {"return_periods": [2]}, count=200, years=20, edit=shared_storms)
    assert abs(np.log(result.sites.location / result.sites.site_location).mean()) < 0.015
    assert not said(result, MISFIT)


@pytest.mark.parametrize("kind", ["maxima", "peaks"])
def test_a_climate_model_s_map_is_not_shifted(shared, tmp_path, kind):
    path = shared / "data/climate-model-samples/racmo_iberia_djf_historical.nc"
    study = {"observations": {"path": path}, "events": {"kind": kind}, "model": {"kind": "kriged"}}
    result = evgrid.run(study | {"return_periods": 2, "grid": {"resolution": 1}}, tmp_path)
    assert abs(np.log(result.sites.return_level / result.sites.site_return_level).mean()) < 0.02
    assert not said(result, MISFIT)


@pytest.mark.parametrize(("factor", "words"), [(1.12, "too severe"), (0.9, "too mild")])
def test_a_run_finds_out_that_its_map_is_shifted(tmp_path, monkeypatch, factor, words):
    honest = KrigedSurface.parameters

    def shifted(*arguments, **options):
        found = honest(*arguments, **options)
        return replace(found, mean=found.mean + np.log([factor, factor, 1, 1]))

    monkeypatch.setattr(KrigedSurface, "parameters", shifted)
    result = run(tmp_path)
    assert MISFIT in result.summary["warnings"][0] and words in result.summary["warnings"][0]
    assert_allclose(result.summary["scores"]["residual_shift_2y"], factor - 1, atol=0.02)


def test_the_hyperparameters_posterior_is_that_of_draws_from_the_prior():
    random = np.random.default_rng(0)
    points = random.uniform(0, 100, (15, 2))
    pairs = Pairs(cdist(points, points), None, (random.uniform(-0.5, 1.5, 15),) * 2)
    values = 0.3 * np.sin(points[:, 0] / 30) + 0.05 * random.standard_normal(15)
    block, prior = (
        Block(values, pairs, 0.002 * np.eye(15) + 1),
        Prior("powered", 0.4, 25, rugged=True),
    )
    target, start = prior.target([block])
    draws = start + 1.5 * random.standard_normal((12_000, len(start))) * [
        1,
        1,
        1,
        1.2,
        0.6,
        0.6,
        0.25,
    ]
    proposal = stats.norm.logpdf(draws, draws.mean(axis=0), draws.std(axis=0)).sum(axis=1)
    log_weights = np.array([target.log_density(draw) for draw in draws]) - proposal
    found = [field_posterior([block], prior, seed) for seed in range(6)]
    evidence = np.mean([each.log_evidence for each in found])
    assert_allclose(evidence, logsumexp(log_weights) - np.log(len(draws)), atol=0.2)
    for name in ("sd", "local_sd", "growth_with_ruggedness"):
        exact = softmax(log_weights) @ prior.natural(draws)[name]
        assert_allclose([each.weights @ each.draws[name] for each in found], exact, rtol=0.15)


def test_the_world_s_elevation_is_where_it_should_be(shared):
    with rasterio.open(shared / "data/elevation-global/elevation_5min.tif") as raster:
        expected = raster.read(1, masked=True).filled(0)[300:340]
    columns = np.arange(4290, 4350)  # across the antimeridian
    lon, lat = (columns + 0.5) / 12 - 180, 90 - (np.arange(300, 340) + 0.5) / 12
    assert expected[:, columns % 4320].max() > 300
    assert_allclose(world_elevation.heights(lon, lat), expected[:, columns % 4320], atol=1e-6)


def as_rain(study):
    return study | {"observations": study["observations"] | {"quantity": "precipitation"}}


def test_the_world_s_elevation_is_used_for_rain_where_it_helps(tmp_path):
    """The square runs from the plain of the Po up into the Alps."""

    def wetness(lon, lat):
        return np.exp(world_elevation.heights(np.ravel(lon), np.ravel(lat)) / 2000)

    def orographic(stations, table):
        table.iloc[:] = gev(table.shape) * wetness(stations.lon, stations.lat).diagonal()

    study, errors = as_rain(network(tmp_path, count=40, edit=orographic)), []
    for world in (True, False):
        result = evgrid.run(
            study | {"grid": {"resolution": 0.05, "world_elevation": world}}, tmp_path / "out"
        )
        grid = result.grid.sel(x=slice(10, 11), y=slice(46, 45))
        errors.append(float(np.log(grid.location / (30 * wetness(grid.x, grid.y))).std()))
        assert ("Mapzen" in (tmp_path / "out/report.html").read_text()) == world
    assert errors[0] < 0.5 * errors[1]


def test_the_world_s_elevation_is_dropped_where_the_gauges_speak_against_it(tmp_path):
    study = as_rain(network(tmp_path, count=80))
    plain = evgrid.run(
        study | {"grid": {"resolution": 0.05, "world_elevation": False}}, tmp_path / "a"
    )
    default = evgrid.run(study, tmp_path / "b")
    assert not any("world_elevation" in name for name in default.summary["parameters"])
    assert_allclose(default.grid.return_level, plain.grid.return_level, rtol=1e-4)


def test_ungauged_mountains_are_marked_and_get_wider_bounds(tmp_path):
    lon, lat = np.meshgrid(8.01 + 0.02 * np.arange(250), 47.99 - 0.02 * np.arange(250))
    massif = np.exp(-((lon - 10.5) ** 2 + (lat - 45.5) ** 2) / 0.1**2)
    plateau = 2000 * ndtr((lon - 11.6) / 0.1)  # so that the height alone is nothing new
    raster = write_raster(
        tmp_path / "z.tif", 1500 * massif + plateau, Affine(0.02, 0, 8, 0, -0.02, 48)
    )

    def around_the_massif(stations, table):
        near = np.hypot(stations.lon - 10.5, stations.lat - 45.5) < 0.3
        stations.loc[near, "lon"] += 1.7

    study = as_rain(network(tmp_path, count=50, edit=around_the_massif))
    study |= {"grid": {"covariates": {"dem": raster}, "resolution": 0.04}, "return_periods": 2}
    rows = evgrid.run(study, tmp_path / "out").query([10.5, 10.1], [45.5, 45.2])
    assert list(rows.status) == ["extrapolated", "ok"]
    widths = np.log(rows.upper / rows.lower)
    assert widths[0] > 2 * widths[1]


def test_spain_s_ungauged_ranges(shared, tmp_path, monkeypatch):
    monkeypatch.setenv("EVGRID_DATA", str(shared / "data"))
    study = {"observations": {"dataset": "spain"}, "grid": {"resolution": 0.1}}
    result = evgrid.run(study | {"return_periods": 100}, tmp_path)
    grazalema, madrid = result.query([-5.37, -3.68], [36.76, 40.41]).itertuples()
    assert (grazalema.status, madrid.status) == ("extrapolated", "ok")
    assert grazalema.upper > 200  # such days are reported there
    assert result.summary["scores"]["exceedance_50y"] < 1.25
    events = result.events().set_index(["station", "time"])
    assert events.loc["8414A", "2012-09-28"][["value", "used"]].tolist() == [188.9, True]
    assert len({row["relief"] for row in result.summary["validation"]["terrain"]}) == 4


def pattern(lon, lat):
    return np.exp(0.3 * np.sin(14 * lon) * np.cos(11 * lat))


@pytest.fixture
def product():
    lon, lat = 9.51 + 0.02 * np.arange(100), 44.51 + 0.02 * np.arange(100)
    values = pattern(lon, lat[:, None]).astype("float32")
    return xr.DataArray(values, {"lat": lat, "lon": lon}, ("lat", "lon"), "wet", {"units": "mm"})


def mapped_with(folder, covariate):
    def wetter(stations, table):
        table *= pattern(stations.lon, stations.lat).to_numpy()

    grid = {"resolution": 0.04, "covariates": {"product": covariate} if covariate else {}}
    location = run(folder, {"grid": grid}, edit=wetter).grid.location.load()
    truth = true_location(location.y - 45) * pattern(location.x, location.y)
    return location, float(np.log(location / truth).std())


def test_a_netcdf_variable_is_the_covariate_that_its_geotiff_is(tmp_path, product):
    raster = write_raster(
        tmp_path / "a.tif", product.values[::-1], Affine(0.02, 0, 9.5, 0, -0.02, 46.5)
    )
    expected, error = mapped_with(tmp_path, raster)
    assert error < 0.4 * mapped_with(tmp_path, None)[1]
    times = xr.DataArray([0.5, 1.5], {"time": pd.date_range("2001", periods=2)})
    both = xr.Dataset({"wet": product, "other": -product})
    packed = {"wet": {"dtype": "int16", "scale_factor": 1e-4, "_FillValue": -1}}
    for covariate in (
        save(product.T, tmp_path / "a.nc", encoding=packed),
        save((product * times).rename("wet"), tmp_path / "b.zarr"),
        {"path": save(both, tmp_path / "c.nc"), "variable": "wet"},
    ):
        assert_allclose(mapped_with(tmp_path, covariate)[0], expected, rtol=2e-3)
    assert_allclose(
        evgrid.run(tmp_path / "out/study.yaml", tmp_path / "again").grid.location,
        expected,
        rtol=2e-3,
    )
    with pytest.raises(evgrid.InputError, match=r"c\.nc holds wet, other.*variable"):
        mapped_with(tmp_path, str(tmp_path / "c.nc"))
    with pytest.raises(evgrid.InputError, match=r"-9999 in `wet`"):
        mapped_with(tmp_path, save(product.where(product.lat > 45, -9999), tmp_path / "d.nc"))


def test_a_curvilinear_variable_is_a_covariate(tmp_path):
    row, column = np.mgrid[:90, :90] * 0.025
    lon, lat = 9.2 + column + 0.2 * row, 44.6 + row - 0.2 * column
    places = {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)}
    field = xr.DataArray(pattern(lon, lat), places, ("j", "i"), "wet")
    assert mapped_with(tmp_path, save(field, tmp_path / "a.nc"))[1] < 0.07


def test_a_gridded_study_s_result_is_a_covariate(tmp_path, product):
    years = xr.DataArray(gev(20), {"time": pd.date_range("2001", periods=20, freq="YS")})
    maxima = (years * product[::2, ::2]).rename("pr").assign_attrs(units="mm")
    evgrid.run({"observations": {"path": save(maxima, tmp_path / "a.nc")}}, tmp_path / "grid")
    location, error = mapped_with(tmp_path, str(tmp_path / "grid"))
    assert error < 0.05 and location.notnull().all()
    with pytest.raises(evgrid.InputError, match="no layer 'locaton'"):
        mapped_with(tmp_path, {"path": str(tmp_path / "grid"), "variable": "locaton"})
    alone = run(tmp_path / "sites", {"model": {"kind": "site"}}, count=3)
    assert (alone.sites.status != Status.NO_DATA).all()
    with pytest.raises(evgrid.InputError, match="has no map"):
        mapped_with(tmp_path, str(alone.path))
