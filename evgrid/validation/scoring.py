"""Score predicted levels against held-out yearly maxima. Intervals come from resampling years,
since the gauges of one year share their storms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from evgrid.events.yearly import Yearly
from evgrid.margins.levels import LevelRequest

# Levels at the deciles give the PIT histogram, and need nothing of a model but its levels.
PROBABILITIES = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.98, 0.99])
LADDER = LevelRequest(tuple(np.round(1 / (1 - PROBABILITIES), 9).tolist()))
SCORED = LevelRequest((2, 10, 50, 100))
SCORED_RUNGS = np.searchsorted(LADDER.periods, SCORED.periods)
STUDY, ESTIMATE = "study", "study, estimate"
_RESAMPLES = 2000
_MOSTLY = 0.98


def upward(layers: xr.Dataset, name: str, lower_tail: bool) -> np.ndarray:
    """Levels over (period, site), with the extremes' sign. One under its threshold is that."""
    levels = layers[name].to_numpy()
    if "threshold" in layers:
        levels = np.where(
            np.isnan(levels) & layers["scale"].notnull().values, layers["threshold"], levels
        )
    return -levels if lower_tail else levels


def score_levels(
    held: Yearly, levels: Mapping[str, np.ndarray], interval: float, seed: int
) -> list[dict[str, Any]]:
    """A row for each method and period. `levels` are over (`SCORED` period, site, year).

    All methods are scored on the same years. `gain` is how much lower the study's score is.
    """
    usable = np.isfinite(held.maxima)
    for predicted in levels.values():
        usable = usable & np.isfinite(predicted).all(axis=0)
    if (years := np.flatnonzero(usable.any(axis=0))).size < 2:
        return []
    chance = 1 / np.array(SCORED.periods)[:, None, None]
    weights = np.random.default_rng(seed).multinomial(
        len(years), np.full(len(years), 1 / len(years)), _RESAMPLES
    )
    weights[0] = 1  # the years as they were

    def totals(values: np.ndarray) -> np.ndarray:
        return np.where(usable, values, 0).sum(axis=-2)[..., years] @ weights.T

    count, expected = totals(usable), totals(1 - (1 - chance) ** held.exposure)
    losses, ratios = {}, {}
    for method, predicted in levels.items():
        miss = held.maxima - np.maximum(predicted, held.floor)
        losses[method] = totals(miss * ((miss > 0) - chance)) / count
        ratios[method] = totals(miss > 0) / expected
    tails = 0.5 + np.array([-0.5, 0.5]) * interval

    def bounded(name: str, values: np.ndarray) -> dict[str, float]:
        names = (name, f"{name}_lower", f"{name}_upper")
        return dict(
            zip(names, [float(values[0]), *np.quantile(values, tails).tolist()], strict=True)
        )

    return [
        {"method": method, "return_period": period, "n": int(count[0])}
        | bounded("quantile_score", losses[method][i])
        | bounded("gain", 1 - (losses[STUDY][i] + 1e-300) / (losses[method][i] + 1e-300))
        | bounded("exceedance", ratios[method][i])
        for method in levels
        for i, period in enumerate(SCORED.periods)
    ]


def pit_histogram(held: Yearly, ladder: np.ndarray) -> dict[str, list[float]]:
    """The share of years between successive predicted quantiles, which `edges` give.

    Bins are joined where levels lie under the threshold, since smaller maxima are not known.
    """
    usable = np.isfinite(held.maxima) & np.isfinite(ladder).all(axis=0)
    levels = np.broadcast_to(ladder, (len(ladder), *usable.shape))[:, usable]
    floor = np.broadcast_to(held.floor, usable.shape)[usable]
    rungs = (PROBABILITIES <= 0.9) & ((levels > floor).mean(axis=1) >= _MOSTLY)
    under = (held.maxima[usable] <= np.maximum(levels[rungs], floor)).mean(axis=1)
    return {
        "edges": [0.0, *PROBABILITIES[rungs].tolist(), 1.0],
        "shares": np.diff([0, *under, 1]).tolist(),
    }
