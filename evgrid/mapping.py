"""The area to be mapped, and the tasks that fill it tile by tile."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely
import xarray as xr
from pyproj import CRS

from evgrid.cluster.runner import Runner
from evgrid.errors import InputError, listing
from evgrid.models.interface import Places, Surface, Terrain
from evgrid.results.store import create_grid, write_tile
from evgrid.results.workspace import Workspace
from evgrid.spatial import covariates, world_elevation
from evgrid.spatial.covariates import Source
from evgrid.spatial.geometry import to_km, unwrapped
from evgrid.spatial.grid import (
    WGS84,
    Raster,
    checked_crs,
    extent_of,
    project,
    read_boundary,
    target_grid,
)
from evgrid.spatial.landscape import Landscape, elevation_among
from evgrid.status import Status
from evgrid.storage import Location
from evgrid.study import Grid

Tile = tuple[slice, slice]
_SAMPLE_ACROSS = 200


@dataclass(frozen=True)
class Area:
    grid: Raster
    boundary: shapely.Geometry | None
    interior: shapely.Geometry | None
    covariates: dict[str, Source]
    is_source_grid: bool = False
    landscape: Landscape | None = None

    @classmethod
    def on(cls, grid: Raster, boundary: shapely.Geometry | None) -> "Area":
        # Shrunk by a hair, so that an edge on a cell's edge does not claim the cell beyond it.
        interior = boundary and boundary.buffer(-1e-6 * grid.dx, join_style="mitre")
        return cls(grid, boundary, interior, {})

    @classmethod
    def of(cls, settings: Grid, lon: np.ndarray, lat: np.ndarray) -> "Area":
        """Around stations. Fills in the defaults of `settings`."""
        crs = checked_crs(settings.crs or WGS84)
        boundary = read_boundary(settings.boundary, crs) if settings.boundary else None
        bounds = boundary.bounds if boundary else extent_of(crs, lon, lat)
        grid = target_grid(crs, settings.resolution, bounds)
        settings.crs, settings.resolution = crs, grid.dx
        return cls.on(grid, boundary)

    def cells_mapped(self) -> float:
        grid = self.grid
        return (
            self.boundary.area / (grid.dx * grid.dy) if self.boundary else grid.width * grid.height
        )

    def cells(self, tile: Raster) -> tuple[Places, np.ndarray]:
        """The cells of `tile` that can be mapped, and a status that is OK exactly there."""
        inside = tile.touched_by(self.interior)
        status = np.where(inside, Status.OK, Status.OUTSIDE_BOUNDARY)
        values = np.zeros((*tile.shape, len(self.covariates)))
        if not inside.any():
            return self._places(np.empty(0), np.empty(0), values[inside]), status
        lon, lat = tile.lon_lat()
        for i, path in enumerate(self.covariates.values()):
            values[..., i] = covariates.on_grid(path, tile)
        status[inside & np.isnan(values).any(axis=-1)] = Status.NO_COVARIATE
        status[~(np.abs(lat) <= 90)] = Status.OUTSIDE_BOUNDARY  # beyond the projection's edge
        usable = status == Status.OK
        return self._places(lon[usable], lat[usable], values[usable]), status

    def _places(self, lon: np.ndarray, lat: np.ndarray, given: np.ndarray) -> Places:
        derived = [self.landscape.at(lon, lat)] if self.landscape else []
        return Places(to_km(lon, lat), np.hstack([given, *derived]))

    def with_landscape(self, lon: np.ndarray, lat: np.ndarray, world: bool) -> "Area":
        """Around the gauges at `lon` and `lat`, from the elevation among the covariates; or if
        there is none, from that of the `world`, if it is allowed."""
        if not ((name := elevation_among(self.covariates)) or world):
            return self
        name, source = (name, self.covariates[name]) if name else (world_elevation.NAME, None)
        x, y = (axis.ravel() for axis in self.grid.coarsened(_SAMPLE_ACROSS).lon_lat())
        places = np.append(lon, x[np.abs(y) <= 90]), np.append(lat, y[np.abs(y) <= 90])
        landscape = Landscape.around(name, source, *places, len(lon))
        return replace(self, landscape=landscape)

    def sample(self) -> Places:
        """Of the cells that can be mapped."""
        sample, _ = self.cells(self.grid.coarsened(_SAMPLE_ACROSS))
        if not len(sample):
            raise InputError(
                f"{listing(self.covariates.values())}: no data inside the area to be mapped. "
                "Check each raster's CRS and extent."
            )
        return sample

    def around_stations(self, stations: xr.Dataset, notes: list[str]) -> Terrain:
        lon, lat = stations["lon"].to_numpy(), stations["lat"].to_numpy()
        sample, points = self.sample(), to_km(lon, lat)
        if np.all(self.grid.cells_of(lon, lat)[0] < 0):
            gap = np.linalg.norm(points - sample.points.mean(axis=0), axis=1).min()
            extent = max(np.linalg.norm(np.ptp(p, axis=0)) for p in (points, sample.points))
            if gap > 2 * extent:
                raise InputError(
                    f"The nearest station is {gap:,.0f} km from grid.boundary. Check that file, "
                    "and that the stations' lon and lat are not swapped or of the wrong sign."
                )
        if self.boundary is not None:
            notes += self._boundary_notes(lon, lat, points, sample.points)
        columns = [
            covariates.at_stations(*item, stations, notes) for item in self.covariates.items()
        ]
        sites = self._places(lon, lat, np.reshape(columns, (len(columns), len(points))).T)
        derived = self.landscape.names if self.landscape else ()
        names, ids = (*self.covariates, *derived), stations["station"].to_numpy()
        from_world = bool(derived) and not elevation_among(self.covariates)
        return Terrain(
            sites, names, sample.covariates, ids, len(derived), self.grid.crs, from_world
        )

    def _boundary_notes(
        self, lon: np.ndarray, lat: np.ndarray, stations: np.ndarray, cells: np.ndarray
    ) -> list[str]:
        """`stations` and `cells` are positions in km."""
        x, y = project(lon, lat, WGS84, self.grid.crs)
        if CRS(self.grid.crs).is_geographic:
            x = unwrapped(x, sum(self.grid.bounds[::2]) / 2)
        if shapely.intersects_xy(self.boundary, x, y).any():
            return []
        from scipy.spatial import KDTree  # slow to import

        gap = KDTree(cells).query(stations)[0].min()
        return [
            f"No station is inside grid.boundary; the nearest is {gap:,.0f} km from it. Check that "
            "it is the right file."
        ]

    def windows(self) -> list[Tile]:
        """The tiles that the boundary touches."""
        windows = list(self.grid.windows())
        if self.boundary is None:
            return windows
        boxes = [shapely.box(*self.grid.window(*window).bounds) for window in windows]
        return [
            windows[i] for i in sorted(shapely.STRtree(boxes).query(self.boundary, "intersects"))
        ]


def write_tiles(
    runner: Runner,
    space: Workspace,
    area: Area,
    attributes: dict[str, Any],
    fill: Callable[..., list[int]],
    *shared: Any,
) -> Counter[int]:
    """`fill(window, area, store, *shared)` for each tile. Counts the cells of each status."""
    store, receipts = space.store, space.receipts
    runner.once("Laying out the map", create_grid, store, area.grid, attributes, receipts=receipts)
    counts = runner.map(
        "Mapping tiles", fill, area.windows(), area, store, *shared, receipts=receipts / "tiles"
    )
    return Counter(dict(enumerate(np.sum(counts, axis=0).tolist())))


def map_tile(window: Tile, area: Area, store: Location, surface: Surface) -> list[int]:
    places, status = area.cells(area.grid.window(*window))
    return finish_tile(store, window, surface.layers(places), status)


def finish_tile(store: Location, window: Tile, layers: xr.Dataset, status: np.ndarray) -> list[int]:
    """`layers` are of the cells whose `status` is OK. Returns how many cells have each status."""
    usable = status == Status.OK
    write_tile(store, window, layers, usable, status)
    status[usable] = layers["status"]
    return np.bincount(status.ravel(), minlength=len(Status)).tolist()


def map_notes(counts: Counter[int]) -> list[str]:
    inside = counts.total() - counts[Status.OUTSIDE_BOUNDARY]
    messages = {
        Status.EXTRAPOLATED: "is unlike the gauges in place or terrain, and extrapolated",
        Status.DOUBTFUL_LEVEL: "has too little data to support the level of the longest period",
        Status.NO_COVARIATE: "is empty because a covariate raster has no data there",
        Status.DESERT: "is empty because it is too dry to have droughts",
        Status.NEGATIVE_SCALE: "is empty because the linear scale is under zero there",
        Status.PERIOD_TOO_SHORT: "has too few events a year for the shortest periods, which are "
        "empty there; drop those periods, or choose a threshold that gives more events",
    }
    return [
        f"{_percent(counts[status] / inside)} of the map {message}. The `status` layer shows where."
        for status, message in messages.items()
        if counts[status]
    ]


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "Under 1%"
