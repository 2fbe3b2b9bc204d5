"""Score predicted levels against held-out yearly maxima."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gammainc, gammaincc, gammaincinv

from evgrid.events.yearly import Yearly
from evgrid.margins.levels import LevelRequest
from evgrid.validation.resampling import Resampling

# Levels at the deciles give the PIT histogram, and need nothing of a model but its levels.
PROBABILITIES = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.98, 0.99])
LADDER = LevelRequest(tuple(np.round(1 / (1 - PROBABILITIES), 9).tolist()))
SCORED = LevelRequest((2, 10, 50, 100))
SCORED_RUNGS = np.searchsorted(LADDER.periods, SCORED.periods)
STUDY, ESTIMATE = "study", "study, estimate"
_FEW = 10  # exceedances, which cannot show how much their count varies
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
    sites = np.flatnonzero(usable.any(axis=1))
    resampling = Resampling(len(sites), len(years), seed)
    chance = 1 / np.array(SCORED.periods)[:, None, None]
    tails = 0.5 + np.array([-0.5, 0.5]) * interval

    def table(values: np.ndarray) -> np.ndarray:
        return np.where(usable, values, 0.0)[..., sites[:, None], years]

    def bounded(above: np.ndarray, below: np.ndarray) -> np.ndarray:
        """The ratio and its bounds, over (3, period)."""
        ratio, resampled = resampling.ratio(above, below)
        return np.vstack([ratio, np.quantile(resampled, tails, axis=-1)])

    misses = {name: held.maxima - np.maximum(each, held.floor) for name, each in levels.items()}
    losses = {name: table(miss * ((miss > 0) - chance)) for name, miss in misses.items()}
    counted, expected = table(usable), 1 - (1 - chance) ** held.exposure
    rows = []
    for method, loss in losses.items():
        # A level of exactly zero is one that many years equal, so its chance is not 1/T.
        telling = levels[method] != 0
        exceeded, due = table(telling & (misses[method] > 0)), table(telling * expected)
        exceedance, p_values = _exceedance(exceeded, due, resampling, tails)
        scores = {
            "quantile_score": bounded(loss, counted),
            "gain": 1 - bounded(losses[STUDY], loss)[[0, 2, 1]],
            "exceedance": exceedance,
        }
        for i, period in enumerate(SCORED.periods):
            row = {"method": method, "return_period": period, "n": int(usable.sum())}
            for name, values in scores.items():
                names = (name, f"{name}_lower", f"{name}_upper")
                row |= dict(zip(names, values[:, i].tolist(), strict=True))
            rows.append(row | {"exceedance_p": float(p_values[i])})
    return rows


def _exceedance(
    exceeded: np.ndarray, expected: np.ndarray, resampling: Resampling, tails: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the ratio and its bounds over (3, period), and the p-value of a ratio of 1.

    Exceedances come in clusters, so they are taken as a Poisson count of clusters. Where they are
    few, a cluster is taken to be no smaller than at the period before.
    """
    ratio, resampled = resampling.ratio(exceeded, expected)
    count, due = exceeded.sum(axis=(1, 2)), expected.sum(axis=(1, 2)) + 1e-9
    cluster = np.maximum(resampled.var(axis=-1) * due**2 / np.maximum(count, 1), 1)
    few = count < _FEW * cluster
    for i in np.flatnonzero(few[1:]) + 1:
        cluster[i] = max(cluster[i], cluster[i - 1])
    seen, due = np.maximum(count / cluster, 1e-9), due / cluster
    lower, upper = np.quantile(resampled, tails, axis=-1)
    lower = np.where(few, np.minimum(lower, gammaincinv(seen, tails[0]) / due), lower)
    upper = np.where(few, np.maximum(upper, gammaincinv(seen + 1, tails[1]) / due), upper)
    p_values = 2 * np.minimum(gammainc(seen, due), gammaincc(seen + 1, due))
    return np.array([ratio, lower, upper]), np.minimum(p_values, 1)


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
