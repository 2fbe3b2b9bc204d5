"""Isotropic covariance functions."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import gammaln, kve

from evgrid.compiled import kernel, vector_exp, vector_log

FAMILIES = ("exponential", "matern", "spherical", "gaussian")
# A table has 32 cubics for each power of two of the squared distance, from a millimetre up.
_PIECE_BITS, _LEAST_POWER, _POWERS = 5, -40, 80
_FIRST_PIECE = (1023 + _LEAST_POWER) << _PIECE_BITS


def matern(h: np.ndarray, order: float, lowered: int = 0) -> np.ndarray:
    """With the Bessel function `lowered` by 1, it is minus the slope in `h`."""
    # Nearer than this the Bessel function of a high order overflows, and the value is 1 anyway.
    h = np.asarray(h, float).clip(10 ** (-200 / max(order, 1)), 1e4)
    return 2 * np.exp(order * np.log(h / 2) - h - gammaln(order)) * kve(order - lowered, h)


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
        return matern(h, smoothness)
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


@kernel
def _from_table(
    distances: np.ndarray, contrasts: np.ndarray, stretch: float, table: np.ndarray, out: np.ndarray
) -> None:
    """A number's leading bits name its piece, and the rest say where it lies in it."""
    rest = 52 - _PIECE_BITS
    for row in range(distances.shape[0]):
        across, up, total = distances[row], contrasts[row], out[row]
        for i in range(total.size):
            square = across[i] ** 2 + (stretch * up[i]) ** 2 + 2.0**_LEAST_POWER
            bits = np.float64(square).view(np.int64)
            piece = np.uint64(min((bits >> rest) - _FIRST_PIECE, table.shape[0] - 1))
            t = (bits & ((1 << rest) - 1)) * 2.0**-rest
            high = table[piece, 2] + t * table[piece, 3]
            total[i] = table[piece, 0] + t * (table[piece, 1] + t * high)


@lru_cache(32)
def _table(structures: tuple[tuple[float, ...], ...]) -> np.ndarray:
    """Over (piece, power of t), through Chebyshev's nodes. It errs by under 1e-9 of the sill."""
    nodes, pieces = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2, 2**_PIECE_BITS
    power, piece = np.divmod(np.arange(_POWERS * pieces)[:, None], pieces)
    squares = 2.0 ** (power + _LEAST_POWER) * (1 + (piece + nodes) / pieces)
    distances, values = np.sqrt(squares), np.zeros(squares.shape)
    _powered(distances, distances, 0.0, np.array(structures), values)
    return values @ np.linalg.inv(np.vander(nodes, increasing=True)).T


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

    def tabled(self, distances: np.ndarray, contrasts: np.ndarray | None) -> np.ndarray:
        """As `between`, to within a millimetre's distance, for one that is used again and again."""
        if self.family != "powered":
            return self.between(distances)
        table, out = _table((self.sills, self.ranges, self.powers)), np.empty(distances.shape)
        _from_table(
            distances, distances if contrasts is None else contrasts, self.stretch, table, out
        )
        return out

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
