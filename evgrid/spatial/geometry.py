"""Positions in kilometres. Chords through the globe keep every covariance valid, anywhere."""

import numpy as np
import xarray as xr

from evgrid.errors import InputError

EARTH_RADIUS_KM = 6371.0088
SAME_PLACE_KM = 1e-3
KM_A_DEGREE = 111.2


def to_km(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Earth-centred coordinates over a new last axis."""
    lon, lat = np.radians(np.asarray(lon, float)), np.radians(np.asarray(lat, float))
    across = np.cos(lat)
    return EARTH_RADIUS_KM * np.stack([across * np.cos(lon), across * np.sin(lon), np.sin(lat)], -1)


def to_lon_lat(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, y, z = points.T
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def unwrapped(lon: np.ndarray, centre: float) -> np.ndarray:
    """The same longitudes, within 180 degrees of `centre`."""
    return lon - 360 * np.round((lon - centre) / 360)


def central_longitude(lon: np.ndarray) -> float:
    """The middle of the shortest arc that holds all the longitudes, in (−180, 180]."""
    ordered = np.sort(np.asarray(lon) % 360)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    widest = gaps.argmax()
    return float(180 - (-ordered[widest] - gaps[widest] / 2) % 360)


def axis_names(*things: xr.DataArray | xr.Dataset) -> tuple[str, str]:
    if not all(isinstance(thing, xr.DataArray | xr.Dataset) for thing in things):
        raise InputError(
            "Give a DataArray with positions as coordinates, such as "
            "table.set_index('station').to_xarray().set_coords(['lon', 'lat'])['level']."
        )
    for names in (("lon", "lat"), ("longitude", "latitude"), ("x", "y")):
        if all(_has(thing, name) for thing in things for name in names):
            return names
    raise InputError("Give positions as `lon` and `lat` in degrees, or as `x` and `y` in km.")


def _has(thing: xr.DataArray | xr.Dataset, name: str) -> bool:
    return name in (thing.coords if isinstance(thing, xr.DataArray) else thing.variables)


def positions(names: tuple[str, str], first: np.ndarray, second: np.ndarray) -> np.ndarray:
    if names[0] == "x":
        return np.stack([first, second], axis=-1).astype(float)
    if np.any(np.abs(second) > 90):
        raise InputError("A latitude is beyond 90 degrees. Are `lon` and `lat` swapped?")
    return to_km(first, second)
