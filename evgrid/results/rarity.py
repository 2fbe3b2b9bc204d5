"""How rare a value is: the return levels and their bounds, read the other way."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator

from evgrid.margins.levels import LEVEL_LAYERS, MAX_PERIOD, LevelRequest, mirrored, period_of
from evgrid.models.drought.layers import is_drought, stored_laws
from evgrid.models.layers import CORRELATION, stored_parameters

# The upper bound of the level is reached soonest, and so gives the lower bound of the period.
COLUMNS = {"return_period": 0, "lower": 2, "upper": 1, "predictive": 4}
_VARIATES = np.linspace(-3, np.log(MAX_PERIOD) - 1e-9, 77)
_MOST_PEAKS = 60.0  # a year; the ladder then reaches 20 times as many
_BATCH = 256


def return_periods(layers: xr.Dataset, values: np.ndarray, convention: str) -> np.ndarray:
    """`COLUMNS` over (column, point). Infinite beyond `MAX_PERIOD`; NaN under a threshold."""
    variates = np.hstack(
        [
            _variates(
                layers.isel(point=slice(at, at + _BATCH)), values[at : at + _BATCH], convention
            )
            for at in range(0, len(values), _BATCH)
        ]
    )
    return period_of(np.exp(-variates), convention)


def _ladder(events_a_year: float) -> np.ndarray:
    """Variates of a year, from one whose level nearly every block or peak exceeds."""
    step = _VARIATES[1] - _VARIATES[0]
    lower = np.arange(np.ceil(np.log(max(events_a_year, 1)) / step), 0, -1)
    return np.append(_VARIATES[0] - step * lower, _VARIATES)


def _variates(layers: xr.Dataset, values: np.ndarray, convention: str) -> np.ndarray:
    if is_drought(layers):
        laws = stored_laws(layers, str(layers["variable"].item()))
        return laws.variates_of(values, layers.interval)[list(COLUMNS.values())]
    parameters, plug_in = stored_parameters(layers)
    values = -values if parameters.lower_tail else values
    ladder = _ladder(_MOST_PEAKS if parameters.is_peaks else parameters.blocks_per_year)
    fine = np.linspace(ladder[0], ladder[-1], 13 * len(ladder))
    request = LevelRequest(tuple(np.exp(ladder)), layers.interval, "recurrence")
    # Curves that run on under the threshold are smooth, and so can be interpolated.
    levels, _ = request.levels(replace(parameters, is_peaks=False), plug_in)
    levels = mirrored(levels) if parameters.lower_tail else levels
    known = np.isfinite(levels[0]).all(axis=0)
    if parameters.is_peaks:
        known &= values >= layers["threshold"].to_numpy() * (-1 if parameters.lower_tail else 1)
    curves = np.nan_to_num(levels[list(COLUMNS.values())], posinf=1e100).clip(max=1e100)
    curves = PchipInterpolator(ladder, np.maximum.accumulate(curves, axis=1), axis=1)(fine)
    found = np.full((len(COLUMNS), len(values)), np.nan)
    stored = _stored_levels(layers, parameters.lower_tail)
    own = LevelRequest(tuple(layers["return_period"].to_numpy()), convention=convention).variates
    for column, point in np.argwhere(np.broadcast_to(known, found.shape)):
        curve = curves[column, :, point]
        variate = np.interp(values[point], curve, fine, -np.inf, np.inf)
        if stored is not None and (given := np.isfinite(levels := stored[column, :, point])).any():
            theirs = np.interp(levels[given], curve, fine)
            variate += np.interp(variate, theirs, own[given] - theirs)
        found[column, point] = variate
    return found


def _stored_levels(layers: xr.Dataset, lower_tail: bool) -> np.ndarray | None:
    """If they came from draws, the parameters' moments only come near them, and are corrected."""
    if not layers[CORRELATION].attrs.get("from_draws"):
        return None
    levels = np.array([layers[name] for name in LEVEL_LAYERS], float)
    return (mirrored(levels) if lower_tail else levels)[list(COLUMNS.values())]
