"""Draw from an extreme-value copula, by inverting the law of the second given the first."""

import math

import numpy as np

from evgrid.compiled import kernel
from evgrid.dependence.copulas.families import exponent, natural


@kernel
def _invert(
    family: int, coordinates: np.ndarray, x: np.ndarray, chances: np.ndarray, most: float
) -> np.ndarray:
    p = natural(family, coordinates[0], coordinates[1], coordinates[2])
    y = np.full(x.size, np.inf)
    for i in range(x.size):
        log_x, low, high = math.log(x[i]), -45.0, math.log(most)
        at = high
        for step in range(80):
            size = math.exp(at)
            value, along_x, along_y, mixed = exponent(family, p, x[i], size, log_x - at)
            factor = math.exp(x[i] - value)
            excess = factor * along_x - chances[i]  # it falls as y grows
            if step == 0 and excess > 0:
                break
            low, high = (at, high) if excess > 0 else (low, at)
            move = excess / (factor * size * (along_x * along_y + mixed))
            if abs(move) < 1e-7 or high - low < 1e-9:
                y[i] = size
                break
            at = at + move if step else log_x
            if not low < at < high:
                at = max((low + high) / 2, high - 2)
    return y


def draw(
    family: int, coordinates: np.ndarray, count: int, rng: np.random.Generator, most: float = 45.0
) -> np.ndarray:
    """−log u and −log v, over (2, count). A second over `most` is not sought, and is infinite."""
    x, chances = rng.exponential(size=count), rng.uniform(1e-15, 1, count)
    return np.array([x, _invert(family, np.array(coordinates, float), x, chances, float(most))])
