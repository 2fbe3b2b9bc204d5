import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from evgrid import krige, variogram
from evgrid.spatial.covariance import FAMILIES

MODEL = {"sill": 4, "range_km": 30, "nugget": 0}


def sites(values, **coords):
    return xr.DataArray(np.array(values, float), {k: ("s", v) for k, v in coords.items()}, "s")


@pytest.mark.parametrize(
    ("lon", "lat", "km"), [([0, 1], 0, 111.2), ([0, 1], 60, 55.6), ([179.9, -179.9], 0, 22.2)]
)
def test_distances(lon, lat, km):
    found = variogram(sites([0, 1], lon=lon, lat=[lat, lat]), [0, 500])
    assert_allclose(found.distance, km, atol=0.05)


@pytest.mark.parametrize("apart", [0, 1e-6])
def test_duplicates_are_merged_with_a_warning(apart):
    data = sites([40, 44, 10], x=[0, apart, 50], y=[0, 0, 0])
    with pytest.warns(UserWarning, match="share a position"):
        assert_allclose(krige(data, data[:1], **MODEL).prediction, 42)


def test_collinear_sites_give_the_trend_along_their_line():
    line = np.arange(8.0) * 10
    targets = xr.Dataset({"x": ("t", [35.0]), "y": ("t", [35.0])})
    with pytest.warns(UserWarning, match="collinear"):
        found = krige(sites(2 * line, x=line, y=line), targets, covariates=["x", "y"], **MODEL)
    assert_allclose(found.prediction, 70)


def test_structure_is_found_and_shuffling_removes_it():
    generator = np.random.default_rng(0)
    x, y = generator.uniform(0, 200, (2, 250))
    covariance = 4 * np.exp(-np.hypot(x - x[:, None], y - y[:, None]) / 30)
    values = generator.multivariate_normal(np.zeros(250), covariance)
    data = sites(values, x=x, y=y)
    fitted = krige(data, data[:1])
    assert_allclose(fitted.sill / fitted.range_km, 4 / 30, rtol=0.3)
    with pytest.warns(UserWarning, match="No spatial structure"):
        assert krige(sites(generator.permutation(values), x=x, y=y), data[:1]).sill == 0


def test_a_noisy_site_weighs_less_and_keeps_a_variance():
    data = sites([0, 10], x=[-1, 1], y=[0, 0])
    targets = xr.Dataset(coords={"x": [0, -1], "y": [0]})
    found = krige(data, targets, error_variance=data.copy(data=[1, 8]), **MODEL)
    assert found.prediction[0] < 2
    assert found.variance[1] > 0.5


@given(st.integers(0, 999), st.sampled_from(FAMILIES))
def test_exact_sites_are_reproduced(seed, family):
    x, y, values = np.random.default_rng(seed).uniform(0, 100, (3, 12))
    data = sites(values, x=x, y=y)
    found = krige(data, data, covariance=family, smoothness=0.8, sill=4, range_km=20, nugget=0.5)
    assert_allclose(found.prediction, values, atol=1e-6)
    assert_allclose(found.variance, 0, atol=1e-8)


@pytest.mark.parametrize("family", ["exponential", "gaussian", "spherical", "matern"])
@pytest.mark.parametrize(("nugget", "unit"), [(0, 1), (1e-6, 1e-20), (0.1, 1e20)])
def test_single_precision_stays_within_its_stated_error(monkeypatch, family, nugget, unit):
    x, y, noise = np.random.default_rng(0).uniform(0, 100, (3, 200))
    values = xr.DataArray(
        unit * (1e4 + noise / 30 + x / 9), {"x": ("site", x), "y": ("site", y)}, "site"
    )
    targets = xr.Dataset(coords={"x": np.append(x[:5], np.arange(-20, 120, 3)), "y": y[:50]})
    given = {"covariance": family, "sill": 9 * unit**2, "range_km": 20, "nugget": nugget * unit**2}
    quick = krige(values, targets, **given)
    monkeypatch.setattr("evgrid.spatial.kriging._BATCH_VALUES", 10**9)
    exact = krige(values, targets, **given)
    if family == "gaussian" and not nugget:  # double precision itself is at its limit
        quick, exact = (each.where(exact["variance"] > 1e-3, 0) for each in (quick, exact))
    slack = 3e-5 * values.std()
    assert np.all(abs(quick["prediction"] - exact["prediction"]) <= slack)
    assert_allclose(quick["variance"], exact["variance"], 3e-5, 1e-9 * unit**2)
