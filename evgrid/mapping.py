"""The area to be mapped, and the task that fills one tile of it."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
import xarray as xr

from evgrid.errors import InputError
from evgrid.models.interface import Places, Surface, Terrain
from evgrid.results.store import write_tile
from evgrid.spatial import covariates
from evgrid.spatial.geometry import to_km
from evgrid.spatial.grid import Raster, checked_crs, read_boundary, target_grid
from evgrid.status import Status
from evgrid.study import Grid

_SAMPLE_ACROSS = 200


@dataclass(frozen=True)
class Area:
    grid: Raster
    boundary: shapely.Geometry | None
    interior: shapely.Geometry | None
    covariates: dict[str, str]

    @classmethod
    def of(cls, settings: Grid, lon: np.ndarray, lat: np.ndarray) -> "Area":
        """Fills in the defaults of `settings`."""
        crs = checked_crs(settings.crs)
        boundary = read_boundary(Path(settings.boundary), crs) if settings.boundary else None
        grid = target_grid(crs, settings.resolution, boundary, lon, lat)
        settings.crs, settings.resolution = crs, grid.dx
        # Shrunk by a hair, so that an edge on a cell's edge does not claim the cell beyond it.
        interior = boundary and boundary.buffer(-1e-6 * grid.dx, join_style="mitre")
        return cls(grid, boundary, interior, settings.covariates)

    def cells(self, tile: Raster) -> tuple[Places, np.ndarray]:
        """The cells of `tile` that can be mapped, and a status that is OK exactly there."""
        inside = tile.touched_by(self.interior)
        status = np.where(inside, Status.OK, Status.OUTSIDE_BOUNDARY)
        values = np.zeros((*tile.shape, len(self.covariates)))
        if not inside.any():
            return Places(np.empty((0, 3)), values[inside]), status
        lon, lat = tile.lon_lat()
        for i, path in enumerate(self.covariates.values()):
            values[..., i] = covariates.on_grid(path, tile)
        status[inside & np.isnan(values).any(axis=-1)] = Status.NO_COVARIATE
        status[~(np.abs(lat) <= 90)] = Status.OUTSIDE_BOUNDARY  # beyond the projection's edge
        usable = status == Status.OK
        return Places(to_km(lon[usable], lat[usable]), values[usable]), status

    def terrain(self, stations: xr.Dataset, notes: list[str]) -> Terrain:
        lon, lat = stations["lon"].to_numpy(), stations["lat"].to_numpy()
        sample, _ = self.cells(self.grid.coarsened(_SAMPLE_ACROSS))
        points = to_km(lon, lat)
        if not len(sample):
            raise InputError(
                f"{', '.join(self.covariates.values())}: no data inside the area to be mapped. "
                "Check each raster's CRS and extent."
            )
        if np.all(self.grid.cells_of(lon, lat)[0] < 0):
            gap = np.linalg.norm(points - sample.points.mean(axis=0), axis=1).min()
            extent = max(np.linalg.norm(np.ptp(p, axis=0)) for p in (points, sample.points))
            if gap > 2 * extent:
                raise InputError(
                    f"The nearest station is {gap:,.0f} km from grid.boundary. Check that file, "
                    "and that the stations' lon and lat are not swapped or of the wrong sign."
                )
        columns = [
            covariates.at_stations(*item, stations, notes) for item in self.covariates.items()
        ]
        sites = Places(points, np.reshape(columns, (len(columns), len(points))).T)
        return Terrain(sites, tuple(self.covariates), sample.covariates)

    def windows(self) -> list[tuple[slice, slice]]:
        """The tiles that the boundary touches."""
        windows = list(self.grid.windows())
        if self.boundary is None:
            return windows
        boxes = [shapely.box(*self.grid.window(*window).bounds) for window in windows]
        return [
            windows[i] for i in sorted(shapely.STRtree(boxes).query(self.boundary, "intersects"))
        ]


def map_tile(
    window: tuple[slice, slice], area: Area, surface: Surface, store: Path
) -> Counter[int]:
    """Writes the tile, and returns how many of its cells have each status."""
    places, status = area.cells(area.grid.window(*window))
    usable = status == Status.OK
    layers = surface.layers(places)
    write_tile(store, window, layers, usable, status)
    status[usable] = layers["status"]
    return Counter(dict(enumerate(np.bincount(status.ravel()).tolist())))


def map_notes(counts: Counter[int]) -> list[str]:
    inside = counts.total() - counts[Status.OUTSIDE_BOUNDARY]
    messages = {
        Status.EXTRAPOLATED: "is far from the gauges, in space or in covariates, and extrapolated",
        Status.NO_COVARIATE: "is empty because a covariate raster has no data there",
        Status.PERIOD_TOO_SHORT: "has too few peaks a year for the shortest periods, which are "
        "empty there; a lower threshold would fill them",
    }
    return [
        f"{_percent(counts[status] / inside)} of the map {message}. The `status` layer shows where."
        for status, message in messages.items()
        if counts[status]
    ]


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "Under 1%"
