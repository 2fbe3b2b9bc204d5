"""Covariates of rain that evgrid derives from an elevation raster and the coast.

Rain answers to the lie of the land over some kilometres more than to the height of one spot.
"""

import re
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter, map_coordinates

from evgrid.spatial import covariates, world_elevation
from evgrid.spatial.geometry import KM_A_DEGREE
from evgrid.spatial.grid import WGS84, Raster, extent_of
from evgrid.spatial.sea import is_sea
from evgrid.text import key_of

_ELEVATION = r"(^|_)(elev|alt(_|$|itud|ura)|dem(_|$|\d)|dtm|srtm|height|orog|topo|md[et](_|$|\d))"
# The endings of the names of those that say what kind of terrain a place is in.
HEIGHT, PROMINENCE = "_within_3km", "_above_surroundings"
RUGGEDNESS, BROAD_RELIEF = "_ruggedness", "_relief"
_LOCAL_KM, _RUGGED_KM, _BROAD_KM, _COAST_KM = 3.0, 7.5, 20.0, 50.0
_GENTLE_RELIEF_M, _RANGE_IN_DEVIATIONS = 100.0, 3.4
_MARGIN_KM = 3 * _COAST_KM
_CELL_KM, _MOST_ACROSS = 2.0, 1500
_LEAST_COAST_CONTRAST = 0.3


def elevation_among(names: Iterable[str]) -> str | None:
    return next((name for name in names if re.search(_ELEVATION, key_of(name))), None)


def ruggedness_of(relief: np.ndarray | float) -> np.ndarray:
    """From the relief: about the range of heights within 12 km, in metres."""
    return np.log1p(np.divide(relief, _GENTLE_RELIEF_M))


@dataclass(frozen=True)
class Landscape:
    """On a coarse grid of its own, so that no value depends on the map's cells or tiles."""

    names: tuple[str, ...]
    grid: Raster
    layers: np.ndarray

    @classmethod
    def around(
        cls,
        name: str,
        path: covariates.Source | None,
        lon: np.ndarray,
        lat: np.ndarray,
        gauges: int,
    ) -> "Landscape":
        """For the places given, of which the first are the gauges. With no `path`, from the
        world's elevation."""
        grid, cell_km = _coarse_grid(lon, lat)
        sea = is_sea(grid.x, grid.y[:, None])
        if path is None:
            height = world_elevation.heights(grid.x, grid.y)
        else:
            height = covariates.on_grid(path, grid, bridged=False)
            height[sea & ~(height > 0)] = 0
        # Beyond a raster's edge the nearest height stands in, but counts for little.
        unknown = np.isnan(height)
        nearest = distance_transform_edt(unknown, return_distances=False, return_indices=True)
        height = np.nan_to_num(height[tuple(nearest)])
        weight = np.where(unknown, 1e-3, 1.0)

        def means(km: float, *values: np.ndarray) -> list[np.ndarray]:
            smoothed = partial(gaussian_filter, sigma=km / cell_km)
            with ThreadPoolExecutor() as pool:  # nothing else is running yet
                whole, *sums = pool.map(smoothed, [weight, *(weight * each for each in values)])
            return [total / whole for total in sums]

        (local,), (broad, squares) = means(_LOCAL_KM, height), means(_BROAD_KM, height, height**2)
        # Of smoothed heights, so that a fine raster and a coarse one give much the same.
        middle, middle_squares = means(_RUGGED_KM, local, local**2)
        relief = _RANGE_IN_DEVIATIONS * np.sqrt(np.maximum(middle_squares - middle**2, 0))
        southward, eastward = np.gradient(broad, cell_km)
        layers = {
            name + HEIGHT: local,
            name + PROMINENCE: local - broad,
            name + RUGGEDNESS: ruggedness_of(relief),
            f"{name}_within_20km": broad,
            name + BROAD_RELIEF: np.sqrt(np.maximum(squares - broad**2, 0)),
            f"{name}_rise_eastward": eastward,
            f"{name}_rise_northward": -southward,
        }
        if sea.any():
            nearness = np.exp(-cell_km * distance_transform_edt(~sea) / _COAST_KM)
            if np.ptp(nearness[grid.cells_of(lon[:gauges], lat[:gauges])]) > _LEAST_COAST_CONTRAST:
                layers["sea_nearness"] = nearness
        return cls(tuple(layers), grid, np.array(list(layers.values()), np.float32))

    def at(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """Over (place, name)."""
        grid, (x, y) = self.grid, self.grid.from_lon_lat(lon, lat)
        where = [(grid.north - y) / grid.dy - 0.5, (x - grid.west) / grid.dx - 0.5]
        return np.transpose([map_coordinates(a, where, float, 1, "nearest") for a in self.layers])


def _coarse_grid(lon: np.ndarray, lat: np.ndarray) -> tuple[Raster, float]:
    """With cells that are square at its middle latitude, and their size."""
    narrowing = max(np.cos(np.radians(lat.max() + lat.min()) / 2), 0.2)
    west, south, east, north = extent_of(WGS84, lon, lat, _MARGIN_KM / KM_A_DEGREE / narrowing)
    dy = max(_CELL_KM / KM_A_DEGREE, max((east - west) * narrowing, north - south) / _MOST_ACROSS)
    width, height = int((east - west) * narrowing / dy), int((north - south) / dy)
    return Raster(WGS84, west, north, dy / narrowing, dy, width, height), dy * KM_A_DEGREE
