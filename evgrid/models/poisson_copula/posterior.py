"""One site's posterior, as draws of named terms."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from scipy.special import gammaincinv

from evgrid.dependence.copulas.concordance import chance_of_lower_tau, kendall
from evgrid.dependence.copulas.crenc import MOMENTS
from evgrid.margins.distribution import growth, variate_of
from evgrid.margins.fit import MIN_COUNT
from evgrid.models.poisson_copula.chains import DRAWS, Sampled, sample
from evgrid.models.poisson_copula.moments import choose_moments
from evgrid.models.poisson_copula.prior import EmptyPrior, region
from evgrid.models.poisson_copula.quadrature import gridded
from evgrid.models.poisson_copula.sampler import TAPER, Problem, prior_height
from evgrid.status import Status
from evgrid.study_joint import PoissonCopula, Prior, of_side

_START_CELLS, _MATCHED_YEARS = 20, 20
_LEANING = 0.25  # of the draws, in the prior's rim
_SHRUNK_WEIGHT = 3.0  # beyond which CrEnC's N(0, 1) prior holds the dependence back
_NONE = np.empty(0)


@dataclass(frozen=True)
class Series:
    """One variable's log-excesses over (event), NaN where it has none."""

    excesses: np.ndarray
    threshold: float
    years: float
    found: int  # peaks, even if the record is too short for them to be used

    @classmethod
    def of(cls, extremes: xr.Dataset) -> list["Series"]:
        """For each site of one margin."""
        thresholds = np.atleast_1d(extremes["threshold"])
        values = np.atleast_2d(extremes["value"]).astype(float)
        with np.errstate(divide="ignore", invalid="ignore"):
            excesses = np.where(extremes["used"], np.log(values / thresholds[:, None]), np.nan)
        years, counts = np.atleast_1d(extremes["exposure"].sum("year")), np.isfinite(values).sum(1)
        return [cls(*row) for row in zip(excesses, thresholds, years, counts, strict=True)]

    @property
    def values(self) -> np.ndarray:
        return self.excesses[np.isfinite(self.excesses)]

    def region(self, prior: Prior) -> np.ndarray:
        return region(prior, self.threshold, len(self.values) / self.years)

    def problem(self) -> Status:
        if not (self.years or self.found):
            return Status.NO_DATA
        if len(self.values) < MIN_COUNT:
            return Status.TOO_FEW_EVENTS
        return Status.CONSTANT if np.ptp(self.values) < 1e-12 else Status.OK


@dataclass
class Posterior:
    """`draws` are over (term, draw): for a margin its shape, scale and rate."""

    status: Status
    draws: np.ndarray = field(default_factory=lambda: np.full((3, DRAWS), np.nan))
    rhat: float = np.nan
    ess: float = np.nan


def rate_draws(count: int, years: float, rng: np.random.Generator) -> np.ndarray:
    """Gamma, as under a prior that is flat in the log; one from each of equally likely strata."""
    return rng.permutation(gammaincinv(count, (np.arange(DRAWS) + 0.5) / DRAWS) / years)


def _margin(sampled: Sampled, side: int, table: np.ndarray, rates: np.ndarray) -> Posterior:
    shapes, scales = sampled.draws[:, 2 * side], np.exp(sampled.draws[:, 2 * side + 1])
    rim = [prior_height(table, *draw) < 1 for draw in zip(shapes[::5], scales[::5], strict=True)]
    status = Status.BOUNDARY_ESTIMATE if np.mean(rim) > _LEANING else Status.OK
    status = status if sampled.converged else Status.UNCONVERGED
    return Posterior(status, np.array([shapes, scales, rates]), sampled.rhat, sampled.ess)


def margin_posterior(series: Series, prior: Prior, most: int, seed: list[int]) -> Posterior:
    if status := series.problem():
        return Posterior(status)
    values, rng = series.values, np.random.default_rng(seed)
    try:
        nodes = gridded(values, table := series.region(prior), _START_CELLS)
    except EmptyPrior:
        return Posterior(Status.EMPTY_PRIOR)
    problem = Problem(
        values[None], np.array([len(values)]), 0, table[None], _NONE, np.empty(0, int)
    )
    sampled = sample(problem, [nodes], _NONE, most, rng)
    return _margin(sampled, 0, table, rate_draws(len(values), series.years, rng))


