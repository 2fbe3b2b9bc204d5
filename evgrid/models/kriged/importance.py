"""Importance sampling of covariance parameters, from a proposal fitted at the posterior's mode."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaln, softmax, stdtrit

from evgrid.models.kriged.field_covariance import Block, FieldCovariance
from evgrid.spatial.system import deviance, precision_of

_DRAWS, _FINAL_DRAWS, _MAX_ROUNDS = 64, 256, 4
_DEGREES = 6
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19)  # one for each parameter
_MAX_STEPS, _LONGEST_STEP, _ENOUGH_GAIN = 25, 1.5, 0.02
_NUDGE = 1e-3


@dataclass(frozen=True)
class Target:
    """A posterior of unbounded parameters, whose priors are independent."""

    blocks: list[Block]
    covariance: Callable[[np.ndarray], FieldCovariance]
    log_priors: Callable[[np.ndarray], np.ndarray]  # of each parameter, along the last axis

    def log_density(self, point: np.ndarray) -> float:
        model = self.covariance(point)
        deviances = (deviance(block.matrix(model), block.values) for block in self.blocks)
        return float(self.log_priors(point).sum() - 0.5 * sum(deviances))

    def slope_and_information(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The information is the average of the observed and the expected, which costs least."""
        below, here, above = (self.log_priors(point + nudge) for nudge in (-_NUDGE, 0, _NUDGE))
        slope = (above - below) / (2 * _NUDGE)
        # A prior that is flat here still keeps its parameter within a few units.
        information = np.diag(np.maximum((2 * here - above - below) / _NUDGE**2, 0.25))
        nudged = [self.covariance(moved) for moved in point + _NUDGE * np.eye(len(point))]
        for block in self.blocks:
            matrix = block.matrix(self.covariance(point))
            precision, pulls = precision_of(matrix), []
            weights = precision @ block.values
            for i, model in enumerate(nudged):
                change = (block.matrix(model) - matrix) / _NUDGE
                pulls.append(change @ weights)
                slope[i] += 0.5 * (weights @ pulls[i] - np.vdot(precision, change))
            information += 0.5 * np.array(pulls) @ precision @ np.transpose(pulls)
        return slope, information


def find_mode(target: Target, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mode, roughly, and the covariance of the normal approximation there."""
    point, height = start, target.log_density(start)
    for _ in range(_MAX_STEPS):
        slope, information = target.slope_and_information(point)
        step = np.linalg.solve(information, slope)
        if step @ slope < 2 * _ENOUGH_GAIN:
            break
        step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
        for length in (1, 0.5, 0.25, 0.1):
            if (reached := target.log_density(point + length * step)) > height:
                break
        else:
            break
        point, height = point + length * step, reached
    return point, np.linalg.inv(information)


def importance_sample(
    target: Target, start: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Draws and log weights, from a Student proposal that is adjusted until it fits."""
    standard = stdtrit(_DEGREES, _even_points(_FINAL_DRAWS, len(start), seed))
    standard_density = _student_log_density(standard).sum(axis=1)
    mean, covariance = find_mode(target, start)

    def propose(count: int) -> tuple[np.ndarray, np.ndarray]:
        root = np.linalg.cholesky(covariance)
        draws = mean + standard[:count] @ root.T
        densities = np.array([target.log_density(draw) for draw in draws])
        return draws, densities - standard_density[:count] + np.log(root.diagonal()).sum()

    for _ in range(_MAX_ROUNDS):
        draws, log_weights = propose(_DRAWS)
        power = _tempering(log_weights, 0.2 * _DRAWS)
        weights = softmax(power * log_weights)
        mean = weights @ draws
        spread = (draws - mean).T @ ((draws - mean) * weights[:, None])
        covariance = (spread + covariance) / 2  # so few draws give only a rough spread
        if power == 1:
            break
    return propose(_FINAL_DRAWS)


def _even_points(count: int, dimensions: int, seed: int) -> np.ndarray:
    """Halton's points in the unit cube, with shuffled digits. Any first part is evenly spread too.

    SciPy has them, but takes half a second to import its statistics.
    """
    generator, points = np.random.default_rng(seed), np.zeros((count, dimensions))
    for column, base in zip(points.T, _PRIMES, strict=False):
        for place in range(1, 21):
            digits = np.arange(count) // float(base) ** (place - 1) % base
            column += generator.permutation(base)[digits.astype(int)] / float(base) ** place
    return points.clip(1e-6, 1 - 1e-6)


def _student_log_density(values: np.ndarray) -> np.ndarray:
    constant = betaln(0.5, _DEGREES / 2) + 0.5 * np.log(_DEGREES)
    return -(_DEGREES + 1) / 2 * np.log1p(values**2 / _DEGREES) - constant


def _tempering(log_weights: np.ndarray, wanted: float) -> float:
    """The largest power of the weights, up to 1, that leaves `wanted` effective draws."""

    def surplus(power: float) -> float:
        return float(1 / np.sum(softmax(power * log_weights) ** 2) - wanted)

    return 1.0 if surplus(1.0) >= 0 else float(brentq(surplus, 0, 1, xtol=1e-14))
