"""Isotropic covariance functions."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gamma, kv

FAMILIES = ("exponential", "matern", "spherical", "gaussian")


def correlation(family: str, h: np.ndarray, smoothness: float = 1.5) -> np.ndarray:
    """At distances `h` in units of the range. `h` is overwritten, since it is often large."""
    if family == "spherical":
        np.minimum(h, 1.0, out=h)
        return 1 - h * (1.5 - 0.5 * h * h)
    if family == "gaussian":
        h *= h
    elif family == "matern" and smoothness == 1.5:
        return (1 + h) * np.exp(-h)
    elif family == "matern":
        np.maximum(h, 1e-12, out=h)
        return 2 ** (1 - smoothness) / gamma(smoothness) * h**smoothness * kv(smoothness, h)
    return np.exp(np.negative(h, out=h), out=h)


@dataclass(frozen=True)
class Covariance:
    """A sum of structures of one family, plus a nugget."""

    family: str
    sills: tuple[float, ...]
    ranges: tuple[float, ...]
    nugget: float
    smoothness: float = 1.5

    @property
    def variance(self) -> float:
        return sum(self.sills) + self.nugget

    def between(self, distances: np.ndarray) -> np.ndarray:
        """Without the nugget, which only a place shares with itself."""
        total = None
        for sill, length in zip(self.sills, self.ranges, strict=True):
            term = correlation(self.family, distances * (1 / length), self.smoothness)
            term *= sill
            total = term if total is None else np.add(total, term, out=total)
        return np.zeros_like(distances) if total is None else total
