"""The exact copulas of storms over raised thresholds, and of their maxima (Ortego, 2014)."""

from collections.abc import Callable

import numpy as np

from evgrid.roots import bisected

Copula = Callable[[np.ndarray, np.ndarray], np.ndarray]


def raised_levels(copula: Copula, floors: tuple[float, float], v: np.ndarray) -> np.ndarray:
    """The old quantiles that are the quantiles `v`, over (2, point), of storms over `floors`."""
    ones = np.ones(v.shape[1])
    whole = _box(copula, floors, ones, ones)

    def excess(levels: np.ndarray) -> np.ndarray:
        parts = [_box(copula, floors, levels[0], ones), _box(copula, floors, ones, levels[1])]
        return np.array(parts) - v * whole

    return bisected(excess, np.outer(floors, ones), np.ones(v.shape), 40)


def raised_copula(copula: Copula, floors: tuple[float, float], v: np.ndarray) -> np.ndarray:
    """Of the storms in which both are over their quantiles `floors`."""
    ones = np.ones(v.shape[1])
    return _box(copula, floors, *raised_levels(copula, floors, v)) / _box(
        copula, floors, ones, ones
    )


def _box(copula: Copula, floors: tuple[float, float], u: np.ndarray, v: np.ndarray) -> np.ndarray:
    first, second = (np.full(u.shape, floor) for floor in floors)
    return copula(u, v) - copula(first, v) - copula(u, second) + copula(first, second)


def maxima_copula(copula: Copula, storms: float, w: np.ndarray) -> np.ndarray:
    """Of each variable's maximum over a Poisson number of storms, `storms` on average.

    It is NaN under the chance of there being no storm, where it is not defined.
    """
    u = 1 + np.log(w) / storms
    found = np.exp(-storms * (1 - copula(*np.maximum(u, 0))))
    return np.where(u.min(axis=0) >= 0, found, np.nan)
