"""A return level as a function of the parameters, for eight sites at once.

θ = (a, log σ, ξ, log λ). `a` is the location or the threshold, or its logarithm, and λ counts
blocks or peaks a year. In both models the annual maximum's quantile at Gumbel variate y is
a + σ·(exp(ξw) − 1)/ξ, with w = y + log λ.

So that single precision suffices, levels count from the mean base in units of the mean scale, and
the first two parameters from their means. `ratio` is the base over the scale if the base is logged,
and else 0.
"""

import numpy as np

from evgrid import lanes
from evgrid.compiled import inlined
from evgrid.lanes import Lanes, load, size, where

Vector = tuple[Lanes, Lanes, Lanes, Lanes]
_SERIES_BELOW = 0.25


@inlined
def growth(shape: Lanes, w: Lanes) -> Lanes:
    u = shape * w
    series = 1 + u * (1 / 2 + u * (1 / 6 + u * (1 / 24 + u * (1 / 120 + u * (1 / 720)))))
    return where(size(u) < _SERIES_BELOW, w * series, (lanes.exp(u) - 1.0) / shape)


@inlined
def natural(theta: Vector, ratio: Lanes) -> Vector:
    """With the base and the scale themselves."""
    base = where(ratio, ratio * growth(1.0, theta[0]), theta[0])
    return base, lanes.exp(theta[1]), theta[2], theta[3]


@inlined
def level_of(parameters: Vector, y: float) -> Lanes:
    base, scale, shape, log_rate = parameters
    return base + scale * growth(shape, y + log_rate)


@inlined
def moved(theta: Vector, direction: Vector, z: Lanes) -> Vector:
    a, b, c, d = direction
    return theta[0] + z * a, theta[1] + z * b, theta[2] + z * c, theta[3] + z * d


@inlined
def dot(a: Vector, b: Vector) -> Lanes:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@inlined
def vector_at(table: np.ndarray, index: int) -> Vector:
    """Of a table that has four rows to a vector."""
    at = 4 * index
    return load(table, at), load(table, at + 1), load(table, at + 2), load(table, at + 3)


@inlined
def times(matrix: np.ndarray, x: Vector) -> Vector:
    a, b = dot(vector_at(matrix, 0), x), dot(vector_at(matrix, 1), x)
    return a, b, dot(vector_at(matrix, 2), x), dot(vector_at(matrix, 3), x)


@inlined
def geometry(
    theta: Vector, ratio: Lanes, covariance: np.ndarray, y: float
) -> tuple[Vector, Vector, Lanes]:
    """The level's gradient, its steepest ascent of one deviation, and the curvature across it."""
    bend, scale = ratio * lanes.exp(theta[0]), lanes.exp(theta[1])
    shape, w = theta[2], y + theta[3]
    grown, u = growth(shape, w), shape * w
    power, is_small = 1.0 + shape * grown, size(u) < _SERIES_BELOW
    series = 1 / 2 + u * (1 / 3 + u * (1 / 8 + u * (1 / 30 + u * (1 / 144))))
    first = where(is_small, w * w * series, (w * power - grown) / shape)
    series = 1 / 3 + u * (1 / 4 + u * (1 / 10 + u * (1 / 36)))
    second = where(is_small, w * w * w * series, (w * w * power - 2.0 * first) / shape)
    g = (where(ratio, bend, 1.0), scale * grown, scale * first, scale * power)
    d = times(covariance, g)
    variance = dot(g, d)
    k = where(variance > 1e-30, 1.0 / lanes.root(variance), 0.0)
    d0, d1, d2, d3 = d[0] * k, d[1] * k, d[2] * k, d[3] * k
    _, c11, c12, c13 = vector_at(covariance, 1)
    _, _, c22, c23 = vector_at(covariance, 2)
    curvature = (
        bend * (load(covariance, 0) - d0 * d0)
        + g[1] * (c11 - d1 * d1)
        + scale * second * (c22 - d2 * d2)
        + shape * g[3] * (load(covariance, 15) - d3 * d3)
        + 2.0 * g[2] * (c12 - d1 * d2)
        + 2.0 * g[3] * (c13 - d1 * d3 + w * (c23 - d2 * d3))
    )
    return g, (d0, d1, d2, d3), curvature * k
