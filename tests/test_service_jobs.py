"""Posted studies: refused, queued, cancelled, run on a real scheduler, and kept over a restart."""

import json
import subprocess
import sys

import psutil
import pytest
import yaml
from processes import wait_until
from serving import NAME, as_process, in_process
from simulated import network

import evgrid
from evgrid_service import limits

TOKEN = {"Authorization": "Bearer open-sesame"}
STUDY = {"observations": {"dataset": "own"}, "grid": {"resolution": 0.1}, "return_periods": [50]}
# In place of `evgrid run`, where only the queue is tested: it reports a step, and waits.
STAND_IN = """print('{"stage": "Waiting", "done": 0, "total": 1}', flush=True)
import time; time.sleep(200)"""


@pytest.fixture
def catalog(tmp_path, monkeypatch):
    observations = network(tmp_path / "own")["observations"]
    entry = {"description": "Simulated.", "credit": "Simulated.", "source": "-", "folder": "own"}
    entries = {"datasets": {"own": entry | {"observations": observations}}}
    (tmp_path / "datasets.yaml").write_text(yaml.safe_dump(entries))
    monkeypatch.setenv("EVGRID_DATA", str(tmp_path))
    return tmp_path


@pytest.fixture
def stand_in(monkeypatch):
    start = subprocess.Popen
    monkeypatch.setattr(
        "subprocess.Popen", lambda _, **options: start([sys.executable, "-c", STAND_IN], **options)
    )


def follow(client, job, until):
    wait_until(lambda: until(client.get(f"/jobs/{job['id']}", headers=TOKEN).json()))
    return client.get(f"/jobs/{job['id']}", headers=TOKEN).json()


def post(client, query="", **changes):
    return client.post(f"/jobs{query}", json=STUDY | changes, headers=TOKEN)


