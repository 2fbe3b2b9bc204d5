"""The empirical variogram."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from evgrid.errors import InputError
from evgrid.spatial.geometry import axis_names
from evgrid.spatial.sample import sample_of

_ROWS = 256


def variogram(
    values: xr.DataArray, bins: int | Sequence[float] = 15, *, covariates: Sequence[str] = ()
) -> xr.Dataset:
    """Half the mean squared difference between pairs of sites, by distance.

    Parameters
    ----------
    values
        Over one dimension, with coordinates `lon` and `lat` in degrees, or `x` and `y` in km
        (or in the `units` that they state).
    bins
        Edges in km, upper edge included; or a number of equal bins up to half the network's extent.
    covariates
        Coordinates whose least-squares trend is removed first.

    Returns
    -------
    `semivariance`, `n_pairs` and mean `distance`, over `bin`, with its `lower` and `upper` edges.
    """
    sample = sample_of(values, axis_names(values), covariates)
    design = np.column_stack([np.ones(len(sample.values)), sample.covariates])
    residuals = sample.values - design @ np.linalg.lstsq(design, sample.values)[0]
    if isinstance(bins, int):
        edges = np.linspace(0, np.linalg.norm(np.ptp(sample.points, axis=0)) / 2, max(bins, 0) + 1)
    else:
        edges = np.asarray(bins, float)
    if len(edges) < 2 or np.any(np.diff(edges) <= 0):
        raise InputError("bins must be rising distances, and the sites not all in one place.")
    totals = np.zeros((3, len(edges) + 1))
    for start in range(0, len(residuals), _ROWS):
        rows = slice(start, start + _ROWS)
        distances = cdist(sample.points[rows], sample.points[start:])
        pairs = np.triu(np.ones(distances.shape, bool), 1)
        distances = distances[pairs]
        halves = 0.5 * (residuals[rows, None] - residuals[start:])[pairs] ** 2
        which = np.where(distances == edges[0], 1, np.searchsorted(edges, distances))
        for total, weights in zip(totals, (None, distances, halves), strict=True):
            total += np.bincount(which, weights, len(total))
    count, distance, semivariance = totals[:, 1:-1]
    divisor = np.where(count > 0, count, np.nan)
    return xr.Dataset(
        {
            "semivariance": ("bin", semivariance / divisor),
            "n_pairs": ("bin", count.astype(int)),
            "distance": ("bin", distance / divisor, {"units": "km"}),
        },
        coords={"lower": ("bin", edges[:-1]), "upper": ("bin", edges[1:])},
    )
