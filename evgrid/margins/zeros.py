"""Blocks whose extreme is exactly zero: years with no rain, or in which a river ran dry.

The GEV describes the other blocks. A zero lies under every other maximum; among minima, which are
negated, it lies above every other.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

# The estimate, the bounds, the deviation and the predictive level over (layer, site), for one
# period, from those sites and the amount by which each one's variate is moved.
Summarise = Callable[[int, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Zeros:
    """The `share` of blocks that are zero at each site, and its standard deviation."""

    share: np.ndarray
    sd: np.ndarray

    @classmethod
    def counted(cls, zeros: np.ndarray, blocks: np.ndarray) -> "Zeros":
        share = zeros / np.maximum(blocks, 1)
        return cls(share, np.sqrt(share * (1 - share) / np.maximum(blocks, 1)))

    def __getitem__(self, sites: np.ndarray | slice) -> "Zeros":
        return Zeros(self.share[sites], self.sd[sites])

    def where(self, kept: np.ndarray) -> "Zeros":
        return Zeros(self.share * kept, self.sd * kept)

    def allow_for(
        self,
        levels: np.ndarray,
        summarise: Summarise,
        block_variates: np.ndarray,
        interval: float,
        lower_tail: bool,
    ) -> None:
        """Correct `levels`, over (layer, period, site), which are those of a record without zeros.

        `block_variates` are the Gumbel variates of the periods, for one block.
        """
        if not (sites := np.flatnonzero((self.share > 0) & np.isfinite(levels[0, 0]))).size:
            return
        z, share = ndtri(0.5 + interval / 2), self.share[sites]
        # Rows: the share, and those of its bounds that make the level lower and higher.
        sides = np.array([[0], [-1], [1]]) * (1 if lower_tail else -1)
        shares = np.clip(share + sides * z * self.sd[sites], 0, 1 - 1e-9)
        clip = np.minimum if lower_tail else np.maximum
        for period, variate in enumerate(block_variates):
            shifts = _variates(variate, shares, lower_tail) - variate
            found, low, high = (
                np.where(np.isfinite(shift), summarise(period, sites, np.nan_to_num(shift)), 0.0)
                for shift in shifts
            )
            level = clip(found[0], 0)
            below, above = np.abs(level - clip(low[0], 0)), np.abs(clip(high[0], 0) - level)
            levels[:, period, sites] = [
                level,
                clip(level - np.hypot(found[0] - found[1], below), 0),
                clip(level + np.hypot(found[2] - found[0], above), 0),
                np.hypot(found[3], (below + above) / (2 * z)),
                clip(found[4], 0),
            ]


def _variates(variate: float, share: np.ndarray, lower_tail: bool) -> np.ndarray:
    """The variate of the same level among the other blocks; NaN if the level is zero."""
    chance = (-np.expm1(-np.exp(-variate)) - share * lower_tail) / (1 - share)
    return -np.log(-np.log1p(-np.where((chance > 0) & (chance < 1), chance, np.nan)))
