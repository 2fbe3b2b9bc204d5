"""How layers become files, bands and columns."""

import re
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.margins.levels import LEVEL_LAYERS
from evgrid.models.layers import CORRELATION
from evgrid.variables import names_in, selected, with_variable

BANDS = dict(zip(("estimate", "lower", "upper", "sd", "predictive"), LEVEL_LAYERS, strict=True))
_SUFFIXES = {band: name.removeprefix("return_level") for band, name in BANDS.items()}


@dataclass(frozen=True)
class Map:
    """One exported map: its file's stem, and the layer behind each band."""

    stem: str
    layers: dict[str, str]
    period: float | None = None
    variable: str | None = None

    def bands(self, layers: xr.Dataset) -> dict[str, xr.DataArray]:
        chosen = selected(layers, self.variable)
        chosen = chosen if self.period is None else chosen.sel(return_period=self.period)
        return {band: chosen[name] for band, name in self.layers.items()}

    def heading(self, layers: xr.Dataset) -> str:
        name = str(layers[next(iter(self.layers.values()))].attrs["long_name"])
        years = f"{self.period:,.10g}-year " if self.period else ""
        name = name.replace("return level", f"{years}return level")
        name = name.replace("worst drought", f"worst drought in {years[:-6]} years")
        return f"{name}, {self.variable}" if self.variable else name


def with_period(name: str, period: float) -> str:
    """`return_level_lower` at 100 years is `return_level_100y_lower`."""
    return re.sub(r"(_lower|_upper|_sd|_predictive)?$", rf"_{period:.10g}y\1", name, count=1)


def column_name(layer: str, period: float | None, variable: str | None) -> str:
    return with_variable(with_period(layer, period) if period else layer, variable)


def variables_in(layer: xr.DataArray) -> list[str] | list[None]:
    return layer["variable"].to_numpy().tolist() if "variable" in layer.dims else [None]


def maps_of(layers: xr.Dataset) -> list[Map]:
    periods = layers["return_period"].to_numpy().tolist()
    names = [str(name) for name in layers.data_vars if name != CORRELATION]
    yearly = [name for name in names if "return_period" in layers[name].dims]
    maps = []
    for name in (name for name in yearly if not name.endswith(tuple(_SUFFIXES.values())[1:])):
        bands = {band: name + end for band, end in _SUFFIXES.items() if name + end in yearly}
        for variable, period in product(variables_in(layers[name]), periods):
            maps.append(Map(column_name(name, period, variable), bands, period, variable))
    return maps + [
        Map(with_variable(name, variable), {name: name}, None, variable)
        for name in names
        if name not in yearly
        for variable in variables_in(layers[name])
    ]


def bands_of(layers: xr.Dataset) -> list[Map]:
    """Each band as a map of its own, named as its column in a table."""
    return [
        replace(item, stem=column_name(name, item.period, item.variable), layers={band: name})
        for item in maps_of(layers)
        for band, name in item.layers.items()
    ]


def layer_table(layers: xr.Dataset) -> pd.DataFrame:
    """Each band as a row."""
    views = {name: selected(layers, name) for name in (None, *names_in(layers))}
    rows = [
        {
            "layer": name,
            "return_period": item.period or np.nan,
            "long_name": layers[name].attrs.get("long_name", name),
            "units": views[item.variable][name].attrs.get("units", ""),
            "file": "" if "site" in layers.dims else f"geotiff/{item.stem}.tif",
            "band": band,
        }
        | ({"variable": item.variable or ""} if names_in(layers) else {})
        for item in maps_of(layers)
        for band, name in enumerate(item.layers.values(), 1)
    ]
    return pd.DataFrame(rows)


def headline_period(layers: xr.Dataset) -> float:
    periods = layers["return_period"].to_numpy()
    return 100.0 if 100 in periods else float(periods.max())
