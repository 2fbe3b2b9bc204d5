"""The law of one mark at some places, with its uncertainty; and the levels that follow from it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, roots_hermitenorm

from evgrid.margins.levels import MAX_PERIOD, LevelRequest
from evgrid.models.drought.families import FAMILIES, Family

FLOORS = {"duration": 1.0, "deficit": 0.0, "peak": 0.0, "spells": 1.0}
_NUDGE = 1e-3
_LEAST_VARIATE = 1e-9
_HEAVIEST_GPD = 0.95
_NODES, _WEIGHTS = (each[:, None, None] for each in roots_hermitenorm(5))
_WEIGHTS /= _WEIGHTS.sum()
_TURNS = 2


@dataclass(frozen=True)
class Laws:
    """Over places. (log mean, shape) of the mark above its floor are normal, and so, apart from
    them, is the log of the rate of droughts a year."""

    mark: str
    name: str  # of the family
    centre: np.ndarray  # over (place, 2)
    covariance: np.ndarray
    log_rate: np.ndarray
    rate_variance: np.ndarray

    @property
    def family(self) -> Family:
        return FAMILIES[self.name]

    def _given(self, log_mean: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.exp(log_mean), np.minimum(shape, _HEAVIEST_GPD) if self.name == "gpd" else shape

    def _value(self, log_mean: np.ndarray, shape: np.ndarray, variate: np.ndarray) -> np.ndarray:
        return self.family.value(*self._given(log_mean, shape), np.maximum(variate, _LEAST_VARIATE))

    def _marked(self, values: np.ndarray) -> np.ndarray:
        whole = np.maximum(np.ceil(values - 1e-9), 0) if self.family.is_discrete else values
        return FLOORS[self.mark] + whole

    def smooth_levels(self, variates: np.ndarray, interval: float) -> np.ndarray:
        """`LEVEL_LAYERS` above the floor, over (layer, variate, place).

        A bound is the level at the likeliest parameters that lie so many deviations away.
        """
        point = [*self.centre.T, variates + self.log_rate]
        level = self._value(*point)
        slopes = np.zeros((3, *level.shape))
        for k in range(3) if self.family.parameters > 1 else (0, 2):
            nudged = [each + _NUDGE * (j == k) for j, each in enumerate(point)]
            slopes[k] = (self._value(*nudged) - level) / _NUDGE
        pulls = np.einsum("pab,b...p->a...p", self.covariance, slopes[:2])
        pulls = np.concatenate([pulls, slopes[2:] * self.rate_variance])
        sd = np.sqrt(np.maximum(np.sum(pulls * slopes, axis=0), 1e-300))

        def moved(steps: np.ndarray | float) -> list[np.ndarray]:
            return [each + steps * pull / sd for each, pull in zip(point, pulls, strict=True)]

        z, steps = ndtri(0.5 + interval / 2), np.zeros(level.shape)
        spread = np.maximum(sd / np.maximum(slopes[2], 1e-300), 1e-6)  # of the level's variate
        log_mean, shape, variate = moved(_NODES)
        for _ in range(_TURNS):  # to where the mean rate of exceedance is the period's
            own = self.family.variate(*self._given(log_mean, shape), self._value(*moved(steps)))
            surplus = np.sum(_WEIGHTS * np.exp(np.minimum(variate - own, 50)), axis=0)
            steps = np.clip(steps + np.log(surplus + 1e-300) / spread, 0, _NODES.max())
        lower, upper, predictive = (self._value(*moved(each)) for each in (-z, z, steps))
        return np.array([level, lower, upper, sd, predictive])

    def levels(self, request: LevelRequest) -> tuple[np.ndarray, np.ndarray]:
        """`LEVEL_LAYERS` over (layer, period, place), and where a period is too short."""
        variates = request.variates[:, None]
        levels = self.smooth_levels(variates, request.interval)
        levels[[0, 1, 2, 4]] = self._marked(levels[[0, 1, 2, 4]])
        too_short = variates + self.log_rate <= 0
        levels[:, too_short] = np.nan
        return levels, too_short.any(axis=0)

    def worst(self, years: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """Quantiles of the largest mark in so many years, over (chance, years, place). They are 0
        where no drought at all is as likely."""
        variates = self.log_rate + np.log(years[:, None] / -np.log(chances)[:, None, None])
        return self._marked(self._value(self.centre[:, 0], self.centre[:, 1], variates)) * (
            variates > 0
        )

    def variates_of(self, values: np.ndarray, interval: float) -> np.ndarray:
        """Where each of `LEVEL_LAYERS` reaches each place's value, over (layer, place). NaN for a
        value that every drought exceeds."""
        excess = values - FLOORS[self.mark]
        is_possible = excess >= 0 if self.family.is_discrete else excess > 0
        excess = np.floor(excess) if self.family.is_discrete else excess
        reach = np.log(MAX_PERIOD) + self.log_rate
        ladder = np.linspace(0, 1, 240)[:, None] ** 2 * (reach + 1) - 1 - self.log_rate
        curves = np.maximum.accumulate(self.smooth_levels(ladder, interval), axis=1)
        found = np.full((len(curves), len(values)), np.nan)
        for layer, place in np.argwhere(np.isfinite(curves).all(axis=1) & is_possible):
            curve = curves[layer, :, place]
            found[layer, place] = np.interp(excess[place], curve, ladder[:, place], right=np.inf)
        return found
