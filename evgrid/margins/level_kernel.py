"""The distribution of a return level when the parameters are jointly normal.

The parameters are θ = (a, log σ, ξ, log λ). `a` is the location or the threshold, or its
logarithm, and λ counts blocks or peaks a year. In both models the annual maximum's quantile at
Gumbel variate y is a + σ·(exp(ξw) − 1)/ξ, with w = y + log λ.

Nothing is drawn at random, so results do not depend on seeds, tiles or workers. Quantiles come
from the second-order reliability method (Breitung 1984), or from a lattice where that fails.
The standard deviation and the predictive level come from a cubature whose fine axis follows the
level's gradient.
"""

import itertools
import math

import numpy as np
from scipy.special import ndtri

from evgrid.compiled import inlined, kernel, summing_kernel, vector_exp, vector_log

Vector = tuple[float, float, float, float]

_AXIS, _AXIS_WEIGHTS = np.polynomial.hermite_e.hermegauss(8)
# Half of the nodes suffice when λ is known: the two halves differ in the last coordinate alone.
_NODES = np.array(list(itertools.product([1, -1], [1, -1], [1, -1], _AXIS)))[:, ::-1].T.copy()
_WEIGHTS = np.tile(_AXIS_WEIGHTS / _AXIS_WEIGHTS.sum(), 8)
# A Kronecker sequence, evenly spaced along the first axis.
_LATTICE = ndtri(np.outer([1 / 4096, *1.2207440846 ** -np.arange(1, 4)], np.arange(4096) + 0.5) % 1)
_ALIGNED_VARIATE = 4.6  # the 100-year level; fixed so that one period never affects another


@inlined
def _growth(shape: float, w: float) -> float:
    u = shape * w
    series = w * (1 + u * (1 / 2 + u * (1 / 6 + u * (1 / 24))))
    return series if abs(u) < 1e-3 else (vector_exp(u) - 1.0) / shape


@inlined
def _level(theta: Vector, y: float, logged: bool) -> float:
    base = vector_exp(theta[0]) if logged else theta[0]
    return base + vector_exp(theta[1]) * _growth(theta[2], y + theta[3])


@inlined
def _moved(theta: Vector, direction: Vector, z: float) -> Vector:
    a, b, c, d = direction
    return theta[0] + z * a, theta[1] + z * b, theta[2] + z * c, theta[3] + z * d


@kernel
def _geometry(
    theta: Vector, cov: np.ndarray, y: float, logged: bool
) -> tuple[Vector, Vector, float]:
    """The level's gradient, its steepest ascent of one deviation, and the curvature across it."""
    base = vector_exp(theta[0]) if logged else 1.0
    scale, shape, w = vector_exp(theta[1]), theta[2], y + theta[3]
    growth, u = _growth(shape, w), shape * w
    power = 1.0 + shape * growth
    if abs(u) < 1e-2:
        first, second = w * w * (1 / 2 + u * (1 / 3 + u / 8)), w * w * w * (1 / 3 + u / 4)
    else:
        first = (w * power - growth) / shape
        second = (w * w * power - 2.0 * first) / shape
    g = (base, scale * growth, scale * first, scale * power)
    d0 = cov[0, 0] * g[0] + cov[0, 1] * g[1] + cov[0, 2] * g[2] + cov[0, 3] * g[3]
    d1 = cov[1, 0] * g[0] + cov[1, 1] * g[1] + cov[1, 2] * g[2] + cov[1, 3] * g[3]
    d2 = cov[2, 0] * g[0] + cov[2, 1] * g[1] + cov[2, 2] * g[2] + cov[2, 3] * g[3]
    d3 = cov[3, 0] * g[0] + cov[3, 1] * g[1] + cov[3, 2] * g[2] + cov[3, 3] * g[3]
    variance = g[0] * d0 + g[1] * d1 + g[2] * d2 + g[3] * d3
    k = 1.0 / np.sqrt(variance) if variance > 0.0 else 0.0
    d0, d1, d2, d3 = d0 * k, d1 * k, d2 * k, d3 * k
    curvature = (
        (base if logged else 0.0) * (cov[0, 0] - d0 * d0)
        + g[1] * (cov[1, 1] - d1 * d1)
        + scale * second * (cov[2, 2] - d2 * d2)
        + shape * g[3] * (cov[3, 3] - d3 * d3)
        + 2.0 * g[2] * (cov[1, 2] - d1 * d2)
        + 2.0 * g[3] * (cov[1, 3] - d1 * d3 + w * (cov[2, 3] - d2 * d3))
    )
    return g, (d0, d1, d2, d3), curvature * k


