"""A bootstrap test of a copula family: how far its Pickands function is from that of the ranks."""

import numpy as np

from evgrid.dependence.copulas.empirical import estimated_pickands
from evgrid.dependence.copulas.families import pickands
from evgrid.dependence.copulas.fitting import Peak, fit_copula
from evgrid.dependence.copulas.likelihood import Sample
from evgrid.dependence.copulas.sampling import draw

_NODES = (np.arange(40) + 0.5) / 40
_ENOUGH = 30  # replicates that fit worse than the data


def fit_p(ranks: Sample, peak: Peak, replicates: int, rng: np.random.Generator) -> float:
    """`peak` is of the ranks. It stops early once the p-value is plainly large (Besag and Clifford,
    1991)."""
    observed, worse = _distance(ranks, peak), 0
    start = [(max(peak.coordinates[0], 0.02), peak.coordinates[1], peak.coordinates[2])]
    for done in range(1, replicates + 1):
        simulated = _simulated_like(ranks, peak, rng)
        worse += _distance(simulated, fit_copula(peak.family, simulated, start)) >= observed
        if worse == _ENOUGH:
            return worse / done
    return (worse + 0.5) / (replicates + 1)


def _distance(ranks: Sample, peak: Peak) -> float:
    gaps = estimated_pickands(ranks, _NODES) - pickands(peak.family, peak.coordinates, _NODES)
    return float(gaps @ gaps)


def _simulated_like(ranks: Sample, peak: Peak, rng: np.random.Generator) -> Sample:
    """The data's own ranks, ties and all, paired afresh by the copula."""
    total, counts = round(ranks.weights.sum()), ranks.exact.sum(axis=1)
    reach = min((counts[1] + 6 * counts[1] ** 0.5 + 10) / total, 1 - 1e-15)
    sizes = draw(peak.family, peak.coordinates, total, rng, -np.log1p(-reach))
    logs, exact = ranks.logs.max(axis=1, keepdims=True).repeat(total, axis=1), sizes < 0
    for side, count in enumerate(counts):
        top = np.argsort(sizes[side])[:count]
        logs[side, top], exact[side, top] = np.sort(ranks.logs[side])[:count], True
    stormy = exact[0] | exact[1]
    kept = np.append(np.flatnonzero(stormy), np.flatnonzero(~stormy)[:1])
    weights = np.where(stormy[kept], 1.0, total - stormy.sum())
    logs = logs.take(kept, axis=1)
    return Sample(logs, logs, exact.take(kept, axis=1), weights, ranks.rates)
