"""Post a study, follow it and cancel it. Each needs the token."""

import secrets
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import BaseModel

from evgrid_service import schemas
from evgrid_service.answers import url_of
from evgrid_service.jobs.posted import SCHEMA, posted_study
from evgrid_service.jobs.queue import Queue
from evgrid_service.jobs.records import Job

router = APIRouter(prefix="/jobs", tags=["jobs"], responses=schemas.refusals(401, 403, 404, 422))
_EXAMPLE = {
    "name": "spain-coarse",
    "observations": {"dataset": "spain"},
    "grid": {"resolution": 0.1},
}
_BODY = {
    kind: {"schema": SCHEMA, "example": _EXAMPLE}
    for kind in ("application/json", "application/yaml")
}


class Jobs(BaseModel):
    jobs: list[Job]


async def _queue(
    request: Request,
    given: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))],
) -> Queue:
    state = request.app.state
    if not state.queue:
        raise HTTPException(403, "Jobs are off. Start the service with EVGRID_TOKEN set.")
    # Headers are decoded as Latin-1, so this gives back the bytes that were sent.
    if not (given and secrets.compare_digest(given.credentials.encode("latin-1"), state.token)):
        detail = "Send the service's token, as `Authorization: Bearer TOKEN`."
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
    return state.queue


Allowed = Annotated[Queue, Depends(_queue)]


@router.post(
    "",
    status_code=202,
    responses=schemas.refusals(409, 413, 429),
    openapi_extra={"requestBody": {"required": True, "content": _BODY}},
)
async def post_job(
    request: Request,
    response: Response,
    queue: Allowed,
    replace: Annotated[
        bool, Query(description="Replace an earlier job's map of that name.")
    ] = False,
) -> Job:
    """A study, as JSON or YAML, whose records are a data set of the server's catalog."""
    study = await run_in_threadpool(posted_study, await request.body())
    job = await run_in_threadpool(queue.post, study, replace)
    response.headers["Location"] = url_of(request, "jobs", job.id)
    return job


@router.get("")
def list_jobs(queue: Allowed) -> Jobs:
    """From the oldest."""
    return Jobs(jobs=queue.jobs())


@router.get("/{job}")
def follow_job(job: str, queue: Allowed) -> Job:
    return queue.job(job)


@router.delete("/{job}", responses=schemas.refusals(409))
def cancel_job(job: str, queue: Allowed) -> Job:
    """Its work is thrown away. A map that it would have replaced stays."""
    return queue.cancel(job)