@inlined
def _quantile(
    mean: Vector, cov: np.ndarray, root: np.ndarray, y: float, logged: bool, start: Vector, z: float
) -> float:
    _, old, _ = _geometry(_moved(mean, start, z), cov, y, logged)
    g, new, curvature = _geometry(_moved(mean, old, z), cov, y, logged)
    before = g[0] * old[0] + g[1] * old[1] + g[2] * old[2] + g[3] * old[3]
    after = g[0] * new[0] + g[1] * new[1] + g[2] * new[2] + g[3] * new[3]
    if abs(curvature) < 0.25 and before >= 0.995 * after:
        return _level(_moved(mean, new, z + 0.5 * curvature), y, logged)
    return _counted_quantile(mean, root, y, logged, z)


@summing_kernel
def _counted_quantile(mean: Vector, root: np.ndarray, y: float, logged: bool, z: float) -> float:
    """For very uncertain fits, whose level is too curved for a second-order method."""
    size = _LATTICE.shape[1]
    nodes, levels = np.empty((4, size)), np.empty(size)
    _place_nodes(mean, root, logged, _LATTICE, size, nodes)
    for i in range(size):
        levels[i] = nodes[0, i] + nodes[1, i] * _growth(nodes[2, i], y + nodes[3, i])
    low, high, wanted = levels.min(), levels.max(), 0.5 * size * math.erfc(-z / math.sqrt(2))
    while high - low > 1e-6 * np.exp(mean[1]) + 1e-14 * abs(high):
        middle, below = 0.5 * (low + high), 0
        for i in range(size):
            below += levels[i] < middle
        low, high = (middle, high) if below < wanted else (low, middle)
    return float(high)


