"""The tables of sites and of events."""

from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.results.naming import with_period
from evgrid.spatial.grid import WGS84
from evgrid.status import status_names
from evgrid.storage import Location

_FIRST = ("station", "name", "lon", "lat", "n", "years", "status")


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
    for own in (False, True):
        group = [name for name in names if name.startswith("site_") == own]
        for name in group:
            if sites[name].ndim == 1:
                values = sites[name].to_numpy()
                columns[name] = status_names(values) if name.endswith("status") else values
        for period in sites["return_period"].to_numpy():
            for name in group:
                if "return_period" in sites[name].dims:
                    columns[with_period(name, period)] = (
                        sites[name].sel(return_period=period).values
                    )
    return pd.DataFrame(columns)


def write_sites(sites: xr.Dataset, folder: Location) -> None:
    table = sites_table(sites)
    with (folder / "sites.csv").writing() as path:
        write_sites_csv(table, path)
    if "lon" in table:
        with (folder / "sites.gpkg").writing() as path:
            write_points(table, path, WGS84)


def write_sites_csv(table: pd.DataFrame, path: Path) -> None:
    computed = [name for name in table.select_dtypes(float) if name not in ("lon", "lat")]
    write_csv(table.astype(dict.fromkeys(computed, "float32")), path)


def write_points(table: pd.DataFrame, path: Path, crs: str) -> None:
    import geopandas as gpd  # slow to import, and large grids need none of it

    points = gpd.points_from_xy(table["lon"], table["lat"], crs=WGS84).to_crs(crs)
    gpd.GeoDataFrame(table, geometry=points).to_file(path, layer="sites", VERSION="1.2")


def write_events(
    extremes: xr.Dataset, stations: np.ndarray, times: np.ndarray, folder: Location
) -> None:
    found = np.isfinite(extremes["value"].to_numpy())
    site, sign = np.nonzero(found)[0], -1 if extremes.lower_tail else 1
    table = pd.DataFrame(
        {
            "station": stations[site],
            "time": times[extremes["step"].to_numpy()[found]],
            "value": sign * extremes["value"].to_numpy()[found],
            "used": extremes["used"].to_numpy()[found],
        }
    )
    reason = np.where(table["used"], "", "short_record")
    if "threshold" in extremes:
        table["threshold"] = sign * extremes["threshold"].to_numpy()[site]
    else:
        table["coverage"] = extremes["coverage"].to_numpy()[found].round(4)
        reason = np.where(extremes["complete"].to_numpy()[found], reason, "incomplete_block")
    with (folder / "events.csv").writing() as path:
        write_csv(table.assign(reason=reason), path)
