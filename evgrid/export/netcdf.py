"""CF NetCDF of a grid, or of sites."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from evgrid.results.naming import Map

_CHUNK = 256


def write_netcdf(layers: xr.Dataset, bands: list[Map] | None, path: Path) -> None:
    """Levels keep their `return_period` dimension, so chosen bands bring all their periods."""
    if bands:
        periods = sorted({band.period for band in bands if band.period})
        chosen = layers.sel(return_period=periods)
        layers = chosen[list(dict.fromkeys(name for b in bands for name in b.layers.values()))]
    layers = layers.drop_encoding().copy()
    if "spatial_ref" in layers.coords:
        layers = layers.chunk(y=4 * _CHUNK, x=4 * _CHUNK).reset_coords("spatial_ref")
        if layers["x"].attrs.get("standard_name") == "longitude":
            layers = layers.rename(x="lon", y="lat")
    encoding: dict[Any, dict[str, Any]] = {name: {"_FillValue": None} for name in layers.coords}
    for name, layer in layers.data_vars.items():
        if "flag_values" in layer.attrs:
            layer.attrs["flag_values"] = np.array(layer.attrs["flag_values"], layer.dtype)
        if "spatial_ref" in layers and layer.ndim:
            layer.attrs["grid_mapping"] = "spatial_ref"
            chunks = (1,) * (layer.ndim - 2) + tuple(min(_CHUNK, n) for n in layer.shape[-2:])
            encoding[name] = {"zlib": True, "complevel": 1, "chunksizes": chunks}
    for name in {"station", "name"} & set(layers.coords):
        layers.coords[name] = (
            layers[name]
            .astype(object)
            .assign_attrs(long_name=f"station {'id' if name == 'station' else name}")
        )
    for name in {"variable", "variable_long_name", "variable_units"} & set(layers.coords):
        layers.coords[name] = ("variable", layers[name].to_numpy().astype(object))
    version = layers.attrs["evgrid_version"]
    layers.attrs = {k: v for k, v in layers.attrs.items() if not k.startswith("evgrid_format")}
    layers.attrs |= {"source": f"evgrid {version}", "history": "evgrid run, then evgrid export"}
    layers.to_netcdf(path, engine="netcdf4", encoding=encoding, compute=False).compute(
        scheduler="synchronous"
    )
