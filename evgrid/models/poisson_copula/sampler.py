"""The posterior density of one or two GPD margins and their copula, and Metropolis chains on it.

A *point* is each margin's ξ and log β, and then log δ for Gumbel's copula, or CrEnC's weights.
"""

import math
from typing import NamedTuple

import numpy as np

from evgrid.compiled import inlined, kernel, summing_kernel, vector_log
from evgrid.dependence.copulas import crenc
from evgrid.dependence.copulas.families import GUMBEL, exponent

TAPER, DEGREES = 0.05, 6.0


class Problem(NamedTuple):
    excesses: np.ndarray  # over (margin, event), with the `joint` events first
    counts: np.ndarray
    joint: int
    regions: np.ndarray
    log_deltas: np.ndarray  # the ends of the prior; empty unless the copula is Gumbel's
    moments: np.ndarray  # those of CrEnC that are in use


@inlined
def _smoothstep(depth: float) -> float:
    return 0.0 if not depth > 0 else 1.0 if depth > 1 else depth * depth * (3 - 2 * depth)


@kernel
def prior_height(region: np.ndarray, shape: float, scale: float) -> float:
    """1 well inside the region, and falling smoothly to 0 at its edges."""
    across = (shape - region[0, 0]) / (region[0, -1] - region[0, 0])
    if not 0 < across < 1:
        return 0.0
    node = min(int(across * (region.shape[1] - 1)), region.shape[1] - 2)
    share = across * (region.shape[1] - 1) - node
    low = (1 - share) * region[1, node] + share * region[1, node + 1]
    high = (1 - share) * region[2, node] + share * region[2, node + 1]
    if not low < scale < high:
        return 0.0
    # A small β is no edge case: wind's is a tenth of rain's. So that taper is relative too.
    rim = TAPER * (high - low)
    height = _smoothstep((scale - low) / min(rim, low)) * _smoothstep((high - scale) / rim)
    return height * _smoothstep(min(across, 1 - across) / TAPER)


@summing_kernel
def _margin(
    excesses: np.ndarray, region: np.ndarray, shape: float, log_scale: float, variates: np.ndarray
) -> float:
    """Its log posterior; it fills in −log of each excess's chance of being exceeded."""
    height = prior_height(region, shape, math.exp(log_scale))
    shape = shape if abs(shape) > 1e-7 else 1e-7
    slope, total, outside = shape * math.exp(-log_scale), 0.0, 0
    for i in range(excesses.size if height else 0):
        base = 1 + slope * excesses[i]
        outside += base < 1e-12
        variates[i] = vector_log(base if base > 1e-12 else 1.0) / shape
        total += variates[i]
    if outside or not height:
        return -np.inf
    return math.log(height) - (excesses.size - 1) * log_scale - (1 + shape) * total


@kernel
def margin_heights(
    excesses: np.ndarray, region: np.ndarray, shapes: np.ndarray, log_scales: np.ndarray
) -> np.ndarray:
    heights, variates = np.empty(shapes.size), np.empty(excesses.size)
    for i in range(heights.size):
        heights[i] = _margin(excesses, region, shapes[i], log_scales[i], variates)
    return heights


@kernel
def _gumbel(log_delta: float, pairs: np.ndarray) -> float:
    p, total = (math.exp(log_delta), 1.0, 1.0, 0.0), 0.0
    for i in range(pairs.shape[1]):
        x, y = -math.log(pairs[0, i]), -math.log(pairs[1, i])
        value, along_x, along_y, mixed = exponent(np.int64(GUMBEL), p, x, y, math.log(x / y))
        total += x + y - value + math.log(along_x * along_y + mixed + 1e-300)
    return total


@kernel
def log_posterior(point: np.ndarray, problem: Problem, scaling: crenc.Scaling) -> float:
    total, pairs = 0.0, np.empty((2, problem.joint))
    variates = np.empty(problem.excesses.shape[1])
    for side in range(problem.counts.size):
        own, region = problem.excesses[side, : problem.counts[side]], problem.regions[side]
        total += _margin(own, region, point[2 * side], point[2 * side + 1], variates)
        if not total > -np.inf:
            return -np.inf
        for i in range(problem.joint):
            pairs[side, i] = min(max(-math.expm1(-variates[i]), 1e-12), 1 - 1e-12)
    if problem.log_deltas.size:
        inside = problem.log_deltas[0] < point[4] < problem.log_deltas[1]
        return total + _gumbel(point[4], pairs) if inside else -np.inf
    weights = np.zeros(len(crenc.MOMENTS))
    for i, moment in enumerate(problem.moments):
        weights[moment] = point[4 + i]
        total -= point[4 + i] ** 2 / 2
        if abs(point[4 + i]) > crenc.LARGEST_WEIGHT:
            return -np.inf
    return total + crenc.log_likelihood(weights, scaling, pairs) if problem.moments.size else total


@kernel
def _log_proposal(point: np.ndarray, centre: np.ndarray, whitener: np.ndarray) -> float:
    """Of Student's distribution around the centre."""
    squares = 0.0
    for j in range(point.size):
        score = 0.0
        for k in range(point.size):
            score += whitener[j, k] * (point[k] - centre[k])
        squares += score * score
    return -(DEGREES + point.size) / 2 * math.log1p(squares / DEGREES)


@kernel
def run_chain(
    point: np.ndarray,
    problem: Problem,
    scaling: crenc.Scaling,
    centre: np.ndarray,
    whitener: np.ndarray,
    moves: np.ndarray,
    patience: np.ndarray,
) -> np.ndarray:
    """Moves `point`. Each draw tries a jump from the centre, and then a step from where it is.

    `moves` are over (draw, jump or step, entry); `patience` is exponential, for each move.
    """
    draws, trial = np.empty((len(moves), point.size)), np.empty(point.size)
    height = log_posterior(point, problem, scaling)
    for draw in range(len(moves)):
        for kind in range(2):
            for j in range(point.size):
                trial[j] = (point[j] if kind else centre[j]) + moves[draw, kind, j]
            tried = log_posterior(trial, problem, scaling)
            gain = tried - height
            if kind == 0:
                gain += _log_proposal(point, centre, whitener) - _log_proposal(
                    trial, centre, whitener
                )
            if gain > -patience[draw, kind]:
                height = tried
                for j in range(point.size):
                    point[j] = trial[j]
        for j in range(point.size):
            draws[draw, j] = point[j]
    return draws
