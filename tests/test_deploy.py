"""The files in deploy/ pass their schemas, and their commands run as processes on loopback."""

import importlib.util
import json
import os
import re
import shlex
import shutil
import signal
import sys
import time
from pathlib import Path

import jsonschema
import kubernetes_validate
import pytest
import xarray as xr
import yaml
from dask.utils import parse_bytes
from distributed import Client
from processes import BIN, free_port, listening, wait_until
from serving import client_of
from test_clusters import GATE

import evgrid

ROOT = Path(__file__).parents[1]
DEPLOY = ROOT / "deploy"


def packaged(package, name):
    folder = Path(importlib.util.find_spec(package).origin).parent
    return yaml.safe_load(next(folder.glob(name)).read_text())


def test_the_image_installs_a_wheel_that_runs_the_demo_and_is_not_root(processes):
    processes.finish("hadolint", DEPLOY / "Dockerfile")
    text = (DEPLOY / "Dockerfile").read_text().replace("\\\n", "")
    assert re.findall(r"^USER (.*)", text, re.MULTILINE) == ["1000"]
    caches = dict(re.findall(r"(\w*(?:CACHE|CONFIG)\w*)=(\S+)", text))
    assert "XDG_CACHE_HOME" in caches and all(path.startswith("/tmp/") for path in caches.values())
    allowed = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    source, target = processes.folder / "source", processes.folder / "site"
    source.mkdir()
    for line in re.findall(r"^COPY ([^-].*)", text, re.MULTILINE):
        for name in line.split()[:-1]:
            assert name in allowed
            (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    # The dependencies are those of this environment already.
    install = shlex.split(re.search(r"pip install (.*)", text)[1])
    processes.finish("pip", "install", *install, "--no-deps", "--target", target, cwd=source)
    command = json.loads(re.search(r"^CMD (.*)", text, re.MULTILINE)[1])
    assert "Return-level maps" in processes.finish(
        target / "bin" / command[0], *command[1:], PYTHONPATH=target
    )
    assert (target / "evgrid_service/static/index.html").is_file()
    assert (target / "evgrid/catalogs/studies/spain.yaml").is_file()
    processes.finish(target / "bin/evgrid", "demo", "-o", "d", PYTHONPATH=target)
    assert list((target / "evgrid").rglob("*.nbi")), "the installed copy did not run"
    assert "simulated" in evgrid.open_result(processes.folder / "d").summary["name"]


def test_compose(processes, cube_result):
    processes.finish(
        "check-jsonschema", "--builtin-schema", "compose-spec", DEPLOY / "compose.yaml"
    )
    given = {"SCHEDULER_HOST": "127.0.0.1", "SCHEDULER_PORT": free_port()}
    given |= {"DASHBOARD_PORT": free_port(), "SERVICE_PORT": free_port()}
    given["SERVICE_HOST"] = "127.0.0.1"
    text = (DEPLOY / "compose.yaml").read_text()
    text = re.sub(r"\$\{(\w+):-(.*?)\}", lambda match: str(given.get(match[1], match[2])), text)
    scheduler, worker, run, service = yaml.safe_load(text)["services"].values()
    shutil.copy(cube_result.path / "study.yaml", processes.folder)
    processes.start(*shlex.split(scheduler["command"]))
    wait_until(lambda: listening(given["SCHEDULER_PORT"]) and listening(given["DASHBOARD_PORT"]))
    processes.finish(*scheduler["healthcheck"]["test"][1:])
    for _ in range(worker["deploy"]["replicas"]):
        processes.start(*shlex.split(worker["command"]))
    processes.finish(*shlex.split(run["command"]))
    xr.testing.assert_identical(
        evgrid.open_result(processes.folder / "result").grid, cube_result.grid
    )
    client = client_of(serving := processes.start(*shlex.split(service["command"])))
    processes.finish(*service["healthcheck"]["test"][1:])
    assert [entry["id"] for entry in client.get("/maps").json()["maps"]] == ["study"]
    serving.terminate()
    assert serving.wait(30) == 0


def strict(schema):
    """Kubernetes drops a misspelt key in silence; here it is an error."""
    if "properties" in schema:
        schema["additionalProperties"] = False
    for inner in (*schema.get("properties", {}).values(), *filter(None, [schema.get("items")])):
        strict(inner)
    return schema


def validate_for_dask(resource):
    crd = f"operator/deployment/helm/*/crds/{resource['kind'].lower()}.yaml"
    definition = packaged("dask_kubernetes", crd)["spec"]
    version = definition["versions"][0]
    assert resource["apiVersion"] == f"{definition['group']}/{version['name']}"
    schema = version["schema"]["openAPIV3Schema"]["properties"]["spec"]
    jsonschema.validate(resource["spec"], strict(schema))


def command_of(container, local):
    variables = {entry["name"]: entry["value"] for entry in container.get("env", [])} | local
    return [re.sub(r"\$\((\w+)\)", lambda m: str(variables[m[1]]), a) for a in container["args"]]


def start_workers(processes, container, address):
    """Two, with the manifest's arguments. Return a function that kills one in mid task."""
    folder, limit = processes.folder, container["resources"]["limits"]["memory"]
    (folder / "gate.py").write_text(GATE.replace(">= 5", ">= 1"))
    (folder / "gate").touch()
    variables = {
        "DASK_SCHEDULER_ADDRESS": address,
        "DASK_DISTRIBUTED__WORKER__PRELOAD": ["gate.py"],
    }
    pods = [
        processes.start(
            *command_of(container, {"DASK_WORKER_NAME": name}), "--host=127.0.0.1", **variables
        )
        for name in ("one", "two")
    ]

    def kill_one():
        wait_until(lambda: any(folder.glob("held-*")))
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            limits = {each["memory_limit"] for each in client.scheduler_info()["workers"].values()}
        assert limits == {parse_bytes(f"{limit}B")}
        families = [[pod, *pod.children(recursive=True)] for pod in pods]
        held = next(f for f in families if any((folder / f"held-{p.pid}").exists() for p in f))
        for process in held:
            process.kill()
        (folder / "gate").unlink()

    return kill_one


def test_a_posted_job_on_kubernetes_outlives_a_worker(processes, s3_server, bucket, cube_result):
    *ordinary, cluster = yaml.safe_load_all((DEPLOY / "kubernetes-service.yaml").read_text())
    for resource in ordinary:
        kubernetes_validate.validate(resource, kubernetes_validate.latest_version(), strict=True)
    validate_for_dask(cluster)
    (container,) = ordinary[1]["spec"]["template"]["spec"]["containers"]
    assert f"//{cluster['metadata']['name']}-scheduler:" in command_of(container, {})[-1]

    s3_server.put(str(cube_result.path.parent / "rain.zarr"), f"{bucket}/rain.zarr", recursive=True)
    entry = {"description": "Simulated.", "credit": "Simulated.", "source": "-", "folder": "."}
    entry["observations"] = {"path": f"{bucket}/rain.zarr"}
    (processes.folder / "datasets.yaml").write_text(yaml.safe_dump({"datasets": {"own": entry}}))
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    scheduler, worker = (
        cluster["spec"][k]["spec"]["containers"][0] for k in ("scheduler", "worker")
    )
    where = ("--host=127.0.0.1", f"--port={port}", "--dashboard-address=127.0.0.1:0")
    processes.start(*command_of(scheduler, {}), *where)
    kill_one = start_workers(processes, worker, address)
    command = command_of(container, {"HOST": "127.0.0.1", "PORT": 0, "SCHEDULER": address})
    client = client_of(processes.start(*command, EVGRID_TOKEN="t", EVGRID_DATA=processes.folder))
    for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
        assert client.get(container[probe]["httpGet"]["path"]).json()["jobs"]

    client.headers["Authorization"] = "Bearer t"
    study = {"name": "a", "observations": {"dataset": "own"}, "events": {"kind": "peaks"}}
    job = client.post("/jobs", json=study | {"return_periods": [100]}).raise_for_status().json()
    kill_one()
    wait_until(lambda: client.get(f"/jobs/{job['id']}").json()["finished"])
    found = client.get("/maps/a/point?lon=-1.5&lat=45.5").json()["levels"][0]["return_level"]
    assert found == pytest.approx(cube_result.query(-1.5, 45.5).return_level[0])


def test_a_run_on_kubernetes_with_no_shared_disk_outlives_a_worker(
    processes, s3_server, bucket, cube_result
):
    text = (DEPLOY / "kubernetes.yaml").read_text().replace("s3://my-bucket", bucket)
    study, job = yaml.safe_load_all(text)
    kubernetes_validate.validate(study, kubernetes_validate.latest_version(), strict=True)
    validate_for_dask(job)
    runner, cluster = job["spec"]["job"]["spec"], job["spec"]["cluster"]["spec"]
    scheduler, worker = (cluster[k]["spec"]["containers"][0] for k in ("scheduler", "worker"))
    (wait,), (run,) = runner["initContainers"], runner["containers"]
    assert f"//{job['metadata']['name']}-scheduler:" in command_of(wait, {})[-1]

    address = f"tcp://127.0.0.1:{(port := free_port())}"
    local = {"HOST": "127.0.0.1", "PORT": port, "DASHBOARD_PORT": free_port()}
    local |= {"DASK_SCHEDULER_ADDRESS": address, "SCHEDULER": address}
    s3_server.put(str(cube_result.path.parent / "rain.zarr"), f"{bucket}/rain.zarr", recursive=True)
    waiting = processes.start(*command_of(wait, local))
    processes.start(*command_of(scheduler, local))
    kill_one = start_workers(processes, worker, address)
    assert waiting.wait(120) == 0, waiting.log.read_text()

    # The operator frees the cluster when the pod has failed, which one that is restarted never has.
    (path := processes.folder / "study.yaml").write_text("mistyped: 1")
    assert processes.start(*command_of(run, local)).wait(60) == 2
    assert runner["restartPolicy"] == "Never"

    path.write_text(study["data"]["study.yaml"] + "return_periods: 100")
    running = processes.start(*command_of(run, local))
    kill_one()
    assert running.wait(240) == 0, running.log.read_text()
    (result := evgrid.open_result(f"{bucket}/results/rain")).verify()
    xr.testing.assert_identical(result.grid, evgrid.run(path, processes.folder / "out").grid)
    assert s3_server.exists(f"{bucket}/results/rain/maps/return_level_100y.png")


@pytest.mark.skipif(sys.platform == "win32", reason="needs bash")
def test_slurm_replaces_a_job_that_runs_out_of_time(processes, cube_result):
    """`sbatch` and `scancel` are stand-ins that run and end the job's script on this machine."""
    folder = processes.folder
    settings = yaml.safe_load((DEPLOY / "slurm/jobqueue.yaml").read_text())["jobqueue"]["slurm"]
    assert set(settings) <= set(packaged("dask_jobqueue", "jobqueue.yaml")["jobqueue"]["slurm"])
    scripts = {
        "sbatch": f'cd {folder}; cp "$1" job; setsid bash job >log 2>&1 & echo $! | tee -a ids',
        "scancel": 'kill -- "-$1" || true',
    }
    for name, script in scripts.items():
        (folder / name).write_text(f"#!/bin/bash\n{script}\n")
        (folder / name).chmod(0o755)
    small = {"CORES": 2, "PROCESSES": 2, "INTERFACE": "lo"}
    (folder / "gate.py").write_text(GATE.replace(">= 5", ">= 1"))
    (folder / "gate").touch()
    client = processes.start(
        *("bash", "submit.sbatch", cube_result.path / "study.yaml", folder / "out", "--jobs", 1),
        cwd=DEPLOY / "slurm",
        PATH=f"{folder}:{BIN}:/usr/bin:/bin",
        **{f"DASK_JOBQUEUE__SLURM__{key}": value for key, value in small.items()},
        DASK_DISTRIBUTED__WORKER__PRELOAD=["gate.py"],
    )
    wait_until(lambda: any(folder.glob("held-*")))
    time.sleep(2)  # jobs are looked at each second
    os.killpg(int((folder / "ids").read_text()), signal.SIGKILL)
    (folder / "gate").unlink()
    assert client.wait(240) == 0, client.log.read_text()
    assert len((folder / "ids").read_text().split()) == 2
    assert "#SBATCH -t 02:00:00" in (folder / "job").read_text()
    xr.testing.assert_identical(evgrid.open_result(folder / "out").grid, cube_result.grid)
