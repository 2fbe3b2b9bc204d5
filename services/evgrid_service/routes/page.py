"""The map page, and all that it needs with no internet."""

import gzip
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path

import shapely
from fastapi import FastAPI, Request, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from xstatic.pkg import leaflet

from evgrid_service.answers import is_unchanged

_STATIC = Path(__file__).parents[1] / "static"


def add_page(app: FastAPI, outlines: Callable[[], list[shapely.Geometry]]) -> None:
    @cache
    def packed() -> tuple[bytes, str]:
        content = shapely.to_geojson(shapely.GeometryCollection(outlines())).encode()
        return gzip.compress(content, 5), f'W/"{sha256(content).hexdigest()[:16]}"'

    @app.get("/", include_in_schema=False)
    async def page() -> Response:
        return FileResponse(_STATIC / "index.html")

    @app.get("/static/countries.json", include_in_schema=False)
    def countries(request: Request) -> Response:
        content, tag = packed()
        headers = {"ETag": tag, "Vary": "Accept-Encoding"}
        if is_unchanged(request, tag.removeprefix("W/")):
            return Response(status_code=304, headers=headers)
        if "gzip" not in request.headers.get("accept-encoding", ""):
            return Response(gzip.decompress(content), 200, headers, "application/json")
        return Response(content, 200, headers | {"Content-Encoding": "gzip"}, "application/json")

    app.mount("/static/leaflet", StaticFiles(directory=leaflet.BASE_DIR))
    app.mount("/static", StaticFiles(directory=_STATIC))
