"""Minima that are bounded by zero, such as low flows."""

import numpy as np

from evgrid.margins.fit import Fits, fit_samples


def fit_bounded_minima(negated: np.ndarray) -> Fits:
    """Fit the GEV whose upper end is zero to negated minima over (site, event), all under zero.

    That is the Weibull distribution of the minima. A free GEV has no best fit when they crowd near
    zero. Minus their logarithms follow a Gumbel distribution, which always has one.
    """
    gumbel = fit_samples(-np.log(-negated), True, shape=0.0)
    size, spread = np.exp(-gumbel.estimates[:, 0]), gumbel.estimates[:, 1]
    slopes = np.zeros((len(size), 3, 3))
    slopes[:, 0, 0], slopes[:, 2, 1] = size, -1
    slopes[:, 1, 0], slopes[:, 1, 1] = -size * spread, size
    return gumbel._replace(
        estimates=np.column_stack([-size, size * spread, -spread]),
        covariances=slopes @ gumbel.covariances @ slopes.swapaxes(1, 2),
    )
