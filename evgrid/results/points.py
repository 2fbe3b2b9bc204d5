"""What `evgrid query` prints."""

from pathlib import Path

import numpy as np
import pandas as pd

from evgrid.errors import InputError
from evgrid.ingest.coordinates import LON_KEYS, X_KEYS, position_columns, table_positions
from evgrid.ingest.ledger import Ledger
from evgrid.ingest.tables.delimited import find_header, no_header, whole_table
from evgrid.ingest.tables.table import Table
from evgrid.ingest.tables.unpacking import documents
from evgrid.results.places import STATION_REACH_KM
from evgrid.results.queries import OFF_MAP
from evgrid.results.result import Result

# Programs read these columns by position, so the list does not grow with the readers' own.
_CARRIED_IDS = ("station", "station_id", "id", "site", "site_id", "gauge", "code", "estacion")


def query_point(
    result: Result,
    lon: float,
    lat: float,
    value: float | None,
    variable: str | None,
    layers: list[str],
) -> pd.DataFrame:
    table = result.query(lon, lat, value, variable=variable, layers=layers)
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


def query_file(
    result: Result, path: Path, value: float | None, variable: str | None, layers: list[str]
) -> pd.DataFrame:
    """The file's id and name columns are carried along."""
    points, positions = read_points(path)
    table = result.query(*positions, value, variable=variable, layers=layers)
    for label in (points.find(["name"]), points.find(_CARRIED_IDS)):
        if label:
            table.insert(0, label.name, label.strings().repeat(len(table) // len(points.lines)))
    return table


def read_points(path: Path) -> tuple[Table, tuple[np.ndarray, np.ndarray]]:
    """The file's table, and its longitudes and latitudes."""
    points = _points(path)
    positions = table_positions(points)
    for column, degrees in zip(position_columns(points) or (), positions, strict=True):
        if np.isnan(degrees).any():
            raise points.error_in_rows(column, np.isnan(degrees), "is empty. Give a position.")
    return points, positions


def names_of(points: Table) -> list[str] | None:
    label = points.find(["name"]) or points.find(_CARRIED_IDS)
    return list(label.strings()) if label else None


def _points(path: Path) -> Table:
    for document in documents(path, None, Ledger()):
        if header := find_header(document, lambda header: header.has((*LON_KEYS, *X_KEYS))):
            return whole_table(document, header)
        raise no_header(
            document,
            "a longitude column",
            LON_KEYS,
            "Add or rename that column, and separate columns with commas.",
        )
    raise InputError(f"{path}: the file is empty. Give a table with lon and lat.")
