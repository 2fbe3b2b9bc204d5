"""The return period of several places exceeding their own levels in one block."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from evgrid.dependence.estimate import Estimate, span
from evgrid.dependence.process import Process
from evgrid.dependence.together import chances_together
from evgrid.errors import InputError
from evgrid.margins.levels import MAX_PERIOD, LevelRequest, convention_of, period_of
from evgrid.models.layers import CORRELATION
from evgrid.results.store import raster_of
from evgrid.spatial.grid import WGS84, read_boundary

MAX_PLACES, MAX_SHARES, POLYGON_PLACES = 1000, 20, 400
_CEILING = 0.03  # this near its limit, a coefficient is the family's doing and not the records'
_IMPRECISE = 0.1  # Monte Carlo error, as a share of the chance


def stored_estimate(summary: dict[str, Any], path: object) -> Estimate:
    if "dependence" not in summary:
        raise InputError(
            f"{path} has no model of extremes that come together. Run its study with "
            "`model: {kind: max-stable}`, in any `family` but `independent`."
        )
    return Estimate.from_stored(summary["dependence"])


def places_within(polygon: str | os.PathLike[str] | shapely.Geometry) -> tuple[np.ndarray, ...]:
    """About `POLYGON_PLACES` longitudes and latitudes, each of which stands for an equal area."""
    if not isinstance(polygon, shapely.Geometry):
        polygon = read_boundary(os.fspath(polygon), WGS84, "--polygon")
    if not (polygon := shapely.make_valid(polygon)).area > 0:
        raise InputError("The polygon has no area. For single places, give their positions.")
    if np.abs(polygon.bounds[1::2]).max() > 90:
        raise InputError("The polygon is not on the globe. Give degrees, longitude first.")
    # In Lambert's equal-area projection, stretched so that cells are square at this latitude.
    narrowing = np.cos(np.radians(polygon.centroid.y)) ** 2
    flat = shapely.transform(
        polygon.segmentize(polygon.length / 500),
        lambda p: np.column_stack([narrowing * np.radians(p[:, 0]), np.sin(np.radians(p[:, 1]))]),
    )
    size, (west, south, east, north) = (flat.area / POLYGON_PLACES) ** 0.5, flat.bounds
    if (east - west + size) * (north - south + size) > 1e7 * size**2:
        raise InputError("The polygon is too thin or too scattered to sample. Give points instead.")
    x, y = np.meshgrid(
        *(np.arange(a + size / 2, b, size) for a, b in ((west, east), (south, north)))
    )
    inside = shapely.contains_xy(flat, x, y)
    if not POLYGON_PLACES / 2 <= inside.sum() <= MAX_PLACES:
        raise InputError("The polygon is too thin to sample evenly. Give points along it instead.")
    return np.degrees(x[inside] / narrowing), np.degrees(np.arcsin(y[inside]))


def periods_together(
    estimate: Estimate,
    grid: xr.Dataset,
    lon: np.ndarray,
    lat: np.ndarray,
    shares: Sequence[float],
    seed: int,
) -> pd.DataFrame:
    if not 1 <= len(lon) <= MAX_PLACES:
        raise InputError(f"There are {len(lon):,} places. Give 1 to {MAX_PLACES:,}, or a polygon.")
    if len(shares) > MAX_SHARES or not all(0 < share <= 1 for share in shares):
        raise InputError(
            f"Give up to {MAX_SHARES} shares above 0 and up to 1, such as 0.5 for half."
        )
    points, count = estimate.plane.points(lon, lat), len(lon)
    _check_near(estimate, grid, points, lon, lat)
    periods, convention = grid["return_period"].to_numpy(), convention_of(grid)
    blocks = grid[CORRELATION].attrs["blocks_per_year"]
    levels = blocks * np.exp(LevelRequest(tuple(periods), convention=convention).variates)
    shares = sorted(set(shares))
    needed = [1, *(int(np.ceil(share * count - 1e-9)) or 1 for share in shares), count]
    errors = []  # as shares of the chances; the chosen process comes first

    def log_rates(process: Process) -> np.ndarray:
        chances, error = chances_together(process, points, needed, levels, seed)
        chances = chances.clip(1e-300, 1 - 1e-16)
        errors.append(error / chances)
        return np.log(-blocks * np.log1p(-chances))

    logs, sds, biases = estimate.each(log_rates)
    low, high = logs + span(np.hypot(sds, errors[0]), biases, estimate.deviates)
    with np.errstate(over="ignore"):
        years = period_of(np.exp([logs[0], high.max(axis=0), low.min(axis=0)]), convention)
    years[1:, years[0] > MAX_PERIOD] = np.nan
    years[years > MAX_PERIOD] = np.inf
    return pd.DataFrame(
        {
            "event": np.repeat(["any", *["share"] * len(shares), "all"], len(periods)),
            "share": np.repeat([1 / count, *shares, 1], len(periods)),
            "needed": np.repeat(needed, len(periods)),
            "places": count,
            "level_period": np.tile(
                periods.astype(int) if np.all(periods % 1 == 0) else periods, len(needed)
            ),
            **{
                name: values.ravel().astype(np.float32)
                for name, values in zip(("return_period", "lower", "upper"), years, strict=True)
            },
            "status": np.where(
                errors[0].ravel() > _IMPRECISE, "imprecise", _status(estimate, points)
            ),
        }
    )


def _status(estimate: Estimate, points: np.ndarray) -> str:
    if estimate.status != "ok":
        return estimate.status
    offsets, process = points[:, None] - points, estimate.process
    if np.hypot(*offsets.T[:2]).max() > 1.1 * estimate.longest_pair:
        return "extrapolated"
    weakest = process.extremal_coefficient(offsets).max()
    at_ceiling = process.form.family == "schlather" and weakest > process.far_coefficient - _CEILING
    return "at_ceiling" if at_ceiling else "ok"


def _check_near(
    estimate: Estimate, grid: xr.Dataset, points: np.ndarray, lon: np.ndarray, lat: np.ndarray
) -> None:
    """Dependence needs no margins, so a place may lie a little off the map."""
    lons, lats = raster_of(grid).coarsened(20).lon_lat()
    cells = estimate.plane.points(lons.ravel(), lats.ravel())
    cells = cells[np.isfinite(cells).all(axis=1)]
    low, high, room = cells.min(axis=0), cells.max(axis=0), np.ptp(cells, axis=0).max() / 2
    if (far := ~((points >= low - room) & (points <= high + room)).all(axis=1)).any():
        raise InputError(
            f"The place at longitude {lon[far][0]:g}, latitude {lat[far][0]:g} is far off the map. "
            "Give places, or a polygon, on it; and check that longitude comes first."
        )
