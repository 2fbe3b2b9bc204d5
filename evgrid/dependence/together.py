"""The chance that at least so many of some points exceed one unit Fréchet level in a block.

The storms that exceed the level anywhere are a Poisson count, and which points they cover does not
depend on the level. So one sample of storms serves every level, however rare. Either one storm
covers enough points, at a rate that is a mean over the sample; or several smaller ones do together.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import pdtrc

from evgrid.dependence.process import Process
from evgrid.dependence.storms import Storms

_SAMPLE_VALUES, _STORMS = 6_000_000, (10_000, 200_000)
_CHAINS = 20_000
_NEGLIGIBLE = 1e-15


def chances_together(
    process: Process, points: np.ndarray, needed: Sequence[int], levels: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The chances, and their Monte Carlo errors, over (count needed, level)."""
    random, count = np.random.default_rng(seed), len(points)
    each = -(-int(np.clip(_SAMPLE_VALUES / count, *_STORMS)) // count)
    profiles = Storms(process, points).sample(each, random)
    profiles /= profiles.mean(axis=1, keepdims=True)
    descending = np.sort(profiles, axis=1)[:, ::-1]
    chances, errors = np.zeros((2, len(needed), len(levels)))
    for row, enough in enumerate(needed):
        wide, peaks = descending[:, enough - 1], descending[:, 0]
        no_wide = np.exp(-wide.mean() / levels)
        chances[row] = -np.expm1(-wide.mean() / levels)
        errors[row] = no_wide * wide.std() / len(wide) ** 0.5 / levels
        if (rates := (peaks - wide).mean() / levels).any():
            taken, times = np.unique(
                _storms_taken(profiles, wide, peaks, enough, rates.max(), random),
                return_counts=True,
            )
            reached, shares = pdtrc(taken[:, None] - 1, rates), times / _CHAINS
            chances[row] += no_wide * (shares @ reached)
            variance = (shares @ reached**2 - (shares @ reached) ** 2).clip(0) / _CHAINS
            errors[row] = np.hypot(errors[row], no_wide * np.sqrt(variance))
    return chances, errors


def _storms_taken(
    profiles: np.ndarray,
    wide: np.ndarray,
    peaks: np.ndarray,
    enough: int,
    rate: float,
    random: np.random.Generator,
) -> np.ndarray:
    """How many small storms it took to cover enough, in each trial that needed a likely number."""
    # Evenly spaced draws, with one threshold each, follow the storms' weights most closely.
    weights = np.cumsum(peaks - wide)
    marks = (np.arange(len(wide)) + random.random()) / len(wide) * weights[-1]
    drawn = np.searchsorted(weights, marks).clip(max=len(wide) - 1)
    covers = np.packbits(profiles[drawn] > (wide[drawn] + weights[drawn] - marks)[:, None], axis=1)
    covered, taken, storms = np.zeros((_CHAINS, covers.shape[1]), np.uint8), [], 0
    while len(covered) and pdtrc(storms, rate) > _NEGLIGIBLE:
        covered |= covers[random.integers(len(covers), size=len(covered))]
        done, storms = np.bitwise_count(covered).sum(axis=1) >= enough, storms + 1
        taken += [storms] * int(done.sum())
        covered = covered[~done]
    return np.array(taken, int)
