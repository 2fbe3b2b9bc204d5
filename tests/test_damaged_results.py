"""A result that has lost a file, or part of one, says so; and running its study mends it."""

import re
import shutil
from pathlib import Path

import pytest
import xarray as xr
from processes import wait_until
from serving import in_process
from simulated import network

import evgrid

POINT = ("--lon", 10.5, "--lat", 45.5)
NEEDED = [
    "result.zarr/zarr.json",
    "result.zarr/grid/zarr.json",
    "result.zarr/grid/return_level/zarr.json",
    "result.zarr/grid/return_level/c/0/0/0",
    "result.zarr/grid/status/c/0/0",
    "result.zarr/grid/x/c/0",
    "result.zarr/sites/return_level/c/0/0",
    "result.zarr/sites/station/c/0",
    "summary.json",
]
OTHERS = "geotiff/return_level_100y.tif maps/return_level_100y.png sites.csv sites.gpkg".split()
OTHERS += "events.csv diagnostics.csv report.html stac.json study.yaml".split()


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    study = network(folder, count=8, years=20) | {"grid": {"resolution": 0.2, "covariates": {}}}
    return evgrid.run(study, folder / "out"), study


@pytest.fixture
def out(sound, tmp_path):
    return shutil.copytree(sound[0].path, tmp_path / "out")


def cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


HARMS = pytest.mark.parametrize("harm", [Path.unlink, cut])


@HARMS
@pytest.mark.parametrize("name", NEEDED)
def test_without_a_part_of_its_layers_it_gives_no_answer(sound, out, cli, no_pictures, name, harm):
    harm(out / name)
    for command in (("query", out, *POINT), ("export", out, "-o", out.parent / "a.csv")):
        code, printed, said = cli(*command)
        assert (code, printed, len(said.splitlines())) == (2, "", 1)
        assert re.search(f"is damaged.*{name} is (missing|cut short).*run its study again", said)
    shutil.copytree(sound[0].path, out.parent / "sound").joinpath("summary.json").write_text(
        (sound[0].path / "summary.json").read_text().replace('"study"', '"other"', 1)
    )
    with in_process(out.parent) as client:
        assert name in client.get("/maps").json()["problems"][0]
        answer = client.get("/maps/study/point?lon=10.5&lat=45.5")
        assert answer.status_code == (404 if name == "summary.json" else 503)
        assert name in answer.json()["detail"] and str(out) not in answer.text
    mended = evgrid.run(out / "study.yaml", out)
    mended.verify()
    xr.testing.assert_identical(mended.grid, sound[0].grid)


@HARMS
@pytest.mark.parametrize("name", OTHERS)
def test_without_another_file_it_answers_and_warns(sound, out, cli, name, harm):
    harm(out / name)
    code, printed, said = cli("query", out, *POINT)
    assert (code, printed) == (0, cli("query", sound[0].path, *POINT)[1])
    assert re.fullmatch(f"Warning: This result is damaged.*{name} is.*\n", said)
    with pytest.raises(evgrid.DamagedResult) as raised:
        evgrid.open_result(out).verify()
    assert list(raised.value.faults) == [name]
    with in_process(out) as client:
        assert name in client.get("/maps/study").json()["warnings"][0]
        paths = [f"files/{name}", *{".tif": ["tiles/return_level/8/135/91.png"]}.get(name[-4:], [])]
        for path in paths + ["stations"] * (name == "events.csv"):
            answer = client.get(f"/maps/study/{path}")
            assert (answer.status_code, name in answer.json()["detail"]) == (503, True)


def test_a_changed_byte_and_a_later_loss_are_found_when_they_are_read(out):
    chunk = out / "result.zarr/grid/return_level/c/1/0/0"
    chunk.write_bytes(chunk.read_bytes()[:-1] + b"?")
    with pytest.raises(evgrid.DamagedResult, match="has been changed"):
        evgrid.open_result(out).query(10.5, 45.5)
    with in_process(out) as client:
        (out / "result.zarr/grid/scale/c/0/0").unlink()
        for path in ("point?lon=10.5&lat=45.5&layer=scale", "files/result.zarr/grid/scale/c/0/0"):
            assert client.get(f"/maps/study/{path}").status_code == 503


def test_one_result_partly_copied_over_another_is_found(sound, out, tmp_path, no_pictures):
    other = evgrid.run(sound[1] | {"interval": 0.5}, tmp_path / "other").path
    name = "result.zarr/grid/return_level_upper"
    shutil.copytree(other / name / "c", out / name / "c", dirs_exist_ok=True)
    with pytest.raises(evgrid.DamagedResult):
        evgrid.open_result(out).query(10.5, 45.5)


def test_a_copy_that_is_completed_later_is_then_served(sound, out):
    (out / NEEDED[3]).unlink()
    with in_process(out.parent, token="t") as client:
        assert client.get("/maps/study").status_code == 503
        shutil.copy(sound[0].path / NEEDED[3], out / NEEDED[3])
        wait_until(lambda: client.get("/maps/study").is_success, 20)


def test_a_run_mends_a_result_without_its_store_or_checksums(sound, out, no_pictures):
    shutil.rmtree(out / "result.zarr")
    (out / "evgrid-checksums.json").unlink()
    (out / "geotiff/mine.tif").write_text("mine")
    evgrid.run(sound[1] | {"return_periods": 7}, out).verify()
    assert [path.name for path in out.glob("geotiff/return_level*")] == ["return_level_7y.tif"]
    assert (out / "geotiff/mine.tif").exists()


@HARMS
@pytest.mark.parametrize("name", [NEEDED[i] for i in (0, 1, 2, 3, 4, 8)])
def test_damage_is_found_in_a_result_without_checksums_too(tmp_path, name, harm):
    archive = Path(__file__).with_name("released") / "format-1-0.6.tar.xz"
    shutil.unpack_archive(archive, tmp_path, filter="data")
    harm(tmp_path / "result" / name)
    with pytest.raises(evgrid.DamagedResult, match=name):
        evgrid.open_result(tmp_path / "result").query(10.5, 45.5)


def test_a_forecast_does_not_copy_damage_under_new_checksums(tmp_path, no_pictures):
    archive = Path(__file__).with_name("released") / "drought-0.8.tar.xz"
    shutil.unpack_archive(archive, tmp_path, filter="data")
    cut(evgrid.forecast(tmp_path / "result").path / "events.csv")
    with pytest.raises(evgrid.DamagedResult, match=r"events\.csv is cut short"):
        evgrid.forecast(tmp_path / "result")


def test_checksums_that_an_older_release_left_behind_do_no_harm(sound, tmp_path, no_pictures):
    archive = Path(__file__).with_name("released") / "format-1-0.6.tar.xz"
    shutil.unpack_archive(archive, tmp_path, filter="data")
    shutil.copy(sound[0].path / "evgrid-checksums.json", out := tmp_path / "result")
    assert evgrid.open_result(out).query(10.5, 45.5).return_level.notna().all()
    evgrid.run(sound[1], out).verify()
