"""Krige all the fields at once, since their errors are correlated within and between sites."""

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

from evgrid.models.interface import Places
from evgrid.models.kriged.network import Network
from evgrid.spatial.covariance import Covariance
from evgrid.spatial.system import KrigingSystem

Coefficients = tuple[np.ndarray, np.ndarray]  # of the trends: their estimate and covariance
_BATCH = 512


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
        for a, covariance in enumerate(covariances):
            matrix[a, :, a] += covariance.between(distances) + covariance.nugget * np.eye(
                len(distances)
            )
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
        self.precision = self.system.whitener.T @ self.system.whitener

    def predict(self, places: Places, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fields' mean and covariance at each place.

        `own` is the site that a place is, and whose nugget it keeps; or −1.
        """
        count = len(self.covariances)
        mean, covariance = np.empty((len(places), count)), np.empty((len(places), count, count))
        for start in range(0, len(places), _BATCH):
            batch = slice(start, start + _BATCH)
            mean[batch], covariance[batch] = self._batch(places[batch], own[batch])
        return mean, covariance

    def _batch(self, places: Places, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        system, count = self.system, len(self.covariances)
        distances = cdist(places.points, self.network.places.points)
        design = self.network.trend.design(places)
        terms = design.shape[1]
        mean = self.means + design @ system.coefficients.reshape(count, terms).T
        covariance = np.zeros((len(places), count, count))
        crosses, unexplained = [], np.zeros((len(places), count, count * terms))
        for a, (model, span) in enumerate(zip(self.covariances, self.spans, strict=True)):
            cross = model.between(distances)
            cross[own >= 0, own[own >= 0]] += model.nugget
            crosses.append(cross := cross if self.known[a].all() else cross[:, self.known[a]])
            mean[:, a] += cross @ system.weights[span]
            unexplained[:, a] = -cross @ system.design_weights[span]
            unexplained[:, a, a * terms : (a + 1) * terms] += design
            weighted = cross @ self.precision[span, : span.stop]
            for b in range(a + 1):
                explained = np.einsum("ij,ij->i", weighted[:, self.spans[b]], crosses[b])
                covariance[:, a, b] = covariance[:, b, a] = model.variance * (a == b) - explained
        trend_part = unexplained @ system.coefficient_covariance @ unexplained.transpose(0, 2, 1)
        return mean, covariance + trend_part
