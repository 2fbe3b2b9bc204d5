"""The tables that a query gives, of one variable."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.errors import InputError, suggestion
from evgrid.margins.levels import convention_of
from evgrid.results import rarity
from evgrid.results.naming import BANDS, bands_of
from evgrid.results.store import map_layers
from evgrid.results.tables import spelled_out
from evgrid.status import status_names

OFF_MAP = "off_map"
_SUPPORTED_YEARS = 10  # any record that can be fitted tells of such a period
_STATUSES_WITH_VALUES = (
    "doubtful_shape",
    "doubtful_level",
    "extrapolated",
    "record_unused",
    "unconverged",
    "boundary_estimate",
    "fallback_fit",
)


@dataclass(frozen=True)
class Points:
    """`there` gives any layer at those that were `found` on the map, along its last axis."""

    lons: np.ndarray
    lats: np.ndarray
    found: np.ndarray
    there: Callable[[str], np.ndarray]

    def statuses(self) -> np.ndarray:
        status = np.full(len(self.lons), OFF_MAP, object)
        status[self.found] = status_names(self.there("status"))
        return status


def level_table(layers: xr.Dataset, points: Points) -> pd.DataFrame:
    lons, lats, found, there = points.lons, points.lats, points.found, points.there
    status = points.statuses()
    periods = layers.variables["return_period"].to_numpy()
    periods = periods.astype(int) if np.all(periods % 1 == 0) else periods
    columns = {"lon": lons.repeat(len(periods)), "lat": lats.repeat(len(periods))}
    columns["return_period"] = np.tile(periods, len(lons))
    for band, name in BANDS.items():
        values = np.full((len(lons), len(periods)), np.nan, np.float32)
        values[found] = there(name).T
        columns[name if band == "estimate" else band] = values.ravel()
    # The layer has one status for all periods; a row can say which were too short.
    status, empty = status.repeat(len(periods)), np.isnan(columns["return_level"])
    status[empty & np.isin(status, _STATUSES_WITH_VALUES)] = "period_too_short"
    status[~empty & (status == "period_too_short")] = "ok"
    shortest = (columns["return_period"] <= _SUPPORTED_YEARS) & (
        columns["return_period"] < periods[-1]
    )
    status[shortest & (status == "doubtful_level")] = "ok"
    units = layers.variables["return_level"].attrs["units"]
    return pd.DataFrame({**columns, "units": units, "status": status}, copy=False)


def layer_values(layers: xr.Dataset, points: Points, names: list[str]) -> pd.DataFrame:
    bands, columns = {band.stem: band for band in bands_of(layers)}, {}
    for name in names:
        if name not in bands:
            raise InputError(f"There is no layer '{name}'. {suggestion(name, bands)}")
        band = bands[name]
        layer = layers[next(iter(band.layers.values()))]
        labels = {"variable": band.variable, "return_period": band.period}
        at = tuple(layers.indexes[dim].get_loc(labels[dim]) for dim in layer.dims if dim in labels)
        values = spelled_out(xr.DataArray(points.there(str(layer.name))[at], attrs=layer.attrs))
        is_text = values.dtype.kind == "U"
        columns[name] = np.full(
            len(points.lons), None if is_text else np.nan, object if is_text else np.float32
        )
        columns[name][points.found] = values
    status = points.statuses()
    if not any(bands[name].period for name in names):
        status[status == "period_too_short"] = "ok"
    return pd.DataFrame({"lon": points.lons, "lat": points.lats, **columns, "status": status})


def rarity_table(layers: xr.Dataset, points: Points, amounts: np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame({"lon": points.lons, "lat": points.lats, "value": amounts})
    found, there, status = points.found, points.there, points.statuses()
    periods = np.full((len(rarity.COLUMNS), len(table)), np.nan)
    if found.any():
        parameters = xr.Dataset(
            {}, {"return_period": layers.indexes["return_period"]}, layers.attrs
        )
        if "variable" in layers.coords:
            parameters.coords["variable"] = layers["variable"].item()
        for name, layer in map_layers(layers).data_vars.items():
            dims = [dim for dim in layer.dims if dim not in ("site", "y", "x")]
            parameters[name] = ((*dims, "point"), there(str(name)), layer.attrs)
        values = table["value"].to_numpy()[found]
        periods[:, found] = rarity.return_periods(parameters, values, convention_of(layers))
        status[status == "period_too_short"] = "ok"
        unknown = np.isnan(periods[0, found]) & ~np.isnan(there("scale"))
        status[np.flatnonzero(found)[unknown]] = "under_threshold"
        always = periods[0] == 0  # the model has no block so low, and so no period to give
        periods[:, always], status[always] = np.nan, "always_exceeded"
    table[list(rarity.COLUMNS)] = periods.T.astype(np.float32)
    return table.assign(units=layers["return_level"].units, status=status)
