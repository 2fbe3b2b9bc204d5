"""Positions as covariates."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
from pyproj import CRS

from evgrid.errors import InputError, suggestion
from evgrid.models.interface import Places, Terrain
from evgrid.spatial.geometry import central_longitude, to_lon_lat, unwrapped
from evgrid.spatial.grid import projected_km

POSITIONS = ("lon", "lat", "x", "y")


def covariates_to_make(named: Iterable[str], terrain: Terrain, *others: str) -> list[str]:
    """Those that the terrain lacks, each of which must be a position or among `others`."""
    made = [name for name in dict.fromkeys(named) if name not in terrain.covariate_names]
    for name in made:
        if name not in (known := (*terrain.covariate_names, *POSITIONS, *others)):
            remedy = f"{suggestion(name, known)} Or give its raster in `grid.covariates`."
            raise InputError(f"model: unknown covariate '{name}'. {remedy}")
    if {"x", "y"} & set(made) and CRS(terrain.crs).is_geographic:
        raise InputError("model: `x` and `y` need a projected `grid.crs`. Or use `lon`, `lat`.")
    return made


@dataclass(frozen=True)
class Positions:
    meridian: float  # about which longitudes run without a break
    crs: str

    @classmethod
    def over(cls, terrain: Terrain) -> "Positions":
        return cls(central_longitude(to_lon_lat(terrain.sites.points)[0]), terrain.crs)

    def lon_lat(self, places: Places) -> tuple[np.ndarray, np.ndarray]:
        lon, lat = to_lon_lat(places.points)
        return unwrapped(lon, self.meridian), lat

    def at(self, places: Places, wanted: Collection[str]) -> dict[str, np.ndarray]:
        """`x` and `y` are in km."""
        columns = self.lon_lat(places)
        projected = projected_km(*columns, self.crs) if {"x", "y"} & set(wanted) else ()
        return dict(zip(POSITIONS, (*columns, *projected), strict=False))
