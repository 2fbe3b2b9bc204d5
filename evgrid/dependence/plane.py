"""The plane in which a process measures its offsets."""

from dataclasses import dataclass

import numpy as np
from pyproj import Geod

from evgrid.spatial.geometry import unwrapped
from evgrid.spatial.grid import projected_km

_ELLIPSOID = Geod(ellps="WGS84")


@dataclass(frozen=True)
class Plane:
    """`km` is the azimuthal equidistant projection about `lon`, `lat`, and `grid` that of `crs`."""

    distance: str
    lon: float
    lat: float
    crs: str

    @property
    def unit(self) -> str:
        return "degrees" if self.distance == "degrees" else "km"

    def positions(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """East and north, over (place, axis)."""
        if self.distance == "degrees":
            return np.column_stack([unwrapped(lon, self.lon), lat])
        if self.distance == "grid":
            return np.column_stack(projected_km(lon, lat, self.crs))
        # With two more, since pyproj takes an array of one for a number.
        ends = np.append(lon, [0.0, 0.0]), np.append(lat, [0.0, 0.0])
        starts = np.full_like(ends[0], self.lon), np.full_like(ends[1], self.lat)
        bearing, _, metres = _ELLIPSOID.inv(*starts, *ends)
        bearing, km = np.radians(bearing[:-2]), metres[:-2] / 1000
        return np.column_stack([km * np.sin(bearing), km * np.cos(bearing)])

    def points(self, lon: np.ndarray, lat: np.ndarray, blocks: int = 1) -> np.ndarray:
        """As a process takes them: every place in the first block, then in the next."""
        positions = np.tile(self.positions(lon, lat), (blocks, 1))
        return np.column_stack([positions, np.arange(blocks).repeat(len(lon))])
