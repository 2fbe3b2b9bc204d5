"""The result folder and the command line, as a user meets them."""

import io
import shutil
import socket

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
import yaml
from distributed import Client
from filelock import FileLock
from simulated import network

import evgrid
from evgrid.study_files import load_study


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    def named(stations, _):
        stations["name"] = "=1+1"

    folder = tmp_path_factory.mktemp("run")
    study = network(folder, edit=named)
    triangle = shapely.Polygon([(10, 45), (11, 45), (10, 46)])
    gpd.GeoSeries([triangle], crs=4326).to_file(folder / "border.geojson")
    study["grid"] = {"boundary": folder / "border.geojson", "resolution": 0.0025}
    return evgrid.run(study | {"name": "$x^$"}, folder / "out")


@pytest.fixture
def copied(finished, tmp_path):
    return shutil.copytree(finished.path, tmp_path / "out")


def test_query_zarr_and_geotiff_agree(finished, cli):
    code, printed, _ = cli("query", finished.path, "--lon", 10.101, "--lat", 45.801)
    row = pd.read_csv(io.StringIO(printed)).set_index("return_period").loc[100]
    with rasterio.open(finished.path / "geotiff/return_level_100y.tif") as file:
        assert file.descriptions == ("estimate", "lower", "upper", "sd", "predictive")
        assert (file.crs.to_epsg(), file.units[0], file.bounds) == (4326, "mm", (10, 45, 11, 46))
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert np.isnan(file.nodata)
        inside, outside = file.sample([(10.101, 45.801), (10.9, 45.9)])
    grid = xr.open_zarr(finished.path / "result.zarr", group="grid")
    cell = grid.return_level.sel(x=10.101, y=45.801, return_period=100, method="nearest")
    assert code == 0
    assert inside[0] == cell == np.float32(row.return_level)
    assert np.isnan(outside).all()
    assert finished.query(10.9, 45.9).status[0] == "outside_boundary"
    assert cli("query", finished.path, "--lon", 45.8, "--lat", 10.1)[0] == 2


def test_tables_and_pictures(finished, cli):
    sites = pd.read_csv(finished.path / "sites.csv", dtype={"station": str})
    assert (sites.station[0], sites.name[0], sites.n[0]) == ("000", "'=1+1", 50)
    assert {"return_level_100y_lower", "site_return_level_100y", "site_shape"} <= set(sites)
    assert gpd.read_file(finished.path / "sites.gpkg").name[0] == "=1+1"
    assert pd.read_csv(finished.path / "events.csv").used.sum() == 25 * 50
    tiffs, pictures = ({p.stem for p in (finished.path / d).iterdir()} for d in ("geotiff", "maps"))
    assert tiffs == pictures
    printed = cli("query", finished.path, "--points", finished.path / "sites.csv")[1]
    assert len(printed.splitlines()) == 1 + 25 * 2


def test_the_saved_study_gives_the_same_on_a_cluster_and_spares_other_files(finished, copied, cli):
    (copied / "geotiff/mine.qml").write_text("style")
    assert cli("run", copied / "study.yaml", "-o", copied, "--workers", 2)[0] == 0
    xr.testing.assert_identical(evgrid.open_result(copied).grid, finished.grid)
    assert (copied / "geotiff/mine.qml").read_text() == "style"


def test_an_interrupted_run_leaves_the_earlier_result_and_resumes(finished, copied, monkeypatch):
    def full_disk(*_):
        raise OSError("disk full")

    before = snapshot(copied)
    monkeypatch.setattr("evgrid.results.map_files.write_geotiff", full_disk)
    with pytest.raises(OSError, match="disk full"):
        evgrid.run(copied / "study.yaml", copied)
    kept = {path: v for path, v in snapshot(copied).items() if ".evgrid-partial" not in path.parts}
    assert kept == before
    monkeypatch.undo()
    monkeypatch.setattr("evgrid.mapping.write_tile", full_disk)  # the tiles were finished
    resumed = evgrid.run(copied / "study.yaml", copied)
    xr.testing.assert_identical(resumed.grid, finished.grid)
    assert not (copied / ".evgrid-partial").exists()


def test_two_runs_cannot_write_one_folder(copied):
    with FileLock(copied / ".evgrid-lock"), pytest.raises(evgrid.InputError, match="Another run"):
        evgrid.run(copied / "study.yaml", copied)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "retrun_periods: [2]",
            "line 1: retrun_periods: unknown key. Did you mean 'return_periods'",
        ),
        ("events: {threshold: 4}", "needs `kind: peaks`"),
        ("events: {kind: peaks}", "yearly maxima"),
        ("events: {kind: peaks, threshold: {quantile: 97}}", "less than 1"),
        ("model: {kind: krigged}", "Did you mean 'kriged'"),
        ("return_periods: [1]", "out of range"),
        ("grid: {resolution: 1000}", "units of grid.crs"),
        ("grid: {boundary: stations.csv}", "stations.csv"),
        ("grid: {covariates: {a: stations.csv}}", "stations.csv"),
        ("events: {min_years: 90}", "0 of 25 sites"),
        ("seed: 1\nseed: 2", "appears twice"),
        ("name: &a [*a]", "aliases"),
        ("name: [", "not valid YAML"),
    ],
)
def test_a_mistake_exits_2_with_one_message_and_writes_nothing(tmp_path, cli, text, message):
    observations = yaml.safe_dump({"observations": network(tmp_path)["observations"]})
    (tmp_path / "s.yaml").write_text(f"{text}\n{observations}")
    code, _, error = cli("run", tmp_path / "s.yaml", "-o", tmp_path / "out")
    assert (code, error.count("Error:")) == (2, 1)
    assert message in error
    assert not (tmp_path / "out").exists()


def test_init_writes_a_study_that_runs_and_inputs_are_never_overwritten(tmp_path, cli):
    network(tmp_path)
    assert cli("init", tmp_path, "--units", "mm", "-o", tmp_path / "study.yaml")[0] == 0
    before = snapshot(tmp_path)
    assert cli("run", tmp_path / "study.yaml", "-o", tmp_path)[0] == 2
    assert snapshot(tmp_path) == before
    assert cli("run", tmp_path / "study.yaml", "-o", tmp_path / "out")[0] == 0


def test_blank_keys_take_their_defaults(tmp_path):
    blanks = {"events": {"months": None}, "model": None, "grid": {"covariates": None}}
    study = load_study(network(tmp_path) | blanks)
    assert (study.events.months, study.grid.covariates) == (None, {})
    assert evgrid.run(network(tmp_path) | blanks, tmp_path / "out").summary["model"] == "kriged"


def test_a_scheduler_that_is_not_there_is_the_user_s_mistake(copied, cli, monkeypatch):
    monkeypatch.setattr("evgrid.cluster.connection._CONNECT_SECONDS", 0.5)
    with socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        for address in ("nonsense", f"tcp://127.0.0.1:{unlistening.getsockname()[1]}"):
            code, _, error = cli("run", copied / "study.yaml", "-o", copied, "--scheduler", address)
            assert code == 2
            assert "cannot connect" in error


def test_a_caller_s_client_runs_the_tasks(finished, tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    study = yaml.safe_load((finished.path / "study.yaml").read_text()) | {"model": {"kind": "site"}}
    with Client(n_workers=1, protocol="tcp", **options) as client:
        sites = evgrid.run(study, tmp_path, client).sites
        assert any("fit_stations" in name for name in client.cluster.scheduler.task_prefixes)
    np.testing.assert_array_equal(sites.return_level, finished.sites.site_return_level)
