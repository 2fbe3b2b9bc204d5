"""A candidate's composite likelihood. Its coordinates are the process's, then any trend's."""

from dataclasses import dataclass

import numpy as np

from evgrid.dependence.pairwise import Pairs, Pairwise
from evgrid.models.max_stable.coordinates import Coordinates, is_valid
from evgrid.models.max_stable.trend import Margins

_FLAT_CORRELATION = 0.9999


@dataclass(frozen=True)
class Found:
    value: float
    scores: np.ndarray  # over (coordinate, block)


class Likelihood:
    """`weight` is how many times it counts a value, on average."""

    bounds: np.ndarray
    weight: float = 1.0

    def scored(self, point: np.ndarray) -> Found | None:
        """None where it is undefined."""
        raise NotImplementedError

    def is_spurious(self, point: np.ndarray) -> bool:
        return False

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):
            found = self.scored(point)
        if found is None or not np.isfinite(found.value + found.scores.sum()):
            return -np.inf, np.zeros(len(point))
        return found.value, found.scores.sum(axis=1)


class Independent(Likelihood):
    def __init__(self, margins: Margins) -> None:
        self.margins = margins
        self.bounds = np.full((2, len(margins.design.names)), [[-np.inf], [np.inf]])

    def scored(self, point: np.ndarray) -> Found | None:
        found = self.margins.alone(self.margins.parameters(point))
        return found and Found(found[0], self.margins.block_scores(found[1]))


class KnownMargins(Likelihood):
    def __init__(self, coordinates: Coordinates, pairs: Pairs, logs: np.ndarray) -> None:
        self.coordinates, self.bounds = coordinates, coordinates.bounds
        self.pairwise = Pairwise(pairs, np.isfinite(logs))
        self.weight = float(self.pairwise.partners[self.pairwise.partners > 0].mean())
        self._rows = self.pairwise.rows(logs)

    def scored(self, point: np.ndarray) -> Found | None:
        if not is_valid(process := self.coordinates.process(point)):
            return None
        sums = self.pairwise.sums(process, self._rows, self.coordinates.names)
        return Found(sums.value, self.coordinates.jacobian(process).T @ sums.scores)

    def is_spurious(self, point: np.ndarray) -> bool:
        """Where two sites have the same rank, storms that are flat discs are infinitely likely."""
        process = self.coordinates.process(point)
        if "diameter" not in process.values:
            return False
        correlation, overlap, *_ = process.terms(self.pairwise.pairs.offsets)
        return bool(overlap.any() and np.median(correlation[overlap > 0]) > _FLAT_CORRELATION)


class Joint(Likelihood):
    def __init__(self, dependence: KnownMargins, margins: Margins) -> None:
        self.coordinates, self.pairwise = dependence.coordinates, dependence.pairwise
        self.margins, self.weight = margins, dependence.weight
        self.bounds = np.hstack([dependence.bounds, Independent(margins).bounds])

    def scored(self, point: np.ndarray) -> Found | None:
        coordinates, pairwise, margins = self.coordinates, self.pairwise, self.margins
        own, coefficients = np.split(point, [len(coordinates.names)])
        found = margins.transformed(margins.parameters(coefficients))
        if found is None or not is_valid(process := coordinates.process(own)):
            return None
        sums = pairwise.sums(process, pairwise.rows(found.logs), coordinates.names, True)
        in_margins = margins.block_scores(found.site_scores(sums.in_logs, pairwise.partners))
        scores = np.vstack([coordinates.jacobian(process).T @ sums.scores, in_margins])
        return Found(sums.value + float(np.sum(pairwise.partners * found.log_jacobians)), scores)
