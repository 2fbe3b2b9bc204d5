"""What every request passes through: the limit on its body, the common headers, and the log."""

import logging
import time
from urllib.parse import unquote

from fastapi import HTTPException
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from evgrid_service import limits
from evgrid_service.logs import log

_POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'"
_DOCS_POLICY = "default-src 'self' 'unsafe-inline'; img-src 'self' data:"
_UNSTATED_TYPES = ("", "application/x-www-form-urlencoded")  # the second is curl's default


class Gateway:
    def __init__(self, app: ASGIApp, prefix: str) -> None:
        """`prefix` is what a proxy takes off the front of each path."""
        self._app, self._prefix = app, prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, status = time.perf_counter(), 500
        policy = _DOCS_POLICY if scope["path"] == "/docs" else _POLICY

        async def sending(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, headers = message["status"], MutableHeaders(scope=message)
                headers.setdefault("X-Content-Type-Options", "nosniff")
                headers.setdefault("Content-Security-Policy", policy)
                headers.setdefault("Cache-Control", "no-cache")
            await send(message)

        try:
            await self._app(_for_routing(scope, self._prefix), _limited(scope, receive), sending)
        finally:
            path, taken = scope["path"], round(1000 * (time.perf_counter() - began), 1)
            level = logging.DEBUG if path == "/health" else logging.INFO
            log("Request", level, method=scope["method"], path=path, status=status, ms=taken)


def _for_routing(scope: Scope, prefix: str) -> Scope:
    """A slash in a map's name stays escaped, and HEAD is answered as GET is."""
    parts = (unquote(part) for part in scope["raw_path"].split(b"?")[0].split(b"/"))
    path = "/".join(part.replace("%", "%25").replace("/", "%2F") for part in parts)
    is_head = scope["method"] == "HEAD"
    scope = {**scope, "path": prefix + path, "root_path": prefix}
    scope["method"] = "GET" if is_head else scope["method"]
    if scope["method"] == "POST":
        headers = MutableHeaders(scope=scope)
        if headers.get("content-type", "") in _UNSTATED_TYPES:
            headers["content-type"] = "application/json"
    scope["evgrid.head"] = is_head
    return scope


def _limited(scope: Scope, receive: Receive) -> Receive:
    if scope["method"] != "POST":
        return receive
    most = limits.STUDY_BYTES if scope["path"] == "/jobs" else limits.BODY_BYTES
    stated, seen = int(Headers(scope=scope).get("content-length", 0)), 0

    async def receiving() -> Message:
        nonlocal seen
        if stated <= most:
            message = await receive()
            seen += len(message.get("body", b""))
            if seen <= most:
                return message
        raise HTTPException(413, f"The body is over the limit of {most:,} bytes. Send less.")

    return receiving
