"""Draws of one field at any places, given its draws at the sites.

Each draw has its own sill, range and nugget, but kriging's weights hardly feel a small change in
them. So draws are grouped by these, each group's weights are found once, and each draw keeps its
own values at the sites and its own variance. A map is of single places, so every place takes the
same standard normal for a draw: that costs nothing in its bounds, and leaves the map smooth.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import ndtri

from evgrid.models.bayes.sampler import JITTER

_GROUPS = 32


def stratified(count: int, random: np.random.Generator) -> np.ndarray:
    return random.permutation(ndtri((np.arange(count) + 0.5) / count))


@dataclass(frozen=True)
class _Group:
    draws: np.ndarray
    sill: float
    length: float
    nugget: float
    whitener: np.ndarray  # over (site, site): the transposed inverse of the Cholesky factor
    whitened: np.ndarray  # the residuals, over (site, draw)
    deviations: np.ndarray  # each draw's, over the group's


class Kriging:
    def __init__(
        self,
        hyperparameters: np.ndarray,
        residuals: np.ndarray,
        distances: np.ndarray,
        peculiar: np.ndarray,
    ) -> None:
        """The first two start with the draws. `residuals` are what the trend leaves."""
        sill, length, nugget = hyperparameters.T
        lag = np.median(np.sort(distances, axis=1)[:, 1]) or distances.max() or 1.0
        # The semivariance at the gauges' spacing, and how much of it there is at other distances.
        at_zero, near, *beyond = (
            nugget - sill * np.expm1(-k * lag / length) for k in (0, 1, 4, 20)
        )
        forms = np.column_stack([at_zero / near, *(np.sqrt(near / far) * 1.5 for far in beyond)])
        self._count, self._groups = len(sill), []
        for draws in _alike(forms):
            shares = near[draws].mean() / near[draws]  # so that each draw has an equal say
            sills, nuggets = shares * sill[draws], shares * nugget[draws]
            own = (sills.mean(), sills.sum() / (sills / length[draws]).sum(), nuggets.mean())
            matrix = own[0] * _correlation(distances, own[1])
            matrix += np.diag(own[0] * JITTER + own[2] + peculiar)
            whitener = solve_triangular(cholesky(matrix), np.eye(len(matrix)))
            self._groups.append(
                _Group(draws, *own, whitener, (residuals[draws] @ whitener).T, shares**-0.5)
            )

    def at(self, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation, over (place, draw), from (place, site)."""
        mean, sd = np.empty((2, self._count, len(distances)))
        for group in self._groups:
            white = group.sill * (_correlation(distances, group.length) @ group.whitener)
            variance = group.sill + group.nugget - np.einsum("ij,ij->i", white, white)
            mean[group.draws] = group.whitened.T @ white.T
            sd[group.draws] = np.outer(group.deviations, np.sqrt(variance.clip(0)))
        return mean.T, sd.T


def _alike(points: np.ndarray) -> list[np.ndarray]:
    """Groups of them, by halving the widest again and again."""
    groups = [np.arange(len(points))]
    for _ in range(_GROUPS - 1):
        widest = groups.pop(
            int(np.argmax([len(own) * points[own].var(axis=0).sum() for own in groups]))
        )
        along = points[widest, points[widest].var(axis=0).argmax()]
        groups += [
            own for own in (widest[along < along.mean()], widest[along >= along.mean()]) if len(own)
        ]
    return groups


def _correlation(distances: np.ndarray, length: float) -> np.ndarray:
    return np.exp(np.maximum(distances * (-1 / length), -40))
