"""Krige all the fields at once, since their errors are correlated within and between sites."""

from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

from evgrid.models.interface import Places
from evgrid.models.kriged.network import Network
from evgrid.spatial.covariance import Covariance
from evgrid.spatial.system import KrigingSystem

Coefficients = tuple[np.ndarray, np.ndarray]  # of the trends: their estimate and covariance
_BATCH = 256


class Cokriging:
    def __init__(
        self,
        network: Network,
        covariances: tuple[Covariance, ...],
        coefficients: Coefficients | None = None,
    ) -> None:
        self.network, self.covariances = network, covariances
        fields, trend = network.latent.fields, network.trend
        self.means = network.means
        values = np.array([field.values for field in fields]) - self.means[:, None]
        self.known = np.isfinite(values)
        distances = cdist(network.places.points, network.places.points)
        matrix = network.latent.errors.covariance(distances, list(range(len(fields))))
        contrasts = trend.contrasts(network.places, network.places)
        for a, (field, covariance) in enumerate(zip(fields, covariances, strict=True)):
            nuggets = np.diag(covariance.nugget + field.peculiar)
            matrix[a, :, a] += covariance.between(distances, contrasts) + nuggets
        rows = self.known.ravel()
        design = block_diag(*[trend.design(network.places)] * len(fields))[rows]
        prior_sd = np.concatenate([trend.prior_sd * field.spread for field in fields])
        matrix = matrix.reshape(rows.size, rows.size)
        matrix = matrix if rows.all() else matrix[np.ix_(rows, rows)]
        self.system = KrigingSystem(matrix, values[self.known], design, prior_sd**-2, coefficients)
        ends = np.cumsum(self.known.sum(axis=1))
        self.spans = [
            slice(end - n, end) for end, n in zip(ends, self.known.sum(axis=1), strict=True)
        ]

    @cached_property
    def precision(self) -> np.ndarray:
        return self.system.whitener.T @ self.system.whitener

    @cached_property
    def _weighers(self) -> list[np.ndarray]:
        """All that each field's covariances are multiplied by, so that it is done at once."""
        system = self.system
        return [
            np.column_stack(
                [self.precision[s, : s.stop], system.weights[s], system.design_weights[s]]
            )
            for s in self.spans
        ]

    def predict(
        self, places: Places, own: np.ndarray, unseen: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The fields' mean and covariance at each place.

        `own` is the site that a place is, or −1. The place keeps that site's nugget; or, if
        `unseen`, is predicted as though the site were not there.
        """
        count = len(self.covariances)
        mean, covariance = np.empty((len(places), count)), np.empty((len(places), count, count))
        for start in range(0, len(places), _BATCH):
            batch = slice(start, start + _BATCH)
            mean[batch], covariance[batch] = self._batch(places[batch], own[batch], unseen)
        return mean, covariance

    def _batch(
        self, places: Places, own: np.ndarray, unseen: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        system, count = self.system, len(self.covariances)
        distances = cdist(places.points, self.network.places.points)
        contrasts = self.network.trend.contrasts(places, self.network.places)
        design, kept = self.network.trend.design(places), (own >= 0) & (not unseen)
        terms = design.shape[1]
        mean = self.means + design @ system.coefficients.reshape(count, terms).T
        covariance = np.zeros((len(places), count, count))
        crosses, unexplained = [], np.zeros((len(places), count, count * terms))
        for a, (model, span) in enumerate(zip(self.covariances, self.spans, strict=True)):
            cross = model.tabled(distances, contrasts)
            peculiar = self.network.latent.fields[a].peculiar[own] * kept
            cross[kept, own[kept]] += model.nugget + peculiar[kept]
            crosses.append(cross := cross if self.known[a].all() else cross[:, self.known[a]])
            weighted = cross @ self._weighers[a]
            mean[:, a] += weighted[:, span.stop]
            unexplained[:, a] = -weighted[:, span.stop + 1 :]
            unexplained[:, a, a * terms : (a + 1) * terms] += design
            for b in range(a + 1):
                explained = np.vecdot(weighted[:, self.spans[b]], crosses[b])
                covariance[:, a, b] = covariance[:, b, a] = model.variance * (a == b) - explained
            covariance[:, a, a] += peculiar
        by_trend = unexplained @ system.coefficient_covariance
        covariance += by_trend @ unexplained.transpose(0, 2, 1)
        for i in np.flatnonzero(own >= 0) if unseen else ():
            shift, widening = self._forgetting(own[i], [cross[i] for cross in crosses], by_trend[i])
            mean[i] += shift
            covariance[i] += widening
        return mean, covariance

    def _forgetting(
        self, site: int, crosses: list[np.ndarray], by_trend: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What a prediction's mean and covariance gain when a site is taken out of the system."""
        system, position = self.system, np.cumsum(self.known).reshape(self.known.shape) - 1
        rows = position[self.known[:, site], site]
        precision, design = self.precision[rows], system.design_weights[rows]
        weights = np.transpose(
            [precision[:, s] @ c for s, c in zip(self.spans, crosses, strict=True)]
        )
        weights += design @ by_trend.T
        own = precision[:, rows] - design @ system.coefficient_covariance @ design.T
        undone = np.linalg.solve(own, weights).T
        return -undone @ system.weights[rows], undone @ weights
