"""What a practitioner would do without a model: fit each site by L-moments, and interpolate."""

from functools import cached_property

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from evgrid.events.yearly import Yearly
from evgrid.models.kriged.patches import shuffled
from evgrid.models.site import site_layers
from evgrid.spatial.covariance import Covariance
from evgrid.spatial.geometry import SAME_PLACE_KM
from evgrid.spatial.kriging import estimated_covariance
from evgrid.study import Site
from evgrid.validation.regional import regional_levels, sample_lmoments
from evgrid.validation.scoring import SCORED, upward

IDW, KRIGING, REGIONAL, OWN = "inverse distance", "plain kriging", "regional mean", "own L-moments"
INDEX = "regional L-moments"
_NEIGHBOURS = 64
_TRAINING_SITES = 300
_LEAST_SITES = 6
_BATCH = 256


def own_levels(extremes: xr.Dataset) -> xr.Dataset:
    layers = site_layers(extremes, Site(kind="site", method="lmoments"), SCORED, "")
    levels = upward(layers, "return_level", extremes.lower_tail)
    moments = sample_lmoments(Yearly.of(extremes).maxima)
    tables = {"level": (("period", "site"), levels), "moments": (("moment", "site"), moments)}
    return xr.Dataset(tables, {"site": extremes["site"]})


class Baselines:
    """From `levels` over (period, site) at `points`. Each uses the 64 nearest sites.

    The regional method needs the `sample_lmoments` of the sites' yearly maxima.
    """

    def __init__(
        self, points: np.ndarray, levels: np.ndarray, moments: np.ndarray | None = None
    ) -> None:
        self.sites = np.flatnonzero(np.isfinite(levels).all(axis=0))
        self.points, self.levels = points[self.sites], levels[:, self.sites]
        self._all_points, self._moments = points, moments

    @cached_property
    def _covariances(self) -> list[Covariance]:
        chosen = shuffled(np.arange(len(self.sites)))[:_TRAINING_SITES]
        return [estimated_covariance(self.points[chosen], row[chosen]) for row in self.levels]

    def _nearest(self, targets: np.ndarray, left_out: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count = min(_NEIGHBOURS, len(self.sites) - 1)
        distances, nearest = KDTree(self.points).query(targets, count + 1)
        is_own = self.sites[nearest] == left_out[:, None]
        order = np.argsort(is_own, axis=1, kind="stable")[:, :count]
        return np.take_along_axis(distances, order, 1), np.take_along_axis(nearest, order, 1)

    def regional(
        self, targets: np.ndarray, left_out: np.ndarray, index: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """The regional method's levels. Its `index`, the mean maximum, is by default kriged."""
        if self._moments is None:
            return {}
        means = Baselines(self._all_points, self._moments[1:2])
        if len(means.sites) < _LEAST_SITES:
            return {}
        distances, nearest = means._nearest(targets, left_out)
        index = means._kriged(distances, nearest)[0] if index is None else index
        one_sign = bool(means.levels.min() > 0 or means.levels.max() < 0)
        neighbours = self._moments[:, means.sites[nearest]]
        return {INDEX: regional_levels(index, neighbours, SCORED.variates, one_sign)}

    def at(self, targets: np.ndarray, left_out: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """Levels over (period, target), each made without the site that `left_out` gives it."""
        if len(self.sites) < _LEAST_SITES:
            return {}
        left_out = np.full(len(targets), -1) if left_out is None else left_out
        distances, nearest = self._nearest(targets, left_out)
        weights = np.maximum(distances, SAME_PLACE_KM) ** -2.0
        own = np.where(np.isin(left_out, self.sites), np.searchsorted(self.sites, left_out), -1)
        others = self.levels.sum(axis=1, keepdims=True) - self.levels[:, own] * (own >= 0)
        return {
            IDW: (self.levels[:, nearest] * weights).sum(axis=-1) / weights.sum(axis=-1),
            KRIGING: self._kriged(distances, nearest),
            **self.regional(targets, left_out),
            REGIONAL: others / (len(self.sites) - (own >= 0)),
        }

    def _kriged(self, distances: np.ndarray, nearest: np.ndarray) -> np.ndarray:
        """Ordinary kriging."""
        batches = [slice(start, start + _BATCH) for start in range(0, len(nearest), _BATCH)]
        return np.hstack([self._kriged_batch(distances[b], nearest[b]) for b in batches])

    def _kriged_batch(self, distances: np.ndarray, nearest: np.ndarray) -> np.ndarray:
        around = self.points[nearest]
        apart = np.linalg.norm(around[:, :, None] - around[:, None], axis=-1)
        predictions = []
        for levels, model in zip(self.levels[:, nearest], self._covariances, strict=True):
            nugget = model.nugget + 1e-9 * model.variance
            matrix = model.between(apart) + nugget * np.eye(nearest.shape[1])
            sides = np.stack([model.between(distances), np.ones_like(distances)], axis=-1)
            simple, even = np.moveaxis(np.linalg.solve(matrix, sides), -1, 0)
            weights = simple + even * ((1 - simple.sum(axis=1)) / even.sum(axis=1))[:, None]
            predictions.append((weights * levels).sum(axis=1))
        return np.array(predictions)
