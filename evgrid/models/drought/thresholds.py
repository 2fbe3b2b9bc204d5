"""Is a threshold strict enough? The thesis's diagnostics (§3.2), of one site's dry spells."""

from typing import Any

import numpy as np

from evgrid.diagnostics.randomness import LEAST_VALUES, block_counts
from evgrid.events.droughts import DroughtRecords
from evgrid.events.episodes import find_spells
from evgrid.events.signal import signal_quantiles
from evgrid.models.drought.checks import observed_dates

_PERCENTILES, _PERCENTS_OF_MEAN = (5, 10, 15, 20, 25), (65, 70, 75, 80, 85)
_BLOCKS = (10, 15, 20)
CASTRO_STEPS = np.linspace(0, 0.8, 9)
_SIGNIFICANT = 1.96


def candidate_table(record: DroughtRecords) -> list[dict[str, Any]]:
    """Each ratio is about 1 if the spells are a Poisson process with exponential peaks."""
    signal = record.signal[0]
    names = [f"p{k}" for k in _PERCENTILES] + [f"{k}% of the mean" for k in _PERCENTS_OF_MEAN]
    levels = signal_quantiles(record.signal, [k / 100 for k in _PERCENTILES])[:, 0]
    levels = np.append(levels, np.nanmean(signal) * np.array(_PERCENTS_OF_MEAN) / 100)
    spells, rows = find_spells(np.tile(signal, (len(levels), 1)), levels)[0], []
    for i, (name, level) in enumerate(zip(names, levels, strict=True)):
        own = spells.at(spells.site == i)
        rows.append({"candidate": name, "threshold": float(level), "spells": len(own.site)})
        if len(own.site) >= LEAST_VALUES:
            dates, length = observed_dates(signal, own.middle)
            counts = [block_counts(dates, length, blocks) for blocks in _BLOCKS]
            rows[-1] |= {
                "poisson_ratio": np.mean(
                    [_ratio(each.mean(), each.var(ddof=1)) for each in counts]
                ),
                "exponential_ratio": _ratio(np.diff(dates).mean(), np.diff(dates).std(ddof=1)),
                "mean_excess": own.peak.mean(),
                "excess_ratio": _ratio(own.peak.mean(), own.peak.std(ddof=1)),
            }
    return rows


def _ratio(over: float, under: float) -> float:
    return over / under if under else np.nan


def castro_curves(dates: np.ndarray, length: float, blocks: int = _BLOCKS[1]) -> np.ndarray:
    """Over (weight function, `CASTRO_STEPS`). Straight for a Poisson process; never concave."""
    block, x = np.divmod(dates / length * blocks, 1)
    weights = np.array([x**2, 1 - np.sqrt(x), np.abs(2 * x - 1), 1 - np.abs(2 * x - 1)])
    logs = np.log1p(-CASTRO_STEPS[:, None] * weights[:, None]) @ (block[:, None] == range(blocks))
    return np.log(np.exp(logs).mean(axis=-1))


def _sequential_ranks(values: np.ndarray) -> np.ndarray:
    rises = np.tril(np.heaviside(values[:, None] - values, 0.5), -1).sum(axis=1)
    i = np.arange(1, len(values) + 1)
    return (np.cumsum(rises) - i * (i - 1) / 4) / np.sqrt(
        np.maximum(i * (i - 1) * (2 * i + 5), 1) / 72
    )


def gerstengarbe_werner(record: DroughtRecords) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The spells' troughs from the mildest, the forward and backward curves at each, and the
    troughs at which those cross significantly, where the extremes begin."""
    base = signal_quantiles(record.signal, [_PERCENTILES[-1] / 100])[0]
    troughs = base - np.sort(find_spells(record.signal, base)[0].peak)
    steps = -np.diff(troughs)
    curves = np.array([_sequential_ranks(steps), -_sequential_ranks(steps[::-1])[::-1]])
    crossed = np.flatnonzero(np.diff(curves[0] > curves[1])) + 1
    return (
        troughs[1:],
        curves,
        troughs[1:][crossed[np.abs(curves[:, crossed].mean(0)) > _SIGNIFICANT]],
    )
