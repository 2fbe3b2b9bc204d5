"""The standard layers, with their CF attributes, from a model's parameters."""

import numpy as np
import xarray as xr

from evgrid.margins.fit import SHAPE_CONVENTION
from evgrid.margins.levels import LEVEL_LAYERS, LevelRequest, Parameters
from evgrid.status import Status, flag_attributes

_UNITS = {"shape": "1", "rate": "year-1"}


def level_layers(
    parameters: Parameters, status: np.ndarray, request: LevelRequest, units: str, plug_in: bool
) -> xr.Dataset:
    """Levels, parameters and status over `site`."""
    levels, too_short = request.levels(parameters, plug_in)
    percent = f"{100 * request.interval:g}%"
    long_names = (
        "return level",
        f"lower {percent} bound of the return level",
        f"upper {percent} bound of the return level",
        "standard deviation of the return level",
        "predictive return level",
    )
    layers = xr.Dataset(
        {
            name: (("return_period", "site"), values, {"long_name": long_name, "units": units})
            for name, values, long_name in zip(LEVEL_LAYERS, levels, long_names, strict=True)
        },
        coords={
            "return_period": (
                "return_period",
                np.array(request.periods, float),
                {"long_name": "return period", "units": "year"},
            )
        },
    )
    for name, values in parameters.layers().items():
        stem = name.removesuffix("_sd")
        long_name = stem if stem == name else f"standard deviation of the {stem}"
        attributes = {"long_name": long_name, "units": _UNITS.get(stem, units)}
        layers[name] = ("site", values, attributes)
    layers["shape"].attrs["comment"] = SHAPE_CONVENTION
    # A doubt about the values that are there outranks the reason why others are not.
    status = np.where(too_short & (status == Status.OK), Status.PERIOD_TOO_SHORT, status)
    return layers.assign(status=("site", status.astype(np.uint8), flag_attributes()))
