"""A drought study's layers from its laws, and its laws from those layers."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from evgrid.events.droughts import MARKS
from evgrid.margins.levels import LevelRequest
from evgrid.models.drought.laws import Laws
from evgrid.models.layers import CORRELATION, period_layers
from evgrid.status import Status, flag_attributes
from evgrid.variables import OWN_UNITS, Variable, stacked

_SHAPE = "0 is exponential or geometric, and more is a heavier tail"


def mark_variables(units: str) -> tuple[Variable, ...]:
    about = {
        "duration": ("duration of a drought", "month"),
        "deficit": ("deficit of a drought", f"{units} month"),
        "peak": ("peak intensity of a drought", units),
    }
    return tuple(Variable(mark, f"drought_{mark}", *about[mark]) for mark in MARKS)


def _described(values: np.ndarray, long_name: str, units: str) -> xr.Variable:
    dims = ("return_period", "site")[-values.ndim :]
    return xr.Variable(dims, values, {"long_name": long_name, "units": units})


def _with_sd(
    name: str, values: np.ndarray, sd: np.ndarray, long_name: str, units: str
) -> xr.Dataset:
    spread = _described(sd, f"standard deviation of the {long_name}", units)
    return xr.Dataset({name: _described(values, long_name, units), f"{name}_sd": spread})


def _mark_layers(laws: Laws, request: LevelRequest) -> tuple[xr.Dataset, np.ndarray]:
    levels, too_short = laws.levels(request)
    layers, percent = period_layers(levels, request, OWN_UNITS), f"{100 * request.interval:g}%"
    worst = laws.worst(np.array(request.periods, float), request.chances)
    words = (
        "median of",
        f"lower end of the {percent} range of",
        f"upper end of the {percent} range of",
    )
    for end, values, word in zip(("", "_lower", "_upper"), worst, words, strict=True):
        layers[f"worst{end}"] = _described(values, f"{word} the worst drought", OWN_UNITS)
    mean, sd = np.exp(laws.centre[:, 0]), np.sqrt(laws.covariance[:, [0, 1], [0, 1]]).T
    layers.update(
        _with_sd("scale", mean, mean * sd[0], "mean size (of a duration, less one)", OWN_UNITS)
    )
    layers.update(_with_sd("shape", laws.centre[:, 1], sd[1], "shape", "1"))
    layers["shape"].attrs["comment"] = _SHAPE
    correlation = laws.covariance[:, 0, 1] / np.maximum(sd[0] * sd[1], 1e-150)
    layers[CORRELATION] = _described(correlation, "correlation of the log scale and the shape", "1")
    return layers, too_short


def law_layers(
    laws: Sequence[Laws], status: np.ndarray, request: LevelRequest, units: str
) -> xr.Dataset:
    """`laws` are of `MARKS`, and share their rate."""
    margins, too_short = zip(*(_mark_layers(each, request) for each in laws), strict=True)
    layers, rate = stacked(margins, mark_variables(units)), np.exp(laws[0].log_rate)
    layers[CORRELATION].attrs["families"] = [each.name for each in laws]
    spread = rate * np.sqrt(laws[0].rate_variance)
    layers.update(_with_sd("rate", rate, spread, "rate of droughts", "year-1"))
    status = np.where(too_short[0] & (status == Status.OK), Status.PERIOD_TOO_SHORT, status)
    return layers.assign(status=("site", status.astype(np.uint8), flag_attributes()))


def threshold_layers(thresholds: np.ndarray, units: str) -> dict[str, xr.Variable]:
    return {
        "threshold": _described(thresholds[0], "12-month total under which it is dry", units),
        "recovery_threshold": _described(thresholds[1], "12-month total of recovery", units),
    }


def is_drought(layers: xr.Dataset) -> bool:
    return CORRELATION in layers and "families" in layers[CORRELATION].attrs


def stored_laws(layers: xr.Dataset, mark: str) -> Laws:
    """From one mark's layers, with the rate's, over one dimension."""
    names = ("scale", "scale_sd", "shape", "shape_sd", "rate", "rate_sd", CORRELATION)
    mean, mean_sd, shape, shape_sd, rate, rate_sd, correlation = (
        layers[name].to_numpy().astype(float) for name in names
    )
    shared = correlation * mean_sd / mean * shape_sd
    covariance = np.array([[(mean_sd / mean) ** 2, shared], [shared, shape_sd**2]])
    name = layers[CORRELATION].attrs["families"][MARKS.index(mark)]
    centre = np.column_stack([np.log(mean), shape])
    return Laws(
        mark, name, centre, np.moveaxis(covariance, 2, 0), np.log(rate), (rate_sd / rate) ** 2
    )
