"""Newton's method within bounds, for a few coordinates of order one and an analytic gradient."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# The value, which is −inf where it is undefined, and the gradient.
Function = Callable[[np.ndarray], tuple[float, np.ndarray]]
_NUDGE, _LONGEST_STEP, _MOST_STEPS, _HALVINGS = 1e-5, 1.5, 150, 25


@dataclass(frozen=True)
class Peak:
    point: np.ndarray
    value: float
    free: np.ndarray  # which coordinates are off their bounds
    converged: bool


def curvature(
    function: Function, point: np.ndarray, gradient: np.ndarray, free: np.ndarray, central: bool
) -> np.ndarray:
    """Minus the Hessian among the `free` coordinates, by differences of the gradient."""
    rows = []
    for nudge in _NUDGE * np.eye(len(point))[free]:
        slopes: list[np.ndarray] = []
        for way in (1, -1):
            if central or not slopes:
                value, moved = function(point + way * nudge)
                slopes += [way * (gradient - moved)[free] / _NUDGE] if np.isfinite(value) else []
        rows.append(np.mean(slopes or [np.zeros(free.sum())], axis=0))
    matrix = np.reshape(rows, (len(rows), len(rows)))
    return (matrix + matrix.T) / 2


def maximise(function: Function, start: np.ndarray, bounds: np.ndarray, tolerance: float) -> Peak:
    """It stops where less than `tolerance` is left to gain."""
    point, (value, gradient), (low, high) = start, function(start), bounds
    free, gain = np.ones(len(point), bool), np.inf
    for _ in range(_MOST_STEPS if np.isfinite(value) else 0):
        free = ~_outward(point, gradient, bounds)
        matrix, moving = curvature(function, point, gradient, free, False), free.copy()
        while True:
            step = np.zeros(len(point))
            step[moving] = _uphill(matrix[np.ix_(moving[free], moving[free])], gradient[moving])
            if not (blocked := _outward(point, step, bounds)).any():
                break
            moving &= ~blocked
        if (gain := float(step @ gradient)) < tolerance:
            break
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.where(step == 0, np.inf, (np.where(step > 0, high, low) - point) / step)
        for share in min(1, room.min()) * 0.5 ** np.arange(_HALVINGS):
            trial = np.where(share >= room, np.where(step > 0, high, low), point + share * step)
            if (found := function(trial))[0] >= value + 1e-4 * share * gain - tolerance / 10:
                point, (value, gradient) = trial, found
                break
        else:
            break
    # Rounding can hide the last of the gain from the line search.
    return Peak(point, value, (point > low) & (point < high), bool(gain < 1e4 * tolerance))


def _outward(point: np.ndarray, way: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    return ((point <= bounds[0]) & (way < 0)) | ((point >= bounds[1]) & (way > 0))


def _uphill(matrix: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Each direction has its own limit, so that a flat one does not hold the rest back."""
    bends, axes = np.linalg.eigh(matrix)
    along = axes.T @ gradient / np.maximum(np.abs(bends), 1e-9)
    return axes @ along.clip(-_LONGEST_STEP, _LONGEST_STEP)