@kernel
def _aligned_root(cov: np.ndarray, gradient: Vector, root: np.ndarray) -> None:
    """A square root of `cov` whose first column is the direction of `gradient`'s ascent."""
    for j in range(4):
        for i in range(4):
            rest = cov[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            if i == j:
                root[j, j] = np.sqrt(rest) if rest > 1e-14 * cov[j, j] else 0.0
            else:
                root[i, j] = rest / root[j, j] if i > j and root[j, j] > 0.0 else 0.0
    for j in range(1, 4):  # Givens rotations move each column's share into the first
        along = across = 0.0
        for i in range(4):
            along, across = along + gradient[i] * root[i, 0], across + gradient[i] * root[i, j]
        norm = np.sqrt(along * along + across * across)
        if across != 0.0:
            cos, sin = along / norm, across / norm
            for i in range(4):
                a, b = root[i, 0], root[i, j]
                root[i, 0], root[i, j] = cos * a + sin * b, cos * b - sin * a


@summing_kernel
def _place_nodes(
    mean: Vector, root: np.ndarray, logged: bool, unit: np.ndarray, n: int, nodes: np.ndarray
) -> None:
    for k in range(4):
        centre, r0, r1, r2, r3 = mean[k], root[k, 0], root[k, 1], root[k, 2], root[k, 3]
        row, exponentiate = nodes[k], k == 1 or (k == 0 and logged)
        for i in range(n):
            x = centre + r0 * unit[0, i] + r1 * unit[1, i] + r2 * unit[2, i] + r3 * unit[3, i]
            row[i] = vector_exp(x) if exponentiate else x


@summing_kernel
def _spread(nodes: np.ndarray, n: int, y: float, centre: float) -> tuple[float, float]:
    """The level's mean and standard deviation."""
    total = squares = 0.0
    for i in range(n):
        level = nodes[0, i] + nodes[1, i] * _growth(nodes[2, i], y + nodes[3, i]) - centre
        total += _WEIGHTS[i] * level
        squares += _WEIGHTS[i] * level * level
    total, squares = total * 8 / n, squares * 8 / n
    return centre + total, np.sqrt(max(squares - total * total, 0.0))


@summing_kernel
def _exceedance(nodes: np.ndarray, n: int, level: float) -> tuple[float, float]:
    """The mean annual chance of exceeding `level`, and the mean density there."""
    chance = density = 0.0
    for i in range(n):
        shape = nodes[2, i] if abs(nodes[2, i]) > 1e-8 else 1e-8
        t = 1.0 + shape * (level - nodes[0, i]) / nodes[1, i]
        t = t if t > 1e-100 else 1e-100
        rate = vector_exp(nodes[3, i] - vector_log(t) / shape)
        rate = rate if rate < 600.0 else 600.0
        below = vector_exp(-rate)
        chance += _WEIGHTS[i] * (1.0 - below)
        density += _WEIGHTS[i] * below * rate / (t * nodes[1, i])
    return chance * 8 / n, density * 8 / n


@inlined
def _predictive(nodes: np.ndarray, n: int, y: float, level: float, sd: float) -> float:
    """Newton's method on the log chance, kept inside a bracket."""
    target = -np.expm1(-np.exp(-y))
    low, high = level - 10.0 * sd, level + 1e3 * sd
    small = 0.01 * nodes[1, 3]  # of a typical scale
    for step in range(200):
        chance, density = _exceedance(nodes, n, level)
        low, high = (level, high) if chance > target else (low, level)
        miss = np.log(chance / target)
        proposal = level + miss * chance / density
        if abs(miss) < 3e-3 and abs(proposal - level) < small:
            return proposal
        if not high - low > 1e-4 * small:
            break
        level = proposal if low < proposal < high and step < 8 else 0.5 * (low + high)
    return level


@kernel
def summarise_levels(
    means: np.ndarray,
    covariances: np.ndarray,
    logged: bool,
    variates: np.ndarray,
    z: float,
    plug_in: bool,
    out: np.ndarray,
) -> None:
    """Fill `out[statistic, period, site]`: estimate, lower, upper, sd and predictive.

    The bounds are the quantiles at normal deviates ∓z. Sites with NaN parameters are skipped.
    """
    root, nodes = np.zeros((4, 4)), np.empty((4, _WEIGHTS.size))
    for site in range(means.shape[0]):
        mean = (means[site, 0], means[site, 1], means[site, 2], means[site, 3])
        cov = covariances[site]
        if not np.isfinite(mean[0] + mean[1] + mean[2] + mean[3] + cov[1, 1] + cov[2, 2]):
            continue
        n = _WEIGHTS.size if cov[3, 3] > 0.0 else _WEIGHTS.size // 2
        _aligned_root(cov, _geometry(mean, cov, _ALIGNED_VARIATE, logged)[0], root)
        _place_nodes(mean, root, logged, _NODES, n, nodes)
        for period in range(variates.size):
            y = variates[period]
            _, direction, curvature = _geometry(mean, cov, y, logged)
            shift = 0.0 if plug_in else 0.5 * curvature
            estimate = _level(_moved(mean, direction, shift), y, logged)
            average, sd = _spread(nodes, n, y, estimate)
            out[0, period, site] = estimate
            out[1, period, site] = min(
                _quantile(mean, cov, root, y, logged, direction, -z), estimate
            )
            out[2, period, site] = max(
                _quantile(mean, cov, root, y, logged, direction, z), estimate
            )
            out[3, period, site] = sd
            out[4, period, site] = _predictive(nodes, n, y, average, sd)
