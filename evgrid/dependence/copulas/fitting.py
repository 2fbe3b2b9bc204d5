"""Fit an extreme-value copula to maxima or to censored peaks, alone or with its margins."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from evgrid.dependence.copulas.climbing import climb
from evgrid.dependence.copulas.concordance import mean_ranks
from evgrid.dependence.copulas.families import ASYMMETRIC, BOUNDS, PARAMETERS, STUDENT
from evgrid.dependence.copulas.likelihood import NUDGE, SIZE, Sample, likelihood
from evgrid.margins.distribution import variate_of

_MARGINS = np.array([[-np.inf, -np.inf, -0.999], [np.inf, np.inf, 2.0]])
_INSET = 2 * NUDGE  # so that differences stay within the bounds


@dataclass(frozen=True)
class Peak:
    family: int
    point: np.ndarray
    log_likelihood: float
    converged: bool

    @property
    def coordinates(self) -> np.ndarray:
        return self.point[6:]

    @property
    def count(self) -> int:
        return len(PARAMETERS[self.family])

    @property
    def on_bounds(self) -> np.ndarray:
        """Over (lower or upper, coordinate)."""
        return (self.coordinates == BOUNDS[self.family])[:, : self.count]


def paired_sample(
    values: np.ndarray, paired: np.ndarray, shapes: np.ndarray, slots: float | None = None
) -> Sample:
    """From standardised maxima over (2, event), NaN where absent; or with `slots`, from
    standardised excesses in the storms among so many spans of time, NaN where there is none."""
    exact, weights = np.isfinite(values), paired.astype(float)
    variates = variate_of(shapes[:, None], np.where(exact, values, 0))
    if slots is None:
        return Sample(np.ascontiguousarray(values), -variates, exact, weights, np.zeros(2))
    rates = (exact & paired).sum(axis=1) / (slots + 1)
    calm = np.zeros((2, 1))
    logs = np.log(-np.log1p(-rates[:, None] * np.exp(-np.hstack([variates, calm]))))
    weights = np.append(weights, slots - weights.sum())
    return Sample(np.hstack([values, calm]), logs, np.hstack([exact, calm > 0]), weights, rates)


def ranked(sample: Sample) -> Sample:
    """The paired events, with ranks in place of margins. Ties share their mean rank."""
    kept = sample.weights > 0
    exact, weights = np.ascontiguousarray(sample.exact[:, kept]), sample.weights[kept]
    ranks = mean_ranks(np.where(exact, -sample.values[:, kept], np.inf))
    ranks = np.where(exact, ranks, exact.sum(axis=1, keepdims=True) + 0.5)
    logs = np.ascontiguousarray(np.log(-np.log1p(-ranks / (weights.sum() + 1))))
    return Sample(logs, logs, exact, weights, sample.rates)


def starts(family: int, chi: float) -> list[tuple[float, float, float]]:
    """From a rough χ. Only the asymmetric logistic has several peaks."""
    chi = min(max(chi, 0.03), 0.9 * BOUNDS[family, 1, 0])
    if family != ASYMMETRIC:
        return [(chi, 0.25 * (family == STUDENT), 0.0)]
    strong = max(chi + 0.05, 0.8)
    share = max(chi / strong, 0.1)
    wider = min(1.25 * share, 0.99)
    return [(chi, 0.95, 0.95), (strong, wider, 0.9 * share), (strong, 0.9 * share, wider)]


@cache
def _bounds(family: int, with_margins: bool, is_peaks: bool) -> np.ndarray:
    count, bounds = len(PARAMETERS[family]), np.zeros((2, SIZE))
    bounds[:, 6 : 6 + count] = BOUNDS[family, :, :count] + [[_INSET], [-_INSET]]
    if with_margins:
        bounds[:, :3] = bounds[:, 3:6] = _MARGINS
    if is_peaks:  # a threshold is no parameter
        bounds[:, 0] = bounds[:, 3] = 0
    return bounds


def fit_copula(
    family: int,
    sample: Sample,
    coordinates: list[tuple[float, float, float]],
    shapes: np.ndarray | None = None,
) -> Peak:
    """The best peak from those starts. With the margins' `shapes`, they are fitted too."""
    count, own, peaks = len(PARAMETERS[family]), BOUNDS[family], []
    bounds = _bounds(family, shapes is not None, bool(sample.rates[0]))
    for start in coordinates:
        point = np.zeros(SIZE)
        point[6:] = start
        if shapes is not None:
            point[2], point[5] = shapes
        point = np.minimum(np.maximum(point, bounds[0]), bounds[1])
        peaks.append(Peak(family, point, *climb(family, count, point, bounds, sample)))
    best = max(peaks, key=lambda peak: (peak.converged, peak.log_likelihood))
    if not (reached := (best.point == bounds)[:, 6 : 6 + count]).any():
        return best
    for side in (0, 1):
        best.coordinates[:count][reached[side]] = own[side, :count][reached[side]]
    value = likelihood(family, count, best.point, sample, shapes is not None)[0]
    return replace(best, log_likelihood=value)


def inside_bounds(peak: Peak) -> np.ndarray:
    """Its point, where derivatives can be taken."""
    point, (low, high) = peak.point.copy(), _bounds(peak.family, False, False)[:, 6:]
    point[6:] = np.minimum(np.maximum(point[6:], low), high)
    return point
