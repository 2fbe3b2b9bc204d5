"""Every refusal is `{"detail": "what is wrong, and the remedy"}`."""

from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException as AnyHTTPException

from evgrid_service.encoding import json_response

_LISTED = 20


def refusal(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    response = json_response({"detail": detail.encode(errors="replace").decode()}, status)
    response.headers.update(headers or {})
    return response


def unknown(noun: str, name: str, choices: Iterable[str]) -> HTTPException:
    choices, name = list(choices), name[:200]
    more = f" and {len(choices) - _LISTED:,} more" if len(choices) > _LISTED else ""
    remedy = f"Choose from: {', '.join(choices[:_LISTED])}{more}." if choices else "There is none."
    if more and (near := get_close_matches(name, choices[:5000])):
        remedy = f"The nearest are: {', '.join(near)}."
    return HTTPException(404, f"Unknown {noun} '{name}'. {remedy}")


def damaged(name: str, folder: object, problem: object) -> HTTPException:
    """The client knows a map by its id, and not by its folder."""
    return HTTPException(503, str(problem).replace(str(folder), f"The map '{name}'"))


def explained(errors: Sequence[Mapping[str, Any]]) -> str:
    """The first few of Pydantic's errors, each with its place."""

    def sentence(error: Mapping[str, Any]) -> str:
        place = ".".join(str(part)[:60] for part in error["loc"])
        if error["type"] == "json_invalid":
            return (
                f"The body is not JSON, at character {error['loc'][-1]}: {error['ctx']['error']}."
            )
        if error["type"] in ("model_type", "model_attributes_type"):
            return f"{place}: give keys and their values here. /docs lists them."
        if error["type"] == "extra_forbidden":
            return f"{place}: not known here. /docs lists what is."
        return f"{place}: {error['msg'].removeprefix('Value error, ')[:300].rstrip('.')}."

    return " ".join(map(sentence, errors[:3]))


def handle_errors(app: FastAPI) -> None:
    @app.exception_handler(AnyHTTPException)
    async def refused(request: Request, error: AnyHTTPException) -> Response:
        if error.status_code == 400:  # FastAPI's word for a body that it cannot decode
            return refusal(
                422, "The body cannot be read as JSON. Save it as UTF-8 JSON or GeoJSON."
            )
        detail = "No such route. /docs lists them." if error.detail == "Not Found" else error.detail
        return refusal(error.status_code, detail, error.headers)

    @app.exception_handler(RequestValidationError)
    async def malformed(request: Request, error: RequestValidationError) -> Response:
        return refusal(422, explained(error.errors()))

    @app.exception_handler(Exception)
    async def failed(request: Request, error: Exception) -> Response:
        return refusal(500, "The service failed. Its log has the cause.")
