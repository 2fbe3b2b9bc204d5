"""One site's copula: test its pairs for independence, fit each family, and choose."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from evgrid.dependence.copulas.concordance import chance_of_lower_tau, independence_p, kendall
from evgrid.dependence.copulas.empirical import estimated_pickands
from evgrid.dependence.copulas.families import ASYMMETRIC, FAMILIES
from evgrid.dependence.copulas.fitting import Peak, fit_copula, ranked, starts
from evgrid.dependence.copulas.goodness import fit_p
from evgrid.dependence.copulas.likelihood import Sample
from evgrid.status import Status
from evgrid.study_joint import Bivariate

LEVEL = 0.05
LEAST_PAIRS, LEAST_JOINT_STORMS = 10, 5
_MIDDLE = np.array([0.5])


@dataclass(frozen=True)
class Association:
    tau: float  # among the events with an extreme of each
    independence_p: float
    is_negative: bool


@dataclass(frozen=True)
class Selection:
    peaks: list[Peak]
    p_values: np.ndarray
    chosen: Peak
    status: Status
    basis: Sample  # what the copula was fitted to

    @property
    def chosen_p(self) -> float:
        return float(self.p_values[[peak is self.chosen for peak in self.peaks]][0])


def association(sample: Sample) -> Association:
    """For peaks it is Fisher's exact test, of how many slots have both among those with each."""
    exact = sample.exact & (sample.weights > 0)
    pairs = np.ascontiguousarray(sample.values[:, exact.all(axis=0)])
    tau, both = kendall(*pairs), pairs.shape[1]
    if not sample.rates.any():
        return Association(tau, independence_p(pairs), chance_of_lower_tau(tau, both) < LEVEL)
    (first, second), slots = exact.sum(axis=1), round(sample.weights.sum())
    shared = np.arange(max(first + second - slots, 0), min(first, second) + 1)
    cells = np.array([shared, first - shared, second - shared, slots - first - second + shared])
    logs = -gammaln(cells + 1).sum(axis=0)
    chances = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    fewer, more = chances[shared <= both].sum(), chances[shared >= both].sum()
    return Association(tau, min(2 * fewer, 2 * more, 1.0), bool(fewer < LEVEL))


def aic(peak: Peak) -> float:
    return 2 * peak.count - 2 * peak.log_likelihood


def select(
    sample: Sample,
    shapes: np.ndarray,
    settings: Bivariate,
    is_negative: bool,
    seed: tuple[int, int],
) -> Selection:
    """The least AIC among the families that pass their test.

    Independence is never chosen for failing to be rejected: a short record seldom rejects it,
    and it makes joint extremes far too rare.
    """
    ranks = ranked(sample)
    chi, basis = 2 - 2 * estimated_pickands(ranks, _MIDDLE)[0], sample
    basis = ranks if settings.method == "rank" else sample
    families = [FAMILIES.index(name) for name in settings.families[: 1 if is_negative else None]]
    fitted_shapes = shapes if settings.method == "joint" else None
    peaks = [fit_copula(family, basis, starts(family, chi), fitted_shapes) for family in families]
    p_values = np.full(len(peaks), np.nan)
    for i, family in enumerate(families if settings.replicates and not is_negative else ()):
        own, rng = (
            fit_copula(family, ranks, starts(family, chi)),
            np.random.default_rng([*seed, family]),
        )
        p_values[i] = fit_p(ranks, own, settings.replicates or 0, rng)
    demerits = [
        (not peak.converged, _is_cramped(peak), p <= LEVEL, round(aic(peak), 6))
        for peak, p in zip(peaks, p_values, strict=True)
    ]
    best = demerits.index(min(demerits))
    doubts = {
        Status.NOT_CONVERGED: demerits[best][0],
        Status.NEGATIVE_DEPENDENCE: is_negative,
        Status.POOR_COPULA_FIT: demerits[best][2],
        Status.BOUNDARY_ESTIMATE: peaks[best].on_bounds.any(),
    }
    status = next((status for status, holds in doubts.items() if holds), Status.OK)
    return Selection(peaks, p_values, peaks[best], status, basis)


def _is_cramped(peak: Peak) -> bool:
    """Held by a bound that is no model in its own right, as independence and ψ = 1 are. Its
    uncertainty would stop there, so any other comes first."""
    lower, upper = peak.on_bounds
    return not lower[0] and bool(
        lower.any() or upper[: 1 if peak.family == ASYMMETRIC else None].any()
    )
