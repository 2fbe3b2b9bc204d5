"""The posterior of a field's covariance parameters, by importance sampling.

The field is then kriged with its covariance averaged over that posterior. A linear predictor's
mean squared error is linear in the covariance, so this one has the least error averaged over the
hyperparameters, and its kriging variance is that average. The best-fitting covariance alone
would often put a weak field's variance at zero, and the bounds would be too narrow.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logsumexp, softmax

from evgrid.spatial.covariance import Covariance
from evgrid.spatial.system import deviance

_NUGGET_SHARE = 0.2  # of the field's prior spread
_RANGE_PRIOR_SD = 1.2
_POWER_PRIOR_SD = 1.6  # of the logit of power − 1, which leaves the power about uniform
_STRETCH_SHARE, _STRETCH_PRIOR_SD = 0.1, 1.5  # of the typical distance, and on a log scale
_DRAWS, _FINAL_DRAWS, _MAX_ROUNDS = 64, 256, 8
_DEGREES = 6
_STRUCTURES = 3


@dataclass(frozen=True)
class Block:
    """Sites whose likelihood is taken together. `known` covers the errors and the trend."""

    values: np.ndarray
    distances: np.ndarray
    contrasts: np.ndarray | None  # in the covariates that the user gave
    known: np.ndarray

    def matrix(self, covariance: Covariance) -> np.ndarray:
        matrix = covariance.between(self.distances, self.contrasts)
        matrix += self.known
        matrix.flat[:: len(matrix) + 1] += covariance.nugget
        return matrix


@dataclass(frozen=True)
class Posterior:
    draws: (
        np.ndarray
    )  # of (standard deviation, range, nugget's standard deviation[, power[, stretch]])
    weights: np.ndarray
    covariance: Covariance
    log_bayes_factor: float  # for spatial structure, against a nugget alone; NaN if not asked for


def _log_exponential(log_value: np.ndarray, mean: float) -> np.ndarray:
    """The density of the log of an exponential variable, which shrinks a field towards none."""
    return log_value - np.log(mean) - np.exp(np.minimum(log_value, 20)) / mean


def _log_normal(value: np.ndarray, sd: float) -> np.ndarray:
    return -0.5 * (value / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))


def field_posterior(
    blocks: list[Block], family: str, spread: float, typical_km: float, seed: int, weigh: bool
) -> Posterior:
    """To `weigh` is to find the Bayes factor too."""

    def log_likelihood(
        sd: float, length: float, nugget: float, power: float = 1.0, stretch: float = 0.0
    ) -> float:
        model = Covariance(family, (sd**2,), (length,), nugget**2, powers=(power,), stretch=stretch)
        return -0.5 * sum(deviance(block.matrix(model), block.values) for block in blocks)

    # The same practical reach, whatever the family calls its range.
    centre = np.log(typical_km * {"matern": 0.5, "spherical": 2.5}.get(family, 1.0))

    def natural(logs: np.ndarray) -> np.ndarray:
        bounded = np.clip(logs[:, :3], [-20, centre - 12, -20], [4, centre + 12, 4])
        stretch = _STRETCH_SHARE * typical_km * np.exp(logs[:, 4:].clip(-12, 12))
        return np.column_stack([np.exp(bounded), 1 + expit(logs[:, 3:4]), stretch])

    def log_posterior(logs: np.ndarray) -> np.ndarray:
        prior = _log_exponential(logs[:, 0], spread)
        prior += _log_normal(logs[:, 1] - centre, _RANGE_PRIOR_SD)
        prior += _log_exponential(logs[:, 2], _NUGGET_SHARE * spread)
        prior += _log_normal(logs[:, 3:4], _POWER_PRIOR_SD).sum(axis=1)
        prior += _log_normal(logs[:, 4:], _STRETCH_PRIOR_SD).sum(axis=1)
        return prior + [log_likelihood(*row) for row in natural(logs)]

    start = [np.log(spread) - 0.6, centre, np.log(_NUGGET_SHARE * spread) - 0.6]
    start += [0.0] * (family == "powered") * (1 if blocks[0].contrasts is None else 2)
    logs, log_weights = _adaptive_sample(log_posterior, np.array(start), seed)
    draws, weights = natural(logs), softmax(log_weights)
    covariance = _averaged(family, draws, weights)
    if not weigh:
        return Posterior(draws, weights, covariance, np.nan)
    evidence = logsumexp(log_weights) - np.log(len(logs))
    nuggets, step = np.linspace(np.log(spread) - 7, np.log(spread) + 2, 60, retstep=True)
    flat = [log_likelihood(0, 1, nugget) for nugget in np.exp(nuggets)]
    flat_evidence = logsumexp(flat + _log_exponential(nuggets, spread)) + np.log(step)
    return Posterior(draws, weights, covariance, evidence - flat_evidence)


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
    nugget = float(weights @ draws[:, 2] ** 2)
    if family != "powered":
        return Covariance(family, sills, tuple(ranges), nugget)
    # Each structure takes the mean correlation of its draws at its range, and at a sixth of it.
    lags = ranges * np.array([[1], [1 / 6]])
    correlations = np.exp(-((lags[..., None] / draws[order, 1]) ** draws[order, 3]))
    far, near = -np.log(np.sum(correlations * shares, axis=-1))
    powers = np.minimum(np.log(far / near) / np.log(6), 2)
    ranges = lags[1] * near ** (-1 / powers)
    stretch = float(variance @ draws[order, 4] / variance.sum()) if draws.shape[1] > 4 else 0.0
    return Covariance(family, sills, tuple(ranges), nugget, powers=tuple(powers), stretch=stretch)
