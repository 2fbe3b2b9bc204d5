"""Covariates of rain that evgrid derives from an elevation raster and the coast.

Rain answers to the lie of the land over some kilometres more than to the height of one spot.
"""

import re
from collections.abc import Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter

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
    layers: np.ndarray  # over (row, column, name)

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
        with ThreadPoolExecutor() as pool:  # the run has nothing else to do meanwhile
            inland = pool.submit(distance_transform_edt, ~sea) if sea.any() else None
            found = _of_heights(_heights(path, grid, sea), cell_km, pool)
        layers = {name + ending: layer for ending, layer in found.items()}
        if inland:
            nearness = np.exp(-cell_km / _COAST_KM * inland.result())
            if np.ptp(nearness[grid.cells_of(lon[:gauges], lat[:gauges])]) > _LEAST_COAST_CONTRAST:
                layers["sea_nearness"] = nearness
        return cls(tuple(layers), grid, np.stack(list(layers.values()), -1, dtype=np.float32))

    def at(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """Over (place, name)."""
        grid, (x, y) = self.grid, self.grid.from_lon_lat(lon, lat)
        where = [(grid.north - y) / grid.dy - 0.5, (x - grid.west) / grid.dx - 0.5]
        return _interpolated(self.layers, *where)


def _interpolated(layers: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Bilinearly, for all the layers at once. Beyond the edge, the edge's values hold."""
    height, width, count = layers.shape
    rows, columns = rows.clip(0, height - 1), columns.clip(0, width - 1)
    top, left = np.minimum(rows.astype(int), height - 2), np.minimum(columns.astype(int), width - 2)
    down, across = (rows - top)[:, None], (columns - left)[:, None]
    cells, corner = layers.reshape(-1, count), top * width + left
    upper, lower = (
        (1 - across) * cells.take(at, axis=0) + across * cells.take(at + 1, axis=0)
        for at in (corner, corner + width)
    )
    return upper + down * (lower - upper)


def _heights(path: covariates.Source | None, grid: Raster, sea: np.ndarray) -> np.ndarray:
    if path is None:
        return world_elevation.heights(grid.x, grid.y)
    height = covariates.on_grid(path, grid, bridged=False)
    height[sea & ~(height > 0)] = 0
    return height


def _of_heights(height: np.ndarray, cell_km: float, pool: Executor) -> dict[str, np.ndarray]:
    """The covariates, by the endings of their names."""
    # Beyond a raster's edge the nearest height stands in, but counts for little.
    if (unknown := np.isnan(height)).any():
        nearest = distance_transform_edt(unknown, return_distances=False, return_indices=True)
        height = np.nan_to_num(height[tuple(nearest)])
    weight = np.where(unknown, 1e-3, 1.0)

    def means(km: float, *values: np.ndarray) -> list[np.ndarray]:
        smoothed = partial(gaussian_filter, sigma=km / cell_km)
        whole, *sums = pool.map(smoothed, [weight, *(weight * each for each in values)])
        return [total / whole for total in sums]

    [local] = means(_LOCAL_KM, height)
    broad, squares = means(_BROAD_KM, height, height**2)
    # Of smoothed heights, so that a fine raster and a coarse one give much the same.
    middle, middle_squares = means(_RUGGED_KM, local, local**2)
    relief = _RANGE_IN_DEVIATIONS * np.sqrt(np.maximum(middle_squares - middle**2, 0))
    southward, eastward = np.gradient(broad, cell_km)
    return {
        HEIGHT: local,
        PROMINENCE: local - broad,
        RUGGEDNESS: ruggedness_of(relief),
        "_within_20km": broad,
        BROAD_RELIEF: np.sqrt(np.maximum(squares - broad**2, 0)),
        "_rise_eastward": eastward,
        "_rise_northward": -southward,
    }


def _coarse_grid(lon: np.ndarray, lat: np.ndarray) -> tuple[Raster, float]:
    """With cells that are square at its middle latitude, and their size."""
    narrowing = max(np.cos(np.radians(lat.max() + lat.min()) / 2), 0.2)
    west, south, east, north = extent_of(WGS84, lon, lat, _MARGIN_KM / KM_A_DEGREE / narrowing)
    dy = max(_CELL_KM / KM_A_DEGREE, max((east - west) * narrowing, north - south) / _MOST_ACROSS)
    width, height = int((east - west) * narrowing / dy), int((north - south) / dy)
    return Raster(WGS84, west, north, dy / narrowing, dy, width, height), dy * KM_A_DEGREE
