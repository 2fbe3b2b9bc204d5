"""The target grid: north up, cut into tiles, and clipped to a boundary."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import shapely
import shapely.affinity
from affine import Affine
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError
from rasterio.errors import NotGeoreferencedWarning
from rasterio.features import rasterize

from evgrid.errors import InputError, size_text
from evgrid.spatial.geometry import central_longitude, unwrapped
from evgrid.storage import Location, downloaded

Bounds = tuple[float, float, float, float]
TILE = 256
MAX_CELLS = 200_000_000
WGS84 = "EPSG:4326"
_DEFAULT_CELLS_ACROSS = 400
# `rasterize` hides this needless warning of its own, but not from other threads.
warnings.filterwarnings("ignore", category=NotGeoreferencedWarning, module="rasterio.features")


@dataclass(frozen=True)
class Raster:
    """A regular grid, or a window of one. `west` and `north` are outer edges."""

    crs: str
    west: float
    north: float
    dx: float
    dy: float
    width: int
    height: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def transform(self) -> Affine:
        return Affine(self.dx, 0, self.west, 0, -self.dy, self.north)

    @property
    def bounds(self) -> Bounds:
        east, south = self.west + self.width * self.dx, self.north - self.height * self.dy
        return self.west, south, east, self.north

    @property
    def x(self) -> np.ndarray:
        return np.round(self.west + (np.arange(self.width) + 0.5) * self.dx, 10)

    @property
    def y(self) -> np.ndarray:
        return np.round(self.north - (np.arange(self.height) + 0.5) * self.dy, 10)

    @property
    def is_geographic(self) -> bool:
        return _is_geographic(self.crs)

    def windows(self, size: int = TILE) -> Iterator[tuple[slice, slice]]:
        for row in range(0, self.height, size):
            for column in range(0, self.width, size):
                rows = slice(row, min(row + size, self.height))
                yield rows, slice(column, min(column + size, self.width))

    def window(self, rows: slice, columns: slice) -> "Raster":
        west, north = self.west + columns.start * self.dx, self.north - rows.start * self.dy
        width, height = columns.stop - columns.start, rows.stop - rows.start
        return Raster(self.crs, west, north, self.dx, self.dy, width, height)

    def cropped(self, bounds: Bounds) -> "Raster":
        """To the cells that `bounds` touch."""
        west, south, east, north = bounds
        down = (self.north - np.array([north, south])) / self.dy
        across = (np.array([west, east]) - self.west) / self.dx
        spans = [
            slice(
                int(np.clip(low + 1e-9, 0, size - 1)), int(np.clip(np.ceil(high - 1e-9), 1, size))
            )
            for (low, high), size in zip((down, across), self.shape, strict=True)
        ]
        return self.window(*spans)

    def coarsened(self, cells_across: int) -> "Raster":
        k = -(-max(self.shape) // cells_across)
        width, height = -(-self.width // k), -(-self.height // k)
        return Raster(self.crs, self.west, self.north, self.dx * k, self.dy * k, width, height)

    def lon_lat(self) -> tuple[np.ndarray, np.ndarray]:
        """Of each cell's centre."""
        x, y = np.meshgrid(self.x, self.y)
        return project(x, y, self.crs, WGS84)

    def from_lon_lat(self, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = project(lon, lat, WGS84, self.crs)
        return (unwrapped(x, self.west + self.width * self.dx / 2) if self.is_geographic else x), y

    def cells_of(self, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The row and column of each point; −1 for both if it is off the grid."""
        x, y = self.from_lon_lat(lon, lat)
        row, column = (self.north - y) / self.dy, (x - self.west) / self.dx
        slack = 1e-6  # of a cell: the outer edges belong to the grid, however they were rounded
        inside = (row > -slack) & (row < self.height + slack)
        inside &= (column > -slack) & (column < self.width + slack)
        return (
            np.where(inside, np.clip(row, 0, self.height - 1), -1).astype(int),
            np.where(inside, np.clip(column, 0, self.width - 1), -1).astype(int),
        )

    def touched_by(self, shape: shapely.Geometry | None) -> np.ndarray:
        """Any cell that the shape touches counts, so that the coast is mapped."""
        if shape is None:
            return np.ones(self.shape, bool)
        if shape.is_empty:
            return np.zeros(self.shape, bool)
        return rasterize([shape], self.shape, transform=self.transform, all_touched=True) > 0


@lru_cache(64)
def _is_geographic(crs: str) -> bool:
    return CRS(crs).is_geographic


@lru_cache(64)
def _transformer(source: str, target: str) -> Transformer:
    return Transformer.from_crs(source, target, always_xy=True)


def project(
    x: np.ndarray, y: np.ndarray, source: str, target: str
) -> tuple[np.ndarray, np.ndarray]:
    x, y = np.asarray(x, float), np.asarray(y, float)
    if source == target:
        return x, y
    move = _transformer(source, target).transform
    moved = move(x.item(), y.item()) if x.size == 1 else move(x, y)
    return np.reshape(moved[0], x.shape), np.reshape(moved[1], x.shape)


def projected_km(lon: np.ndarray, lat: np.ndarray, crs: str) -> tuple[np.ndarray, np.ndarray]:
    km, (x, y) = CRS(crs).axis_info[0].unit_conversion_factor / 1000, project(lon, lat, WGS84, crs)
    return km * x, km * y


def checked_crs(crs: str, setting: str = "grid.crs") -> str:
    try:
        parsed = CRS(int(crs) if crs.isdigit() else crs)
    except CRSError:
        parsed = None
    if parsed is None or not (parsed.is_geographic or parsed.is_projected):
        raise InputError(f"{setting}: '{crs}' is not a map CRS. Write a code such as EPSG:4326.")
    return f"EPSG:{crs}" if crs.isdigit() else crs


def read_boundary(name: str, crs: str, setting: str = "grid.boundary") -> shapely.Geometry:
    """The union of the file's polygons in `crs`, in one piece across the antimeridian."""
    with downloaded([Location.of(name)]) as (path,):
        if not path.exists():
            raise InputError(f"{path}: no such file. Check {setting}.")
        return _polygons(path, crs)


def _polygons(path: Path, crs: str) -> shapely.Geometry:
    import geopandas as gpd  # slow to import, and many runs need none of it

    try:
        shapes = gpd.read_file(path, columns=[]).geometry
    except AttributeError:
        raise InputError(
            f"{path}: it is a table without shapes. Give a file of polygons."
        ) from None
    except Exception as error:  # each driver has errors of its own
        raise InputError(
            f"{path}: cannot be read as a boundary ({str(error).split(';')[0]}). Give a GeoJSON, "
            "GeoPackage or Shapefile of polygons."
        ) from None
    if shapes.crs is None:
        raise InputError(f"{path}: it has no CRS. Assign one; a Shapefile needs its .prj file.")
    if shapes.crs.is_geographic and np.any(np.abs(shapes.total_bounds) > [361, 91, 361, 91]):
        raise InputError(f"{path}: its CRS is in degrees, but its coordinates are not. Correct it.")
    parts = shapes.dropna().force_2d().make_valid().explode().explode()
    parts = parts[parts.geom_type == "Polygon"]
    if parts.empty:
        raise InputError(f"{path}: it holds no polygon. Give the area to map, not lines or points.")
    if not shapes.crs.equals(crs, ignore_axis_order=True):  # straight edges bend when projected
        parts = parts.segmentize(np.ptp(parts.total_bounds[::2]) / 200).to_crs(crs)
    if not np.isfinite(parts.total_bounds).all():
        raise InputError(f"{path}: it cannot be drawn in {crs}. Choose another grid.crs.")
    polygons = parts.to_numpy()
    if CRS(crs).is_geographic and np.ptp(parts.total_bounds[::2]) > 180:
        dense = shapely.get_coordinates(shapely.segmentize(polygons, 5))
        middles = shapely.get_x(shapely.centroid(polygons))
        shifts = unwrapped(middles, central_longitude(dense[:, 0])) - middles
        if len(np.unique(dense[:, 0] // 10 % 36)) < 35:  # unless it circles the globe
            moves = zip(polygons, shifts, strict=True)
            polygons = np.array([shapely.affinity.translate(p, shift) for p, shift in moves])
    return shapely.union_all(shapely.make_valid(polygons))


def extent_of(crs: str, lon: np.ndarray, lat: np.ndarray, margin: float | None = None) -> Bounds:
    """A box around some sites."""
    geographic = CRS(crs).is_geographic
    x, y = project(lon, lat, WGS84, crs)
    if not np.isfinite([x, y]).all():
        raise InputError(f"grid.crs: the observations cannot be drawn in {crs}. Choose another.")
    x = unwrapped(x, central_longitude(x)) if geographic else x
    margin = margin or max(0.08 * max(np.ptp(x), np.ptp(y)), 0.02 if geographic else 2000)
    west, east, south, north = (
        x.min() - margin,
        x.max() + margin,
        y.min() - margin,
        y.max() + margin,
    )
    if geographic:
        south, north = max(south, -90), min(north, 90)
        west, east = (-180, 180) if east - west > 350 else (west, east)
    return west, south, east, north


def result_bytes(cells: float, periods: int = 6) -> float:
    """About what the layers take, in the store and again as GeoTIFFs with overviews."""
    return 7 * cells * (5 * periods + 8)


def default_resolution(bounds: Bounds) -> float:
    west, south, east, north = bounds
    return round_number(max(east - west, north - south) / _DEFAULT_CELLS_ACROSS)


def target_grid(crs: str, resolution: float | None, bounds: Bounds) -> Raster:
    """Its edges lie on multiples of the resolution."""
    geographic, (west, south, east, north) = CRS(crs).is_geographic, bounds
    extent = max(east - west, north - south)
    default = default_resolution(bounds)
    size = resolution or default
    unit = "degrees" if geographic else CRS(crs).axis_info[0].unit_name + "s"
    cells = ((east - west) / size + 1) * ((north - south) / size + 1)
    if size > extent or cells > MAX_CELLS:
        large = f"{cells:,.0f} cells, about {size_text(result_bytes(cells))} (limit {MAX_CELLS:,})"
        problem = "one cell" if size > extent else large
        raise InputError(
            f"grid.resolution: {size:g} {unit} gives {problem}. It is in the units of grid.crs; "
            f"try {default:g}."
        )
    left, bottom = (np.floor(edge / size + 1e-9) for edge in (west, south))
    right, top = (np.ceil(edge / size - 1e-9) for edge in (east, north))
    west, north = round(float(left * size), 10), round(float(top * size), 10)
    return Raster(crs, west, north, size, size, int(right - left), int(top - bottom))


def round_number(value: float) -> float:
    """The nearest of 1, 2, 5, 10, 20, ... on a log scale."""
    candidates = np.array([1, 2, 5, 10]) * 10.0 ** np.floor(np.log10(value))
    return float(f"{candidates[np.abs(np.log(candidates / value)).argmin()]:.1g}")
