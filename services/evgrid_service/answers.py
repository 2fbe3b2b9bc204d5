"""Answer from one whole version of a result, or not at all.

A run rewrites a result's root before it touches anything else. So if the root is unchanged
after an answer was made, the answer is of one version; if not, it is made again.
"""

import time
from collections.abc import Callable
from typing import Annotated
from urllib.parse import quote, unquote

import anyio
from fastapi import HTTPException, Path, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from evgrid import DamagedResult
from evgrid_service.errors import damaged
from evgrid_service.library import Library
from evgrid_service.served import ServedMap

PATIENCE_SECONDS = 10.0
MapId = Annotated[str, Path(description="The study's name.")]
Make = Callable[[ServedMap], Response]


class Parameters(BaseModel):
    """A misspelt one is refused, since its default would be a wrong answer given quietly."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    version: str | None = Field(None, description="Answer 409 if the map is no longer this one.")


async def answer(
    request: Request, id: str, make: Make, heavy: bool = False, policy: str | None = None
) -> Response:
    """`make` runs on a thread. Few `heavy` ones run at once, so tiles and points never wait.

    A content security `policy` also goes with a 304, whose headers replace those in a cache.
    """
    for key in request.query_params:
        if key != "layer" and len(request.query_params.getlist(key)) > 1:
            raise HTTPException(422, f"query.{key[:60]}: given twice. Give it once.")
    state, patience = request.app.state, time.monotonic() + PATIENCE_SECONDS
    threads = state.heavy_threads if heavy else state.light_threads
    arguments = (state.library, request, unquote(id), make)
    while not (response := await anyio.to_thread.run_sync(_attempt, *arguments, limiter=threads)):
        if time.monotonic() > patience:
            detail = "This map is being replaced. Try again; if its run was stopped, run it again."
            raise HTTPException(503, detail, {"Retry-After": "5"})
        await anyio.sleep(0.1)
    if policy:
        response.headers["Content-Security-Policy"] = policy
    return response


def _attempt(library: Library, request: Request, name: str, make: Make) -> Response | None:
    if not (served := library.get(name)):
        return None
    if request.query_params.get("version", served.version) != served.version:
        raise HTTPException(409, f"'{name}' was replaced. Ask for the map's `version` again.")
    tag = etag(served, request)
    headers = {"ETag": tag, "Vary": "Accept"} if request.method == "GET" else {}
    if headers and is_unchanged(request, tag):
        return Response(status_code=304, headers=headers)
    try:
        response = make(served)
    except Exception as error:
        if not served.is_current():
            return None
        if isinstance(error, DamagedResult):
            raise damaged(served.id, served.result.path, error) from None
        raise
    response.headers.update(headers)
    return response if served.is_current() else None


def etag(served: ServedMap, request: Request) -> str:
    return f'"{served.version}{"-csv" * accepts_csv(request)}{"-2" * served.is_contested}"'


def is_unchanged(request: Request, tag: str) -> bool:
    known = request.headers.get("if-none-match", "").split(",")
    return tag in [each.strip().removeprefix("W/") for each in known]


def accepts_csv(request: Request) -> bool:
    return request.headers.get("accept", "").startswith("text/csv")


def url_of(request: Request, *parts: str) -> str:
    """The address that a client would use."""
    base = request.app.state.public_url or str(request.base_url)
    return "/".join([base.rstrip("/"), *(quote(part, safe="") for part in parts)])
