"""The cells of a gridded source, in an order that owes nothing to how the file stores them.

Cells are numbered row by row, from the north-west where the grid has axes.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import shapely
from pyproj import CRS
from scipy.spatial import KDTree

from evgrid.spatial.geometry import central_longitude, to_km, unwrapped
from evgrid.spatial.grid import WGS84, Raster, project

_EVEN = 0.02  # of a cell: float32 coordinates and Gaussian latitudes are this close to even
_LONE_CELL_DEGREES = 0.01
_SAMPLE_ACROSS = 400


@dataclass(frozen=True)
class Cells(ABC):
    """`rows` and `columns` are the source's own index of each row and column here."""

    x: np.ndarray
    y: np.ndarray
    rows: np.ndarray
    columns: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def size(self) -> int:
        return len(self.rows) * len(self.columns)

    @property
    def raster(self) -> Raster | None:
        """The cells as they are, if a GeoTIFF can hold them."""
        return None

    @abstractmethod
    def lon_lat(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...

    @abstractmethod
    def locate(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """The cell that holds each point, or −1."""

    @abstractmethod
    def window(self, rows: slice, columns: slice) -> Self: ...

    def turned_to(self, centre: float) -> Self:
        """With longitudes counted around `centre`, so that an area there is in one piece."""
        return self

    def sample(self) -> np.ndarray:
        """Cells all over the grid, and along all its edges."""
        rows, columns = (
            np.linspace(0, size - 1, min(size, _SAMPLE_ACROSS)).round().astype(int)
            for size in self.shape
        )
        return (rows[:, None] * self.shape[1] + columns).ravel()

    def spacing_km(self) -> float:
        """Between typical neighbours, along the finer axis."""
        here, (height, width) = self.sample(), self.shape
        pairs = ((here[here // width < height - 1], width), (here[here % width < width - 1], 1))
        gaps = [
            np.linalg.norm(to_km(*self.lon_lat(own + step)) - to_km(*self.lon_lat(own)), axis=1)
            for own, step in pairs
            if len(own)
        ]
        return min((float(np.nanmedian(gap)) for gap in gaps), default=111 * _LONE_CELL_DEGREES)

    def around(self, shape: shapely.Geometry, crs: str, margin: int) -> Self | None:
        """A window that holds every cell that `shape` touches, and `margin` more on each side."""
        west, south, east, north = shape.bounds
        outline = shapely.segmentize(shape, max(east - west, north - south) / _SAMPLE_ACROSS)
        x, y = shapely.get_coordinates(outline).T
        lon, lat = project(x, y, crs, WGS84)
        on_outline, sample = self.locate(lon, lat), self.sample()
        x, y = project(*self.lon_lat(sample), WGS84, crs)
        x = unwrapped(x, (west + east) / 2) if CRS(crs).is_geographic else x
        within = sample[shapely.contains_xy(shape, x, y)]
        touched = np.concatenate([on_outline[on_outline >= 0], within])
        if not touched.size:
            return None
        pad = margin + 1 + max(self.shape) // _SAMPLE_ACROSS
        spans = [
            slice(max(int(index.min()) - pad, 0), int(index.max()) + pad + 1)
            for index in np.divmod(touched, self.shape[1])
        ]
        return self.window(*spans)


@dataclass(frozen=True)
class AxisCells(Cells):
    """A grid with an x and a y axis in some CRS, which may be unevenly spaced."""

    crs: str
    sizes: tuple[float, float]  # of a typical cell, in x and y

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray, crs: str) -> Self:
        columns, rows = np.argsort(x), np.argsort(-y)
        if CRS(crs).is_geographic:  # a global grid may repeat its first column
            x = unwrapped(x, central_longitude(x))
            columns = np.unique(np.round(x % 360, 4) % 360, return_index=True)[1]
            columns = columns[np.argsort(x[columns])]
        x, y = x[columns], y[rows]
        gaps = [float(np.median(np.abs(np.diff(axis)))) if len(axis) > 1 else 0 for axis in (x, y)]
        lone = max(gaps) or _LONE_CELL_DEGREES * (1 if CRS(crs).is_geographic else 111_000)
        return cls(x, y, rows, columns, crs, (gaps[0] or lone, gaps[1] or lone)).turned_to(0)

    @cached_property
    def _in_degrees(self) -> bool:
        return CRS(self.crs).is_geographic

    @cached_property
    def _rotated(self) -> bool:
        return self._in_degrees and CRS(self.crs).is_derived

    def turned_to(self, centre: float) -> Self:
        if not self._in_degrees or self._rotated:
            return self
        if np.ptp(self.x) + 1.5 * self.sizes[0] < 360:
            middle = (self.x[0] + self.x[-1]) / 2
            return replace(self, x=self.x + 360 * np.round((centre - middle) / 360))
        x = unwrapped(self.x, centre - 1e-3 * self.sizes[0])
        return replace(self, x=np.sort(x), columns=self.columns[np.argsort(x)])

    @cached_property
    def raster(self) -> Raster | None:
        across, down = _even(self.x, self.sizes[0]), _even(-self.y, self.sizes[1])
        if self._rotated or not across or not down:
            return None
        return Raster(self.crs, across[0], -down[0], across[1], down[1], *self.shape[::-1])

    def lon_lat(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        row, column = np.divmod(cells, self.shape[1])
        lon, lat = project(self.x[column], self.y[row], self.crs, WGS84)
        return unwrapped(lon, 0), lat

    def locate(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        if self.raster:
            row, column = self.raster.cells_of(lon, lat)
        else:
            x, y = project(lon, lat, WGS84, self.crs)
            x = unwrapped(x, (self.x[0] + self.x[-1]) / 2) if self._in_degrees else x
            row, column = _along(-self.y, -y, self.sizes[1]), _along(self.x, x, self.sizes[0])
        return np.where((row >= 0) & (column >= 0), row * self.shape[1] + column, -1)

    def window(self, rows: slice, columns: slice) -> Self:
        x, y = self.x[columns], self.y[rows]
        return replace(self, x=x, y=y, rows=self.rows[rows], columns=self.columns[columns])


def _even(centres: np.ndarray, size: float) -> tuple[float, float] | None:
    """The first edge and the step of rising centres, in the fewest digits that fit them all."""
    offsets = np.arange(len(centres)) + 0.5
    step = float(np.ptp(centres) / (len(centres) - 1)) if len(centres) > 1 else size
    misfit = np.ptp(centres - step * offsets) / 2
    if misfit > _EVEN * step:
        return None
    # No further than the coordinates' own noise, so that a true 1/24° is not rounded.
    allowed = 2 * misfit + 1e-9 * step
    for digits in range(-3, 13):
        rounded = round(step, digits)
        edge = round(float(np.mean(centres - rounded * offsets)), digits + 1)
        if rounded and np.abs(edge + rounded * offsets - centres).max() <= allowed:
            return edge, rounded
    return float(np.mean(centres - step * offsets)), step


def _along(centres: np.ndarray, points: np.ndarray, size: float) -> np.ndarray:
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2 if len(centres) > 1 else centres + [-size / 2, size / 2]  # noqa: RUF005
    index = np.searchsorted(edges, points, "right") - 1
    return np.where(index < len(centres), index, -1)


@dataclass(frozen=True)
class CurvedCells(Cells):
    """A grid known only by each cell's longitude `x` and latitude `y`."""

    @classmethod
    def of(cls, lon: np.ndarray, lat: np.ndarray) -> Self:
        return cls(lon, lat, *(np.arange(size) for size in lon.shape))

    def __getstate__(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(to_km(self.x, self.y).reshape(-1, 3))

    def lon_lat(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return unwrapped(self.x.flat[cells], 0), self.y.flat[cells]

    def locate(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        known = np.isfinite(lon + lat)
        points, centres = to_km(lon[known], lat[known]), self._tree.data
        cells = self._tree.query(points)[1]
        inside = np.ones(len(cells), bool)
        height, width = self.shape
        # A cell on the rim reaches as far outwards as it does inwards.
        for index, size, step in zip(np.divmod(cells, width), self.shape, (width, 1), strict=True):
            for rim, inwards in ((0, step), (size - 1, -step)):
                at = index == rim
                arm = centres[cells[at] + inwards] - centres[cells[at]]
                reach = np.sum((centres[cells[at]] - points[at]) * arm, axis=1)
                inside[at] &= reach <= 0.5 * np.sum(arm * arm, axis=1)
        diagonal = np.where(cells // width < height - 1, width, -width)
        diagonal += np.where(cells % width < width - 1, 1, -1)
        near = np.linalg.norm(centres[cells + diagonal] - centres[cells], axis=1)
        inside &= np.linalg.norm(points - centres[cells], axis=1) <= near
        found = np.full(lon.shape, -1)
        found[known] = np.where(inside, cells, -1)
        return found

    def window(self, rows: slice, columns: slice) -> Self:
        x, y = self.x[rows, columns], self.y[rows, columns]
        return replace(self, x=x, y=y, rows=self.rows[rows], columns=self.columns[columns])
