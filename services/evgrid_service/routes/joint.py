"""Two variables together: their joint curves, and how rare a pair of values is."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal

import pandas as pd
from fastapi import APIRouter, HTTPException, Query, Request, Response
from pydantic import Field

from evgrid import DamagedResult, InputError
from evgrid_service import schemas
from evgrid_service.answers import MapId, Parameters, accepts_csv, answer
from evgrid_service.encoding import csv_response, json_response
from evgrid_service.routes.points import Lat, Lon
from evgrid_service.served import ServedMap
from evgrid_service.statuses import reason_for

router = APIRouter(tags=["places"], responses=schemas.OF_A_MAP | schemas.also("text/csv"))
_OF_THE_PLACE = ("station", "lon", "lat", "status")


class Place(Parameters):
    lon: Lon | None = None
    lat: Lat | None = None
    station: str | None = Field(None, description="In place of a position.")
    format: Literal["json", "csv"] | None = Field(None, description="Or by `Accept: text/csv`.")


class Pair(Place):
    first: float = Field(description="A value of the first variable.")
    second: float


@router.get("/maps/{id}/joint/curves", response_model=schemas.JointCurves)
async def joint_curves(request: Request, id: MapId, place: Annotated[Place, Query()]) -> Response:
    """The OR and AND curves of each period at a place, and the largest events observed there."""

    def content(served: ServedMap, table: pd.DataFrame) -> dict[str, Any]:
        def pairs(rows: pd.DataFrame, kind: str = "value") -> list[Any]:
            columns = [rows[f"{kind}_{each['name']}"].to_numpy("f") for each in served.variables]
            return list(zip(*columns, strict=True))

        curves = [
            {"curve": curve, "return_period": period, "points": pairs(rows)}
            | {end: pairs(rows, end) for end in ("lower", "upper")}
            | {"design_point": pairs(rows[rows["design_point"]])[0]}
            for (curve, period), rows in table.groupby(["curve", "return_period"], sort=False)
        ]
        seen = {kind: pairs(table[table["curve"] == kind]) for kind in ("threshold", "observed")}
        return {"curves": curves, **seen, "threshold": next(iter(seen["threshold"]), None)}

    return await _answer(request, id, place, lambda served: served.result.joint_curves, content)


@router.get("/maps/{id}/joint/periods", response_model=schemas.JointPeriods)
async def joint_periods(request: Request, id: MapId, pair: Annotated[Pair, Query()]) -> Response:
    """How rare it is that either value is exceeded, or both, or one given the other."""

    def ask(served: ServedMap) -> Callable[..., pd.DataFrame]:
        return lambda **place: served.result.joint_periods(pair.first, pair.second, **place)

    def content(served: ServedMap, table: pd.DataFrame) -> dict[str, Any]:
        columns = {str(k): v.to_numpy() for k, v in table.items() if k not in _OF_THE_PLACE[:3]}
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        for row in rows:
            row["unbounded"] = [
                k for k in ("return_period", "lower", "upper") if math.isinf(row[k])
            ]
        return {"values": [pair.first, pair.second], "events": rows}

    return await _answer(request, id, pair, ask, content)


async def _answer(
    request: Request,
    id: str,
    place: Place,
    ask: Callable[[ServedMap], Callable[..., pd.DataFrame]],
    content: Callable[[ServedMap, pd.DataFrame], dict[str, Any]],
) -> Response:
    if (place.lon is None, place.lat is None) != (place.station is not None,) * 2:
        raise HTTPException(422, "Give `lon` and `lat`, or `station`.")

    def make(served: ServedMap) -> Response:
        if len(served.variables) != 2:
            raise HTTPException(404, f"'{served.id}' is not of two variables. Ask for /point.")
        try:
            table = ask(served)(lon=place.lon, lat=place.lat, station=place.station)
        except DamagedResult:
            raise
        except InputError as error:
            raise HTTPException(404, str(error)) from None
        if place.format == "csv" if place.format else accepts_csv(request):
            return csv_response(table, f"{served.id}_joint")
        about = {key: table[key].iloc[0] if key in table else None for key in _OF_THE_PLACE}
        about |= {"reason": reason_for(str(about["status"])), "variables": served.variables}
        return json_response(served.heading | about | content(served, table))

    return await answer(request, id, make, heavy=True)
