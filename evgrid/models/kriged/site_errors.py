"""The sampling errors of the sites' estimates: what they share through storms, and what is theirs.

The shared part has one size at every site. If its size followed the sites' own dispersion, rate or
length of record, kriging would look for that pattern in the map, take whatever matched it for the
mark of one wet or dry spell that all sites shared, and subtract the spell from the whole map. Real
fields do match such patterns, so the map would be shifted. With one size there is no pattern.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from evgrid.spatial.covariance import Covariance


@dataclass(frozen=True)
class SiteErrors:
    """Site i's error in field f is its own, plus Σₖ Σₜ loadings[f, k]·weights[i, t]·wₖₜ(i).

    Each wₖₜ is an independent draw, for year t, of the correlated part of `processes[k]`.
    """

    loadings: np.ndarray
    processes: tuple[Covariance, ...]
    weights: np.ndarray
    own: np.ndarray  # covariances, over (site, field, field)

    @classmethod
    def of(
        cls,
        loadings: np.ndarray,
        processes: tuple[Covariance, ...],
        exposure: np.ndarray,
        counts: np.ndarray,
    ) -> "SiteErrors":
        """Split the errors that have each site's `loadings`, over (site, field, process).

        `exposure` is the observed share of each year, over (site, year). `counts` weigh the sites
        in the average that gives the shared loadings.
        """
        years = exposure.sum(axis=1)
        common = np.average(loadings * np.sqrt(years)[:, None, None], axis=0, weights=counts)
        # A year that no site saw whole is a shorter sample of the weather, and so a noisier one.
        window = np.maximum(exposure.max(axis=0), 1e-12)
        weights = exposure / np.maximum(years, 1e-12)[:, None] / np.sqrt(window)
        sills = np.array([sum(process.sills) for process in processes])
        nuggets = np.array([process.nugget for process in processes])
        shared = cls(common, processes, weights, np.empty(0))._shared_at_sites()
        surplus = (loadings * sills) @ loadings.swapaxes(1, 2) - shared
        own = (loadings * nuggets) @ loadings.swapaxes(1, 2) + _positive_part(surplus)
        return cls(common, processes, weights, own)

    def __getitem__(self, sites: np.ndarray) -> "SiteErrors":
        return replace(self, weights=self.weights[sites], own=self.own[sites])

    def mixed(self, mixing: np.ndarray, own: np.ndarray | None = None) -> "SiteErrors":
        """The errors of `mixing` times the fields. `own` may mix each site's own part instead."""
        own = mixing if own is None else own
        return replace(
            self, loadings=mixing @ self.loadings, own=own @ self.own @ own.swapaxes(-1, -2)
        )

    @property
    def _shared_in_a_year(self) -> np.ndarray:
        sills = np.array([sum(process.sills) for process in self.processes])
        return (self.loadings * sills) @ self.loadings.T

    def _shared_at_sites(self) -> np.ndarray:
        return np.sum(self.weights**2, axis=1)[:, None, None] * self._shared_in_a_year

    def at_sites(self) -> np.ndarray:
        """Each site's whole covariance, over (site, field, field)."""
        return self._shared_at_sites() + self.own

    def irreducible(self) -> np.ndarray:
        """The covariance, over (field, field), that more gauges in the same years would leave."""
        return np.sum(self.weights.mean(axis=0) ** 2) * self._shared_in_a_year

    def shared(self, distances: np.ndarray) -> Iterator[np.ndarray]:
        """Each process's covariance between the sites, before it is loaded on the fields."""
        overlap = self.weights @ self.weights.T
        for process in self.processes:
            yield process.between(distances) * overlap

    def covariance(self, distances: np.ndarray, of_fields: list[int]) -> np.ndarray:
        """Over (field, site, field, site)."""
        loadings, sites = self.loadings[of_fields], np.arange(len(distances))
        products = loadings[:, None, :] * loadings[None, :, :]
        total = np.tensordot(products, np.array(list(self.shared(distances))), 1)
        own = self.own[:, of_fields][:, :, of_fields]
        total[:, :, sites, sites] += own.transpose(1, 2, 0)
        return np.ascontiguousarray(total.swapaxes(1, 2))


def symmetric_power(matrix: np.ndarray, power: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    values = np.maximum(values, 1e-12 * values[..., -1:])
    return (vectors * values[..., None, :] ** power) @ np.swapaxes(vectors, -1, -2)


def _positive_part(matrices: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * values.clip(0)[..., None, :]) @ np.swapaxes(vectors, -1, -2)
