"""The station table: ids, positions and whatever else is known of each station."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from evgrid.errors import InputError
from evgrid.ingest.coordinates import position_columns, table_positions
from evgrid.ingest.tables.cells import DITTO
from evgrid.ingest.tables.table import Column, Table, role_key
from evgrid.text import key_of

ID_KEYS = (
    *("station", "station_id", "id", "site", "site_id", "gauge", "code", "estacion"),
    *("station_code", "stationid", "id_station", "station_no", "station_number", "stn", "staid"),
    *("gauge_id", "buoy", "indicativo", "codigo", "clave", "id_estacion", "cod_estacion"),
    *("codigo_estacion", "clave_estacion", "cve_estac", "site_code", "site_no"),
    *("codigoestacion", "pluviometro", "stations_id", "bureau_of_meteorology_station_number"),
)
NAME_KEYS: tuple[str, ...] = (
    "name",
    "nombre",
    "station_name",
    "site_name",
    "staname",
    "nom_estac",
    "location",
)
NAME_KEYS += ("nombreestacion", "nombre_estacion", "localidad")
STATION_KEYS = (*ID_KEYS, *NAME_KEYS)
ELEVATION_KEYS = ("elevation", "altitud", "elevacion", "alt", "elev", "hght", "hgth", "alti")
SAME_PLACE_DEGREES = 0.02
_UNKNOWN = (-999.0, -999.9, -9999.0, -99999.0)


_SITE_WORD = r"stations?|sta|stn|site|gauge|gage|buoy|poste|estac[ai][oó]n?|stazione|messstellen?"
_ID_WORD = r"id|no|nr|num|number|nummer|numero|code|cod|codigo|codice|ref|abbr"
_ID_NAME = re.compile(
    rf"({_SITE_WORD})_?({_ID_WORD})|({_ID_WORD})_?(de_)?({_SITE_WORD})|climate_id"
)


def names_station_ids(name: str) -> bool:
    """Recognise the many spellings, such as NUM_POSTE or staNo, that `ID_KEYS` lacks."""
    return bool(_ID_NAME.fullmatch(role_key(name)))


def station_ids(table: Table) -> Column | None:
    ids = table.find(STATION_KEYS)
    if ids and (ids.texts == "").any():
        raise table.error_at(ids, ids.texts == "", "is empty. Every row needs its station's id.")
    if ids and (ids.texts == DITTO).any():
        raise table.error_at(ids, ids.texts == DITTO, "is a ditto mark. Write the station's id.")
    return ids


def one_station(station: str, **known: object) -> pd.DataFrame:
    """From what a file's header says of its station."""
    return pd.DataFrame(known, pd.Index([station], object, name="station"))


def station_frame(
    table: Table, positions: Iterable[int], crs: str | None, station: str = ""
) -> pd.DataFrame:
    """One row a station, indexed by id, with `lon`, `lat` and the columns at `positions`.

    `station` is the id where the table has none.
    """
    located = position_columns(table)
    if located:  # in a table of records they are repeated on every row
        ids = station_ids(table)
        rows = pd.DataFrame({i: c.codes for i, c in enumerate((*located, ids)) if c})
        table = table.take(~rows.duplicated().to_numpy())
    ids = station_ids(table)
    data = dict(zip(("lon", "lat"), table_positions(table, crs), strict=True))
    used = (ids, *(position_columns(table) or ()))
    for column in map(table.column, positions):
        key = key_of(column.name)
        if column in used or key in ("", "station", "time", *data) or not any(column.texts):
            continue
        data[key] = column.strings()
        if key not in NAME_KEYS and column.share_of_numbers() == 1:
            data[key] = _numbers_or_text(table, column)
        in_feet = key.endswith(("_ft", "_feet", "_pies"))
        for common, keys in (("name", NAME_KEYS), ("elevation", ELEVATION_KEYS)):
            if role_key(column.name) in keys and column is table.find(keys) and not in_feet:
                data[common] = data[key]
    index = ids.strings() if ids else np.full(len(table.lines), station, object)
    frame = pd.DataFrame(data, pd.Index(index, object, name="station"))
    distinct = ~frame[["lon", "lat"]].reset_index().duplicated().to_numpy()
    distinct &= frame[["lon", "lat"]].notna().all(axis=1).to_numpy()
    frame = frame[distinct]
    if frame.index.has_duplicates:
        _check_one_place_each(table, frame[["lon", "lat"]], table.lines[distinct])
    return frame[~frame.index.duplicated()]


def _check_one_place_each(table: Table, positions: pd.DataFrame, lines: np.ndarray) -> None:
    """A position that only loses a digit, or is surveyed again, is the same place."""
    firsts = positions.groupby(level=0).transform("first").to_numpy()
    moved = np.abs(positions.to_numpy() - firsts).max(axis=1) > SAME_PLACE_DEGREES
    if not moved.any():
        return
    station = positions.index[moved.argmax()]
    first, second = lines[positions.index == station][0], lines[moved.argmax()]
    raise InputError(
        f"{table.origin}, {table.origin.unit}s {first} and {second}: station '{station}' has two "
        "positions. Keep one, or give a table of positions (--stations). If they are two "
        "stations, name the column of their ids with `station_column` (--station-column)."
    )


def _numbers_or_text(table: Table, column: Column) -> np.ndarray:
    """A column that does not parse is an error only if it is later asked for as a covariate."""
    try:
        values = table.numbers(column)
    except InputError:
        return column.strings()
    return np.where(np.isin(values, _UNKNOWN), np.nan, values)
