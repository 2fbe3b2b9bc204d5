"""An even sample of the sites, for checks that would cost too much at all of them."""

import numpy as np
import xarray as xr

_GOLDEN = (5**0.5 - 1) / 2


def scattered(size: int, count: int) -> np.ndarray:
    """Up to `count` numbers under `size`. Any first part of them is evenly spread too."""
    spread = (np.arange(size if size <= count else count) * _GOLDEN) % 1
    if size <= count:
        return np.argsort(np.argsort(spread))
    numbers = (spread * size).astype(int)
    return numbers[np.sort(np.unique(numbers, return_index=True)[1])]


def joined(parts: list[xr.Dataset]) -> xr.Dataset:
    """The extremes of several bands, padded to the longest."""
    most = max(part.sizes["event"] for part in parts)
    padded = [
        part.assign_coords(event=np.arange(part.sizes["event"])).reindex(
            event=np.arange(most),
            fill_value={"used": False, "complete": False, "step": 0, "event_year": 0},
        )
        for part in parts
    ]
    return xr.concat(padded, "site").drop_vars("event")
