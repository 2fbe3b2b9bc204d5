"""Statistics of layers over a polygon, with each cell weighted by the area of it that is inside."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from affine import Affine
from fastapi import HTTPException
from pyproj import Geod
from rasterio.features import rasterize
from shapely.affinity import translate

from evgrid_service import limits
from evgrid_service.served import Band, ServedMap, flag_names
from evgrid_service.statuses import EMPTY, UNMARKED

_SAMPLES = 16_000_000
_EDGE_TESTS = 200_000_000
_ADDED_VERTICES = 50_000
_NOT_AREAL = (
    "These describe levels at single places. They are not levels of the area's average, and the "
    "mean of a bound is no bound of the mean."
)


@dataclass(frozen=True)
class _Cover:
    """The cells of a window that a polygon covers, and how many km² of each."""

    rows: slice
    columns: slice
    inside: np.ndarray
    weights: np.ndarray


def area_statistics(
    served: ServedMap, shape: shapely.Geometry, bands: list[Band]
) -> dict[str, Any]:
    grid = served.grid
    # Edges are straight in longitude and latitude, so they bend on the globe and in a projection.
    shape = shapely.segmentize(shape, max(shape.length / _ADDED_VERTICES, 0.01))
    cover, whole = _cover(served, shape), _square_km(shape)

    def values_of(layer: str, period: float | None = None, variable: str = "") -> np.ndarray:
        chosen = grid[layer].sel(return_period=period) if period else grid[layer]
        chosen = chosen.sel(variable=variable) if variable else chosen
        return chosen[cover.rows, cover.columns].to_numpy()[cover.inside]

    codes, names = values_of("status"), flag_names(grid["status"])
    areas = np.bincount(codes, cover.weights)
    modelled = ~np.isin(codes, [code for code, name in names.items() if name in EMPTY])
    on_map = min(areas.sum() / whole, 1)
    on_map = 1 if on_map > 0.995 else on_map  # within the error of measuring it
    shares = {names[code]: on_map * a / areas.sum() for code, a in enumerate(areas.tolist()) if a}
    shares |= {"off_map": 1 - on_map} if on_map < 1 else {}
    notes = [_NOT_AREAL]
    doubtful = sum(share for name, share in shares.items() if name not in (*UNMARKED, "off_map"))
    empty = 1 - doubtful - shares.get("ok", 0) - shares.get("period_too_short", 0)
    for share, problem in ((doubtful, "is extrapolated or doubtful"), (empty, "has no values")):
        if share > 1e-9:
            notes.append(f"{_percent(share)} of the polygon {problem}.")
    statistics = []
    for band in bands:
        values = values_of(band.layer, band.return_period, band.variable)
        about = {"layer": band.layer, "return_period": band.return_period, "units": band.units}
        about |= {"variable": band.variable} if band.variable else {}
        statistics.append(about | _summary(values, cover.weights))
        if band.layer.startswith("return_level") and (short := np.isnan(values) & modelled).any():
            # The cells that remain are the stormiest, so their statistics would mislead.
            statistics[-1] |= dict.fromkeys(("min", "mean", "median", "max"))
            notes.append(
                f"{_percent(cover.weights[short].sum() / whole)} of the polygon has a "
                f"{band.return_period}-year level under the threshold, so none is summarised."
            )
    return {
        "area_km2": np.float32(whole),
        "cells": len(cover.weights),
        "shares": {name: np.float32(share) for name, share in shares.items()},
        "statistics": statistics,
        "notes": list(dict.fromkeys(notes)),
    }


def _percent(share: float) -> str:
    return f"{min(share, 1):.1%}" if share >= 0.001 else "Under 0.1%"


def _summary(values: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
    known = ~np.isnan(values)
    values, weights = values[known], weights[known]
    found: dict[str, Any] = dict.fromkeys(("min", "mean", "median", "max"))
    if known.any():
        median = np.float32(np.quantile(values, 0.5, weights=weights, method="inverted_cdf")[()])
        mean = np.float32(np.average(values, weights=weights))
        found = {"min": values.min(), "mean": mean, "median": median, "max": values.max()}
    return {"area_km2": np.float32(weights.sum()), **found}


def _square_km(shape: shapely.Geometry) -> float:
    """A quarter of the globe at a time, since a geodesic area is taken to be under half of it."""
    earth, area = Geod(ellps="WGS84"), 0.0
    for west in range(-360, 360, 90):
        for part in polygons_of(shape.intersection(shapely.box(west, -90, west + 90, 90))):
            outer, *holes = (
                abs(earth.geometry_area_perimeter(ring)[0]) for ring in shapely.get_rings(part)
            )
            area += outer - sum(holes)
    return max(area / 1e6, 1e-12)


def polygons_of(shape: shapely.Geometry) -> list[shapely.Polygon]:
    parts = shapely.get_parts(shapely.get_parts(shape))
    return [part for part in parts if part.geom_type == "Polygon" and part.area > 0]


def _in_cells(served: ServedMap, shape: shapely.Geometry) -> list[shapely.Polygon]:
    """Its parts on the map, in columns and rows."""
    geometry, (west, south, east, north) = served.geometry, served.bounds or (-180, -90, 180, 90)
    if not geometry.is_wgs84:  # a projection may fail far from its own area
        near = shapely.box(west - 1, south - 1, east + 360 * (east < west) + 1, north + 1)
        turns = (translate(near, turn) for turn in (-720, -360, 0, 360))
        shape = shapely.segmentize(shape.intersection(shapely.union_all(list(turns))), 1)
    moved = shapely.transform(
        shape, lambda at: np.nan_to_num(np.stack(geometry.position(*at.T), 1)).clip(-1e9, 1e9)
    )
    moved, frame = shapely.make_valid(moved), shapely.box(0, 0, geometry.width, geometry.height)
    shifts = {turns * geometry.turn for turns in range(-2, 3)}
    return [
        part
        for shift in shifts
        for whole in polygons_of(translate(moved, shift))
        for part in polygons_of(shapely.make_valid(whole).intersection(frame))
    ]


def _cover(served: ServedMap, shape: shapely.Geometry) -> _Cover:
    off_map = HTTPException(404, "The polygon is off the map. Give longitude, then latitude.")
    if not (parts := _in_cells(served, shape)):
        raise off_map
    box = shapely.total_bounds(parts)
    (left, top), (right, bottom) = np.floor(box[:2]).astype(int), np.ceil(box[2:]).astype(int)
    height, width = int(bottom - top), int(right - left)
    if height * width > limits.AREA_CELLS:
        raise HTTPException(
            413,
            f"The box around the polygon holds {height * width:,} cells, over the limit of "
            f"{limits.AREA_CELLS:,}. Send it in parts.",
        )
    fine = min(int((_SAMPLES / (height * width)) ** 0.5), 1000)
    # Each row of samples is tested against every edge, and nothing else runs meanwhile.
    fine = max(min(fine, _EDGE_TESTS // (height * shapely.get_num_coordinates(parts).sum())), 1)
    size, place = (height * fine, width * fine), Affine(1 / fine, 0, left, 0, 1 / fine, top)
    hit = rasterize(parts, size, transform=place, dtype="uint8")
    if not hit.any():  # it is thinner than the samples are apart
        hit = rasterize(parts, size, transform=place, dtype="uint8", all_touched=True)
    rows, columns = slice(int(top), int(bottom)), slice(int(left), int(right))
    weights = hit.reshape(height, fine, width, fine).sum((1, 3), np.float32) / fine**2
    weights = weights * served.geometry.areas(rows, columns)
    if not (inside := weights > 0).any():
        raise off_map
    return _Cover(rows, columns, inside, weights[inside])
