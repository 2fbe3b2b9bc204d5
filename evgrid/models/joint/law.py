"""The law of two variables' extremes at some sites, as draws of its parameters.

Arrays are over (site, draw, point), and draw 0 is the central one. For a lower tail everything is
of the negated data.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from evgrid.margins.distribution import growth, variate_of

_MOST_BIAS = 0.5  # as a normal score; more would ask for percentiles that the draws do not reach


@dataclass(frozen=True)
class Tail:
    """One variable's. `base` is the location or the threshold; `rate` counts blocks or peaks."""

    base: np.ndarray
    scale: np.ndarray
    shape: np.ndarray
    rate: np.ndarray
    is_peaks: bool
    log_excesses: bool = False

    def share_above(self, level: np.ndarray) -> np.ndarray:
        """Of the peaks, or for blocks −log F. NaN under a threshold."""
        if self.is_peaks:  # a threshold is stored in single precision
            under = level < self.base - 1e-6 * np.abs(self.base)
            level = np.where(under, np.nan, np.maximum(level, self.base))
        excess = np.log(level / self.base) if self.log_excesses else level - self.base
        with np.errstate(over="ignore"):
            return np.exp(-variate_of(self.shape, excess / self.scale))

    def level(self, yearly_rate: np.ndarray | float) -> np.ndarray:
        with np.errstate(over="ignore", divide="ignore"):
            variate = np.log(self.rate / yearly_rate)
            excess = self.scale * growth(self.shape, variate)
            level = self.base * np.exp(excess) if self.log_excesses else self.base + excess
        return np.where(self.is_peaks & (variate < 0), np.nan, level)

    def __getitem__(self, draws: slice) -> "Tail":
        base, scale, shape, rate = (
            a[:, draws] for a in (self.base, self.scale, self.shape, self.rate)
        )
        return Tail(base, scale, shape, rate, self.is_peaks, self.log_excesses)


@dataclass(frozen=True)
class Law(ABC):
    """A year has `trials` blocks, or slots that can each hold a storm."""

    tails: list[Tail]
    trials: np.ndarray
    sign: int
    plug_in: bool  # whether the estimate is the central draw's, or else the median

    @abstractmethod
    def _both(self, levels: list[np.ndarray], chances: list[np.ndarray]) -> np.ndarray:
        """The chance in a trial that both levels are exceeded, given each one's."""

    @abstractmethod
    def scenarios(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """Of the first site's central draw, over (2, count); and how many make a year."""

    @abstractmethod
    def dependence(self) -> dict[str, np.ndarray]:
        """`kendall_tau` and `chi`, over (site, draw)."""

    @property
    def is_peaks(self) -> bool:
        return self.tails[0].is_peaks

    def chances(self, levels: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """In a trial, of exceeding the first level, the second, and both."""
        own = []
        for tail, level in zip(self.tails, levels, strict=True):
            rate = tail.rate * tail.share_above(level) / self.trials
            own.append(np.minimum(rate, 1 - 1e-9) if self.is_peaks else -np.expm1(-rate))
        return own[0], own[1], np.minimum(self._both(levels, own), np.minimum(*own))

    def yearly_rate(self, chance: np.ndarray) -> np.ndarray:
        """Such that exp(−rate) is the chance of a year without the event."""
        with np.errstate(divide="ignore"):
            return self.trials * (chance if self.is_peaks else -np.log1p(-np.minimum(chance, 1)))

    def summary(self, draws: np.ndarray, interval: float, of_both: bool = False) -> np.ndarray:
        """The estimate and its bounds, over (3, site, ...). Draws that are NaN are left out.

        A rate `of_both` follows the rarer of two noisy margins, so its plug-in estimate is biased
        low, and draws around it more so. Their percentiles are corrected as a bootstrap's are (BC).
        """
        centre, ordered = draws[:, :1], np.sort(draws[:, 1:], axis=1)
        counts = np.count_nonzero(~np.isnan(ordered), axis=1, keepdims=True)
        bias = np.zeros(counts.shape)
        if self.plug_in and of_both:
            under, tied = (
                np.sum(k, axis=1, keepdims=True) for k in (ordered < centre, ordered == centre)
            )
            share = np.clip(counts / 2, under, under + tied) / np.maximum(counts, 1)
            bias = ndtri(share).clip(-_MOST_BIAS, _MOST_BIAS)
        median, lower, upper = (
            np.take_along_axis(
                ordered, (ndtr(2 * bias + z) * counts).astype(int).clip(max=counts - 1), 1
            )[:, 0]
            for z in ndtri([0.5, 0.5 - interval / 2, 0.5 + interval / 2])
        )
        estimate = centre[:, 0] if self.plug_in else median
        return np.array([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)])
