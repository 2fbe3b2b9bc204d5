import gc
import os
import shutil
import sys
from pathlib import Path
from uuid import uuid4

import fsspec
import pytest
from hypothesis import settings
from playwright.sync_api import expect, sync_playwright
from processes import Processes, free_port, listening, wait_until
from serving import as_process, in_process, triangle
from simulated import cube, save, without_pictures

import evgrid
from evgrid.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The libraries' million objects last, and need not be searched for garbage again and again."""
    gc.freeze()
    gc.set_threshold(100_000)


@pytest.fixture(scope="session")
def shared():
    """The folder with data/ (real records) and reference/ (R's answers)."""
    folder = Path(os.environ.get("EVGRID_SHARED", Path(__file__).parents[2] / "shared")).resolve()
    if not (folder / "reference").is_dir():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop(f"No test data in {folder}; set EVGRID_SHARED.")
    return folder


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs a command, and returns its exit code, standard output and standard error."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["evgrid", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return call


@pytest.fixture
def no_pictures():
    with without_pictures():
        yield


@pytest.fixture
def processes(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("processes")) as started:
        yield started


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory):
    """A local imitation of S3. With these settings no client looks anywhere else."""
    with Processes(tmp_path_factory.mktemp("s3")) as started, pytest.MonkeyPatch.context() as patch:
        port = free_port()
        started.start("moto_server", "-H", "127.0.0.1", "-p", port)
        settings = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "NO_PROXY": "127.0.0.1",
        }
        for name, value in settings.items():
            patch.setenv(name, value)
        wait_until(lambda: listening(port))
        yield fsspec.filesystem("s3", use_listings_cache=False)


@pytest.fixture
def bucket(s3_server):
    s3_server.mkdir(name := f"b{uuid4().hex}")
    return f"s3://{name}"


@pytest.fixture(scope="session")
def cube_result(tmp_path_factory):
    """Peaks of a small cube in many chunks, from this process alone."""
    folder = tmp_path_factory.mktemp("cube")
    path = save(cube(), folder / "rain.zarr", encoding={"pr": {"chunks": (80, 3, 4)}})
    study = {"observations": {"path": path}, "events": {"kind": "peaks"}, "return_periods": 100}
    return evgrid.run(study, folder / "out")


@pytest.fixture(scope="session")
def triangle_result(tmp_path_factory):
    with without_pictures():
        return triangle(tmp_path_factory.mktemp("triangle"))


@pytest.fixture(scope="session")
def service(triangle_result):
    with in_process(triangle_result.path) as client:
        yield client


@pytest.fixture(scope="session")
def chromium():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Install chromium.")
    return path


@pytest.fixture(scope="module")
def live(tmp_path_factory, triangle_result, cube_result):
    with Processes(tmp_path_factory.mktemp("live")) as started:
        own = shutil.copytree(triangle_result.path, started.folder / "own")
        folders = (started.folder, cube_result.path)
        process, client = as_process(
            started, *folders, EVGRID_TOKEN="t", EVGRID_DATA=started.folder
        )
        with client:
            client.url, client.log, client.own = str(client.base_url).rstrip("/"), process.log, own
            yield client


@pytest.fixture(scope="module")
def browser(chromium):
    offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with sync_playwright() as playwright:
        expect.set_options(timeout=30_000)
        yield playwright.chromium.launch(executable_path=chromium, args=[offline])


@pytest.fixture
def page(browser, live):
    page, faults = browser.new_page(), []
    page.on("pageerror", faults.append)
    page.on("request", lambda asked: asked.url.startswith(live.url) or faults.append(asked.url))
    page.on("console", lambda said: "Content Security" in said.text and faults.append(said.text))
    yield page
    page.context.close()
    assert not faults
