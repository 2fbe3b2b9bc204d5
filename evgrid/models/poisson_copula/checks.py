"""Posterior predictive checks: does a record look like those that its posterior would give?"""

from typing import Any

import numpy as np
from scipy.special import chdtrc, kolmogorov, ndtr, ndtri

from evgrid.dependence.copulas.concordance import kendall
from evgrid.margins.distribution import growth, variate_of
from evgrid.models.poisson_copula.law import PosteriorLaw

DRAWS = 200
_NULL_SAMPLES, _LEAST_EXCESSES = 2000, 5


def combined_p(p_values: np.ndarray) -> tuple[float, float]:
    """As if they were one test, and as if each were independent. The truth lies between."""
    score = ndtri(np.clip(p_values, 1e-12, 1 - 1e-12)).mean()
    return float(ndtr(score)), float(ndtr(score * np.sqrt(len(p_values))))


def multinomial_statistic(counts: np.ndarray) -> np.ndarray:
    """G, for equally likely bins along the last axis."""
    expected = counts.mean(axis=-1, keepdims=True)
    return 2 * np.sum(counts * np.log(np.maximum(counts, 1) / expected), axis=-1)


def aitchison_statistic(counts: np.ndarray) -> np.ndarray:
    return np.log1p(counts).var(axis=-1) * counts.shape[-1]


def _fit_p_values(chances: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Of each row being uniform."""
    size = chances.shape[1]
    bins = min(10, size // 5)
    distance = np.abs(np.sort(chances) - (np.arange(size) + 0.5) / size).max(axis=1) + 0.5 / size
    places = np.minimum(chances * bins, bins - 1).astype(int)
    counts = np.array([np.bincount(row, minlength=bins) for row in places])
    null = np.sort(aitchison_statistic(rng.multinomial(size, [1 / bins] * bins, _NULL_SAMPLES)))
    beyond = len(null) - np.searchsorted(null, aitchison_statistic(counts) - 1e-12)
    return {
        "kolmogorov-smirnov": kolmogorov(distance * (size**0.5 + 0.12 + 0.11 / size**0.5)),
        "multinomial": chdtrc(bins - 1, multinomial_statistic(counts)),
        "aitchison": (beyond + 0.5) / (len(null) + 1),
    }


def mean_excess_slope(excesses: np.ndarray) -> np.ndarray:
    """Of each row. A GPD's is ξ/(1 − ξ)."""
    falling = -np.sort(-excesses)
    means = falling.cumsum(axis=-1)[..., :-1] / np.arange(1, falling.shape[-1]) - falling[..., 1:]
    levels, means = falling[..., _LEAST_EXCESSES:], means[..., _LEAST_EXCESSES - 1 :]
    levels = levels - levels.mean(axis=-1, keepdims=True)
    with np.errstate(invalid="ignore"):
        return np.sum(levels * means, axis=-1) / np.sum(levels**2, axis=-1)


def _discrepancy(name: str, observed: float, replicated: np.ndarray) -> dict[str, Any]:
    p = (np.sum(replicated >= observed) + 0.5) / (len(replicated) + 1)
    found = {"observed": observed, "predicted": np.median(replicated)}
    return {"check": name, **found, "p": p if np.isfinite(observed) else np.nan}


def margin_checks(
    excesses: np.ndarray, draws: np.ndarray, rng: np.random.Generator
) -> list[dict[str, Any]]:
    """`draws` begin with the shapes and the scales."""
    shape, scale = draws[:2, :: draws.shape[1] // DRAWS, None]
    variates = rng.exponential(size=(len(shape), len(excesses)))
    own = _fit_p_values(-np.expm1(-variate_of(shape, excesses / scale)), rng)
    replicated, rows = _fit_p_values(-np.expm1(-variates), rng), []
    for name, p_values in own.items():
        row: dict[str, Any] = {"check": name, "p": np.median(p_values)}
        row["p_range"] = np.quantile(p_values, [0.025, 0.975])
        row["replicate_p"] = np.quantile(replicated[name], [0.025, 0.5, 0.975])
        rows.append(row | {"combined_p": sorted(combined_p(p_values))})
    slopes = mean_excess_slope(scale * growth(shape, variates))
    return [*rows, _discrepancy("mean-excess slope", mean_excess_slope(excesses).item(), slopes)]


def joint_checks(
    values: np.ndarray, law: PosteriorLaw, rng: np.random.Generator
) -> list[dict[str, Any]]:
    """Of the joint storms' values, over (2, event)."""
    upper = np.quantile(values, 0.75, axis=1)
    limits = np.array([t.share_above(x)[0] for t, x in zip(law.joint, upper, strict=True)])
    rows = np.linspace(1, limits.shape[1] - 1, DRAWS).astype(int)
    chances = [law.copulas.draw(row, values.shape[1], rng) for row in rows]
    taus = np.array([kendall(*each) for each in chances])
    shares = np.mean(np.all(np.array(chances) < limits[:, rows].swapaxes(0, 1), axis=1), axis=1)
    seen = np.mean(np.all(values > upper[:, None], axis=0))
    return [
        _discrepancy("Kendall's tau", kendall(*np.ascontiguousarray(values)), taus),
        _discrepancy("share over both upper quartiles", float(seen), shares),
    ]
