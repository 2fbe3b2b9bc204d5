"""Fit one candidate: find the best of several starts, and its sandwich errors."""

from dataclasses import dataclass, replace

import numpy as np

from evgrid.dependence.pairwise import Pairs
from evgrid.dependence.process import Process
from evgrid.errors import InputError
from evgrid.models.interface import Places
from evgrid.models.max_stable.coordinates import Coordinates
from evgrid.models.max_stable.likelihood import Independent, Joint, KnownMargins, Likelihood
from evgrid.models.max_stable.newton import Peak, curvature, maximise
from evgrid.models.max_stable.records import thinned
from evgrid.models.max_stable.trend import Design, Margins
from evgrid.study_max_stable import Choice

OK, ON_BOUND, SINGULAR, NOT_CONVERGED = "ok", "on_bound", "singular", "not_converged"
_TRIED, _CLIMBED, _SCOUTING_PAIRS = 6, 3, 300  # starts are tried for each coordinate
_TOLERANCE = 1e-7
# Below this the likelihood hardly changes while a parameter does so by a factor of 150.
_FLAT = 1 / 25


@dataclass(frozen=True)
class Sample:
    """`values` are log z, or for a trend the maxima, over (site, block)."""

    values: np.ndarray
    replicates: np.ndarray
    pairs: Pairs | None  # None for independent sites
    sites: Places


@dataclass(frozen=True)
class Fit:
    """Over all coordinates. Those that are not `sound` have no errors, and count as fixed."""

    choice: Choice
    coordinates: Coordinates
    design: Design | None
    point: np.ndarray
    log_likelihood: float
    status: str
    on_bound: np.ndarray
    sound: np.ndarray
    naive: np.ndarray  # the inverse of minus the Hessian
    sandwich: np.ndarray
    covariance: np.ndarray  # the same, until the errors of margins fitted beforehand are added
    bias: np.ndarray  # that those margins cause
    penalty: float
    weight: float
    replicates: int

    @property
    def names(self) -> list[str]:
        return [*self.coordinates.names, *(self.design.names if self.design else ())]

    @property
    def of_process(self) -> slice:
        return slice(len(self.coordinates.names))

    @property
    def of_trend(self) -> slice:
        return slice(len(self.coordinates.names), None)

    @property
    def process(self) -> Process:
        return self.coordinates.process(self.point[self.of_process])

    @property
    def clic(self) -> float:
        return 2 * (self.penalty - self.log_likelihood)


def fit_choice(choice: Choice, design: Design | None, sample: Sample) -> Fit:
    pairs, logs = sample.pairs, sample.values
    typical = float(np.median(pairs.distances[pairs.lags == 0])) if pairs else 1.0
    coordinates = Coordinates(choice.form, choice.fixed, typical)
    likelihood: Likelihood
    if design:
        margins = Margins(design, sample.sites, sample.values)
        likelihood, peak = Independent(margins), fit_independent(margins)
        found = margins.transformed(margins.parameters(peak.point))
        assert found
        logs = np.where(margins.seen, found.logs, np.nan)
    if pairs:
        likelihood = dependence = KnownMargins(coordinates, pairs, logs)
        starts = _scouted(KnownMargins(coordinates, thinned(pairs, _SCOUTING_PAIRS), logs))
        if design:
            likelihood = Joint(dependence, margins)
            starts = [np.append(start, peak.point) for start in starts]
        peaks = [_climbed(likelihood, start) for start in starts]
        peak = max(peaks, key=lambda each: (each.converged, each.value))
    return _with_errors(choice, coordinates, design, likelihood, peak, sample.replicates)


def fit_independent(margins: Margins) -> Peak:
    peak = _climbed(Independent(margins), margins.start())
    if not peak.converged:
        raise InputError(
            "No trend surface fits these maxima. Look in them for a wrong value, name fewer "
            "covariates in `model.trend`, or set `margins: kriged`."
        )
    return peak


def _climbed(likelihood: Likelihood, start: np.ndarray, slack: float = 1) -> Peak:
    peak = maximise(likelihood, start, likelihood.bounds, slack * _TOLERANCE * likelihood.weight)
    return replace(peak, converged=False) if likelihood.is_spurious(peak.point) else peak


def _scouted(few: KnownMargins) -> list[np.ndarray]:
    """The distinct peaks, on a few of the pairs, that lie above the best of many starts."""
    starts = few.coordinates.starts(_TRIED * len(few.coordinates.names) or 1)
    values = np.array([few(start)[0] for start in starts])
    if not np.isfinite(values).any():
        raise InputError(f"model.fixed: {few.coordinates.form} is impossible with these values.")
    peaks = [_climbed(few, starts[i], 1e3) for i in np.argsort(-values)[:_CLIMBED]]
    peaks.sort(key=lambda peak: -peak.value)
    gaps = -np.diff([peak.value for peak in peaks], prepend=np.inf)
    distinct = zip(peaks, gaps > 0.01 * few.weight, strict=True)
    return [peak.point for peak, new in distinct if new and np.isfinite(peak.value)]


def _with_errors(
    choice: Choice,
    coordinates: Coordinates,
    design: Design | None,
    likelihood: Likelihood,
    peak: Peak,
    replicates: np.ndarray,
) -> Fit:
    count, found = len(peak.point), likelihood.scored(peak.point)
    scores = found.scores if found else np.zeros((count, len(replicates)))
    summed = np.add.reduceat(scores, np.unique(replicates, return_index=True)[1], axis=1)
    centred, groups = summed - summed.mean(axis=1, keepdims=True), summed.shape[1]
    spread = centred @ centred.T * groups / (groups - 1)
    bend, sound = np.zeros((count, count)), peak.free
    bend[np.ix_(sound, sound)] = curvature(likelihood, peak.point, summed.sum(axis=1), sound, True)
    bends, axes = np.linalg.eigh(bend)
    firm = axes[:, bends > _FLAT] / np.sqrt(bends[bends > _FLAT])
    penalty = float(np.trace(firm.T @ spread @ firm))
    status = OK if sound.all() else ON_BOUND
    if firm.shape[1] < sound.sum():
        status, sound = SINGULAR, np.arange(count) >= len(coordinates.names)
    naive, among = np.zeros((count, count)), np.ix_(sound, sound)
    if not peak.converged or (np.linalg.eigvalsh(bend[among]) <= _FLAT).any():
        status, sound = NOT_CONVERGED, np.zeros(count, bool)
    else:
        naive[among] = np.linalg.inv(bend[among])
    sandwich = naive @ spread @ naive
    return Fit(
        choice,
        coordinates,
        design,
        peak.point,
        peak.value,
        status,
        ~peak.free,
        sound,
        naive,
        sandwich,
        sandwich,
        np.zeros(count),
        penalty,
        likelihood.weight,
        groups,
    )
