"""Whatever stops a run, its folder holds the earlier result or the new one, whole."""

import errno
import itertools
import os
import shutil
import signal
import sys

import dask
import numpy as np
import pytest
import rasterio
from faults import before_each_change
from filelock import FileLock
from serving import in_process
from simulated import network, without_pictures

import evgrid
from evgrid.lock import locked
from evgrid.results.folder import STORE
from evgrid.results.opening import take_inventory
from evgrid.storage import STAGING, Location

POSIX = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")
SHARES = 4  # of the changes, so that several cores can try them


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """A result of 100 years, and the study of 50 that is to replace it."""
    folder = tmp_path_factory.mktemp("small")
    study = network(folder, count=8, years=20) | {"grid": {"resolution": 0.2, "covariates": {}}}
    with without_pictures():
        old = evgrid.run(study | {"return_periods": 100}, folder / "old").path
    (old / "mine.txt").write_text("mine")
    return old, study | {"return_periods": 50}


@pytest.fixture
def out(small, tmp_path, no_pictures):
    with dask.config.set(num_workers=1):  # so that the changes come in one order
        yield shutil.copytree(small[0], tmp_path / "out")


def period_in(folder):
    """Of the result that opens, once all its files have matched their checksums."""
    (inventory := take_inventory(Location.of(folder))).verify([])
    (period,) = inventory.summary()["return_periods"]
    assert (folder / "mine.txt").read_text() == "mine"
    # Other programs never see files of both.
    assert len(list(folder.glob("geotiff/return_level_*"))) <= 1
    return period


def test_a_kill_at_any_change_leaves_one_whole_result(small, out):
    seen = []
    with before_each_change(out, lambda *_: seen.append(period_in(out))):
        evgrid.run(small[1], out)
    assert [period for period, _ in itertools.groupby(seen)] == [100, 50]
    assert min(seen.count(100), seen.count(50)) > 200
    assert not (out / STAGING).exists()


def failing(study, folder, numbers, error):
    """Run the study, and fail at the changes of these numbers. Return how many there were."""
    count = itertools.count()

    def fail(_, path):
        if next(count) in numbers:
            raise error if isinstance(error, type) else OSError(error, os.strerror(error), path)

    try:
        with before_each_change(folder, fail):
            evgrid.run(study, folder)
    except (evgrid.InputError, KeyboardInterrupt):
        pass
    else:
        assert period_in(folder) == 50
    return next(count)


@pytest.mark.parametrize("share", range(SHARES))
def test_a_failure_at_each_change_in_turn(small, out, tmp_path, share):
    """Without a map, which has as many changes again, and of the same kinds."""
    study, seen = small[1] | {"model": {"kind": "site"}}, set()
    old = evgrid.run(study | {"return_periods": 100}, out).path
    random, total = (
        np.random.default_rng(share),
        failing(study, shutil.copytree(old, tmp_path / "a"), (), 0),
    )
    for number in range(share, total, SHARES):
        shutil.rmtree(folder := tmp_path / "a")
        error = int(random.choice([errno.ENOSPC, errno.EACCES, errno.EIO]))
        failing(study, shutil.copytree(old, folder, copy_function=os.link), [number], error)
        seen.add(period_in(folder))
    assert seen == {100, 50}


@pytest.mark.parametrize("error", [errno.ENOSPC, KeyboardInterrupt])
def test_after_a_lasting_failure_the_next_run_completes_the_map(small, out, tmp_path, error):
    total, seen = failing(small[1], shutil.copytree(out, tmp_path / "a"), (), 0), set()
    expected = evgrid.open_result(tmp_path / "a").query(10.5, 45.5)
    for first in np.random.default_rng(0).integers(0, total // 8) + np.arange(8) * total // 8:
        folder = shutil.copytree(out, tmp_path / str(first))
        failing(small[1], folder, range(first, 10**6), error)
        seen.add(period := period_in(folder))
        with in_process(folder) as client:
            levels = client.get("/maps/study/point?lon=10.5&lat=45.5").json()["levels"]
            assert levels[0]["return_period"] == period
            assert client.get(f"/maps/study/files/geotiff/return_level_{period:g}y.tif").is_success
        assert evgrid.run(small[1], folder).query(10.5, 45.5).equals(expected)
        assert evgrid.open_result(folder).path == folder and not (folder / STAGING).exists()
    assert seen == {100, 50}


def test_a_mistaken_study_does_not_clear_a_result_that_was_not_yet_in_place(small, out):
    def stop_at_the_store(event, path):
        if event == "os.link" and STORE in path:
            raise KeyboardInterrupt

    with before_each_change(out, stop_at_the_store), pytest.raises(KeyboardInterrupt):
        evgrid.run(small[1], out)
    with pytest.raises(evgrid.InputError):
        evgrid.run(small[1] | {"events": {"kind": "maxima", "min_years": 90}}, out)
    assert period_in(out) == 50


@POSIX
def test_a_signal_waits_until_the_files_are_in_place(small, out):
    sent = []

    def interrupt(event, _):
        if event == "os.link" and not sent:
            sent.append(signal.raise_signal(signal.SIGINT))

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    with before_each_change(out, interrupt), pytest.raises(KeyboardInterrupt):
        evgrid.run(small[1], out)
    assert signal.signal(signal.SIGINT, usual) is signal.default_int_handler
    assert (period_in(out), evgrid.open_result(out).path) == (50, out)


def test_a_read_only_subfolder_is_found_before_anything_is_touched(small, out):
    def refuse(_, path):
        if path.startswith(str(out / "geotiff")):
            raise PermissionError(errno.EACCES, "Permission denied", path)

    with (
        before_each_change(out, refuse),
        pytest.raises(evgrid.InputError, match=r"geotiff: Permission denied.*unchanged"),
    ):
        evgrid.run(small[1], out)
    assert (period_in(out), evgrid.open_result(out).path) == (100, out)


@POSIX
@pytest.mark.parametrize("suffix", [".tif", ".large.tif", ".asc", ".gpkg", ".nc", ".csv"])
def test_an_export_without_room_fails_plainly_or_is_whole(
    triangle_result, tmp_path, monkeypatch, suffix
):
    import resource

    if "large" in suffix:
        monkeypatch.setattr("evgrid.results.geotiff._IN_MEMORY_BYTES", 0)
    layers, usual = ["return_level_100y"], resource.getrlimit(resource.RLIMIT_FSIZE)
    triangle_result.export(whole := tmp_path / f"whole{suffix}", layers)
    size = whole.stat().st_size
    for limit in (size // 10, size // 2, size - 9000, size - 300):
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, usual[1]))
        try:
            with pytest.raises(evgrid.InputError, match=r"cannot write there.*room"):
                triangle_result.export(tmp_path / f"cut{suffix}", layers)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        assert not list(tmp_path.glob("*cut*"))
    if suffix.endswith(".tif"):
        with rasterio.open(whole) as file:
            expected = triangle_result.grid["return_level"].sel(return_period=100)
            assert np.array_equal(file.read(1), expected, equal_nan=True)


def test_on_windows_the_lock_is_released_before_its_file_is_deleted(tmp_path, monkeypatch):
    def refuse_while_held(event, path):
        if event == "os.remove":
            with FileLock(path, blocking=False):  # raises unless it is free
                deleted.append(path)

    deleted = []
    monkeypatch.setattr("evgrid.lock._DELETES_OPEN_FILES", False)
    with before_each_change(tmp_path, refuse_while_held), locked(Location.of(tmp_path)):
        pass
    assert deleted and not list(tmp_path.iterdir())
