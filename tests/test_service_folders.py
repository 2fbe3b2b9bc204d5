"""What is served and what is not, as results come, change and go."""

import ast
import shutil
import socket
from pathlib import Path

import pytest
from processes import wait_until
from serving import MAP, in_process
from simulated import network, without_pictures

import evgrid
import evgrid_service
from evgrid.results.workspace import workspace
from evgrid.storage import Location

pytestmark = pytest.mark.usefixtures("no_pictures")
POINT = "/maps/study/point?lon=10.5&lat=45.5"


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """Two results of one name."""
    folder = tmp_path_factory.mktemp("pair")
    with without_pictures():
        return [evgrid.run(network(folder, factor=k), folder / f"out{k}").path for k in (1, 1.37)]


def publish(source, target):
    with workspace(Location.of(target), "run") as space:
        shutil.copytree(source, space.result.local)


def test_the_service_uses_only_the_public_api():
    for path in Path(evgrid_service.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom | ast.Import):
                names = [getattr(node, "module", ""), *(alias.name for alias in node.names)]
                assert not any(name.startswith("evgrid.") for name in names), path
                assert names[0] != "evgrid" or set(names[1:]) <= set(evgrid.__all__), path


def test_no_route_reads_outside_the_result(triangle_result, tmp_path):
    served = shutil.copytree(triangle_result.path, tmp_path / "out")
    for path in (tmp_path / "secret", served / "mine.txt"):
        path.write_text("secret")
    (served / "sites.csv").unlink()
    for link in ("sites.csv", "result.zarr/link"):
        (served / link).symlink_to(tmp_path / "secret")
    names = (
        "mine.txt",
        "sites.csv",
        "result.zarr/link",
        "result.zarr/%2E%2E/mine.txt",
        "..%2Fsecret",
    )
    with in_process(served) as client:
        for name in (*names, "result.zarr/%00", "result.zarr/" + "a" * 5000, f"{tmp_path}/secret"):
            assert client.get(f"{MAP}/files/{name}").status_code == 404
        assert client.get("/static/%2E%2E/app.py").status_code == 404


def test_a_result_being_replaced_is_never_served_half_written(pair, tmp_path, monkeypatch):
    paths = (POINT, "/maps/study/tiles/scale/8/135/91.png", "/maps/study/files/sites.csv")
    paths += ("/maps/study/stations", "/maps/study/files/result.zarr/grid/scale/c/0/0")
    with in_process(pair[1]) as client:
        new = [client.get(path).content for path in paths]
    publish(pair[0], tmp_path)
    copy, meanwhile = Location.copy_to, []

    def copy_and_ask(*places):
        copy(*places)
        meanwhile.append(client.get(paths[len(meanwhile) % len(paths)]).status_code)

    with in_process(tmp_path) as client:
        assert all(client.get(path).content not in new for path in paths)
        with monkeypatch.context() as patch:
            patch.setattr("evgrid_service.answers.PATIENCE_SECONDS", 0)
            patch.setattr(Location, "copy_to", copy_and_ask)
            publish(pair[1], tmp_path)
        assert [client.get(path).content for path in paths] == new
    assert (len(meanwhile) > 50, set(meanwhile)) == (True, {503})


def test_a_replacement_in_mid_answer_is_answered_afresh(pair, tmp_path, monkeypatch):
    publish(pair[0], tmp_path)
    query, waiting = evgrid.Result.query, [pair[1]]

    def interrupted(*arguments, **options):
        found = query(*arguments, **options)
        if waiting:
            publish(waiting.pop(), tmp_path)
        return found

    with in_process(tmp_path) as client:
        before = client.get(POINT)
        monkeypatch.setattr(evgrid.Result, "query", interrupted)
        after = client.get(POINT)
        assert after.headers["etag"] != before.headers["etag"]
        old, new = (answer.json()["levels"][0]["return_level"] for answer in (before, after))
        assert new == pytest.approx(1.37 * old, rel=1e-3)


def test_an_open_result_does_not_keep_the_cells_of_the_one_before(pair, tmp_path):
    publish(pair[0], tmp_path)
    (result := evgrid.open_result(tmp_path)).query(10.5, 45.5)
    publish(pair[1], tmp_path)
    assert result.query(10.5, 45.5).equals(evgrid.open_result(pair[1]).query(10.5, 45.5))


def test_results_come_and_go_and_a_second_of_one_name_waits(pair, triangle_result, tmp_path):
    shutil.copytree(pair[1], tmp_path / "b")
    (tmp_path / "notes").mkdir()
    (shutil.copytree(pair[0], tmp_path / "damaged") / "summary.json").write_text("{")
    with in_process(tmp_path) as client:
        first = client.get(POINT).json()
        shutil.copytree(pair[0], tmp_path / "a")
        shutil.copytree(triangle_result.path, tmp_path / "c")
        wait_until(lambda: len(client.get("/maps").json()["maps"]) == 2)
        assert client.get(POINT).json() == first
        assert "from the folder 'b'" in client.get("/maps/study").json()["warnings"][0]
        shutil.rmtree(tmp_path / "c")
        assert client.get(MAP).status_code == 404


def test_what_cannot_be_served_is_the_user_s_mistake(pair, tmp_path, cli, monkeypatch):
    monkeypatch.setattr("evgrid_service.server.start_logging", lambda: None)
    monkeypatch.delenv("EVGRID_TOKEN", raising=False)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        mistakes = {
            "no such folder": [tmp_path / "x"],
            "No whole result": [tmp_path],
            "both named 'study'": pair,
            "on a disk": ["s3://bucket/result"],
            "--public-url": [pair[0], "--public-url", "example.org"],
            "Cannot listen": [pair[0], "--port", taken.getsockname()[1]],
        }
        for message, arguments in mistakes.items():
            code, _, said = cli("serve", "--port", 0, *arguments)
            assert (code, message in said) == (2, True), said
