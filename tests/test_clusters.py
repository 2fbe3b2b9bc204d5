"""Real `dask scheduler` and `dask worker` processes, some of which are killed."""

import re
import shutil
import signal
import sys
import urllib.request
from pathlib import Path

import psutil
import pytest
import trustme
import xarray as xr
from distributed import Client
from processes import Processes, wait_until
from simulated import network, small_tasks

import evgrid

# Notes each scan, and from the fifth on holds the worker for as long as the file `gate` exists.
GATE = """
import os, pathlib, time
from evgrid.events import sweep

def gated(*arguments, fold=sweep.fold):
    with open("scans", "a") as file:
        file.write(".")
    while os.path.getsize("scans") >= 5 and os.path.exists("gate"):
        pathlib.Path(f"held-{os.getpid()}").touch()
        time.sleep(0.05)
    return fold(*arguments)

sweep.fold = gated
"""
CLIENT = "import simulated, evgrid.cli; simulated.small_tasks(); evgrid.cli.main()"


def same(folder, expected):
    result = evgrid.open_result(folder)
    xr.testing.assert_identical(result.grid, expected.grid)
    xr.testing.assert_identical(result.sites, expected.sites)
    assert result.summary == expected.summary
    assert {path.name for path in folder.iterdir()} == {p.name for p in expected.path.iterdir()}


def joined(address, count, **options):
    with Client(address, set_as_default=False, **options) as client:
        client.wait_for_workers(count, timeout=120)


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("cluster")) as started:
        started.workers(2, address := started.scheduler(dashboard=True))
        joined(address, 2)
        yield address


def test_a_cluster_gives_what_one_process_gives(address, cube_result, tmp_path, cli, monkeypatch):
    small_tasks(monkeypatch.setattr)
    monkeypatch.setattr("evgrid.cluster.runner._LARGE_BYTES", 0)
    code, _, said = cli(
        "run", cube_result.path / "study.yaml", "-o", tmp_path, "--scheduler", address
    )
    assert code == 0
    same(tmp_path, cube_result)
    with urllib.request.urlopen(re.search(r"Dashboard: (http://127.0.0.1\S+)", said)[1]) as page:
        assert b"Dask Diagnostic" in page.read()


def test_kriging_and_ingest_on_a_cluster(address, cube_result, tmp_path, cli):
    source = cube_result.path.parent / "rain.zarr"
    assert cli("ingest", source, "-o", tmp_path / "a.zarr", "--scheduler", address)[0] == 0
    study = {"observations": {"path": tmp_path / "a.zarr"}, "model": {"kind": "kriged"}}
    study |= {"grid": {"resolution": 0.1}, "return_periods": 100}
    with Client(address, set_as_default=False) as client:
        evgrid.run(study, tmp_path / "there", client)
    same(tmp_path / "there", evgrid.run(study, tmp_path / "here"))


@pytest.mark.parametrize("victim", ["worker", "client"])
def test_a_kill_in_mid_run_changes_nothing(processes, cube_result, tmp_path, victim):
    folder, address = processes.folder, processes.scheduler()
    (folder / "gate.py").write_text(GATE)
    (folder / "gate").touch()
    workers = processes.workers(2, address, "--preload", "gate.py")
    joined(address, 2)
    run = ("run", cube_result.path / "study.yaml", "-o", tmp_path, "--scheduler", address)
    command, options = (sys.executable, "-c", CLIENT, *run), {"cwd": Path(__file__).parent}
    client = processes.start(*command, **options)
    wait_until(lambda: any(folder.glob("held-*")))
    held = next(worker for worker in workers if (folder / f"held-{worker.pid}").exists())
    with pytest.raises(evgrid.InputError, match="Another run"):
        evgrid.run(cube_result.path / "study.yaml", tmp_path)
    (held if victim == "worker" else client).kill()
    with pytest.raises(evgrid.InputError, match="no whole evgrid result"):
        evgrid.open_result(tmp_path)
    (folder / "gate").unlink()
    if victim == "worker":
        assert client.wait(120) == 0, client.log.read_text()
    else:
        client.wait()
        processes.finish(*command, **options)
        interrupted = len((folder / "scans").read_text())
        same(tmp_path, cube_result)
        processes.finish(*command, **options)
        whole = len((folder / "scans").read_text()) - interrupted
        assert whole <= interrupted <= whole + 2  # at most the two that were held ran twice
    same(tmp_path, cube_result)


def held_run(processes, cube_result, out):
    """Return the scheduler, its one worker and a client, whose run the worker is holding up."""
    address, folder = processes.scheduler(), processes.folder
    (folder / "gate.py").write_text(GATE)
    (folder / "gate").touch()
    processes.workers(1, address, "--preload", "gate.py")
    joined(address, 1)  # or the client may first say that it waits for one
    run = ("run", cube_result.path / "study.yaml", "-o", out, "--scheduler", address)
    processes.start(sys.executable, "-c", CLIENT, *run, cwd=Path(__file__).parent)
    wait_until(lambda: any(folder.glob("held-*")))
    return address, *processes.started


def messages(process):
    lines = process.log.read_text().splitlines()
    return [line for line in lines if line.strip() and not re.search("━|Dashboard", line)]


def test_a_lost_scheduler_gives_one_message(processes, cube_result, tmp_path):
    address, scheduler, _, client = held_run(processes, cube_result, tmp_path)
    scheduler.terminate()
    assert client.wait(120) == 2
    (said,) = messages(client)
    assert f"scheduler {address} was lost" in said and (tmp_path / ".evgrid-partial").exists()


