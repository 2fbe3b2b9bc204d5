"""Whether a sampler's chains agree."""

import numpy as np

MAX_RHAT, MIN_ESS = 1.01, 400
CAVEAT = "NOT CONVERGED"


def has_mixed(rhat: float, ess: float) -> bool:
    return bool(rhat < MAX_RHAT and ess > MIN_ESS)


def mixing(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rank-normalised R̂, and the lesser of the bulk and the tail ESS, over (chain, draw, ...)."""
    from arviz_stats.base import array_stats  # slow to import

    axes = {"chain_axis": 0, "draw_axis": 1}
    with np.errstate(all="ignore"):
        bulk = array_stats.ess(draws, method="bulk", **axes)
        tail = array_stats.ess(draws, method="tail", prob=(0.05, 0.95), **axes)
        rhat = array_stats.rhat(draws, **axes)
    return np.nan_to_num(rhat, nan=99.0).clip(max=99.0), np.nan_to_num(np.minimum(bulk, tail))
