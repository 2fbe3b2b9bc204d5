"""The gauges as kriging sees them: places, observed fields, errors and trend."""

from dataclasses import dataclass, replace

import numpy as np

from evgrid.models.interface import Places, Terrain
from evgrid.models.kriged.hyperparameters import Block
from evgrid.models.kriged.latent import Latent
from evgrid.spatial.distances import distances_between

INTERCEPT_SD = 10.0  # in units of a field's prior spread, around its mean: all but flat
SLOPE_SD = 0.6  # likewise, for one standard deviation of a covariate
DERIVED_SLOPE_SD = 0.13  # nobody chose these, and there are many


@dataclass(frozen=True)
class Trend:
    """Covariates are scaled by their spread over the gauges or the map, whichever is larger.

    With a prior on the slopes, that keeps a trend from a plain from running wild on a mountain,
    and makes collinear covariates harmless.
    """

    centre: np.ndarray
    spread: np.ndarray
    given: int  # the covariates after so many are derived ones

    @classmethod
    def over(cls, terrain: Terrain, sites: np.ndarray) -> "Trend":
        gauges, mapped = terrain.sites.covariates[sites], terrain.map_covariates
        centre = gauges.mean(axis=0)
        spread = np.maximum(gauges.std(axis=0), np.sqrt(np.mean((mapped - centre) ** 2, axis=0)))
        given = len(centre) - terrain.derived
        return cls(centre, np.where(spread > 1e-9 * np.abs(centre), spread, np.inf), given)

    def design(self, places: Places) -> np.ndarray:
        standard = (places.covariates - self.centre) / self.spread
        return np.column_stack([np.ones(len(places)), standard])

    @property
    def prior_sd(self) -> np.ndarray:
        derived = len(self.centre) - self.given
        return np.array([INTERCEPT_SD] + [SLOPE_SD] * self.given + [DERIVED_SLOPE_SD] * derived)

    def contrasts(self, first: Places, second: Places) -> np.ndarray | None:
        """How far apart they are in the given covariates, in standard deviations."""
        if not self.given:
            return None
        given = (
            each.covariates[:, : self.given] / self.spread[: self.given] for each in (first, second)
        )
        return distances_between(*given)


@dataclass(frozen=True)
class Network:
    places: Places
    latent: Latent
    trend: Trend
    means: np.ndarray  # of each field, over the whole network

    def __getitem__(self, sites: np.ndarray) -> "Network":
        return Network(self.places[sites], self.latent[sites], self.trend, self.means)

    def with_peculiar(self, variances: dict[int, np.ndarray]) -> "Network":
        fields = tuple(
            replace(field, peculiar=variances.get(index, field.peculiar))
            for index, field in enumerate(self.latent.fields)
        )
        return replace(self, latent=replace(self.latent, fields=fields))

    def block(self, index: int) -> Block:
        """One field's data, for its likelihood. It must be known at every site."""
        field = self.latent.fields[index]
        distances = distances_between(self.places.points, self.places.points)
        design = self.trend.design(self.places) * self.trend.prior_sd * field.spread
        errors = self.latent.errors.covariance(distances, [index])[0, :, 0]
        known = errors + design @ design.T + np.diag(field.peculiar)
        contrasts = self.trend.contrasts(self.places, self.places)
        return Block(field.values - self.means[index], distances, contrasts, known)
