"""The tables of sites and of events."""

import sqlite3
from contextlib import closing
from itertools import product
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.errors import not_written_whole
from evgrid.results.naming import column_name
from evgrid.spatial.grid import WGS84
from evgrid.storage import Location, check_room
from evgrid.variables import SECOND_POSITION, names_in

_FIRST = ("station", "name", "lon", "lat", "n", "years", "status")
_POSITIONS = ("lon", "lat", "second_lon", "second_lat")


def write_csv(table: pd.DataFrame, target: Path | BinaryIO, header: bool = True) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    safe = table.copy(deep=False)
    for name in table.select_dtypes(["object", "string"]):
        codes, texts = pd.factorize(table[name].astype(str))
        risky = texts.str.match(r"[=+\-@\t\r]") & ~texts.str.fullmatch(r"[-+]?[0-9.]+")
        if risky.any():
            safe[name] = texts.where(~risky, "'" + texts)[codes]
    safe.to_csv(target, header=header, index=False, lineterminator="\n")


def sites_table(sites: xr.Dataset) -> pd.DataFrame:
    """The model's parameters, then its levels period by period, then the station's own fit."""
    columns: dict[str, np.ndarray] = {}
    names = [name for name in _FIRST if name in sites.variables]
    names += [str(name) for name in sites.data_vars if name not in names]
    periods = sites["return_period"].to_numpy().tolist()
    for own, variable, period in product((False, True), (None, *names_in(sites)), (None, *periods)):
        place = {"variable": variable, "return_period": period}
        place = {dim: label for dim, label in place.items() if label is not None}
        for name in names:
            layer = sites[name]
            if name.startswith("site_") == own and set(layer.dims) == {"site", *place}:
                columns[column_name(name, period, variable)] = spelled_out(layer.sel(place))
    if second := sites.attrs.get(SECOND_POSITION):
        columns |= {name: np.array([at]) for name, at in zip(_POSITIONS[2:], second, strict=True)}
    return pd.DataFrame(columns)


def spelled_out(layer: xr.DataArray) -> np.ndarray:
    """Its values, with the names of any codes."""
    values = layer.to_numpy()
    if "flag_values" not in layer.attrs:
        return values
    return np.array(layer.flag_meanings.split())[np.searchsorted(layer.flag_values, values)]


def write_sites(sites: xr.Dataset, folder: Location) -> None:
    table = sites_table(sites)
    with (folder / "sites.csv").writing() as path:
        write_sites_csv(table, path)
    if "lon" in table:
        with (folder / "sites.gpkg").writing() as path:
            write_points(table, path, WGS84)


def write_sites_csv(table: pd.DataFrame, path: Path) -> None:
    computed = [name for name in table.select_dtypes(float) if name not in _POSITIONS]
    write_csv(table.astype(dict.fromkeys(computed, "float32")), path)


def write_points(table: pd.DataFrame, path: Path, crs: str) -> None:
    import geopandas as gpd  # slow to import, and large grids need none of it

    points = gpd.points_from_xy(table["lon"], table["lat"], crs=WGS84).to_crs(crs)
    gpd.GeoDataFrame(table, geometry=points).to_file(path, layer="sites", VERSION="1.2")
    check_room(path.parent)  # GDAL may drop the points, or their index, in silence
    with closing(sqlite3.connect(path)) as database:
        if database.execute("SELECT count(*) FROM sites").fetchone() != (len(table),):
            raise not_written_whole(path.name)
