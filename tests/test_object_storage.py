"""Inputs and results behind URLs, on servers of the tests' own."""

import io
import json
import sys
import time

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
import yaml
from affine import Affine
from processes import free_port, listening, wait_until
from simulated import cube, network, save, write_raster

import evgrid
from evgrid.lock import LEASE_SECONDS, locked
from evgrid.storage import Location

pytestmark = pytest.mark.usefixtures("no_pictures")


def study_of(result, path):
    study = yaml.safe_load((result.path / "study.yaml").read_text())
    return study | {"observations": {"path": path}}


def test_netcdf_and_zarr_are_read_from_a_bucket(s3_server, bucket, cube_result, tmp_path, cli):
    save(cube()[:2000], tmp_path / "a.nc", format="NETCDF3_64BIT")
    save(cube()[2000:], tmp_path / "b.nc", encoding={"pr": {"zlib": True}})
    save(cube(), tmp_path / "v2.zarr", zarr_format=2)
    s3_server.put(f"{tmp_path}/", f"{bucket}/in", recursive=True)
    for _ in range(2):  # the second replaces the first
        assert cli("ingest", f"{bucket}/in/*.nc", "-o", f"{bucket}/v3.zarr")[0] == 0
    assert len(s3_server.ls(bucket)) == 2
    for name in ("in/*.nc", "in/v2.zarr", "v3.zarr"):
        result = evgrid.run(study_of(cube_result, f"{bucket}/{name}"), tmp_path / "out")
        xr.testing.assert_identical(result.grid, cube_result.grid)
    with pytest.raises(evgrid.InputError, match=r"absent.nc: no such file"):
        evgrid.run(study_of(cube_result, f"{bucket}/absent.nc"), tmp_path / "out")


def test_a_store_on_a_web_server(processes, cube_result, tmp_path):
    with pytest.warns(UserWarning, match="Consolidated"):
        cube().to_zarr(processes.folder / "a.zarr")
    processes.start(sys.executable, "-m", "http.server", "-b", "127.0.0.1", port := free_port())
    wait_until(lambda: listening(port))
    result = evgrid.run(study_of(cube_result, f"http://127.0.0.1:{port}/a.zarr"), tmp_path)
    xr.testing.assert_identical(result.grid, cube_result.grid)


def test_a_result_in_a_bucket_is_whole_while_it_is_replaced(
    s3_server, bucket, cube_result, monkeypatch, cli
):
    def stop(*_):
        raise KeyboardInterrupt

    study, out = study_of(cube_result, str(cube_result.path.parent / "rain.zarr")), f"{bucket}/out"
    s3_server.pipe(f"{out}/geotiff.txt", b"mine")
    evgrid.run(study | {"return_periods": 7}, out)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("evgrid.results.publishing.replace_store", stop)
        evgrid.run(study, out)
    xr.testing.assert_identical(evgrid.open_result(out).grid, cube_result.grid)
    monkeypatch.setattr("evgrid.events.sweep.fold", stop)  # so it must resume
    xr.testing.assert_identical(evgrid.run(study, out).grid, cube_result.grid)
    names = s3_server.find(out)
    assert not [name for name in names if "_7y" in name or ".evgrid" in name]
    assert s3_server.cat(f"{out}/geotiff.txt") == b"mine"
    printed = pd.read_csv(io.StringIO(cli("query", out, "--lon", -1.5, "--lat", 45.5)[1]))
    with rasterio.open(io.BytesIO(s3_server.cat(f"{out}/geotiff/return_level_100y.tif"))) as file:
        assert file.read(1)[0, 0] == np.float32(printed.return_level[0])


def test_tables_a_boundary_and_a_raster_in_a_bucket(s3_server, bucket, tmp_path):
    study = network(folder := tmp_path / "in")
    gpd.GeoSeries([shapely.box(10, 45, 11, 46)], crs=4326).to_file(folder / "box.gpkg")
    write_raster(
        folder / "z.tif", np.arange(400.0).reshape(20, 20), Affine(0.1, 0, 9.5, 0, -0.1, 46.5)
    )
    study["grid"] |= {"boundary": f"{folder}/box.gpkg", "covariates": {"z": f"{folder}/z.tif"}}
    s3_server.put(f"{folder}/", bucket, recursive=True)
    remote = json.loads(json.dumps(study).replace(str(folder), bucket))
    here, there = evgrid.run(study, tmp_path / "a"), evgrid.run(remote, tmp_path / "b")
    xr.testing.assert_identical(here.grid, there.grid)
    s3_server.pipe(f"{bucket}/stations.csv", b"station,lon,lat\na,1,999\n")
    with pytest.raises(evgrid.InputError, match=f"^{bucket}/stations.csv"):
        evgrid.run(remote, tmp_path / "b")


def test_a_bucket_has_one_writer_until_its_lease_lapses(s3_server, bucket):
    out = Location(f"{bucket}/out")

    def hold_elsewhere(number, age):
        claim = {"machine": "another", "process": 1, "time": time.time() - age}
        s3_server.pipe(f"{out}/.evgrid-lock/{number}", json.dumps(claim).encode())

    with locked(out), pytest.raises(evgrid.InputError, match="Another run"), locked(out):
        pass
    hold_elsewhere(1, age=5)
    with pytest.raises(evgrid.InputError, match=r"lapses in 11\d seconds"), locked(out):
        pass
    with pytest.raises(FileExistsError):
        (out / ".evgrid-lock/1").create(b"")
    hold_elsewhere(1, age=LEASE_SECONDS + 1)
    with locked(out) as confirm:
        confirm()
        hold_elsewhere(3, age=0)
        with pytest.raises(evgrid.InputError, match="took over"):
            confirm()


def test_a_bucket_or_a_protocol_that_does_not_exist(s3_server, cube_result, cli):
    for out, message in (("s3://absent/out", "cannot be reached"), ("s4://a/out", "kind of URL")):
        code, _, said = cli("run", cube_result.path / "study.yaml", "-o", out)
        assert (code, message in said) == (2, True)
