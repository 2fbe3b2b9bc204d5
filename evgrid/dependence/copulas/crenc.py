"""The CrEnC copula of Ortego (2014): the least informative one with given moments.

Its density is a(u)·b(v)·exp(Σ αⱼ·Tⱼ(u, v)). Sinkhorn's scaling finds the a and b that make the
margins uniform, on cells that shrink towards the edges, where rare events lie.
"""

import math
from typing import NamedTuple

import numpy as np

from evgrid.compiled import inlined, kernel, summing_kernel, vector_exp

MOMENTS = ("spearman", "blest", "symmetrised-blest", "gini", "blomqvist", "footrule", "kendall")
CELLS = 128
LARGEST_WEIGHT = 12.0
_TOLERANCE, _MOST_SWEEPS = 1e-8, 1000
Weights = tuple[float, float, float, float, float, float, float]


class Scaling(NamedTuple):
    """One copula on the cells. It is overwritten by the next, for which it is the start."""

    edges: np.ndarray
    factors: np.ndarray  # a and b
    kernel: np.ndarray
    cumulative: np.ndarray  # C, at the edges

    @classmethod
    def blank(cls, cells: int = CELLS) -> "Scaling":
        edges = np.sin(np.linspace(0, np.pi / 2, cells + 1)) ** 2
        return cls(edges, np.ones((2, cells)), np.ones((cells, cells)), np.outer(edges, edges))

    @property
    def masses(self) -> np.ndarray:
        return np.outer(*(self.factors * np.diff(self.edges))) * self.kernel


@inlined
def _weighted(alpha: Weights, u: float, v: float, copula: float) -> float:
    """Σ αⱼ·Tⱼ."""
    apart = abs(u - v)
    return (
        alpha[0] * (12 * u * v - 3)
        + alpha[1] * (2 - 12 * (1 - u) ** 2 * v)
        + alpha[2] * (6 * u * v * (4 - u - v) - 4)
        + alpha[3] * 2 * (abs(u + v - 1) - apart)
        + alpha[4] * (1.0 if (u > 0.5) == (v > 0.5) else -1.0)
        + alpha[5] * (1 - 3 * apart)
        + alpha[6] * (4 * copula - 1)
    )


@summing_kernel
def _fill(weights: np.ndarray, scaling: Scaling) -> None:
    alpha = (weights[0], weights[1], weights[2], weights[3], weights[4], weights[5], weights[6])
    edges = scaling.edges
    for i in range(edges.size - 1):
        u, row = (edges[i] + edges[i + 1]) / 2, scaling.kernel[i]
        below, above = scaling.cumulative[i], scaling.cumulative[i + 1]
        for k in range(row.size):
            copula = (below[k] + below[k + 1] + above[k] + above[k + 1]) / 4
            row[k] = vector_exp(_weighted(alpha, u, (edges[k] + edges[k + 1]) / 2, copula))


@summing_kernel
def _sweep(scaling: Scaling, across: np.ndarray, down: np.ndarray) -> float:
    """Rescale the rows and then the columns, and return how far the columns were off."""
    edges, a, b, error = scaling.edges, scaling.factors[0], scaling.factors[1], 0.0
    for k in range(b.size):
        across[k], down[k] = b[k] * (edges[k + 1] - edges[k]), 0.0
    for i in range(a.size):
        row, total = scaling.kernel[i], 0.0
        for k in range(b.size):
            total += row[k] * across[k]
        a[i] = 1 / total
        share = a[i] * (edges[i + 1] - edges[i])
        for k in range(b.size):
            down[k] += share * row[k]
    for k in range(b.size):
        error = max(error, abs(b[k] * down[k] - 1))
        b[k] = 1 / down[k]
    return error


@summing_kernel
def _accumulate(scaling: Scaling, columns: np.ndarray) -> float:
    """Renew C, and return its largest change."""
    edges, change = scaling.edges, 0.0
    for k in range(columns.size):
        columns[k] = scaling.factors[1, k] * (edges[k + 1] - edges[k])
    for i in range(columns.size):
        share, total = scaling.factors[0, i] * (edges[i + 1] - edges[i]), 0.0
        row, below, above = scaling.kernel[i], scaling.cumulative[i], scaling.cumulative[i + 1]
        for k in range(columns.size):
            total += share * row[k] * columns[k]
            change = max(change, abs(below[k + 1] + total - above[k + 1]))
            above[k + 1] = below[k + 1] + total
    return change


