"""Intervals of scores, from resampling both years and sites.

The gauges of one year share their storms, and the years of one gauge share the map's error there.
"""

import numpy as np

_RESAMPLES = 2000


def _divided(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Where there is nothing to compare with, nothing is amiss, and the ratio is 1."""
    return np.where(below > 0, above / np.where(below > 0, below, 1), 1.0)


class Resampling:
    """Of tables over (..., site, year), which are 0 where there is nothing to score."""

    def __init__(self, sites: int, years: int, seed: int) -> None:
        generator = np.random.default_rng(seed)
        self._years, self._sites = (
            generator.multinomial(size, np.full(size, 1 / size), _RESAMPLES).T.astype(float)
            for size in (years, sites)
        )

    def ratio(self, above: np.ndarray, below: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the ratio of two tables' sums, and its resampled values along a last axis.

        Each of the two resamplings holds the chance of the single values too. That is taken out
        of the sites' part, so that it counts once.
        """
        ratio = _divided(above.sum(axis=(-2, -1)), below.sum(axis=(-2, -1)))[..., None]
        by_year, by_site = (
            _divided(above.sum(axis) @ weights, below.sum(axis) @ weights)
            for axis, weights in ((-2, self._years), (-1, self._sites))
        )
        misses = above - ratio[..., None] * below
        single = np.sum(misses**2, axis=(-2, -1))
        of_sites = np.sum(misses.sum(axis=-1) ** 2, axis=-1)
        beyond = np.sqrt(np.maximum(1 - single / (of_sites + 1e-300), 0))[..., None]
        return ratio[..., 0], np.maximum(by_year + beyond * (by_site - ratio), 0)
