"""Against R's evd, lmom, extRemes and gstat: estimates to 4 digits and standard errors to 3."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from simulated import sample, series

import evgrid

NAMES = {"loc": "location", "scale": "scale", "shape": "shape"}


@pytest.fixture
def read(shared):
    def one(name):
        path = shared / "reference" / name
        return json.loads(path.read_text()) if path.suffix == ".json" else pd.read_csv(path)

    return one


@pytest.fixture
def swiss_means(read):
    stations = read("inputs/swiss_stations.csv")
    coords = {key[0]: ("site", stations[key]) for key in ("x_km", "y_km")}
    means = read("inputs/swiss_rain.csv")[stations.station].mean().to_numpy()
    return xr.DataArray(means, coords | {"alt": ("site", stations.alt_m)}, "site")


def assert_fit(fit, expected, rtol=5e-5):
    for key, value in expected["estimate"].items():
        assert_allclose(fit[NAMES[key]], value, rtol=rtol, atol=1e-6)
    if "se" in expected:
        assert_allclose(np.sqrt(np.diag(fit.covariance)), list(expected["se"].values()), rtol=5e-4)
    if "nll" in expected:
        assert_allclose(fit.nll, expected["nll"], atol=1e-6)


def test_gev_and_gumbel_at_port_pirie(read):
    expected, maxima = read("gev_portpirie.json"), sample(read("inputs/portpirie.csv").sea_level_m)
    fit = evgrid.fit_gev(maxima, "event")
    assert_fit(fit, expected)
    assert_allclose(fit.covariance, expected["cov"], rtol=1e-3)
    assert_fit(
        evgrid.fit_gev(maxima, "event", shape=0),
        {k: expected["gumbel"][k] for k in ("estimate", "nll")},
    )
    levels = [level["level"] for level in expected["return_levels"]]
    assert_allclose(evgrid.return_levels(fit, [10, 100]).return_level, levels, rtol=5e-5)


def test_gpd_of_rain(read):
    expected, rain = read("gpd_rain.json"), read("inputs/rain.csv").rain_mm
    fit = evgrid.fit_gpd(sample(rain[rain > 30] - 30), "event")
    assert_fit(fit, expected)
    rate = 365 * expected["rate"]
    levels = evgrid.return_levels(fit, [10, 100], threshold=30, rate=rate, convention="recurrence")
    assert_allclose(levels.return_level, [r["level"] for r in expected["return_levels"]], rtol=5e-5)


def test_every_swiss_station(read):
    expected = read("gev_swiss_stations.csv")
    maxima = sample(read("inputs/swiss_rain.csv")[expected.station].T)
    fit, moments = (evgrid.fit_gev(maxima, "event", method=m) for m in ("mle", "lmoments"))
    for i, (key, name) in enumerate(NAMES.items()):
        assert_allclose(fit[name], expected[key], rtol=5e-5, atol=1e-6)
        assert_allclose(np.sqrt(fit.covariance[:, i, i]), expected[f"se_{key}"], rtol=5e-4)
        assert_allclose(moments[name], expected[f"lmom_{key}"], rtol=1e-6, atol=1e-6)


def test_lmoments(read):
    expected, rain = read("lmoments.json"), read("inputs/rain.csv").rain_mm
    for place in ("portpirie", "fremantle"):
        maxima = sample(read(f"inputs/{place}.csv").sea_level_m)
        assert_fit(
            evgrid.fit_gev(maxima, "event", method="lmoments"), expected[f"gev_{place}"], 1e-6
        )
    fit = evgrid.fit_gpd(sample(rain[rain > 30] - 30), "event", method="lmoments")
    known = expected["gpd_rain_over_30"]["threshold_known"]
    assert_allclose([fit["scale"], fit["shape"]], [known["scale"], known["shape"]], rtol=1e-6)


def test_declustering(read):
    rain = series(read("inputs/rain.csv").rain_mm.to_numpy(), "1914-01-01")
    for case in read("declustering_rain.json")["thresholds"]:
        for runs in case["runs"]:
            separation = f"{runs['run_length']}d"
            peaks = evgrid.peaks_over_threshold(rain, case["threshold"], separation=separation)
            assert (peaks.n, peaks.n_exceedances) == (runs["n_clusters"], case["n_exceed"])
            assert_allclose(peaks.peak.sum(), runs["sum_cluster_maxima"])
            assert_allclose(peaks.extremal_index, case["intervals"]["extremal_index"], rtol=1e-8)
            assert_fit(evgrid.fit_gpd(peaks.excess, "event"), runs["gpd_on_cluster_maxima"])


def test_variograms(read, swiss_means):
    for kind, expected in read("variogram_swiss.csv").groupby("kind"):
        covariates = [] if kind == "raw" else ["x", "y"]
        found = evgrid.variogram(swiss_means, [0, *expected.upper_km], covariates=covariates)
        assert_allclose(found.n_pairs, expected.n_pairs)
        assert_allclose(found.distance, expected.mean_distance_km)
        assert_allclose(found.semivariance, expected.semivariance)


def test_kriging(read, swiss_means):
    ranges = {"exponential": 30, "gaussian": 30, "matern_1.5": 15, "spherical": 60}
    trends = {"ordinary": [], "universal_xy": ["x", "y"], "universal_xy_alt": ["x", "y", "alt"]}
    for (family, kind), expected in read("kriging_swiss.csv").groupby(["variogram", "kind"]):
        targets = expected.rename(columns={"x_km": "x", "y_km": "y", "alt_m": "alt"}).to_xarray()
        model = {"covariance": family.split("_")[0], "range_km": ranges[family]}
        found = evgrid.krige(
            swiss_means, targets, sill=20, nugget=1, covariates=trends[kind], **model
        )
        assert_allclose(found.prediction, expected.prediction, rtol=1e-7)
        assert_allclose(found.variance, expected.variance, rtol=1e-7, atol=1e-8)
