"""What earlier releases stored still opens. The data are simulated, and the pictures blanked."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from rainy import briefly
from serving import in_process, pixels

import evgrid

RELEASED = Path(__file__).with_name("released")


@pytest.fixture(params=sorted(RELEASED.glob("format-*")), ids=lambda p: p.name)
def stored(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path, filter="data")
    return tmp_path


def test_a_result_answers_as_it_did(stored, cli):
    printed = cli("query", stored / "result", "--points", stored / "stations.csv")[1]
    assert printed == (stored / "query.csv").read_text()
    assert evgrid.open_result(stored / "result").sites.station[0] == "007"


def test_other_columns_of_the_points_are_not_carried(stored, cli):
    points = pd.read_csv(stored / "stations.csv", dtype=str).assign(location="a town")
    points.to_csv(stored / "points.csv", index=False)
    printed = cli("query", stored / "result", "--points", stored / "points.csv")[1]
    assert printed == (stored / "query.csv").read_text()


def test_a_value_s_period_needs_a_result_that_has_a_report(stored):
    result = evgrid.open_result(stored / "result")
    if (stored / "result/report.html").exists():
        level = result.query(10.5, 45.5).return_level[0]
        assert result.query(10.5, 45.5, level).return_period[0] == pytest.approx(100, rel=0.02)
        return
    with pytest.raises(evgrid.InputError, match="Run its study"):
        result.query(10.5, 45.5, 80)


def test_its_store_takes_new_records(stored, cli):
    (store,) = stored.glob("*.zarr")
    before = xr.open_zarr(store).load()
    (stored / "new.csv").write_text("station,year,rain_mm\n007,2040,55\n")
    assert cli("ingest", stored / "new.csv", "-o", store, "--append")[0] == 0
    after = xr.open_zarr(store)
    xr.testing.assert_equal(after.sel(time=before.time), before)
    assert after.to_dataarray().isel(time=-1).sum() == 55


def test_a_result_exports(stored, cli):
    assert cli("export", stored / "result", "-o", stored / "a.csv")[0] == 0
    table = pd.read_csv(stored / "a.csv")
    assert table.return_level_100y.max() == pytest.approx(
        evgrid.open_result(stored / "result").grid.return_level.max()
    )


def test_its_study_runs_on_its_store_and_replaces_it(stored, no_pictures):
    result = evgrid.run(stored / "result/study.yaml", stored / "result")
    maxima = pd.read_csv(stored / "maxima.csv", index_col="year")
    assert_array_equal(pd.read_csv(result.path / "events.csv").value, maxima.T.values.ravel())


def test_a_result_is_served(stored):
    expected = pd.read_csv(stored / "query.csv").iloc[0]
    with in_process(stored / "result") as client:
        url = client.get("/maps").json()["maps"][0]["url"]
        found = client.get(f"{url}/point", params=dict(expected[["lon", "lat"]])).json()
        assert found["levels"][0]["upper"] == expected.upper
        assert client.get(url).json()["stations"] == len(
            client.get(f"{url}/stations").json()["features"]
        )
        assert pixels(client.get(f"{url}/tiles/return_level/0/0/0.png")).any()


def test_its_draws_and_its_jobs_open(tmp_path):
    shutil.unpack_archive(RELEASED / "format-1-0.5.tar.xz", tmp_path, filter="data")
    with xr.open_datatree(tmp_path / "result/posterior.nc") as draws:
        assert draws["posterior"]["return_level"].dims == ("chain", "draw", "return_period", "site")
    with in_process(tmp_path / "result", token="t", jobs=tmp_path / "evgrid-jobs") as client:
        (job,) = client.get("/jobs", headers={"Authorization": "Bearer t"}).json()["jobs"]
    assert (job["state"], job["study"]["observations"]) == ("cancelled", {"dataset": "spain"})


def test_its_process_and_its_simulation_open(tmp_path):
    shutil.unpack_archive(RELEASED / "format-1-0.6.tar.xz", tmp_path, filter="data")
    result, expected = (
        evgrid.open_result(tmp_path / "result"),
        pd.read_csv(tmp_path / "together.csv"),
    )
    found = result.together(result.sites.lon, result.sites.lat).query("event == 'any'")
    columns = ["return_period", "lower", "upper"]
    assert_allclose(found[columns], expected.query("event == 'any'")[columns], 0.03)
    assert xr.open_zarr(tmp_path / "later/simulation.zarr")["value"].dims == ("replicate", "site")


@pytest.mark.parametrize("model", ["bivariate", "poisson-copula"])
def test_its_joint_model_answers_as_it_did(tmp_path, model):
    shutil.unpack_archive(RELEASED / "joint-0.7.tar.xz", tmp_path, filter="data")
    result, columns = evgrid.open_result(tmp_path / model), ["return_period", "lower", "upper"]
    expected = pd.read_csv(tmp_path / f"{model}.csv")
    assert_allclose(result.joint_periods(5, 18)[columns], expected[columns], 0.01)
    assert result.query(0, 40).variable.tolist() == ["hs", "wspd"]


def test_its_droughts_answer_and_forecast_as_they_did(tmp_path):
    shutil.unpack_archive(RELEASED / "drought-0.8.tar.xz", tmp_path, filter="data")
    result, expected = (
        evgrid.open_result(tmp_path / "result"),
        pd.read_csv(tmp_path / "expected.csv"),
    )
    assert np.sum(~result.events().censored) == result.summary["n_events"]
    rarity = result.query(10.5, 45.5, expected.return_level_100y_peak[0], variable="peak")
    assert rarity.return_period[0] == pytest.approx(100, rel=0.01)
    with briefly():
        later = evgrid.forecast(result.path, add=tmp_path / "next.csv")
    found = later.query(10.5, 45.5, layers=list(expected.columns[2:-1]))
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-4)


def test_its_zeros_and_partial_years_answer_as_they_did(tmp_path, cli):
    shutil.unpack_archive(RELEASED / "zeros-0.9.tar.xz", tmp_path, filter="data")
    result = evgrid.open_result(tmp_path / "result")
    found, expected = result.query(10.5, 45.5, 30), pd.read_csv(tmp_path / "rarity.csv")
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-3)
    assert 0 < result.events().risk_share.min() < 1
    (said,) = cli("query", result.path, "--lon", 10.5, "--lat", 45.5)[2].splitlines()
    assert "diagnostics.csv is missing" in said  # the sample keeps only what a query reads


def test_a_query_says_that_an_early_map_should_be_run_again(tmp_path, cli):
    shutil.unpack_archive(RELEASED / "format-1-0.5.tar.xz", tmp_path, filter="data")
    assert "study.yaml again" in cli("query", tmp_path / "result", "--lon", 10.5, "--lat", 45.5)[2]


def test_its_checksums_still_match(tmp_path):
    shutil.unpack_archive(RELEASED / "checksums-0.10.tar.xz", tmp_path, filter="data")
    (result := evgrid.open_result(tmp_path / "result")).verify()
    expected = pd.read_csv(tmp_path / "query.csv")
    pd.testing.assert_frame_equal(result.query(10.5, 45.5), expected, check_dtype=False)
