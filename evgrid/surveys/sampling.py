"""An even sample of the sites, for checks that would cost too much at all of them."""

import numpy as np

_GOLDEN = (5**0.5 - 1) / 2


def scattered(size: int, count: int) -> np.ndarray:
    """Up to `count` numbers under `size`. Any first part of them is evenly spread too."""
    spread = (np.arange(size if size <= count else count) * _GOLDEN) % 1
    if size <= count:
        return np.argsort(np.argsort(spread))
    numbers = (spread * size).astype(int)
    return numbers[np.sort(np.unique(numbers, return_index=True)[1])]
