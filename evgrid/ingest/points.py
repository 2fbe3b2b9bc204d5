"""Stations from a GeoPackage, a Shapefile or GeoJSON."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evgrid.errors import InputError, listing
from evgrid.ingest.coordinates import LAT_KEYS, LON_KEYS, to_degrees
from evgrid.ingest.ledger import Origin
from evgrid.ingest.stations import STATION_KEYS, station_frame
from evgrid.ingest.tables.table import role_key, table_of
from evgrid.ingest.tables.unpacking import DAMAGE
from evgrid.text import Unrecognised


def is_vector(path: Path) -> bool:
    """False for what cannot be read: reading it as a table will say why."""
    try:
        with path.open("rb") as file:
            start = file.read(4096)
        if start.startswith(b"PK"):
            with zipfile.ZipFile(path) as archive:
                suffixes = {Path(name).suffix.lower() for name in archive.namelist()}
            return ".shp" in suffixes and suffixes.isdisjoint({".csv", ".xlsx", ".xls", ".dly"})
    except DAMAGE:
        return False
    is_json = start.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{") and b'"Feature' in start
    return is_json or start.startswith((b"SQLite format 3", b"\x00\x00\x27\x0a"))


class NoPoints(Unrecognised):
    """As a boundary has."""


def read_points(path: Path, crs: str | None) -> pd.DataFrame:
    """`crs` is for a file that states none."""
    none = NoPoints(f"{path} holds no layer of points. Give a point for each station.")
    if path.suffix.lower() == ".geojson" and b'Point"' not in path.read_bytes():
        raise none
    import geopandas as gpd  # slow to import

    try:
        listed = gpd.list_layers(path)
        kinds = listed["geometry_type"].astype(str)
        layers = list(listed["name"][kinds.str.contains("Point|Unknown")])
        frames = {name: gpd.read_file(path, layer=name) for name in layers}
    except Exception as error:  # each driver has errors of its own
        raise InputError(f"{path}: cannot be read ({error}). Export it again.") from None
    frames = {
        name: frame
        for name, frame in frames.items()
        if (kinds := set(frame.geom_type.dropna())) and kinds <= {"Point", "MultiPoint"}
    }
    if not frames:
        raise none
    if len(frames) > 1:
        raise InputError(f"{path} has several layers of points ({listing(frames)}). Keep one.")
    (frame,) = frames.values()
    points = frame.geometry.representative_point()
    x, y = points.x.to_numpy(), points.y.to_numpy()
    # GeoJSON is taken for WGS 84 even when it holds metres.
    unstated = frame.crs is None or (frame.crs.is_geographic and np.nanmax(np.abs(y)) > 90)
    if unstated and not crs and np.nanmax(np.abs(y)) > 90:
        raise InputError(
            f"{path} states no CRS, and is not in degrees. Set `stations_crs` (--stations-crs)."
        )
    lon, lat = to_degrees(str(path), x, y, (crs or "4326") if unstated else frame.crs.to_wkt())
    columns = {"lon": lon, "lat": lat} | {
        name: column
        for name, column in frame.drop(columns=frame.geometry.name).items()
        if role_key(name) not in (*LON_KEYS, *LAT_KEYS, "crs", "epsg", "srid")
        and not role_key(name).startswith(("lon_", "lat_"))
    }
    cells = np.array([[_text(cell) for cell in column] for column in columns.values()], object)
    table = table_of(Origin(str(path), "feature"), list(columns), cells, np.arange(len(x)) + 1)
    if not table.find(STATION_KEYS):
        raise InputError(
            f"{path}: no field holds the stations' ids; it has {listing(frame.columns)}. Name that "
            "field `station`."
        )
    return station_frame(table, range(len(columns)), None)


def _text(cell: Any) -> str:
    if np.ndim(cell) or pd.isna(cell):
        return ""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip()
