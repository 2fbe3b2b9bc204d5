"""Layers from draws of the fields."""

import numpy as np
import xarray as xr

from evgrid.margins.drawn_levels import summarised_draws
from evgrid.margins.levels import LevelRequest, Parameters
from evgrid.margins.zeros import Zeros
from evgrid.models.bayes.fields import Margin
from evgrid.models.layers import CORRELATION, described_layers
from evgrid.models.support import with_doubtful_levels


def summarised(
    margin: Margin, values: np.ndarray, request: LevelRequest, zeros: Zeros | None = None
) -> tuple[np.ndarray, ...]:
    """As `summarised_draws`, from the fields over (field, place, draw)."""

    def shifted(period: int, places: np.ndarray, shift: np.ndarray) -> np.ndarray:
        parameters = margin.parameters(values[:, places])
        parameters[3] += shift[:, None]
        return summarised_draws(parameters, margin.logged, request.at(period))[0][..., 0].T

    summary = summarised_draws(margin.parameters(values), margin.logged, request)
    if zeros:
        levels = np.moveaxis(summary[0], 0, -1)
        request.allow_for_zeros(levels, zeros, shifted, margin.per_year, margin.lower_tail)
    return summary


def layers_of(
    margin: Margin,
    summary: tuple[np.ndarray, ...],
    status: np.ndarray,
    request: LevelRequest,
    units: str,
    zeros: Zeros | None,
) -> xr.Dataset:
    levels, mean, covariance = summary
    blocks = 1.0 if margin.is_peaks else margin.per_year
    parameters = Parameters(
        mean, covariance, margin.is_peaks, margin.logged, margin.lower_tail, blocks, zeros=zeros
    )
    found = request.finished(np.moveaxis(levels, 0, -1).copy(), parameters)
    layers = described_layers(*found, parameters, status, request, units, plug_in=False)
    layers[CORRELATION].attrs["from_draws"] = 1
    return with_doubtful_levels(layers, parameters)
