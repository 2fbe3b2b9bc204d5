"""Maxima over (site, block), as the logs of unit Fréchet values."""

import numpy as np

from evgrid.dependence.empirical import plotting_positions
from evgrid.margins.distribution import variate_at, variate_of
from evgrid.margins.fit import fit_samples


def by_ranks(maxima: np.ndarray) -> np.ndarray:
    return variate_at(plotting_positions(maxima), True)


def by_margins(maxima: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """`margins` are the location, scale and shape over (site, parameter)."""
    location, scale, shape = margins.T[..., None]
    return variate_of(shape, (maxima - location) / scale)


def by_own_fit(maxima: np.ndarray) -> np.ndarray:
    return by_margins(maxima, fit_samples(maxima, True).estimates)
