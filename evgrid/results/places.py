"""The positions that a user asks about, and the stations at them."""

from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from evgrid.errors import InputError
from evgrid.spatial.geometry import to_km
from evgrid.variables import SECOND_POSITION

STATION_REACH_KM = 1.0


def on_globe(*columns: ArrayLike | None) -> list[np.ndarray]:
    """Longitudes, latitudes and anything else, flat and of one length."""
    try:
        given = np.broadcast_arrays(*(np.asarray(column, float) for column in columns))
    except ValueError:
        raise InputError("Give positions as numbers, with a latitude for each longitude.") from None
    lons, lats, *rest = (np.ravel(array).copy() for array in given)
    if (wrong := ~((np.abs(lats) <= 90) & (np.abs(lons) <= 360.000001))).any():
        raise InputError(
            f"Longitude {lons[wrong][0]:g}, latitude {lats[wrong][0]:g} is not on the globe. "
            "Give decimal degrees, longitude first."
        )
    return [lons, lats, *rest]


def stations_near(
    sites: xr.Dataset, lon: np.ndarray, lat: np.ndarray, path: Path | str
) -> np.ndarray:
    """Each point's row, or −1. A pair of stations is found at either of them."""
    if "lon" not in sites.coords:
        raise InputError(f"The stations of {path} have no positions. Read its sites.csv.")
    second = sites.attrs.get(SECOND_POSITION, ([], []))
    places = (np.append(sites[name], second[i]) for i, name in enumerate(("lon", "lat")))
    distance, nearest = KDTree(to_km(*places)).query(to_km(lon, lat))
    return np.where(distance <= STATION_REACH_KM, nearest % sites.sizes["site"], -1)