@kernel
def normalise(weights: np.ndarray, scaling: Scaling) -> bool:
    """False if it does not settle. Kendall's moment holds C itself, so that is iterated too."""
    across, down = np.empty(len(scaling.kernel)), np.empty(len(scaling.kernel))
    _fill(weights, scaling)
    middle = scaling.factors[1, across.size // 2]
    for k in range(across.size):  # only a·b matters, and from copula to copula they drift apart
        scaling.factors[1, k] /= middle
    for sweep in range(_MOST_SWEEPS):
        settled = _sweep(scaling, across, down) < _TOLERANCE
        if settled or (weights[6] != 0 and sweep % 4 == 3):
            change = _accumulate(scaling, across)
            if settled and (weights[6] == 0 or change < _TOLERANCE):
                return True
            _fill(weights, scaling)
    return False


@inlined
def _place(edges: np.ndarray, u: float) -> tuple[int, float]:
    """The cell of `u`, and how far across it."""
    cells = edges.size - 1
    cell = min(int(math.asin(math.sqrt(u)) * cells * 2 / math.pi), cells - 1)
    return cell, (u - edges[cell]) / (edges[cell + 1] - edges[cell])


@kernel
def _interpolated(table: np.ndarray, edges: np.ndarray, u: float, v: float) -> float:
    (i, s), (k, t) = _place(edges, u), _place(edges, v)
    below = (1 - t) * table[i, k] + t * table[i, k + 1]
    return (1 - s) * below + s * ((1 - t) * table[i + 1, k] + t * table[i + 1, k + 1])


@kernel
def _log_factor(factors: np.ndarray, edges: np.ndarray, u: float) -> float:
    """Linear between the cells' centres."""
    cell, share = _place(edges, u)
    i = min(max(cell - (share < 0.5), 0), factors.size - 2)
    t = (2 * u - edges[i] - edges[i + 1]) / (edges[i + 2] - edges[i])
    return (1 - t) * math.log(factors[i]) + t * math.log(factors[i + 1])


@kernel
def log_likelihood(weights: np.ndarray, scaling: Scaling, pairs: np.ndarray) -> float:
    """Of (u, v) over (2, event)."""
    if not normalise(weights, scaling):
        for k in range(len(scaling.kernel)):  # the next must not start from a failure
            scaling.factors[1, k] = 1.0
        normalise(np.zeros(weights.size), scaling)
        return -np.inf
    alpha = (weights[0], weights[1], weights[2], weights[3], weights[4], weights[5], weights[6])
    edges, total = scaling.edges, 0.0
    for i in range(pairs.shape[1]):
        u, v = pairs[0, i], pairs[1, i]
        total += _weighted(alpha, u, v, _interpolated(scaling.cumulative, edges, u, v))
        total += _log_factor(scaling.factors[0], edges, u)
        total += _log_factor(scaling.factors[1], edges, v)
    return total


@kernel
def _look_up(tables: np.ndarray, edges: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    out = np.full(u.shape, np.nan)
    for row in range(len(u)):
        for j in range(u.shape[1]):
            if 0 <= u[row, j] <= 1 and 0 <= v[row, j] <= 1:
                out[row, j] = _interpolated(tables[row], edges, u[row, j], v[row, j])
    return out


class Crenc:
    """Copulas for `weights` over (copula, moment). Points are over (copula, point)."""

    def __init__(self, weights: np.ndarray, cells: int = CELLS) -> None:
        scaling = Scaling.blank(cells)
        self.edges, self._above = scaling.edges, np.zeros((len(weights), cells + 1, cells + 1))
        for row in np.argsort(weights.sum(axis=1)):  # each starts from one like it
            normalise(np.array(weights[row], float), scaling)
            masses = scaling.masses
            # Summed from the top, so that the chance of a rare corner keeps its digits.
            self._above[row, 1:, 1:] = masses[::-1, ::-1].cumsum(axis=0).cumsum(axis=1)

    def both_above(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """From the chances that each is above its level."""
        shape = np.broadcast_shapes((len(self._above), 1), first.shape, second.shape)
        chances = (np.array(np.broadcast_to(a, shape), float, order="C") for a in (first, second))
        return _look_up(self._above, self.edges, *chances)

    def kendall_tau(self) -> np.ndarray:
        taus = []
        for row, table in enumerate(self._above):
            centres = (table[1:, 1:] + table[:-1, 1:] + table[1:, :-1] + table[:-1, :-1]) / 4
            taus.append(4 * np.sum(centres * self._masses(row)) - 1)
        return np.array(taus)

    def draw(self, row: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """The chances above, 1 − u and 1 − v, over (2, count)."""
        masses = self._masses(row)
        totals = masses.clip(0).cumsum()
        chosen = np.searchsorted(totals, rng.uniform(0, totals[-1], count))
        cells = np.array(np.unravel_index(chosen, masses.shape))
        return self.edges[cells] + rng.uniform(size=cells.shape) * np.diff(self.edges)[cells]

    def _masses(self, row: int) -> np.ndarray:
        return np.diff(np.diff(self._above[row], axis=0), axis=1)
