"""Jobs run one at a time, in the order posted. Each has the whole cluster."""

import logging
import shutil
import threading
import time
from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any

from fastapi import HTTPException
from filelock import FileLock, Timeout

from evgrid import InputError
from evgrid_service import limits
from evgrid_service.encoding import plain_name
from evgrid_service.jobs.process import RESULT, Run, end_leftover
from evgrid_service.jobs.records import Job, now, save, saved_jobs
from evgrid_service.library import QUIET_SECONDS, Library
from evgrid_service.logs import log

MAPS = "maps"
_ATTEMPTS = 3  # so that a job which brings the service down does not do so for ever
_REMEMBERED = 1000


class Queue:
    def __init__(self, folder: Path, library: Library, flags: Sequence[str]) -> None:
        self._maps, self._folder = folder / MAPS, folder / "jobs"
        self._library, self._flags = library, flags
        self._ownership = FileLock(folder / ".lock", blocking=False, thread_local=False)
        try:
            for path in (self._maps, self._folder):
                path.mkdir(parents=True, exist_ok=True)
            self._ownership.acquire()
        except Timeout:
            raise InputError(f"Another service keeps its jobs in {folder}. Give --jobs.") from None
        except OSError as error:
            raise InputError(
                f"{folder}: cannot keep jobs there ({error.strerror}). Give --jobs another folder."
            ) from None
        self._jobs = {job.id: job for job in saved_jobs(self._folder)}
        self._changed, self._stopping = threading.Condition(), False
        self._run: Run | None = None
        self._thread = threading.Thread(target=self._work, name="jobs", daemon=True)

    def start(self) -> None:
        for job in self._jobs.values():
            if job.state == "running":
                end_leftover(self._folder / job.id)
                self._restore(job)
                if job.attempts < _ATTEMPTS:
                    self._set(job, state="queued", progress=None)
                else:
                    self._end(job, "failed", f"The service died {_ATTEMPTS} times during this job.")
        self._thread.start()

    def stop(self) -> None:
        """A running job goes on, from what it has finished, at the next start."""
        with self._changed:
            self._stopping = True
            if self._run:
                self._run.end()
            self._changed.notify()
        self._thread.join()
        self._ownership.release()

    def jobs(self) -> list[Job]:
        with self._changed:
            return [job.model_copy() for job in self._jobs.values()]

    def job(self, id: str) -> Job:
        with self._changed:
            if id not in self._jobs:
                raise HTTPException(404, f"Unknown job '{id[:80]}'. /jobs lists them.")
            return self._jobs[id].model_copy()

    def post(self, study: dict[str, Any], replace: bool) -> Job:
        name = study["name"]
        with self._changed:
            if problem := self._name_taken(name, replace):
                raise HTTPException(409, problem)
            active = [job for job in self._jobs.values() if job.is_active]
            if other := next((job for job in active if job.map == name), None):
                raise HTTPException(409, f"Job {other.id} is making '{name}'. Wait, or cancel it.")
            if sum(job.state == "queued" for job in active) >= limits.WAITING_JOBS:
                detail = f"{limits.WAITING_JOBS} jobs are waiting, which is the limit. Try later."
                raise HTTPException(429, detail, {"Retry-After": "60"})
            self._set(job := Job(map=name, study=study))
            self._jobs[job.id] = job
            self._changed.notify()
            return job.model_copy()

    def cancel(self, id: str) -> Job:
        with self._changed:
            if (found := self.job(id)).state in ("done", "failed"):
                raise HTTPException(409, f"This job has ended: it is {found.state}.")
            if found.is_active:
                self._end(self._jobs[id], "cancelled")
            if found.state == "running" and self._run:
                self._run.end()
            return self.job(id)

    def _set(self, job: Job, **changes: Any) -> None:
        for key, value in changes.items():
            setattr(job, key, value)
        log("Job", job=job.id, map=job.map, state=job.state)
        save(job, self._folder)

    def _end(self, job: Job, state: str, error: str | None = None) -> None:
        self._set(job, state=state, error=error, finished=now())

    def _home(self, name: str) -> Path:
        return self._maps / f"{plain_name(name)[:40]}_{sha256(name.encode()).hexdigest()[:12]}"

    def _name_taken(self, name: str, replace: bool) -> str | None:
        served = self._library.scan().get(name)
        if served and served.folder != self._home(name):
            return f"A map named '{name}' is served, and no job made it. Give another `name`."
        if self._home(name).exists() and not replace:
            return f"A map named '{name}' exists. Give another `name`, or add ?replace=true."
        return None

    def _work(self) -> None:
        while not self._stopping:
            self._tidy()
            with self._changed:
                self._changed.wait_for(lambda: self._stopping or self._next())
                job = self._next()
            try:
                if job:
                    self._carry_out(job)
            except Exception:  # such as a full disk; the next job may fare better
                log("The queue failed.", logging.ERROR, failure=True)
                assert job
                job.state, job.error = "failed", "The service failed. Its log has the cause."

    def _next(self) -> Job | None:
        return next((job for job in self._jobs.values() if job.state == "queued"), None)

    def _carry_out(self, job: Job) -> None:
        with self._changed:
            if self._stopping or job.state != "queued":
                return
            self._set(job, state="running", started=now(), attempts=job.attempts + 1)
            run = self._run = Run(job, self._folder / job.id, self._flags)
        for job.progress in run.steps():
            pass
        error = run.error()
        with self._changed:
            self._run = None
            if not job.is_active:
                return
            if error and self._stopping:
                self._set(job, state="queued", progress=None, attempts=job.attempts - 1)
            elif error := error or self._name_taken(job.map, replace=True):
                self._end(job, "failed", error)
            else:
                self._publish(job)
                self._end(job, "done")

    def _publish(self, job: Job) -> None:
        """By renaming, so the earlier map is served until the new one is."""
        own, home = self._folder / job.id, self._home(job.map)
        time.sleep(QUIET_SECONDS)  # the library takes no result that has only just been written
        with self._library.changing:
            if home.exists():
                shutil.rmtree(own / "earlier", ignore_errors=True)
                home.rename(own / "earlier")
            try:
                (own / RESULT).rename(home)
            finally:
                self._restore(job)
            self._library.scan()

    def _restore(self, job: Job) -> None:
        """Put the earlier map back, if it was moved aside and nothing took its place."""
        earlier, home = self._folder / job.id / "earlier", self._home(job.map)
        if earlier.exists() and not home.exists():
            earlier.rename(home)

    def _tidy(self) -> None:
        """Also of older jobs, whose tasks on the cluster may have written after they ended."""
        with self._changed:
            ended = [job.id for job in self._jobs.values() if not job.is_active]
            for id in ended[:-_REMEMBERED]:
                del self._jobs[id]
        unwanted = [self._folder / id / part for id in ended for part in (RESULT, "earlier")]
        for folder in (*unwanted, *(self._folder / id for id in ended[:-_REMEMBERED])):
            shutil.rmtree(folder, ignore_errors=True)
