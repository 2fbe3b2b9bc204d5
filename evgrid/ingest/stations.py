"""The station table: ids, positions and whatever else is known of each station."""

from pathlib import Path

import numpy as np
import pandas as pd

from evgrid.errors import InputError
from evgrid.ingest.text import Column, Table, key_of, read_table

STATION_KEYS = ("station", "station_id", "id", "site", "site_id", "gauge", "code", "estacion")
POSITION_ATTRIBUTES = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
}
LON_KEYS = ("lon", "longitude", "long", "lng", "longitud")
LAT_KEYS = ("lat", "latitude", "latitud")
_UNKNOWN = (-999.0, -999.9, -9999.0, -99999.0)


def read_stations(path: Path) -> pd.DataFrame:
    table = read_table(path, STATION_KEYS, "a station column")
    return station_frame(table, list(table.columns.values()))


def station_ids(table: Table) -> Column | None:
    ids = table.find(STATION_KEYS)
    if ids and (ids.texts == "").any():
        raise table.error_at(ids, ids.texts == "", "is empty. Every row needs its station's id.")
    return ids


def table_positions(table: Table) -> tuple[np.ndarray, np.ndarray]:
    lon, lat = table.find(LON_KEYS), table.find(LAT_KEYS)
    if not (lon and lat):
        raise InputError(f"{table.path}: add `lon` and `lat` columns, in decimal degrees (WGS 84).")
    return _degrees(table, lon, -180, 360), _degrees(table, lat, -90, 90)


def station_frame(table: Table, columns: list[Column]) -> pd.DataFrame:
    """One row a station, indexed by id, with `lon`, `lat` and the other `columns`."""
    ids, lon, lat = station_ids(table), table.find(LON_KEYS), table.find(LAT_KEYS)
    assert ids is not None
    data = dict(zip(("lon", "lat"), table_positions(table), strict=True))
    for column in columns:
        key = key_of(column.name)
        if any(column is used for used in (ids, lon, lat)) or key in ("", "station", "time", *data):
            continue
        data[key] = column.strings()
        if key != "name" and table.share_of_numbers(column) == 1:
            data[key] = _numbers_or_text(table, column)
    frame = pd.DataFrame(data, index=pd.Index(ids.strings(), name="station"))
    distinct = ~frame[["lon", "lat"]].reset_index().duplicated().to_numpy()
    frame = frame[distinct]
    if frame.index.has_duplicates:
        repeated = frame.index[frame.index.duplicated()][0]
        first, second = table.lines[distinct][frame.index == repeated][:2]
        raise InputError(
            f"{table.path}, lines {first} and {second}: station '{repeated}' has two positions. "
            "Keep one, or give each its own id."
        )
    return frame


def _numbers_or_text(table: Table, column: Column) -> np.ndarray:
    """A column that does not parse is an error only if it is later asked for as a covariate."""
    try:
        values = table.numbers(column)
    except InputError:
        return column.strings()
    return np.where(np.isin(values, _UNKNOWN), np.nan, values)


def _degrees(table: Table, column: Column, lowest: float, highest: float) -> np.ndarray:
    values = table.numbers(column)
    outside = ~((values >= lowest) & (values <= highest))
    if outside.any():
        raise table.error_in_rows(
            column,
            outside,
            f"is not between {lowest} and {highest}. Give decimal degrees (WGS 84), and check that "
            "longitude and latitude are not swapped.",
        )
    return values
