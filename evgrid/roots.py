"""Many roots at once."""

from collections.abc import Callable

import numpy as np


def bisected(
    rising: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray, steps: int
) -> np.ndarray:
    """Where a function passes 0. If it does not, the nearer end."""
    for _ in range(steps):
        middle = (low + high) / 2
        over = rising(middle) > 0
        low, high = np.where(over, low, middle), np.where(over, middle, high)
    return (low + high) / 2