@dataclass
class Link(Posterior):
    """Of the joint storms. `draws` are each margin's shape and scale, their rate, and then δ or the
    weights. `margins` replace each variable's own, in the pooled mode."""

    ratios: np.ndarray = field(default_factory=lambda: np.full(len(MOMENTS), np.nan))
    margins: list[Posterior] = field(default_factory=list)

    def aligned(self, margin: Posterior, side: int) -> np.ndarray:
        """A variable's own draws, in the order that ranks a rare level as the joint storms' do.

        The two posteriors rest on the same large storms. Paired at random, they would often say
        that joint storms outnumber all storms.
        """
        if self.margins:
            return margin.draws
        theirs = self.draws[[2 * side, 2 * side + 1, 4]]
        own, other = (
            scale * growth(shape, np.log(rate * _MATCHED_YEARS))
            for shape, scale, rate in (margin.draws, theirs)
        )
        return margin.draws[:, np.argsort(own)[np.argsort(np.argsort(other))]]


def link_posterior(
    both: list[Series], joint: np.ndarray, years: float, settings: PoissonCopula, seed: list[int]
) -> Link:
    """`joint` marks the storms in which both were observed, and over their thresholds."""
    count, rng, pooled = int(joint.sum()), np.random.default_rng(seed), settings.mode == "pooled"
    pairs = np.array([series.excesses[joint] for series in both])
    if count < MIN_COUNT or np.ptp(pairs, axis=1).min() < 1e-12:
        return Link(Status.TOO_FEW_JOINT_EVENTS if years else Status.NO_COMMON_PERIOD)
    rest = [series.excesses[pooled & ~joint & np.isfinite(series.excesses)] for series in both]
    counts = np.array([count + len(others) for others in rest])
    excesses = np.zeros((2, counts.max()))
    for side in (0, 1):
        excesses[side, : counts[side]] = np.append(pairs[side], rest[side])
    tables = np.array([both[side].region(of_side(settings.prior, side)) for side in (0, 1)])
    margins = [gridded(excesses[i, : counts[i]], tables[i], _START_CELLS) for i in (0, 1)]
    tau, link = kendall(*pairs), Link(Status.OK, np.zeros((5 + len(MOMENTS), DRAWS)))
    if settings.kendall_tau:
        ends, chosen = -np.log1p(-np.array(settings.kendall_tau, float)), list[int]()
        rim = ends + TAPER * np.ptp(ends) * np.array([1, -1])
        start = np.array([np.clip(-np.log1p(-min(tau, 0.99)), *rim)])
    else:
        shapes, log_scales = np.transpose([nodes.mean for nodes in margins])[..., None]
        chances = -np.expm1(-variate_of(shapes, pairs / np.exp(log_scales)))
        chosen, start, link.ratios = choose_moments(chances, settings.moments or "forward")
        ends = _NONE
    problem = Problem(excesses, counts, count, tables, ends, np.array(chosen, int))
    sampled = sample(problem, margins, start, settings.max_draws, rng)
    own = sampled.draws[:, 4:].T
    parts = [
        _margin(sampled, side, tables[side], rate_draws(len(series.values), series.years, rng))
        for side, series in enumerate(both)
    ]
    link.draws[:5] = *parts[0].draws[:2], *parts[1].draws[:2], rate_draws(count, years, rng)
    link.rhat, link.ess, link.margins = sampled.rhat, sampled.ess, parts * pooled
    if settings.kendall_tau:
        link.draws[5], leaning = np.exp(own[0]), np.mean(own != own.clip(*rim)) > _LEANING
    else:
        link.draws[5 + problem.moments] = own
        leaning = not chosen or np.abs(own.mean(axis=1)).max() > _SHRUNK_WEIGHT
    if not sampled.converged:
        link.status = Status.UNCONVERGED
    elif settings.kendall_tau and chance_of_lower_tau(tau, count) < 0.05:
        link.status = Status.NEGATIVE_DEPENDENCE
    elif leaning or any(part.status for part in parts):
        link.status = Status.BOUNDARY_ESTIMATE
    return link
