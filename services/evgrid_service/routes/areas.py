"""Statistics over a posted polygon."""

import re
from typing import Annotated, Any, Literal

import numpy as np
import shapely
from fastapi import APIRouter, Body, HTTPException, Query, Request, Response
from pydantic import AfterValidator, BaseModel, Field, FiniteFloat

from evgrid_service import limits, schemas
from evgrid_service.answers import MapId, Parameters, answer
from evgrid_service.areas import area_statistics, polygons_of
from evgrid_service.encoding import json_response
from evgrid_service.served import Band, ServedMap

router = APIRouter(tags=["places"], responses=schemas.OF_A_MAP)
# Within metres of it: itself, and the datums of Europe, the Americas, Australia and New Zealand.
_LIKE_WGS84 = "4326 4979 4258 4269 4674 4283 7844 4167".split()
_EDGES_AT_ONCE = 32


def _in_degrees(position: list[float]) -> list[float]:
    if abs(position[0]) > 360.000001 or abs(position[1]) > 90:
        raise ValueError("give longitude and latitude in degrees (EPSG:4326)")
    return [round(degrees, 10) for degrees in position[:2]]


Position = Annotated[
    list[FiniteFloat], Field(min_length=2, max_length=4), AfterValidator(_in_degrees)
]
Ring = Annotated[list[Position], Field(min_length=4, fail_fast=True)]
Rings = Annotated[list[Ring], Field(min_length=1, fail_fast=True)]


def _near_wgs84(crs: dict[str, Any]) -> dict[str, Any]:
    """Older GeoJSON may name its CRS, and another datum can be far from ours."""
    named = crs.get("properties")
    name = str(named.get("name") if isinstance(named, dict) else "")
    if not re.search(rf"(CRS84|\b({'|'.join(_LIKE_WGS84)}))$", name):
        raise ValueError("save the polygons in EPSG:4326")
    return crs


class _GeoJSON(BaseModel):
    crs: Annotated[dict[str, Any], AfterValidator(_near_wgs84)] | None = None


class Polygon(_GeoJSON):
    type: Literal["Polygon"]
    coordinates: Rings

    def parts(self) -> list[Rings]:
        return [self.coordinates]


class MultiPolygon(_GeoJSON):
    type: Literal["MultiPolygon"]
    coordinates: list[Rings] = Field(fail_fast=True)

    def parts(self) -> list[Rings]:
        return self.coordinates


class Feature(_GeoJSON):
    type: Literal["Feature"]
    geometry: Annotated[Polygon | MultiPolygon, Field(discriminator="type")] | None

    def parts(self) -> list[Rings]:
        return self.geometry.parts() if self.geometry else []


class FeatureCollection(_GeoJSON):
    type: Literal["FeatureCollection"]
    features: list[Feature] = Field(fail_fast=True)

    def parts(self) -> list[Rings]:
        return [part for feature in self.features for part in feature.parts()]


class Wanted(Parameters):
    layer: list[str] = Field(["return_level", "return_level_lower", "return_level_upper"])
    return_period: float | None = Field(None, description="By default, every one.")
    variable: str | None = Field(None, description="Of several; by default all.")


Shape = Polygon | MultiPolygon | Feature | FeatureCollection


@router.post("/maps/{id}/statistics", response_model=schemas.AreaStatistics)
async def over_polygon(
    request: Request,
    id: MapId,
    wanted: Annotated[Wanted, Query()],
    body: Annotated[Shape, Body(discriminator="type")],
) -> Response:
    """Of GeoJSON in degrees. Several polygons count as their union."""
    parts = body.parts()
    if (count := sum(len(ring) for rings in parts for ring in rings)) > limits.VERTICES:
        raise HTTPException(
            413,
            f"The polygon has {count:,} vertices; the limit is {limits.VERTICES:,}. Simplify it.",
        )

    def make(served: ServedMap) -> Response:
        bands = _bands(served, wanted)
        found = area_statistics(served, _union(parts), bands)
        if isinstance(body, FeatureCollection) and (count := len(body.features)) > 1:
            found["notes"].insert(
                0, f"The {count} features count as one area. Post each alone for its own."
            )
        return json_response(served.heading | found)

    return await answer(request, id, make, heavy=True)


def _union(parts: list[Rings]) -> shapely.Geometry:
    """A ring that crosses itself is refused: what it encloses is ambiguous, and slow to find."""
    if not parts:
        raise HTTPException(422, "The body holds no polygon.")
    _check_tangle(parts)
    polygons = [shapely.Polygon(rings[0], rings[1:]) for rings in parts]
    for polygon in polygons:
        if (problem := shapely.is_valid_reason(polygon)).startswith("Self-intersection"):
            raise HTTPException(422, f"The polygon is not valid: {problem}. Mend it in a GIS.")
    shape = shapely.MultiPolygon(polygons_of(shapely.union_all(shapely.make_valid(polygons))))
    if shape.is_empty:
        raise HTTPException(422, "The polygon has no area. For a single place, ask for /point.")
    return shape


def _check_tangle(parts: list[Rings]) -> None:
    """Refuse edges that cross, or might, so often that their union would take minutes."""
    rings = [np.array(ring) for rings in parts for ring in rings]
    edges = shapely.linestrings(np.concatenate([np.stack([r[:-1], r[1:]], 1) for r in rings]))
    tree, pairs, crossings = shapely.STRtree(edges), 0, 0
    for start in range(0, len(edges), _EDGES_AT_ONCE):
        own, others = tree.query(edges[start : start + _EDGES_AT_ONCE])
        later = others > start + own + 1
        pairs += int(later.sum())
        if pairs <= limits.EDGE_PAIRS:
            crossings += shapely.crosses(edges[start + own[later]], edges[others[later]]).sum()
        if pairs > limits.EDGE_PAIRS or crossings > limits.CROSSINGS:
            raise HTTPException(
                413,
                f"The polygons are too tangled: the limits are {limits.CROSSINGS:,} crossings, and "
                f"{limits.EDGE_PAIRS:,} pairs of edges that pass close. Dissolve or simplify them.",
            )


def _bands(served: ServedMap, wanted: Wanted) -> list[Band]:
    bands = []
    for layer in dict.fromkeys(wanted.layer):
        one = served.band(layer, wanted.return_period, wanted.variable)
        if "flag_values" in served.grid[layer].attrs:
            raise HTTPException(422, f"'{layer}' holds codes. Leave it out, and read `shares`.")
        bands += [
            band
            for band in served.bands[layer]
            if (wanted.return_period is None or band.return_period == one.return_period)
            and (wanted.variable is None or band.variable == one.variable)
        ]
    return bands
