"""What `evgrid query` prints."""

from pathlib import Path

import pandas as pd

from evgrid.errors import InputError
from evgrid.ingest.stations import LON_KEYS, STATION_KEYS, table_positions
from evgrid.ingest.text import read_table
from evgrid.results.result import OFF_MAP, STATION_REACH_KM, Result


def query_point(result: Result, lon: float, lat: float, value: float | None) -> pd.DataFrame:
    table = result.query(lon, lat, value)
    if table["status"][0] != OFF_MAP:
        return table
    if result.grid is None:
        raise InputError(
            f"No station is within {STATION_REACH_KM:g} km of {lon:g}, {lat:g}, and this result "
            "has no map. Use `model: {kind: kriged}` for places between stations."
        )
    west, south, east, north = result.grid.rio.transform_bounds("EPSG:4326")
    raise InputError(
        f"Longitude {lon:g}, latitude {lat:g} is off the map, which spans longitudes {west:.5g} to "
        f"{east:.5g} and latitudes {south:.5g} to {north:.5g}. Are the two swapped?"
    )


def query_file(result: Result, path: Path, value: float | None) -> pd.DataFrame:
    """The file's id and name columns are carried along."""
    points = read_table(path, LON_KEYS, "a longitude column")
    table = result.query(*table_positions(points), value)
    for label in (points.find(["name"]), points.find(STATION_KEYS)):
        if label:
            table.insert(0, label.name, label.strings().repeat(len(table) // len(points.lines)))
    return table
