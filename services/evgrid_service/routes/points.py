"""The levels at places, or how rare a value is there."""

import math
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from fastapi import APIRouter, HTTPException, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field, StrictInt, StrictStr

from evgrid import DamagedResult, InputError
from evgrid_service import limits, schemas
from evgrid_service.answers import MapId, Parameters, accepts_csv, answer
from evgrid_service.encoding import csv_response, json_response
from evgrid_service.served import ServedMap
from evgrid_service.statuses import reason_for

router = APIRouter(tags=["places"], responses=schemas.OF_A_MAP | schemas.also("text/csv"))
Lon = Annotated[float, Field(ge=-360, le=360.000001, description="Degrees east.")]
Lat = Annotated[float, Field(ge=-90, le=90, description="Degrees north.")]
Id = (
    Annotated[StrictStr, Field(max_length=200)] | Annotated[StrictInt, Field(ge=-(2**53), le=2**53)]
)
_PERIODS = ("return_period", "lower", "upper", "predictive")
_OF_THE_PLACE = ("lon", "lat", "units")


class Wanted(Parameters):
    value: float | None = Field(None, description="Give this value's return period instead.")
    variable: str | None = Field(None, description="Of several, only this one. A `value` needs it.")
    layer: list[str] = Field([], max_length=100, description="Give these layers instead.")
    format: Literal["json", "csv"] | None = Field(None, description="Or by `Accept: text/csv`.")


class Where(Wanted):
    lon: Lon
    lat: Lat


class Point(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True)
    lon: Lon
    lat: Lat
    id: Id | None = None
    value: float | None = Field(None, description="In place of the query's.")


class PostedPoints(BaseModel):
    model_config = ConfigDict(extra="forbid")
    points: list[Point] = Field(min_length=1, max_length=limits.POINTS, fail_fast=True)


@router.get(
    "/maps/{id}/point",
    response_model=schemas.PointLevels | schemas.PointRarity | schemas.PointLayers,
)
async def at_point(request: Request, id: MapId, where: Annotated[Where, Query()]) -> Response:
    """The cell under the point or, without a grid, a station within 1 km. A masked cell is null."""

    def make(served: ServedMap) -> Response:
        table = _query(served, where.lon, where.lat, where.value, where)
        (place,) = _places(table, 1)
        if place["status"] == "off_map":
            raise HTTPException(404, _off_map(served, where))
        if _as_csv(request, where):
            return csv_response(table, f"{served.id}_{where.lon:g}_{where.lat:g}")
        return json_response(_heading(served, where) | place)

    return await answer(request, id, make)


@router.post("/maps/{id}/points", response_model=schemas.Points)
async def at_points(
    request: Request, id: MapId, wanted: Annotated[Wanted, Query()], body: PostedPoints
) -> Response:
    """As for one point, in the order given. One that is off the map has the status `off_map`."""
    points = body.points
    values = [wanted.value if point.value is None else point.value for point in points]
    if None in values and values.count(None) < len(values):
        raise HTTPException(422, f"body.points.{values.index(None)}: give all a `value`, or none.")

    def make(served: ServedMap) -> Response:
        lon, lat = [point.lon for point in points], [point.lat for point in points]
        table = _query(served, lon, lat, None if None in values else values, wanted)
        ids = [point.id for point in points]
        if _as_csv(request, wanted):
            if any(name is not None for name in ids):
                table.insert(0, "id", np.array(ids, object).repeat(len(table) // len(ids)))
            return csv_response(table, served.id)
        places = zip(ids, _places(table, len(ids)), strict=True)
        return json_response(
            _heading(served, wanted) | {"points": [{"id": i} | p for i, p in places]}
        )

    return await answer(request, id, make, heavy=True)


def _heading(served: ServedMap, wanted: Wanted) -> dict[str, Any]:
    variable = wanted.variable and served.variable(wanted.variable)
    return served.heading | ({"units": variable["units"]} if variable else {})


def _as_csv(request: Request, wanted: Wanted) -> bool:
    return wanted.format == "csv" if wanted.format else accepts_csv(request)


def _query(served: ServedMap, lon: Any, lat: Any, value: Any, wanted: Wanted) -> pd.DataFrame:
    try:
        return served.result.query(lon, lat, value, variable=wanted.variable, layers=wanted.layer)
    except DamagedResult:
        raise
    except InputError as error:  # the client knows the map by its id, and not by its folder
        raise HTTPException(422, str(error).replace(str(served.folder), served.id)) from None


def _off_map(served: ServedMap, where: Where) -> str:
    place = f"Longitude {where.lon:g}, latitude {where.lat:g}"
    if served.result.grid is None or not served.bounds:
        return f"{place} is over 1 km from any station, and this result has no grid."
    west, south, east, north = served.bounds
    swapped = west <= where.lat <= east and south <= where.lon <= north
    return (
        f"{place} is off the map, which spans longitudes {west:.5g} to {east:.5g} and latitudes "
        f"{south:.5g} to {north:.5g}.{' Are the two swapped?' * swapped}"
    )


def _places(table: pd.DataFrame, count: int) -> list[dict[str, Any]]:
    """From the rows of `Result.query`, whatever its columns."""
    columns = {str(name): column.to_numpy() for name, column in table.items()}
    own = [name for name in columns if name not in _OF_THE_PLACE]
    own += ["units"] * ("variable" in columns)
    cells = zip(*(columns[name] for name in own), strict=True)
    rows, each = [dict(zip(own, row, strict=True)) for row in cells], len(table) // count
    places = []
    for at in range(0, len(rows), each):
        # As in the status layer, a doubt about the long periods outranks the lack of short ones.
        statuses = [row["status"] for row in rows[at : at + each]]
        status = max(statuses, key=lambda name: (name != "ok", name != "period_too_short"))
        place = {"lon": columns["lon"][at], "lat": columns["lat"][at], "status": status}
        place["reason"] = reason_for(status)
        if "value" in columns:
            unbounded = [name for name in _PERIODS if math.isinf(rows[at][name])]
            places.append(place | rows[at] | {"unbounded": unbounded})
        elif "return_level" not in columns:
            places.append(place | {"layers": {k: v for k, v in rows[at].items() if k != "status"}})
        else:
            places.append(place | {"levels": rows[at : at + each]})
    return places
