"""A result's own files, whole or by range.

A file is opened before the result is checked, and read from that handle: Starlette's FileResponse
would open it by name afterwards, when it may be another.
"""

import re
import weakref
from collections.abc import Iterator
from typing import Annotated, BinaryIO
from urllib.parse import unquote

import rasterio
from fastapi import APIRouter, HTTPException, Path, Query, Request, Response
from fastapi.responses import StreamingResponse
from rasterio.io import MemoryFile

from evgrid_service import limits, schemas
from evgrid_service.answers import MapId, Parameters, answer, etag
from evgrid_service.encoding import attachment
from evgrid_service.routes.tiles import Period
from evgrid_service.served import ServedMap

router = APIRouter(tags=["maps"], responses=schemas.OF_A_MAP | schemas.refusals(412, 416))
_SHOWN = {".html": "text/html", ".png": "image/png", ".json": "application/json"}
_SAVED = {
    ".tif": "image/tiff; application=geotiff; profile=cloud-optimized",
    ".csv": "text/csv",
    ".gpkg": "application/geopackage+sqlite3",
    ".yaml": "application/yaml",
}
_NO_SCRIPTS = "default-src 'none'; img-src 'self' data:; style-src 'unsafe-inline'"
_PIECE_BYTES = 2**18


@router.get("/maps/{id}/files/{name:path}", response_class=Response, responses=schemas.also("*/*"))
async def download(
    request: Request,
    id: MapId,
    name: Annotated[str, Path(examples=["geotiff/return_level_100y.tif"])],
    _: Annotated[Parameters, Query()],
) -> Response:
    """One of the map's `files`, or a part of `result.zarr`. A `Range` is honoured."""

    def make(served: ServedMap) -> Response:
        path, tag = served.path_of(unquote(name)), etag(served, request)
        if request.headers.get("if-match", "*") != "*" and tag not in request.headers["if-match"]:
            raise HTTPException(412, f"'{served.id}' was replaced. Download the file afresh.")
        headers = {"Accept-Ranges": "bytes"}
        headers |= {} if path.suffix in _SHOWN else attachment(f"{served.id}_{path.name}")
        kind = (_SHOWN | _SAVED).get(path.suffix, "application/octet-stream")
        size, is_same = path.stat().st_size, request.headers.get("if-range", tag) == tag
        span = _span(request.headers.get("range", ""), size) if is_same else None
        start, stop = span or (0, size)
        headers["Content-Length"] = str(stop - start)
        headers |= {"Content-Range": f"bytes {start}-{stop - 1}/{size}"} if span else {}
        file = path.open("rb")
        pieces = _pieces(file, start, start if request.scope["evgrid.head"] else stop)
        weakref.finalize(pieces, file.close)  # also if it is never sent, or only in part
        return StreamingResponse(pieces, 206 if span else 200, headers, kind)

    return await answer(request, id, make, policy=_NO_SCRIPTS)


@router.get(
    "/maps/{id}/layers/{layer}.tif", response_class=Response, responses=schemas.also("image/tiff")
)
async def layer_geotiff(
    request: Request, id: MapId, layer: str, chosen: Annotated[Period, Query()]
) -> Response:
    """One layer alone. The map's own GeoTIFFs hold an estimate and its bounds, as several bands."""

    def make(served: ServedMap) -> Response:
        band = served.band(layer, chosen.return_period, chosen.variable)
        if (cells := served.grid["status"].size) > limits.LAYER_CELLS:
            raise HTTPException(
                413,
                f"The map has {cells:,} cells, over the limit of {limits.LAYER_CELLS:,}. Download "
                f"{band.file}, and use its band {band.band}.",
            )
        years = f"{band.return_period:.10g}y" if band.return_period else ""
        name = "_".join(filter(None, (served.id, layer, years, band.variable)))
        with served.raster(band) as source:
            content = _one_band(source, band.band)
        return Response(content, headers=attachment(f"{name}.tif"), media_type="image/tiff")

    return await answer(request, id, make, heavy=True)


def _one_band(source: rasterio.DatasetReader, band: int) -> bytes:
    with MemoryFile() as memory:
        with memory.open(**source.profile | {"count": 1, "zlevel": 1, "sparse_ok": True}) as copy:
            copy.update_tags(**source.tags())
            copy.update_tags(1, **source.tags(band))
            copy.set_band_description(1, source.descriptions[band - 1])
            copy.set_band_unit(1, source.units[band - 1] or "")
            for _, window in source.block_windows(band):
                copy.write(source.read(band, window=window), 1, window=window)
        return bytes(memory.getbuffer())


def _span(header: str, size: int) -> tuple[int, int] | None:
    """None for the whole file, which HTTP allows for several ranges or a malformed one."""
    if not (found := re.fullmatch(r"bytes=([0-9]{0,20})-([0-9]{0,20})", header.strip())):
        return None
    first, last = found.groups()
    if not (first or last) or (first and last and int(last) < int(first)):
        return None
    start = int(first) if first else max(size - int(last), 0)
    if start >= size:
        raise HTTPException(
            416, f"The file has {size} bytes.", {"Content-Range": f"bytes */{size}"}
        )
    return start, min(int(last) + 1, size) if first and last else size


def _pieces(file: BinaryIO, start: int, stop: int) -> Iterator[bytes]:
    with file:
        file.seek(start)
        for at in range(start, stop, _PIECE_BYTES):
            yield file.read(min(_PIECE_BYTES, stop - at))
