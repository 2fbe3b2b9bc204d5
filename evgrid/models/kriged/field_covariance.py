"""A latent field's covariance, whose local part may be larger in rugged country."""

from dataclasses import dataclass

import numpy as np

from evgrid.spatial.covariance import Covariance


@dataclass(frozen=True)
class Pairs:
    """How each of some places stands to each of some others."""

    distances: np.ndarray
    contrasts: np.ndarray | None  # in the covariates that the user gave
    ruggedness: tuple[np.ndarray, np.ndarray]  # of the places and the others, over the reference


@dataclass(frozen=True)
class FieldCovariance:
    """The sum of a `broad` part, a `local` part and the broad one's nugget.

    The deviations of the last two are multiplied by exp(growth × ruggedness).
    """

    broad: Covariance
    local: Covariance | None = None
    growth: float = 0.0

    def between(self, pairs: Pairs, tabled: bool = False) -> np.ndarray:
        """Without the nugget. Ask for it `tabled` if one covariance is used again and again."""
        evaluate = Covariance.tabled if tabled else Covariance.between
        total = evaluate(self.broad, pairs.distances, pairs.contrasts)
        if self.local:
            local = evaluate(self.local, pairs.distances, pairs.contrasts)
            local *= np.exp(self.growth * pairs.ruggedness[0])[:, None]
            local *= np.exp(self.growth * pairs.ruggedness[1])
            total += local
        return total

    def nuggets(self, ruggedness: np.ndarray) -> np.ndarray:
        return self.broad.nugget * np.exp(2 * self.growth * ruggedness)

    def variances(self, ruggedness: np.ndarray) -> np.ndarray:
        local = self.broad.nugget + (self.local.variance if self.local else 0)
        return sum(self.broad.sills) + local * np.exp(2 * self.growth * ruggedness)


@dataclass(frozen=True)
class Block:
    """Sites whose likelihood is taken together. `known` covers the errors and the trend."""

    values: np.ndarray
    pairs: Pairs
    known: np.ndarray

    def matrix(self, covariance: FieldCovariance) -> np.ndarray:
        matrix = covariance.between(self.pairs)
        matrix += self.known
        matrix.flat[:: len(matrix) + 1] += covariance.nuggets(self.pairs.ruggedness[0])
        return matrix
