"""A job, and its record on disk."""

import json
import logging
import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal
from uuid import uuid4

from pydantic import BaseModel, Field

from evgrid import InputError
from evgrid_service.logs import log

FORMAT_VERSION = 1
_RECORD = "job.json"


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


class Progress(BaseModel):
    stage: str
    done: int
    total: int


class Job(BaseModel):
    id: str = Field(default_factory=lambda: uuid4().hex)
    map: str = Field(description="The id that its map has once it is done.")
    state: Literal["queued", "running", "done", "failed", "cancelled"] = "queued"
    progress: Progress | None = Field(default=None, description="Of the stage that it is in.")
    error: str | None = None
    created: str = Field(default_factory=now)
    started: str | None = None
    finished: str | None = None
    attempts: int = Field(
        default=0, description="Runs begun, less those that a clean stop cut short."
    )
    study: dict[str, Any]

    @property
    def is_active(self) -> bool:
        return self.state in ("queued", "running")


def save(job: Job, jobs: Path) -> None:
    """Whole or not at all, even across a power cut."""
    (folder := jobs / job.id).mkdir(exist_ok=True)
    draft = folder / f"{_RECORD}.partial"
    with draft.open("w", encoding="utf-8") as file:
        json.dump({"evgrid_format_version": FORMAT_VERSION, **job.model_dump()}, file, indent=2)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(folder / _RECORD)


def saved_jobs(jobs: Path) -> list[Job]:
    """From the oldest."""
    found = []
    for path in jobs.glob(f"*/{_RECORD}"):
        try:
            content = json.loads(path.read_bytes())
            version = int(content["evgrid_format_version"])
            job = Job(**content | {"id": path.parent.name}) if version <= FORMAT_VERSION else None
        except (OSError, ValueError, KeyError, TypeError):
            log(f"{path} is damaged, so its job is left out.", logging.WARNING)
            continue
        if not job:
            raise InputError(
                f"{path} has format version {version}, and this evgrid reads up to "
                f"{FORMAT_VERSION}. Upgrade evgrid."
            )
        found.append(job)
    return sorted(found, key=lambda job: job.created)
