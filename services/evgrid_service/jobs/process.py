"""A job is an `evgrid run` of its own: it can be ended at once, and takes no memory from here."""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import psutil
import yaml
from pydantic import ValidationError

from evgrid_service.jobs.records import Job, Progress

RESULT = "result"


class Run:
    def __init__(self, job: Job, folder: Path, flags: Sequence[str]) -> None:
        self._log = folder / "log.txt"
        (folder / "study.yaml").write_text(yaml.safe_dump(job.study), encoding="utf-8")
        places = [str(folder / "study.yaml"), "-o", str(folder / RESULT)]
        command = [sys.executable, "-P", "-m", "evgrid", "run", *places, "--json-progress", *flags]
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=log,
                start_new_session=True,  # Ctrl-C is for the service, which then stops it cleanly
            )
        self._handle = psutil.Process(self._process.pid)
        (folder / "process").write_text(f"{self._handle.pid}")

    def steps(self) -> Iterator[Progress]:
        """Until it ends."""
        assert self._process.stdout
        with self._process.stdout as lines:
            for line in lines:
                with suppress(ValidationError):  # a library may print something too
                    yield Progress.model_validate_json(line)

    def error(self) -> str | None:
        """Only a mistake in the study is told, since other text is for the operator."""
        if not (code := self._process.wait()):
            return None
        lines = self._log.read_text("utf-8", "replace").splitlines()
        if code == 2 and (said := [line for line in lines if line.startswith("Error: ")]):
            return said[-1].removeprefix("Error: ")
        cause = "was killed, perhaps for want of memory" if code < 0 else "failed"
        return f"The run {cause}. The job's log.txt on the server says more."

    def end(self) -> None:
        _end(self._handle)


def end_leftover(folder: Path) -> None:
    """The run of a service that was killed. Its id may be another's by now, so that is checked."""
    with suppress(OSError, ValueError, psutil.Error):
        process = psutil.Process(int((folder / "process").read_text()))
        if str(folder / RESULT) in process.cmdline():
            _end(process)
            process.wait(5)


def _end(process: psutil.Process) -> None:
    """With the workers of its local cluster. A run loses nothing by being killed."""
    with suppress(psutil.Error):
        for member in (process, *process.children(recursive=True)):
            with suppress(psutil.Error):
                member.kill()
