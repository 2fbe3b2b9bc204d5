"""Layers from draws of the fields."""

import numpy as np
import xarray as xr

from evgrid.margins.drawn_levels import summarised_draws
from evgrid.margins.levels import LevelRequest, Parameters
from evgrid.models.bayes.fields import Margin
from evgrid.models.layers import CORRELATION, described_layers


def summarised(margin: Margin, values: np.ndarray, request: LevelRequest) -> tuple[np.ndarray, ...]:
    """From the fields over (field, place, draw)."""
    return summarised_draws(margin.parameters(values), margin.logged, request)


def layers_of(
    margin: Margin,
    summary: tuple[np.ndarray, ...],
    status: np.ndarray,
    request: LevelRequest,
    units: str,
) -> xr.Dataset:
    levels, mean, covariance = summary
    blocks = 1.0 if margin.is_peaks else margin.per_year
    parameters = Parameters(
        mean, covariance, margin.is_peaks, margin.logged, margin.lower_tail, blocks
    )
    found = request.finished(np.moveaxis(levels, 0, -1).copy(), parameters)
    layers = described_layers(*found, parameters, status, request, units, plug_in=False)
    layers[CORRELATION].attrs["from_draws"] = 1
    return layers
