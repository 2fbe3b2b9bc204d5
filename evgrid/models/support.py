"""Which levels the data can support, and which are doubtful."""

import numpy as np
import xarray as xr

from evgrid.margins.distribution import growth, variate_of
from evgrid.margins.fit import Fits
from evgrid.margins.levels import Parameters
from evgrid.status import Status

# How many times its own length a lone record can tell of: with a free shape, and a restrained one.
FREE_REACH, RESTRAINED_REACH = 4, 10
_ORIGIN_SCALES = 3  # under the yearly location, which for rain is about zero
_MOST_UNSEEN = 7.0  # values expected over the largest seen; none has a chance of under 0.001


def with_doubtful_levels(
    layers: xr.Dataset, parameters: Parameters, reach: np.ndarray | float = np.inf
) -> xr.Dataset:
    """Mark the sites whose longest period is beyond their `reach`, in years, or whose level at it
    may well be twice as large as the estimate."""
    longest, sign = layers.isel(return_period=-1), -1 if parameters.lower_tail else 1
    level = sign * longest["return_level"].to_numpy()
    far = sign * longest["return_level_lower" if sign < 0 else "return_level_upper"].to_numpy()
    base, log_scale, shape, log_rate = parameters.mean.T
    base = np.exp(base) if parameters.logged else base
    location = base + np.exp(log_scale) * growth(shape, log_rate)  # of the yearly maxima
    origin = location - _ORIGIN_SCALES * np.exp(log_scale + shape * log_rate)
    doubtful = (far - level > np.abs(level - origin)) | (longest["return_period"].item() > reach)
    plain = np.isin(layers["status"], (Status.OK, Status.PERIOD_TOO_SHORT))
    layers["status"].values[doubtful & plain] = Status.DOUBTFUL_LEVEL
    return layers


def overshoots(fits: Fits, largest: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Where the fitted tail runs far beyond the record, because the bulk of the values ruled it."""
    location, scale, shape = fits.estimates.T
    return sizes * np.exp(-variate_of(shape, (largest - location) / scale)) > _MOST_UNSEEN


def far_period_notes(years: np.ndarray, span: int, periods: list[float], pooled: bool) -> list[str]:
    """Warn of periods far beyond what the fitted sites' `years`, within a `span`, can tell."""
    if not years.size:
        return []
    # Neighbours share their storms, so a network is worth much less than its station-years.
    reach = max(RESTRAINED_REACH * years.max(), pooled * min(years.sum() / 2, 20 * span))
    if not (far := [period for period in periods if period > 1.01 * reach]):
        return []
    return [
        f"Periods of {far[0]:,.10g} years and more are far beyond what these data can tell, about "
        f"{float(f'{reach:.2g}'):,.0f} years. Their levels and bounds rest on the form of the "
        "distribution, which no record here can test. Check them by another method."
    ]
