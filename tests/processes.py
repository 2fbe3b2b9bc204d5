"""Real schedulers, workers and servers on loopback, which end with the test."""

import os
import random
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

BIN = Path(sys.executable).parent


def free_port():
    """Under the range that the system gives to connections, one of which could take it first."""
    while listening(port := random.SystemRandom().randrange(12_000, 32_000)):
        pass
    return port


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", int(port))) == 0


class Processes:
    """Their output goes to numbered logs in `folder`."""

    def __init__(self, folder):
        self.folder, self.started = folder, []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.started:
            with suppress(psutil.Error):
                for member in (*process.children(recursive=True), process):
                    member.kill()
            process.wait()

    def start(self, *command, cwd=None, **variables):
        path = {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
        environment = os.environ | path | {name: str(v) for name, v in variables.items()}
        log = self.folder / f"{len(self.started)}.log"
        with log.open("w") as output:
            options = {"stdout": output, "stderr": subprocess.STDOUT, "cwd": cwd or self.folder}
            process = psutil.Popen(list(map(str, command)), env=environment, **options)
        process.log = log
        self.started.append(process)
        return process

    def finish(self, *command, **options):
        process = self.start(*command, **options)
        assert process.wait(240) == 0, process.log.read_text()
        return process.log.read_text()

    def scheduler(self, *flags, protocol="tcp", dashboard=False, **options):
        port = free_port()
        where = ("--host", "127.0.0.1", "--port", port, "--dashboard-address", "127.0.0.1:0")
        shown = "--dashboard" if dashboard else "--no-dashboard"  # it is slow to start
        self.start("dask", "scheduler", *where, shown, *flags, **options)
        wait_until(lambda: listening(port))
        return f"{protocol}://127.0.0.1:{port}"

    def workers(self, count, address, *flags, **options):
        alone = ("--host", "127.0.0.1", "--nthreads", 1, "--no-nanny", "--no-dashboard")
        return [
            self.start("dask", "worker", address, *alone, *flags, **options) for _ in range(count)
        ]
