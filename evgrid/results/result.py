"""Open a result folder, and ask it about places."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from evgrid.errors import InputError
from evgrid.formats import ROOT, check_version, stored_attributes
from evgrid.margins.levels import CONVENTIONS
from evgrid.models.layers import CORRELATION
from evgrid.results import rarity
from evgrid.results.folder import STORE
from evgrid.results.naming import BANDS
from evgrid.results.store import open_group, raster_of
from evgrid.spatial.geometry import to_km
from evgrid.status import status_names
from evgrid.storage import Location

OFF_MAP = "off_map"
STATION_REACH_KM = 1.0
_STATUSES_WITH_VALUES = ("doubtful_shape", "extrapolated", "record_unused")


class Result:
    """A whole result. Get one from `run` or `open_result`.

    Attributes
    ----------
    path
        The folder, as a `Path`; or its URL.
    grid
        The layers over (y, x), read as they are used; None for a `site` model of stations.
    sites
        The model at each station, and the station's own fit.
    summary
        The content of `summary.json`.
    """

    def __init__(self, path: Path | str) -> None:
        folder = Location.of(path)
        self.path: Path | str = folder.url if folder.is_remote else Path(path)
        store = folder / STORE
        self.grid: xr.Dataset | None = (
            open_group(store, "grid") if (store / "grid" / ROOT).exists() else None
        )
        self.sites: xr.Dataset = open_group(store, "sites")
        self.summary: dict[str, Any] = json.loads((folder / "summary.json").read())

    def __repr__(self) -> str:
        return f"<evgrid.Result {self.summary['name']!r} in {self.path}>"

    def query(self, lon: ArrayLike, lat: ArrayLike, value: ArrayLike | None = None) -> pd.DataFrame:
        """The levels of the cell under each point: a row for each point and period.

        Without a grid, those of a station within 1 km. A point that has neither gets NaN and the
        status "off_map". Longitudes may run from −180 or from 0.

        Given a `value`, in the result's units, each point instead has one row: the value's
        `return_period` there, with its `lower` and `upper` bounds and its `predictive` period.
        """
        given = np.broadcast_arrays(lon, lat, 0 if value is None else value)
        lons, lats, amounts = (np.ravel(array).astype(float) for array in given)
        if (wrong := ~((np.abs(lats) <= 90) & (np.abs(lons) <= 360.000001))).any():
            raise InputError(
                f"Longitude {lons[wrong][0]:g}, latitude {lats[wrong][0]:g} is not on the globe. "
                "Give decimal degrees, longitude first."
            )
        layers = self.sites if self.grid is None else self.grid
        found, index = self._locate(lons, lats)
        status = np.full(len(lons), OFF_MAP, object)
        if found.any():
            status[found] = status_names(layers["status"].isel(index).to_numpy())
        if value is not None:
            table = pd.DataFrame({"lon": lons, "lat": lats, "value": amounts})
            return self._rarity(table, layers, found, index, status)
        periods = layers["return_period"].to_numpy()
        table = pd.DataFrame({"lon": lons.repeat(len(periods)), "lat": lats.repeat(len(periods))})
        whole = bool(np.all(periods % 1 == 0))
        table["return_period"] = np.tile(periods.astype(int) if whole else periods, len(lons))
        values = np.full((len(BANDS), len(lons), len(periods)), np.nan, np.float32)
        if found.any():
            for band, name in zip(values, BANDS.values(), strict=True):
                band[found] = layers[name].isel(index).transpose("point", ...)
        for name, band in zip(BANDS, values, strict=True):
            table["return_level" if name == "estimate" else name] = band.ravel()
        # The layer has one status for all periods; a row can say which were too short.
        status, empty = status.repeat(len(periods)), table["return_level"].isna().to_numpy()
        status[empty & np.isin(status, _STATUSES_WITH_VALUES)] = "period_too_short"
        status[~empty & (status == "period_too_short")] = "ok"
        return table.assign(units=layers["return_level"].units, status=status)

    def _rarity(
        self,
        table: pd.DataFrame,
        layers: xr.Dataset,
        found: np.ndarray,
        index: dict[str, xr.Variable],
        status: np.ndarray,
    ) -> pd.DataFrame:
        if not np.isfinite(table["value"]).all():
            raise InputError(f"The value must be a number, in {layers['return_level'].units}.")
        if CORRELATION not in layers:
            raise InputError(
                f"{self.path} was written by evgrid {self.summary['evgrid_version']}, which did "
                "not store all that a value's period needs. Run its study.yaml again."
            )
        periods = np.full((len(rarity.COLUMNS), len(table)), np.nan)
        if found.any():
            there = layers.drop_dims("return_period").reset_coords(drop=True).isel(index).load()
            convention = next(k for k, text in CONVENTIONS.items() if text == layers.convention)
            values = table["value"].to_numpy()[found]
            periods[:, found] = rarity.return_periods(there, values, convention)
            status[status == "period_too_short"] = "ok"
            unknown = np.isnan(periods[0, found]) & there["scale"].notnull().to_numpy()
            status[np.flatnonzero(found)[unknown]] = "under_threshold"
        table[list(rarity.COLUMNS)] = periods.T.astype(np.float32)
        return table.assign(units=layers["return_level"].units, status=status)

    def export(
        self,
        path: str | os.PathLike[str],
        layers: Sequence[str] = (),
        *,
        crs: str | None = None,
        resolution: float | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write the map as the ending of `path` says: .nc, .gpkg, .csv, .asc, .tif or .qml.

        Parameters
        ----------
        layers
            Named as the columns of sites.csv, such as "return_level_100y_upper". By default all;
            or for .asc, .tif and .qml, which take one, the 100-year or else the longest level.
        crs, resolution
            Of a new grid, each of whose cells copies the one under its centre.
        """
        from evgrid.export.command import export_result  # it is slow to import

        names = [layers] if isinstance(layers, str) else layers
        places = (Location.of(self.path), self.grid, self.sites, Location.of(path))
        export_result(*places, names, crs and str(crs), resolution, overwrite)

    def _locate(
        self, lon: np.ndarray, lat: np.ndarray
    ) -> tuple[np.ndarray, dict[str, xr.Variable]]:
        if self.grid is not None:
            rows, columns = raster_of(self.grid).cells_of(lon, lat)
            found, index = rows >= 0, {"y": rows, "x": columns}
        elif "lon" in self.sites.coords:
            tree = KDTree(to_km(self.sites["lon"].to_numpy(), self.sites["lat"].to_numpy()))
            distance, nearest = tree.query(to_km(lon, lat))
            found, index = distance <= STATION_REACH_KM, {"site": nearest}
        else:
            raise InputError(f"The stations of {self.path} have no positions. Read its sites.csv.")
        return found, {dim: xr.Variable("point", at[found]) for dim, at in index.items()}


def open_result(path: str | os.PathLike[str]) -> Result:
    """Open a result folder, or its URL. One that is not whole is refused."""
    folder = Location.of(path)
    folder = folder.parent if folder.name == STORE else folder
    with folder.reaching():
        attributes = stored_attributes(folder / STORE)
    if "files" not in attributes or not (folder / "summary.json").is_file():
        raise InputError(
            f"{folder} holds no whole evgrid result. Give the folder that `run` wrote."
        )
    check_version(folder, attributes, "result")
    return Result(folder.url if folder.is_remote else folder.local)
