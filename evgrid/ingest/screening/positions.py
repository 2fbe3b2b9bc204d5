"""Positions that would make sense swapped or with the other sign, or whose digits are odd."""

from collections.abc import Iterator

import numpy as np

from evgrid.ingest.screening.neighbours import nearest
from evgrid.ingest.screening.suspects import Suspect
from evgrid.spatial.geometry import to_km
from evgrid.spatial.sea import is_sea

_ISOLATED_KM, _ISOLATED_TIMES = 200.0, 5.0
_AMONG_KM = (20.0, 400.0)  # in a network of the whole world, any place is near some station
_SHORE_DEGREES = 0.15
_ISLAND_COMPANY = 3  # of its five nearest stations
_DATE_LINE = 175.0
_LEAST_FRACTIONS = 16  # which all fall under 0.6 by chance once in 3,500 times
_AT_SEA = {"precipitation": False, "co": False, "wave_height": True}


def _mendings(lon: np.ndarray, lat: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    swapped = np.where(np.abs(lon) <= 90, lon, lat), np.where(np.abs(lon) <= 90, lat, lon)
    return {
        "the longitude's sign changed": (-lon, lat),
        "the latitude's sign changed": (lon, -lat),
        "longitude and latitude swapped": swapped[::-1],
        "both signs changed": (-lon, -lat),
    }


def _misplaced(lon: np.ndarray, lat: np.ndarray, quantity: str) -> np.ndarray:
    """A gauge well out to sea, or a buoy well inland."""
    if quantity not in _AT_SEA:
        return np.zeros(len(lon), bool)
    steps = np.linspace(-_SHORE_DEGREES, _SHORE_DEGREES, 9)
    sea = is_sea(lon[:, None, None] + steps, lat[:, None, None] + steps[:, None])
    return (sea != _AT_SEA[quantity]).all(axis=(1, 2))


def position_suspects(
    lon: np.ndarray, lat: np.ndarray, steps: int, quantity: str
) -> Iterator[Suspect]:
    placed = np.flatnonzero(~np.isnan(lon + lat))
    lon, lat = lon[placed], lat[placed]
    for station in placed[(lon == 0) & (lat == 0)].tolist():
        yield Suspect(station, "position", 0, steps, "0, 0 stands for an unknown position")
    if len(placed) < 3:
        return
    points, misplaced = to_km(lon, lat), _misplaced(lon, lat, quantity)
    # The second nearest, so that two alike in error do not vouch for each other.
    gaps = nearest(points, points)[0][:, min(2, (len(placed) - 1) // 2)]
    spacing = np.median(gaps)
    isolated = gaps > max(_ISOLATED_KM, _ISOLATED_TIMES * spacing)
    # The coastline lacks small islands. Where gauges at sea keep each other company, or lie so near
    # 180° that either sign is as close, only isolation counts against them.
    company = misplaced[nearest(points, points)[1][:, 1:]].sum(axis=1)
    misplaced &= (company < _ISLAND_COMPANY) & (np.abs((lon + 180) % 360 - 180) < _DATE_LINE)
    doubtful = (isolated | misplaced) & ((lon != 0) | (lat != 0))
    if not doubtful.any() or doubtful.all():
        return
    rows, sound, done = np.flatnonzero(doubtful), points[~doubtful], set()
    for how, (x, y) in _mendings(lon[rows], lat[rows]).items():
        among = nearest(to_km(x, y), sound)[0][:, 0] < np.clip(2 * spacing, *_AMONG_KM)
        for i in np.flatnonzero(among & ~_misplaced(x, y, quantity)):
            if (row := rows[i]) not in done and (x[i], y[i]) != (lon[row], lat[row]):
                done.add(row)
                detail = f"{lon[row]:g}, {lat[row]:g} would lie among the others with {how}"
                yield Suspect(int(placed[row]), "position", 0, steps, detail)
    for row in set(np.flatnonzero(isolated & doubtful & (np.abs(lon) == np.abs(lat)))) - done:
        detail = f"{lon[row]:g}, {lat[row]:g} is far from the others, and has one number twice"
        yield Suspect(int(placed[row]), "position", 0, steps, detail)


def _looks_like_minutes(lon: np.ndarray, lat: np.ndarray) -> bool:
    """Recognise 40°30' written as 40.30: across whole degrees, no fraction reaches 0.6."""
    wide = [np.unique(np.abs(axis)) for axis in (lon, lat) if np.ptp(np.floor(np.abs(axis))) >= 2]
    fractions = np.round(np.concatenate([*wide, []]) % 1, 6)
    fractions = fractions[(fractions * 4) % 1 > 0]  # a lattice of half degrees proves nothing
    return len(fractions) >= _LEAST_FRACTIONS and fractions.max() < 0.6


def network_notes(lon: np.ndarray, lat: np.ndarray, quantity: str) -> list[str]:
    """When all the stations share the fault, only their digits or the sea show it."""
    lon, lat = (values[~np.isnan(lon + lat)] for values in (lon, lat))
    if len(lon) and _looks_like_minutes(lon, lat):
        return [
            "No position has a fraction of a degree over 0.6, as if degrees and minutes were "
            "written as decimals, which misplaces a station by up to 45 km. Write such as 40°30', "
            "or 40.5."
        ]
    if not len(lon) or np.abs((lon + 180) % 360 - 180).min() > _DATE_LINE:
        return []
    if (share := _misplaced(lon, lat, quantity).mean()) < 0.3:
        return []
    better = [
        how
        for how, position in _mendings(lon, lat).items()
        if _misplaced(*position, quantity).mean() < share / 4
    ]
    where = "well inland" if _AT_SEA[quantity] else "well out to sea"
    note = f"{share:.0%} of the stations lie {where}, but would not with {', or '.join(better)}."
    return [f"{note} Check their positions."] if better else []
