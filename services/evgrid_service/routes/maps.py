"""What is served."""

import copy
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Request, Response

from evgrid_service import schemas
from evgrid_service.answers import MapId, Parameters, answer, url_of
from evgrid_service.encoding import json_response
from evgrid_service.served import ServedMap, tidy

router = APIRouter(tags=["maps"])
_DESCRIPTIVE = ("quantity", "interval", "convention", "shape_convention", "warnings")
_PROVENANCE = ("credit", "record", "n_sites", "n_events", "scores", "evgrid_version")


@router.get("/health", response_model=schemas.Health)
async def health(request: Request) -> Response:
    state = request.app.state
    return json_response({"status": "ok", "maps": len(state.library), "jobs": bool(state.queue)})


@router.get("/maps", response_model=schemas.Maps)
def list_maps(request: Request) -> Response:
    library = request.app.state.library
    content: dict[str, Any] = {"maps": [_entry(request, each) for each in library.scan().values()]}
    return json_response(content | ({"problems": found} if (found := library.problems()) else {}))


@router.get("/maps/{id}", response_model=schemas.MapDetails, responses=schemas.OF_A_MAP)
async def describe_map(request: Request, id: MapId, _: Annotated[Parameters, Query()]) -> Response:
    """Its layers, units, bounds, provenance and warnings."""

    def make(served: ServedMap) -> Response:
        summary, grid = served.result.summary, served.result.grid
        content = _entry(request, served) | {key: summary[key] for key in _DESCRIPTIVE}
        content |= {
            "return_periods": [tidy(period) for period in summary["return_periods"]],
            "layers": [_layer(served, name) for name in served.bands],
            "variables": served.variables,
            "grid": None,
            "stations": served.result.sites.sizes["site"] * served.has_stations,
            "provenance": {key: summary.get(key) for key in _PROVENANCE},
            "files": served.files,
        }
        if served.is_contested:
            content["warnings"] = [
                f"Another result has this name too. This one is from the folder "
                f"'{served.folder.name}', and may not be the one that you want.",
                *summary["warnings"],
            ]
        if grid is not None:
            size, cell = {"width": grid.rio.width, "height": grid.rio.height}, served.geometry.cell
            content["grid"] = {"crs": grid.attrs["crs"], **size, "resolution": cell}
        return json_response(content)

    return await answer(request, id, make)


@router.get("/maps/{id}/stac", responses=schemas.OF_A_MAP | schemas.also("application/geo+json"))
async def stac_item(request: Request, id: MapId, _: Annotated[Parameters, Query()]) -> Response:
    """A STAC item whose assets are the map's downloads."""

    def make(served: ServedMap) -> Response:
        if "stac.json" in served.files:
            served.path_of("stac.json")  # raises if it is damaged
        if not served.stac:
            raise HTTPException(404, "This result is older than STAC items. Run its study again.")
        item, kind = copy.deepcopy(served.stac), "application/geo+json"
        for name, asset in item["assets"].items():
            asset["href"] = url_of(request, "maps", served.id, "files", *name.split("/"))
        own = url_of(request, "maps", served.id, "stac")
        item["links"] = [{"rel": "self", "href": own, "type": kind}]
        return json_response(item, kind=kind)

    return await answer(request, id, make)


def _entry(request: Request, served: ServedMap) -> dict[str, Any]:
    return {
        "id": served.id,
        "url": url_of(request, "maps", served.id),
        **{key: served.result.summary[key] for key in ("description", "model", "units")},
        "bounds": served.bounds,
        "version": served.version,
    }


def _layer(served: ServedMap, name: str) -> dict[str, Any]:
    bands = served.bands[name]
    return {
        "name": name,
        "long_name": bands[0].long_name,
        "units": " and ".join(dict.fromkeys(band.units for band in bands)),
        "variables": [name for name in dict.fromkeys(b.variable for b in bands) if name],
        "comment": served.result.sites[name].attrs.get("comment"),
        "return_periods": [
            years for years in dict.fromkeys(b.return_period for b in bands) if years
        ],
        "files": [band.file for band in bands if band.file],
        "bands": [band.band for band in bands if band.file],
    }