def test_a_run_says_that_it_waits_for_a_worker_and_goes_on(processes, cube_result, tmp_path):
    address, _, worker, client = held_run(processes, cube_result, tmp_path)
    worker.kill()
    wait_until(lambda: messages(client))
    assert messages(client) == ["The last worker was lost. Waiting for a worker."]
    processes.workers(1, address)
    assert client.wait(120) == 0
    same(tmp_path, cube_result)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_with_workers_gives_one_message(processes, cube_result, tmp_path):
    heeding = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    run = ("run", cube_result.path / "study.yaml", "-o", tmp_path, "--workers", 2)
    client = processes.start(
        sys.executable, "-c", heeding + CLIENT, *run, cwd=Path(__file__).parent
    )
    wait_until((tmp_path / ".evgrid-partial").exists)
    family = [client, *client.children(recursive=True)]
    for process in family:  # as a terminal does
        process.send_signal(signal.SIGINT)
    assert client.wait(60) == 130
    assert messages(client) == ["Interrupted. Run the same command again to go on."]
    assert all(each.status() == "zombie" for each in psutil.wait_procs(family[1:], 5)[1])


def installed_copy(folder):
    package = Path(evgrid.__file__).parent
    return shutil.copytree(package, folder / "evgrid", ignore=shutil.ignore_patterns("__pycache__"))


@pytest.mark.parametrize(("cache", "count"), [("empty", 6), ("unwritable", 1)])
def test_workers_start_together_without_a_cache(processes, cache, count):
    """Where nothing can be written, workers share nothing, so one stands for any number.

    Every kernel is cached in the same way, so one fit stands for them all.
    """

    def compile_and_fit():
        excesses = xr.DataArray(range(1, 30), dims="event") ** 3.0
        fit = evgrid.fit_gpd(excesses, "event", method="lmoments")
        return evgrid.__file__, float(fit["scale"])

    package, blocked = installed_copy(processes.folder), processes.folder / "file"
    blocked.touch()
    variables = {"PYTHONPATH": package.parent, "NUMBA_CACHE_DIR": processes.folder / "cache"}
    if cache == "unwritable":  # permissions do not stop root, but a file in a folder's place does
        variables |= {"NUMBA_CACHE_DIR": blocked / "a", "XDG_CACHE_HOME": blocked / "b"}
        for marker in package.rglob("__init__.py"):
            marker.with_name("__pycache__").touch()
    processes.workers(count, address := processes.scheduler(), **variables)
    expected = (str(package / "__init__.py"), compile_and_fit()[1])
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(count, timeout=120)
        fits = [
            client.submit(compile_and_fit, workers=name, pure=False) for name in client.nthreads()
        ]
        assert set(client.gather(fits)) == {expected}
        assert any(processes.folder.rglob("*.nbi")) == (cache == "empty")
        if cache == "empty":  # what they wrote at once is sound
            processes.workers(1, address, "--name", "later", **variables)
            assert client.submit(compile_and_fit, workers="later", pure=False).result() == expected


def test_tls(processes, cube_result, tmp_path, cli):
    authority, ca, own = trustme.CA(), processes.folder / "ca.pem", processes.folder / "own.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(own)
    flags = ("--tls-ca-file", ca, "--tls-cert", own, "--tls-key", own)
    processes.workers(1, address := processes.scheduler(*flags, protocol="tls"), *flags)
    run = ("run", cube_result.path / "study.yaml", "-o", tmp_path, "--scheduler", address)
    code, _, said = cli(*run)
    assert (code, "needs --tls-ca-file" in said) == (2, True)
    assert cli(*run, *flags)[0] == 0
    same(tmp_path, cube_result)


def test_no_worker_or_one_with_other_code_is_refused(processes, tmp_path, monkeypatch):
    study = network(tmp_path)
    with Client(address := processes.scheduler(), set_as_default=False) as client:
        monkeypatch.setattr("evgrid.cluster.checks.WORKER_WAIT_SECONDS", 0.5)
        with pytest.raises(evgrid.InputError, match="No worker joined"):
            evgrid.run(study, tmp_path / "out", client)
        (installed_copy(processes.folder) / "newer.py").write_text("FEATURE = 1")
        processes.workers(1, address, PYTHONPATH=processes.folder)
        client.wait_for_workers(1, timeout=120)
        with pytest.raises(
            evgrid.InputError, match=r"Worker tcp.* runs evgrid .* this client runs"
        ):
            evgrid.run(study, tmp_path / "out", client)
    assert not (tmp_path / "out").exists()


def test_workers_must_see_the_data_and_the_output(address, cube_result, tmp_path):
    """Each process has a memory:// of its own, as each machine has a disk of its own."""
    xr.open_zarr(cube_result.path.parent / "rain.zarr", consolidated=False).load().to_zarr(
        "memory://mine/rain.zarr", consolidated=False
    )
    with Client(address, set_as_default=False) as client:
        with pytest.raises(evgrid.InputError, match=r"rain.zarr: worker tcp.* cannot see it"):
            evgrid.run({"observations": {"path": "memory://mine/rain.zarr"}}, tmp_path, client)
        with pytest.raises(evgrid.InputError, match="cannot write to the output folder"):
            evgrid.run(cube_result.path / "study.yaml", "memory://mine/out", client)
