"""The standard layers, with their CF attributes, from a model's parameters."""

import numpy as np
import xarray as xr

from evgrid.margins.fit import SHAPE_CONVENTION
from evgrid.margins.levels import LEVEL_LAYERS, ZERO_LAYERS, ZERO_SHARE, LevelRequest, Parameters
from evgrid.margins.zeros import Zeros
from evgrid.status import Status, flag_attributes

CORRELATION = "parameter_correlation"
_PAIRS = np.tril_indices(4, -1)  # the first three leave out the rate
_UNITS = {"shape": "1", "rate": "year-1", ZERO_SHARE: "1"}
_LONG_NAMES = {ZERO_SHARE: "share of blocks whose extreme is zero"}


def level_layers(
    parameters: Parameters, status: np.ndarray, request: LevelRequest, units: str, plug_in: bool
) -> xr.Dataset:
    """Levels, parameters and status over `site`."""
    found = request.levels(parameters, plug_in)
    return described_layers(*found, parameters, status, request, units, plug_in)


def described_layers(
    levels: np.ndarray,
    too_short: np.ndarray,
    parameters: Parameters,
    status: np.ndarray,
    request: LevelRequest,
    units: str,
    plug_in: bool,
) -> xr.Dataset:
    """The same, with levels that are already found."""
    layers = period_layers(levels, request, units)
    for name, values in parameters.layers().items():
        stem = name.removesuffix("_sd")
        noun = _LONG_NAMES.get(stem, stem)
        long_name = noun if stem == name else f"standard deviation of the {noun}"
        attributes = {"long_name": long_name, "units": _UNITS.get(stem, units)}
        layers[name] = ("site", values, attributes)
    layers["shape"].attrs["comment"] = SHAPE_CONVENTION
    layers[CORRELATION] = _correlations(parameters, plug_in)
    # A doubt about the values that are there outranks the reason why others are not.
    status = np.where(too_short & (status == Status.OK), Status.PERIOD_TOO_SHORT, status)
    return layers.assign(status=("site", status.astype(np.uint8), flag_attributes()))


def period_layers(levels: np.ndarray, request: LevelRequest, units: str) -> xr.Dataset:
    """From `LEVEL_LAYERS` over (layer, period, site)."""
    percent = f"{100 * request.interval:g}%"
    long_names = (
        "return level",
        f"lower {percent} bound of the return level",
        f"upper {percent} bound of the return level",
        "standard deviation of the return level",
        "predictive return level",
    )
    return xr.Dataset(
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


def _correlations(parameters: Parameters, plug_in: bool) -> xr.Variable:
    first, second = (index[: 6 if parameters.is_peaks else 3] for index in _PAIRS)
    covariance = parameters.covariance
    product = np.abs(covariance[:, first, first] * covariance[:, second, second])
    values = covariance[:, first, second] / np.sqrt(np.maximum(product, 1e-300))
    attributes = {
        "long_name": "correlation between the parameters' errors",
        "units": "1",
        "comment": "the lower triangle, by rows, for location or threshold (or its log, if "
        "logged), log scale, shape and log rate",
        "logged": int(parameters.logged),
        "lower_tail": int(parameters.lower_tail),
        "plug_in": int(plug_in),
        "blocks_per_year": parameters.blocks_per_year,
    }
    attributes |= {"log_excesses": 1} if parameters.log_excesses else {}
    return xr.Variable(("pair", "site"), values.T, attributes)


def stored_parameters(layers: xr.Dataset) -> tuple[Parameters, bool]:
    """What `level_layers` was given, and its `plug_in`, from layers over one dimension."""
    about, is_peaks = layers[CORRELATION].attrs, "threshold" in layers
    names = ["threshold", "scale", "shape", "rate"] if is_peaks else ["location", "scale", "shape"]
    log_excesses = bool(about.get("log_excesses"))
    mean, sd = np.zeros((2, layers["scale"].size, 4))
    mean[:, 3] = np.log(about["blocks_per_year"])
    for i, name in enumerate(names):
        value, spread = (layers[key].to_numpy().astype(float) for key in (name, f"{name}_sd"))
        value = -value if i == 0 and about["lower_tail"] else value
        if i in (1, 3) or (i == 0 and (about["logged"] or log_excesses)):  # as of a log-normal
            value, spread = np.log(value), np.log(0.5 + np.hypot(0.5, spread / value)) ** 0.5
        mean[:, i], sd[:, i] = value, spread
    correlation, pairs = np.tile(np.eye(4), (len(mean), 1, 1)), layers[CORRELATION].to_numpy().T
    first, second = (index[: pairs.shape[1]] for index in _PAIRS)
    correlation[:, first, second] = correlation[:, second, first] = pairs
    covariance = correlation * sd[:, :, None] * sd[:, None, :]
    form = (is_peaks, bool(about["logged"]), bool(about["lower_tail"]), about["blocks_per_year"])
    zeros = None
    if ZERO_SHARE in layers:
        zeros = Zeros(*(layers[name].to_numpy().astype(float) for name in ZERO_LAYERS))
    return Parameters(mean, covariance, *form, log_excesses, zeros), bool(about["plug_in"])
