"""The posterior of a field's standard deviation, range and nugget, by importance sampling.

The field is then kriged with its covariance averaged over that posterior. A linear predictor's
mean squared error is linear in the covariance, so this one has the least error averaged over the
hyperparameters, and its kriging variance is that average. The best-fitting covariance alone
would often put a weak field's variance at zero, and the bounds would be too narrow.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from evgrid.spatial.covariance import Covariance
from evgrid.spatial.system import deviance

_NUGGET_SHARE = 0.3  # of the field's prior spread
_RANGE_PRIOR_SD = 1.2
_DRAWS, _FINAL_DRAWS, _MAX_ROUNDS = 64, 256, 8
_DEGREES = 6
_STRUCTURES = 3


@dataclass(frozen=True)
class Block:
    """Sites whose likelihood is taken together. `known` covers the errors and the trend."""

    values: np.ndarray
    distances: np.ndarray
    known: np.ndarray


@dataclass(frozen=True)
class Posterior:
    draws: np.ndarray  # of (standard deviation, range, nugget's standard deviation)
    weights: np.ndarray
    covariance: Covariance
    log_bayes_factor: float  # for spatial structure, against a nugget alone


def _log_exponential(log_value: np.ndarray, mean: float) -> np.ndarray:
    """The density of the log of an exponential variable, which shrinks a field towards none."""
    return log_value - np.log(mean) - np.exp(log_value) / mean


def field_posterior(
    blocks: list[Block], family: str, spread: float, typical_km: float, seed: int
) -> Posterior:
    def log_likelihood(sd: float, length: float, nugget: float) -> float:
        model, total = Covariance(family, (sd**2,), (length,), 0.0), 0.0
        for block in blocks:
            matrix = model.between(block.distances)
            matrix += block.known
            matrix.flat[:: len(matrix) + 1] += nugget**2
            total -= 0.5 * deviance(matrix, block.values)
        return total

    # The same practical reach, whatever the family calls its range.
    centre = np.log(typical_km * {"matern": 0.5, "spherical": 2.5}.get(family, 1.0))

    def log_posterior(logs: np.ndarray) -> np.ndarray:
        logs = np.clip(logs, [-20, centre - 12, -20], [4, centre + 12, 4])
        prior = _log_exponential(logs[:, 0], spread)
        prior += _log_exponential(logs[:, 2], _NUGGET_SHARE * spread)
        prior -= 0.5 * ((logs[:, 1] - centre) / _RANGE_PRIOR_SD) ** 2
        prior -= np.log(_RANGE_PRIOR_SD * np.sqrt(2 * np.pi))
        return prior + [log_likelihood(*row) for row in np.exp(logs)]

    start = np.array([np.log(spread) - 0.6, centre, np.log(_NUGGET_SHARE * spread) - 0.6])
    logs, log_weights = _adaptive_sample(log_posterior, start, seed)
    draws, weights = np.exp(np.clip(logs, -20, 20)), softmax(log_weights)
    evidence = logsumexp(log_weights) - np.log(len(logs))
    nuggets, step = np.linspace(np.log(spread) - 7, np.log(spread) + 2, 60, retstep=True)
    flat = [log_likelihood(0, 1, nugget) for nugget in np.exp(nuggets)]
    flat_evidence = logsumexp(flat + _log_exponential(nuggets, spread)) + np.log(step)
    return Posterior(draws, weights, _averaged(family, draws, weights), evidence - flat_evidence)


def _adaptive_sample(
    log_density: Callable[[np.ndarray], np.ndarray], mean: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Draws and log weights, from a Student proposal moved towards the target round by round."""
    from scipy.stats import qmc  # slow to import, and other models need none of it
    from scipy.stats import t as student

    sequence = qmc.Sobol(len(mean), rng=seed).random(_FINAL_DRAWS).clip(1e-6, 1 - 1e-6)
    standard = student.ppf(sequence, _DEGREES)
    standard_density = student.logpdf(standard, _DEGREES).sum(axis=1)
    root = 1.2 * np.eye(len(mean))

    def propose(count: int) -> tuple[np.ndarray, np.ndarray]:
        draws = mean + standard[:count] @ root.T
        return draws, log_density(draws) - standard_density[:count] + np.log(root.diagonal()).sum()

    for _ in range(_MAX_ROUNDS):
        draws, log_weights = propose(_DRAWS)
        power = _tempering(log_weights, 0.2 * _DRAWS)
        weights = softmax(power * log_weights)
        mean = weights @ draws
        spread = (draws - mean).T @ ((draws - mean) * weights[:, None])
        root = np.linalg.cholesky(1.1 * spread + 0.03 * root @ root.T)
        if power == 1:
            break
    return propose(_FINAL_DRAWS)


def _tempering(log_weights: np.ndarray, wanted: float) -> float:
    """The largest power of the weights, up to 1, that leaves `wanted` effective draws."""

    def surplus(power: float) -> float:
        return float(1 / np.sum(softmax(power * log_weights) ** 2) - wanted)

    return 1.0 if surplus(1.0) >= 0 else float(brentq(surplus, 0, 1, xtol=1e-14))


def _averaged(family: str, draws: np.ndarray, weights: np.ndarray) -> Covariance:
    """The posterior mean covariance, as a few structures that each carry an equal variance."""
    order = np.argsort(draws[:, 1])
    variance = (weights * draws[:, 0] ** 2)[order]
    cumulative = np.concatenate([[0], np.cumsum(variance)]) / variance.sum()
    edges = np.linspace(0, 1, _STRUCTURES + 1)
    shares = np.diff(np.clip(cumulative, edges[:-1, None], edges[1:, None]), axis=1) * _STRUCTURES
    ranges = 1 / (shares @ (1 / draws[order, 1]))  # keeps the slope at the origin
    sills = (float(variance.sum()) / _STRUCTURES,) * _STRUCTURES
    return Covariance(family, sills, tuple(ranges), float(weights @ draws[:, 2] ** 2))
