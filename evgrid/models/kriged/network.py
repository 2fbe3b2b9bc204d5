"""The gauges as kriging sees them: places, observed fields, errors and trend."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from evgrid.models.interface import Places
from evgrid.models.kriged.hyperparameters import Block
from evgrid.models.kriged.latent import Latent

_BLOCK_SITES = 350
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

    @property
    def means(self) -> np.ndarray:
        return np.array([np.nanmean(field.values) for field in self.latent.fields])

    def blocks(self, index: int) -> list[Block]:
        """One field's data in compact groups, whose likelihoods multiply to a composite one."""
        field, blocks = self.latent.fields[index], []
        known = np.flatnonzero(np.isfinite(field.values))
        for sites in compact_groups(self.places.points, known, _BLOCK_SITES):
            places = self.places[sites]
            distances = cdist(places.points, places.points)
            design = self.trend.design(places) * self.trend.prior_sd * field.spread
            errors = self.latent.errors.covariance(sites, distances)[index, :, index]
            values = field.values[sites] - self.means[index]
            blocks.append(Block(values, distances, errors + design @ design.T))
        return blocks


def compact_groups(points: np.ndarray, sites: np.ndarray, limit: int) -> list[np.ndarray]:
    """Halve the sites across their longest extent until no group is over the limit."""
    if len(sites) <= limit:
        return [sites]
    own = points[sites]
    ordered = sites[np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")]
    halves = np.array_split(ordered, 2)
    return [group for half in halves for group in compact_groups(points, half, limit)]
