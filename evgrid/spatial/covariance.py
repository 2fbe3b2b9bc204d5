"""Isotropic covariance functions."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gamma, kv

from evgrid.compiled import kernel, vector_exp, vector_log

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


@kernel
def _powered(
    distances: np.ndarray,
    contrasts: np.ndarray,
    stretch: float,
    structures: np.ndarray,
    out: np.ndarray,
) -> None:
    logs = np.empty(distances.shape[1])
    for row in range(distances.shape[0]):
        across, up, total = distances[row], contrasts[row], out[row]
        for i in range(logs.size):
            logs[i] = 0.5 * vector_log(across[i] ** 2 + (stretch * up[i]) ** 2 + 1e-60)
        for k in range(structures.shape[1]):
            sill, log_range, power = structures[0, k], np.log(structures[1, k]), structures[2, k]
            for i in range(logs.size):
                exponent = vector_exp(power * (logs[i] - log_range))
                # Numbers near underflow would slow every later product a hundredfold.
                total[i] += sill * vector_exp(-(exponent if exponent < 60.0 else 60.0))


@dataclass(frozen=True)
class Covariance:
    """A sum of structures of one family, plus a nugget.

    The family "powered" is exp(−hᵖ), which runs from rough to smooth as its `powers` near 2. In it
    alone, places also lie `stretch` km apart for each unit of contrast in their covariates.
    """

    family: str
    sills: tuple[float, ...]
    ranges: tuple[float, ...]
    nugget: float
    smoothness: float = 1.5
    powers: tuple[float, ...] = ()
    stretch: float = 0.0

    @property
    def variance(self) -> float:
        return sum(self.sills) + self.nugget

    def between(self, distances: np.ndarray, contrasts: np.ndarray | None = None) -> np.ndarray:
        """Without the nugget, which only a place shares with itself."""
        if self.family == "powered":
            out = np.zeros(distances.shape)
            structures = np.array([self.sills, self.ranges, self.powers], float)
            _powered(
                distances,
                distances if contrasts is None else contrasts,
                self.stretch,
                structures,
                out,
            )
            return out
        total = None
        for sill, length in zip(self.sills, self.ranges, strict=True):
            term = correlation(self.family, distances * (1 / length), self.smoothness)
            term *= sill
            total = term if total is None else np.add(total, term, out=total)
        return np.zeros_like(distances) if total is None else total
