"""XYZ tiles, with their TileJSON and their legend."""

import math
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import APIRouter, HTTPException, Path, Query, Request, Response
from markupsafe import Markup
from pydantic import Field

from evgrid_service import limits, schemas
from evgrid_service.answers import MapId, Parameters, answer, url_of
from evgrid_service.encoding import json_response
from evgrid_service.served import ServedMap
from evgrid_service.tiles import CAUTION, caution_tile, layer_tile, style_of

router = APIRouter(prefix="/maps/{id}/tiles/{layer}", tags=["tiles"], responses=schemas.OF_A_MAP)
LayerName = Annotated[
    str, Path(description=f"One of the map's; or `{CAUTION}`, which hatches what is doubtful.")
]
_MERCATOR_EDGE = 85.0511


class Period(Parameters):
    return_period: float | None = Field(None, description="By default 100, or else the longest.")
    variable: str | None = Field(None, description="Of several; by default the first.")


Chosen = Annotated[Period, Query()]


@router.get("/{z}/{x}/{y}.png", response_class=Response, responses=schemas.also("image/png"))
async def tile(
    request: Request,
    id: MapId,
    layer: LayerName,
    z: Annotated[int, Path(ge=0, le=limits.ZOOM)],
    x: Annotated[int, Path(ge=0)],
    y: Annotated[int, Path(ge=0)],
    chosen: Chosen,
) -> Response:
    """256 pixels square, in Web Mercator. It is clear where the map has no value."""
    if max(x, y) >= 2**z:
        raise HTTPException(404, f"At zoom {z}, x and y run from 0 to {2**z - 1}.")

    def make(served: ServedMap) -> Response:
        if layer == CAUTION:
            picture = caution_tile(served, z, x, y)
        else:
            picture = layer_tile(
                served, served.band(layer, chosen.return_period, chosen.variable), z, x, y
            )
        return Response(picture, media_type="image/png")

    return await answer(request, id, make)


@router.get("/tilejson.json")
async def tilejson(request: Request, id: MapId, layer: LayerName, chosen: Chosen) -> Response:
    """TileJSON 3.0."""

    def make(served: ServedMap) -> Response:
        band = served.band(
            "status" if layer == CAUTION else layer, chosen.return_period, chosen.variable
        )
        given = {
            "return_period": band.return_period,
            "variable": band.variable,
            "version": chosen.version,
        }
        query = urlencode({key: value for key, value in given.items() if value})
        base = url_of(request, "maps", served.id, "tiles", layer)
        west, south, east, north = served.bounds or (-180, -90, 180, 90)
        width, across = east - west + 360 * (east < west), served.geometry.width
        centre = [(west + width / 2 + 180) % 360 - 180, (south + north) / 2]
        west, east = (-180, 180) if east < west else (west, east)  # TileJSON's may not wrap
        south, north = (max(min(edge, _MERCATOR_EDGE), -_MERCATOR_EDGE) for edge in (south, north))
        whole = max(round(math.log2(720 / width)), 0)
        # Clients escape the name, but show the credit as HTML.
        credit = str(Markup.escape(served.result.summary.get("credit", "")))
        content = {
            "tilejson": "3.0.0",
            "name": f"{served.id}: {'Doubtful areas' if layer == CAUTION else band.title}",
            "attribution": credit,
            "tiles": [f"{base}/{{z}}/{{x}}/{{y}}.png{'?' * bool(query)}{query}"],
            "minzoom": 0,
            "maxzoom": min(whole + round(math.log2(across)), limits.ZOOM),
            "bounds": [west, south, east, north],
            "center": [centre[0], min(max(centre[1], south), north), min(whole, limits.ZOOM)],
        }
        return json_response(content)

    return await answer(request, id, make)


@router.get("/legend.json", response_model=schemas.Legend)
async def legend(request: Request, id: MapId, layer: LayerName, chosen: Chosen) -> Response:
    """The classes and their colours, from the lowest."""
    return await answer(request, id, lambda served: json_response(_legend(served, layer, chosen)))


@router.get("/legend.svg", response_class=Response, responses=schemas.also("image/svg+xml"))
async def legend_picture(request: Request, id: MapId, layer: LayerName, chosen: Chosen) -> Response:
    """The same as a picture, for a print layout."""

    def make(served: ServedMap) -> Response:
        found = _legend(served, layer, chosen)
        title = found["title"] + (f" ({found['units']})" * (found["units"] not in ("", "1")))
        row = Markup(
            '<rect y="{0}" width="24" height="18" fill="{1}"/><text x="32" y="{2}">{3}</text>'
        )
        rows = [
            row.format(24 + 18 * i, entry["colour"], 38 + 18 * i, entry["label"])
            for i, entry in enumerate(reversed(found["classes"]))
        ]
        picture = Markup(
            '<svg xmlns="http://www.w3.org/2000/svg" width="{}" height="{}" font-size="13" '
            'font-family="sans-serif"><text y="15">{}</text>{}</svg>'
        ).format(max(8 * len(title), 200), 26 + 18 * len(rows), title, Markup().join(rows))
        return Response(picture, media_type="image/svg+xml")

    return await answer(request, id, make)


def _legend(served: ServedMap, layer: str, chosen: Period) -> dict[str, Any]:
    band = served.band(layer, chosen.return_period, chosen.variable)
    about = {"layer": layer, "return_period": band.return_period, "title": band.title}
    return about | {"units": band.units, "classes": style_of(served, band).classes}
