"""Krige all the fields at once, since their errors are correlated within and between sites."""

from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from evgrid.compiled import summing_kernel
from evgrid.models.interface import Places
from evgrid.models.kriged.field_covariance import FieldCovariance
from evgrid.models.kriged.network import Network
from evgrid.spatial.system import KrigingSystem, lower_root

Coefficients = tuple[np.ndarray, np.ndarray]  # of the trends: their estimate and covariance
_BATCH = 384
_PROBES, _ROUNDING = 48, 1e-4  # of a variance


@summing_kernel
def _add_products(first: np.ndarray, second: np.ndarray, trend: int, out: np.ndarray) -> None:
    """Of each place's rows, aligned at their ends. All but the last `trend` count against."""
    skipped, data = second.shape[1] - first.shape[1], first.shape[1] - trend
    for place in range(out.size):
        left, right = first[place], second[place, skipped:]
        explained = first.dtype.type(0)
        for i in range(data):
            explained += left[i] * right[i]
        added, left, right = first.dtype.type(0), left[data:], right[data:]
        for i in range(trend):
            added += left[i] * right[i]
        out[place] += np.float64(added) - explained


class Cokriging:
    def __init__(
        self,
        network: Network,
        covariances: tuple[FieldCovariance, ...],
        coefficients: Coefficients | None = None,
    ) -> None:
        self.network, self.covariances = network, covariances
        fields, trend = network.latent.fields, network.trend
        self.means = network.means
        values = np.array([field.values for field in fields]) - self.means[:, None]
        self.known = np.isfinite(values)
        pairs = trend.pairs(network.places, network.places)
        matrix = network.latent.errors.covariance(pairs.distances, list(range(len(fields))))
        for a, (field, covariance) in enumerate(zip(fields, covariances, strict=True)):
            nuggets = np.diag(covariance.nuggets(pairs.ruggedness[0]) + field.peculiar)
            matrix[a, :, a] += covariance.between(pairs) + nuggets
        rows = self.known.ravel()
        design = block_diag(*[trend.design(network.places)] * len(fields))[rows]
        prior_mean, prior_sd = np.hstack([network.trend_prior(field) for field in fields])
        matrix = matrix.reshape(rows.size, rows.size)
        matrix = matrix if rows.all() else matrix[np.ix_(rows, rows)]
        self.system = KrigingSystem(
            matrix, values[self.known], design, prior_sd**-2, coefficients, prior_mean
        )
        ends = np.cumsum(self.known.sum(axis=1))
        self.spans = [
            slice(end - n, end) for end, n in zip(ends, self.known.sum(axis=1), strict=True)
        ]

    @cached_property
    def _precision(self) -> np.ndarray:
        return self.system.whitener.T @ self.system.whitener

    @cached_property
    def _trend_root(self) -> np.ndarray:
        return lower_root(self.system.coefficient_covariance)

    @cached_property
    def _whiteners(self) -> list[np.ndarray]:
        """For each field, from a place's covariances and design to independent parts of its error:
        those that the data remove, and then those that the trend adds."""
        system, terms = self.system, 1 + len(self.network.trend.centre)
        found = []
        for a, span in enumerate(self.spans):
            data = system.whitener[span.start :, span].T
            trend = -system.design_weights[span] @ self._trend_root
            design = self._trend_root[a * terms : (a + 1) * terms]
            found.append(np.block([[data, trend], [np.zeros((terms, data.shape[1])), design]]))
        return found

    @cached_property
    def _map_whiteners(self) -> list[np.ndarray]:
        """In single precision, unless that shows at the gauges, where variances are least."""
        single = [whitener.astype(np.float32) for whitener in self._whiteners]
        count = len(self.network.places)
        probes = self.network.places[np.arange(0, count, -(-count // _PROBES))]
        exact, rough = (
            self._batch(probes, np.full(len(probes), -1), False, whiteners)[1].diagonal(0, 1, 2)
            for whiteners in (self._whiteners, single)
        )
        return single if np.all(np.abs(rough - exact) < _ROUNDING * exact) else self._whiteners

    def predict(
        self, places: Places, own: np.ndarray | None, unseen: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The fields' mean and covariance at each place.

        `own` is the site that a place is, or −1; and None for a map's cells. The place keeps that
        site's nugget; or, if `unseen`, is predicted as though the site were not there.
        """
        count, whiteners = len(self.spans), self._map_whiteners if own is None else self._whiteners
        own = np.full(len(places), -1) if own is None else own
        mean, covariance = np.empty((len(places), count)), np.empty((len(places), count, count))
        for start in range(0, len(places), _BATCH):
            batch = slice(start, start + _BATCH)
            mean[batch], covariance[batch] = self._batch(
                places[batch], own[batch], unseen, whiteners
            )
        return mean, covariance

    def _batch(
        self, places: Places, own: np.ndarray, unseen: bool, whiteners: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        system, count = self.system, len(self.spans)
        pairs = self.network.trend.pairs(places, self.network.places)
        design, trend = self.network.trend.design(places), len(system.coefficients)
        mean = self.means + design @ system.coefficients.reshape(count, -1).T
        covariance = np.zeros((len(places), count, count))
        crosses, parts, kept = [], [], np.flatnonzero((own >= 0) & (not unseen))
        for a, (model, span) in enumerate(zip(self.covariances, self.spans, strict=True)):
            cross = model.between(pairs, tabled=True)
            covariance[:, a, a] = model.variances(pairs.ruggedness[0])
            if len(kept):
                peculiar = self.network.latent.fields[a].peculiar[own[kept]]
                cross[kept, own[kept]] += model.nuggets(pairs.ruggedness[0][kept]) + peculiar
                covariance[kept, a, a] += peculiar
            crosses.append(cross := cross if self.known[a].all() else cross[:, self.known[a]])
            mean[:, a] += cross @ system.weights[span]
            parts.append(np.hstack([cross, design], dtype=whiteners[a].dtype) @ whiteners[a])
            for b in range(a + 1):
                _add_products(parts[a], parts[b], trend, covariance[:, a, b])
                covariance[:, b, a] = covariance[:, a, b]
        for i in np.flatnonzero(own >= 0) if unseen else ():
            by_trend = np.array([part[i, -trend:] for part in parts]) @ self._trend_root.T
            shift, widening = self._forgetting(own[i], [cross[i] for cross in crosses], by_trend)
            mean[i] += shift
            covariance[i] += widening
        return mean, covariance

    def _forgetting(
        self, site: int, crosses: list[np.ndarray], by_trend: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What a prediction's mean and covariance gain when a site is taken out of the system."""
        system, position = self.system, np.cumsum(self.known).reshape(self.known.shape) - 1
        rows = position[self.known[:, site], site]
        precision, design = self._precision[rows], system.design_weights[rows]
        weights = np.transpose(
            [precision[:, s] @ c for s, c in zip(self.spans, crosses, strict=True)]
        )
        weights += design @ by_trend.T
        own = precision[:, rows] - design @ system.coefficient_covariance @ design.T
        undone = np.linalg.solve(own, weights).T
        return -undone @ system.weights[rows], undone @ weights
