"""The gauges as kriging sees them: places, observed fields, errors and trend."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from evgrid.models.interface import Places
from evgrid.models.kriged.hyperparameters import Block
from evgrid.models.kriged.latent import Latent

_INTERCEPT_SD = 10.0  # in units of a field's prior spread, around its mean: all but flat
_SLOPE_SD = 0.6  # likewise, for one standard deviation of a covariate


@dataclass(frozen=True)
class Trend:
    """Covariates are scaled by their spread over the gauges or the map, whichever is larger.

    With a prior on the slopes, that keeps a trend from a plain from running wild on a mountain,
    and makes collinear covariates harmless.
    """

    centre: np.ndarray
    spread: np.ndarray

    @classmethod
    def over(cls, gauges: np.ndarray, mapped: np.ndarray) -> "Trend":
        centre = gauges.mean(axis=0)
        spread = np.maximum(gauges.std(axis=0), np.sqrt(np.mean((mapped - centre) ** 2, axis=0)))
        return cls(centre, np.where(spread > 1e-9 * np.abs(centre), spread, np.inf))

    def design(self, places: Places) -> np.ndarray:
        standard = (places.covariates - self.centre) / self.spread
        return np.column_stack([np.ones(len(places)), standard])

    @property
    def prior_sd(self) -> np.ndarray:
        return np.array([_INTERCEPT_SD] + [_SLOPE_SD] * len(self.centre))


@dataclass(frozen=True)
class Network:
    places: Places
    latent: Latent
    trend: Trend
    means: np.ndarray  # of each field, over the whole network

    def __getitem__(self, sites: np.ndarray) -> "Network":
        return Network(self.places[sites], self.latent[sites], self.trend, self.means)

    def block(self, index: int) -> Block:
        """One field's data, for its likelihood. It must be known at every site."""
        field, distances = self.latent.fields[index], cdist(self.places.points, self.places.points)
        design = self.trend.design(self.places) * self.trend.prior_sd * field.spread
        errors = self.latent.errors.covariance(distances, [index])[0, :, 0]
        return Block(field.values - self.means[index], distances, errors + design @ design.T)