def test_jobs_are_off_without_a_token_and_need_it_with_one(service, catalog):
    assert post(service).status_code == 403
    with in_process(catalog, token="open-sesame") as client:
        for wrong in ({}, {"Authorization": "Bearer open"}, {"Authorization": b"Bearer \xe9"}):
            for method, path in (("POST", ""), ("GET", ""), ("GET", "/x"), ("DELETE", "/x")):
                assert client.request(method, f"/jobs{path}", headers=wrong).status_code == 401


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("observations: {path: own/maxima.csv}", "no path or URL"),
        ("observations: {dataset: own, stations: own/stations.csv}", "no path or URL"),
        ("observations: {dataset: own}\ngrid: {boundary: a.geojson}", "no path or URL"),
        ("observations: {dataset: own}\ngrid: {covariates: {a: a.tif}}", "no path or URL"),
        ("observations: {dataset: own}\ngrid: {crs: +init=own/crs}", "grid.crs"),
        ("observations: {dataset: own}\ngrid: {crs: 99999}", "no such EPSG"),
        ("observations: {dataset: ../own}", "Unknown dataset"),
        ("observations: {dataset: own}\nevents: {kind: peeks}", "Did you mean 'peaks'"),
        ("observations: {dataset: own}\nname: ..", "name:"),
        ("observations: {dataset: own}\nseed: 1\nseed: 2", "twice"),
        ("a: &a [*a]", "aliases"),
        ("[" * 5000, "nested"),
        ("a: [", "neither JSON nor YAML"),
        ("spain", "study:"),
        (" " * (limits.STUDY_BYTES + 1), "over the limit"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_study_that_names_a_file_or_is_malformed_is_refused(catalog, text, message):
    with in_process(catalog, token="open-sesame") as client:
        answer = client.post("/jobs", content=text, headers=TOKEN)
        assert (answer.status_code in (413, 422), message in answer.json()["detail"]) == (
            True,
            True,
        )
        assert client.get("/jobs", headers=TOKEN).json() == {"jobs": []}


def test_the_queue_is_bounded_cancels_and_survives_a_stop(
    catalog, triangle_result, stand_in, monkeypatch
):
    monkeypatch.setattr(limits, "WAITING_JOBS", 2)
    settings = {"token": "open-sesame", "jobs": catalog / "jobs"}
    others = psutil.Process().children()
    with in_process(triangle_result.path, **settings) as client:
        first = follow(client, post(client, name="a").json(), lambda job: job["progress"])
        second, third = (post(client, name=name).json() for name in "bc")
        assert [post(client, name=n).status_code for n in ("d", "b", NAME)] == [429, 409, 409]
        with (
            pytest.raises(evgrid.InputError, match="Another service"),
            in_process(catalog, **settings),
        ):
            pass
        for job in (second, first):
            assert client.delete(f"/jobs/{job['id']}", headers=TOKEN).json()["state"] == "cancelled"
        follow(client, third, lambda job: job["progress"])
    assert psutil.Process().children() == others
    with in_process(triangle_result.path, **settings) as client:
        assert follow(client, third, lambda job: job["progress"])["attempts"] == 1
        states = [job["state"] for job in client.get("/jobs", headers=TOKEN).json()["jobs"]]
        assert states == ["cancelled", "cancelled", "running"]
    record = catalog / "jobs/jobs" / third["id"] / "job.json"
    record.write_text(
        json.dumps(json.loads(record.read_text()) | {"state": "running", "attempts": 3})
    )
    with in_process(triangle_result.path, **settings) as client:
        assert "died 3 times" in follow(client, third, lambda job: job["error"])["error"]


def test_a_job_on_a_real_scheduler_outlives_a_kill_and_ends_as_a_served_map(catalog, processes):
    address = processes.scheduler()
    (worker,) = processes.workers(1, address)
    arguments = (catalog, "--scheduler", address)
    service, client = as_process(processes, *arguments, EVGRID_TOKEN="open-sesame")
    answer = post(client, name="../posted")
    assert (answer.status_code, client.get(answer.headers["location"]).status_code) == (202, 401)
    follow(client, job := answer.json(), lambda job: job["progress"])
    service.kill()
    service.wait()

    spent = worker.cpu_times().user
    with in_process(catalog, token="open-sesame", run_flags=arguments[1:]) as client:
        hopeless = post(client, events={"min_years": 90}).json()
        ended = follow(client, job, lambda job: job["finished"])
        assert (ended["state"], ended["attempts"]) == ("done", 2), ended
        assert worker.cpu_times().user > spent + 0.5
        assert [each["id"] for each in client.get("/maps").json()["maps"]] == ["../posted"]
        assert post(client, name="../posted").status_code == 409
        assert "0 of 25 sites" in follow(client, hopeless, lambda job: job["finished"])["error"]
    with in_process(catalog) as client:
        served = client.get("/maps/..%2Fposted/point?lon=10.5&lat=45.5").json()["levels"][0]
    alone = evgrid.run(STUDY, catalog / ".alone").query(10.5, 45.5)
    assert served["upper"] == pytest.approx(alone.upper[0], rel=1e-6)


def test_a_job_replaces_the_map_of_an_earlier_one(catalog, monkeypatch, no_pictures):
    """The study runs in this process, to save starting another."""
    start = subprocess.Popen

    def run_here(command, **options):
        evgrid.run(command[command.index("run") + 1], command[command.index("-o") + 1])
        return start([sys.executable, "-c", ""], **options)

    monkeypatch.setattr("subprocess.Popen", run_here)
    with in_process(catalog, token="open-sesame") as client:
        for period in (20, 30):
            job = post(client, "?replace=true", return_periods=period).json()
            assert follow(client, job, lambda job: job["finished"])["state"] == "done"
            assert client.get("/maps/own").json()["return_periods"] == [period]
        wait_until(lambda: not (catalog / "evgrid-jobs/jobs" / job["id"] / "earlier").exists())
    assert len(list(catalog.rglob("summary.json"))) == 1
