"""The distribution of a return level when the parameters are jointly normal.

Nothing is drawn at random, and no lane depends on another, so results do not depend on seeds, tiles
or workers. Quantiles come from the second-order reliability method (Breitung 1984), or from a
lattice where that fails. `level_shape` explains the units.
"""

import math

import numpy as np
from scipy.special import ndtri

from evgrid import lanes
from evgrid.compiled import inlined, kernel
from evgrid.lanes import WIDTH, Lanes, load, size, store
from evgrid.margins.level_cubature import NODE_COUNT, align_root, place_nodes, predictive, spread
from evgrid.margins.level_shape import (
    Vector,
    dot,
    geometry,
    level_of,
    moved,
    natural,
    times,
    vector_at,
)

# A Kronecker sequence, evenly spaced along the first axis, as vectors of eight points each.
_POINTS = 4096
_UNIFORM = np.outer([1 / _POINTS, *1.2207440846 ** -np.arange(1, 4)], np.arange(_POINTS) + 0.5) % 1
_LATTICE = ndtri(_UNIFORM).reshape(4, -1, WIDTH).swapaxes(0, 1).reshape(-1, WIDTH).astype("f4")
_ALIGNED_VARIATE = 4.6  # the 100-year level; fixed so that one period never affects another
_RATIO, _ROOT, _COVARIANCE, _ROWS = 4, 5, 21, 37  # of the table `sites`, which begins with the mean


@inlined
def _quantile(sites: np.ndarray, y: float, start: Vector, z: float, out: np.ndarray) -> None:
    mean, ratio, covariance = vector_at(sites, 0), load(sites, _RATIO), sites[_COVARIANCE:]
    _, old, _ = geometry(moved(mean, start, z), ratio, covariance, y)
    g, new, curvature = geometry(moved(mean, old, z), ratio, covariance, y)
    store(out, 0, (size(curvature) < 0.25) * (1.0 - (dot(g, old) < 0.995 * dot(g, new))))
    store(out, 1, level_of(natural(moved(mean, new, z + 0.5 * curvature), ratio), y))
    for lane in range(WIDTH):
        if not out[0, lane]:
            out[1, lane] = _counted_quantile(sites, lane, y, z)


@inlined
def _counted_quantile(sites: np.ndarray, lane: int, y: float, z: float) -> float:
    """For a very uncertain fit, whose level is too curved for a second-order method."""
    site = np.empty((_COVARIANCE, WIDTH), np.float32)
    for row in range(_COVARIANCE):
        store(site, row, lanes.filled(sites[row, lane]))
    levels = np.empty((_POINTS // WIDTH, WIDTH), np.float32)
    least, most = lanes.filled(np.inf), lanes.filled(-np.inf)
    for i in range(len(levels)):
        theta = moved(vector_at(site, 0), times(site[_ROOT:], vector_at(_LATTICE, i)), 1.0)
        level = level_of(natural(theta, load(site, _RATIO)), y)
        store(levels, i, level)
        least, most = lanes.smaller(level, least), lanes.larger(level, most)
    store(site, 0, least)
    store(site, 1, most)
    low, high = np.float64(site[0].min()), np.float64(site[1].max())
    wanted, flat = 0.5 * _POINTS * math.erfc(-z / math.sqrt(2)), levels.reshape(_POINTS)
    while high - low > 1e-6 * (1.0 + 0.2 * abs(high)):
        middle, below = np.float32(0.5 * (low + high)), np.int32(0)
        for i in range(_POINTS):
            below = np.int32(below + (flat[i] < middle))
        low, high = (np.float64(middle), high) if below < wanted else (low, np.float64(middle))
    return float(high)


@inlined
def _gather(
    means: np.ndarray, covariances: np.ndarray, logged: bool, sites: np.ndarray, units: np.ndarray
) -> None:
    """Up to `WIDTH` sites. `units` gets each one's base and scale, and its covariance in them."""
    for lane in range(WIDTH):
        site = min(lane, len(means) - 1)
        base, scale = np.exp(means[site, 0]) if logged else means[site, 0], np.exp(means[site, 1])
        units[lane, 4, 0], units[lane, 4, 1], per_unit = base, scale, 1.0 if logged else 1 / scale
        sites[2, lane], sites[3, lane] = means[site, 2], means[site, 3]
        sites[_RATIO, lane] = base / scale if logged else 0.0
        for i in range(4):
            for j in range(4):
                value = covariances[site, i, j] * (1.0 if i else per_unit)
                units[lane, i, j] = value if j else value * per_unit
                sites[_COVARIANCE + 4 * i + j, lane] = units[lane, i, j]


@kernel
def summarise_levels(
    means: np.ndarray,
    covariances: np.ndarray,
    logged: bool,
    variates: np.ndarray,
    z: float,
    out: np.ndarray,
) -> None:
    """Fill `out[statistic, period, site]`: median, lower, upper, sd and predictive.

    The bounds are the quantiles at normal deviates ∓z. All parameters must be finite.
    """
    sites, found = np.zeros((_ROWS, WIDTH), np.float32), np.empty((7, WIDTH), np.float32)
    all_nodes, room = np.empty((2, 4 * NODE_COUNT, WIDTH), np.float32)
    units, root = np.empty((WIDTH, 5, 4)), np.zeros((4, 4))
    for first in range(0, len(means), WIDTH):
        last = first + WIDTH
        _gather(means[first:last], covariances[first:last], logged, sites, units)
        mean, ratio, covariance = vector_at(sites, 0), load(sites, _RATIO), sites[_COVARIANCE:]
        gradient = geometry(mean, ratio, covariance, _ALIGNED_VARIATE)[0]
        for k in range(4):
            store(found, k, gradient[k])
        for lane in range(WIDTH):
            align_root(units[lane], found[:, lane], root)
            for k in range(16):
                sites[_ROOT + k, lane] = root[k // 4, k % 4]
        has_rate: Lanes = load(covariance, 15) > 0.0
        nodes = all_nodes[: NODE_COUNT * (4 if lanes.any_of(has_rate) else 2)]
        place_nodes(mean, ratio, sites[_ROOT:], nodes)
        for period, y in enumerate(variates):
            _, direction, curvature = geometry(mean, ratio, covariance, y)
            median = level_of(natural(moved(mean, direction, 0.5 * curvature), ratio), y)
            average, sd = spread(nodes, 1.0 - has_rate, y, median)
            store(found, 0, median)
            store(found, 3, sd)
            store(found, 4, predictive(nodes, 1.0 - has_rate, y, average, sd, room))
            for side in range(2):
                _quantile(sites, y, direction, z if side else -z, found[5:])
                store(found, 1 + side, load(found, 6))
            for lane in range(min(WIDTH, len(means) - first)):
                base, scale = units[lane, 4, 0], units[lane, 4, 1]
                for k in range(5):
                    out[k, period, first + lane] = base * (k != 3) + scale * found[k, lane]
