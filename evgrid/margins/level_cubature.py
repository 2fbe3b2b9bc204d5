"""A level's standard deviation and its predictive value, by a cubature whose fine axis follows
the level's gradient."""

from itertools import product

import numpy as np

from evgrid import lanes
from evgrid.compiled import inlined
from evgrid.lanes import Lanes, larger, size, smaller, store, where
from evgrid.margins.level_shape import Vector, growth, level_of, moved, natural, times, vector_at

_AXIS, _AXIS_WEIGHTS = np.polynomial.hermite_e.hermegauss(8)
# Half of the nodes suffice when λ is known: the two halves differ in the last coordinate alone.
_NODES = np.array([node[::-1] for node in product([1, -1], [1, -1], [1, -1], _AXIS)], np.float32)
_WEIGHTS = np.tile(_AXIS_WEIGHTS / _AXIS_WEIGHTS.sum(), 8).astype(np.float32)
NODE_COUNT = len(_NODES)
_VAST = 1e18  # single precision holds its square


@inlined
def align_root(cov: np.ndarray, gradient: np.ndarray, root: np.ndarray) -> None:
    """For one site, a square root of `cov` whose first column is `gradient`'s ascent."""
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


@inlined
def place_nodes(mean: Vector, ratio: Lanes, roots: np.ndarray, nodes: np.ndarray) -> None:
    for i in range(len(nodes) // 4):
        unit = (_NODES[i, 0], _NODES[i, 1], _NODES[i, 2], _NODES[i, 3])
        parameters = natural(moved(mean, times(roots, unit), 1.0), ratio)
        for k in range(4):
            store(nodes, 4 * i + k, parameters[k])


@inlined
def _weight(node: int, is_halved: Lanes) -> Lanes:
    """A site that needs half of the nodes has the same sums whatever the others need."""
    share = where(is_halved, 0.25 if node < NODE_COUNT // 2 else 0.0, 0.125)
    return _WEIGHTS[node] * share


@inlined
def spread(nodes: np.ndarray, is_halved: Lanes, y: float, centre: Lanes) -> tuple[Lanes, Lanes]:
    """The level's mean and standard deviation."""
    total = squares = lanes.filled(0.0)
    for i in range(len(nodes) // 4):
        gap = larger(smaller(level_of(vector_at(nodes, i), y) - centre, _VAST), -_VAST)
        weighted = _weight(i, is_halved) * gap
        total, squares = total + weighted, squares + weighted * gap
    return centre + total, lanes.root(larger(squares - total * total, 0.0))


@inlined
def _exceedance(
    nodes: np.ndarray, is_halved: Lanes, level: Lanes, room: np.ndarray
) -> tuple[Lanes, Lanes]:
    """The mean annual chance of exceeding `level`, and the mean density there.

    Two short loops spill fewer registers than one long one.
    """
    for i in range(len(nodes) // 4):
        base, scale, shape, log_rate = vector_at(nodes, i)
        shape = where(size(shape) > 1e-8, shape, 1e-8)
        u = smaller(shape * (level - base) / scale, 1e30)
        t = 1.0 + u
        slope = 1.0 / (t * scale)
        log = where(t > 0.0, lanes.log(t) + (u - (t - 1.0)) * slope * scale, -230.0)
        store(room, 2 * i, smaller(log_rate - log / shape, 3.5))
        store(room, 2 * i + 1, where(t > 0.0, slope, 0.0))
    chance = density = lanes.filled(0.0)
    for i in range(len(nodes) // 4):
        rate, weight = lanes.exp(lanes.load(room, 2 * i)), _weight(i, is_halved)
        above = growth(-1.0, rate)
        chance += weight * above
        density += weight * (1.0 - above) * rate * lanes.load(room, 2 * i + 1)
    return chance, density


@inlined
def predictive(
    nodes: np.ndarray, is_halved: Lanes, y: float, level: Lanes, sd: Lanes, room: np.ndarray
) -> Lanes:
    """Newton's method on the log chance, kept inside a bracket."""
    target, going = -np.expm1(-np.exp(-y)), lanes.filled(1.0)
    low, high = level - 10.0 * sd, level + 1e3 * sd
    for step in range(200):
        chance, density = _exceedance(nodes, is_halved, level, room)
        low, high = where(chance > target, level, low), where(chance > target, high, level)
        miss = lanes.log(larger(chance / target, 1e-30))
        proposal, small = level + miss * chance / density, 0.01 + 1e-5 * size(level)
        arrived = going * (size(miss) < 3e-3) * (size(proposal - level) < small)
        going = (going - arrived) * (high - low > 1e-6 * (1.0 + size(level)))
        trusted = (proposal > low) * (proposal < high) * (1.0 if step < 8 else 0.0)
        level = where(arrived + going * trusted, proposal, where(going, 0.5 * (low + high), level))
        if not lanes.any_of(going):
            break
    return level
