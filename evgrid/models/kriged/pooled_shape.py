"""Correct the mean shape of a very large network by the likelihood of all its extremes together.

Each site's shape is freed of a short record's bias as if its values followed the distribution
exactly. Real tails depart from it a little, which can leave all the shapes about 0.01 off. That is
lost in the noise of most networks, but it is the largest error of a continent's long levels.
"""

import numpy as np
import xarray as xr

from evgrid.cluster.runner import Runner
from evgrid.events.bands import Bands, joined, map_bands
from evgrid.models.kriged.patches import shuffled
from evgrid.models.kriged.surface import KrigedSurface
from evgrid.models.residuals import pooled_fit
from evgrid.spatial.distances import distances_between

_DEPARTURE_SD = 0.02  # the prior deviation of that error
# The correction fades in between these counts of extremes. With fewer, the pooled fit is itself as
# far off, since the fields have followed the values that it judges them by.
_EXTREMES = (50_000, 150_000)
_MOST_SITES = 2000


def shape_offset(surface: KrigedSurface, bands: Bands, runner: Runner) -> float:
    """The pooled residuals' shape, as far as the network has enough separate storms to tell it."""
    network, latent = surface.network, surface.network.latent
    if not (weight := np.interp(latent.n_extremes, _EXTREMES, (0, 1))):
        return 0.0
    overview = network[surface.patches.overview()]
    overview = overview[np.flatnonzero(overview.latent.fitted)]
    distances = distances_between(overview.places.points, overview.places.points)
    noise = overview.latent.errors.covariance(distances, [2]).mean()
    weight *= _DEPARTURE_SD**2 / (_DEPARTURE_SD**2 + noise)
    ordinary = latent.fitted & ~np.any([field.peculiar for field in latent.fields], axis=0)
    sites = np.sort(shuffled(np.flatnonzero(ordinary))[:_MOST_SITES])
    extremes = joined(map_bands(runner, "Pooling residuals", _at, bands, sites)).sortby("site")
    estimates, _ = pooled_fit(extremes, surface.parameters(network.places[sites], sites))
    return float(np.nan_to_num(weight * estimates[2]))


def _at(extremes: xr.Dataset, sites: np.ndarray) -> xr.Dataset:
    return extremes.isel(site=np.isin(extremes["site"], sites))
