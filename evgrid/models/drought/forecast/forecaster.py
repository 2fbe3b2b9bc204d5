"""A pair of fitted regressions that forecast a dry month, and the form in which they are stored."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from evgrid.models.drought.forecast import glm
from evgrid.models.drought.forecast.covariates import Rows
from evgrid.models.drought.forecast.stepwise import MOST_TERMS, stepwise
from evgrid.models.drought.forecast.terms import (
    MOST_SPELLS,
    TARGETS,
    Term,
    candidates,
    design,
    terms_named,
)
from evgrid.study_drought import Forecast

_SIZES = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)  # of the negative binomial hazard
_SECOND_START = ("intt", "durt", "deft")


@dataclass(frozen=True)
class Regression:
    """`root` times a row's design has the length of its linear predictor's standard error."""

    kind: int
    size: float
    most_spells: int
    limits: tuple[float, float]  # of the linear predictor: a power must not run wild beyond them
    terms: tuple[Term, ...]
    coefficients: np.ndarray
    root: np.ndarray

    def mean(self, rows: Rows, deviations: float = 0.0) -> np.ndarray:
        x = design(rows, self.terms, self.most_spells)
        eta = np.clip((x * self.coefficients).sum(axis=1), *self.limits)
        if deviations:
            eta += deviations * np.linalg.norm((x[:, None] * self.root).sum(axis=2), axis=1)
        found = glm.means(self.kind, eta, rows.column("durt") - 1, self.size)
        return found if self.kind == glm.GEOMETRIC else np.minimum(found, 1)

    def packed(self, slots: int) -> np.ndarray:
        spare = slots - len(self.terms)
        head = [self.kind, self.size, self.most_spells, *self.limits, len(self.terms)]
        parts = (np.ravel(self.terms), self.coefficients, self.root.ravel())
        return np.pad(np.concatenate([head, *parts]), (0, spare * (slots + len(self.terms) + 7)))

    @classmethod
    def unpacked(cls, numbers: np.ndarray) -> Self:
        kind, size, most_spells, low, high, count = numbers[:6].tolist()
        count = int(count)
        ends = np.cumsum([4 * count, count + 1, (count + 1) ** 2])
        codes, coefficients, root, _ = np.split(numbers[6:].astype(float), ends)
        terms = tuple(Term(*code) for code in codes.astype(int).reshape(-1, 4).tolist())
        root = root.reshape(count + 1, -1)
        return cls(int(kind), size, int(most_spells), (low, high), terms, coefficients, root)


def response_of(rows: Rows, target: str, settings: Forecast) -> glm.Response:
    age = rows.column("durt") - 1
    if target == "remaining":
        return glm.Response(glm.GEOMETRIC, rows.remaining.astype(float), age)
    return glm.Response(glm.KINDS.index(settings.hazard), (rows.remaining == 0) * 1.0, age)


def standardised(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With the matrix that turns its coefficients into those of `x`. A constant column is 0."""
    centre, spread = x.mean(axis=0), x.std(axis=0)
    spread = np.where(spread > 1e-9 * np.abs(centre), spread, np.inf)
    centre[0], spread[0] = 0, 1
    back = np.diag(1 / spread)
    back[0] -= centre / spread
    return (x - centre) / spread, back


def offered_terms(rows: Rows, target: str, settings: Forecast) -> tuple[tuple[Term, ...], int]:
    """With the most spells that they tell apart."""
    names, most_spells = getattr(settings, target), min(int(rows.column("nper").max()), MOST_SPELLS)
    if names == "stepwise":
        return candidates(settings.episodes, most_spells), most_spells
    return terms_named(names, settings.episodes, target), most_spells


def fit_regression(rows: Rows, target: str, settings: Forecast, groups: np.ndarray) -> Regression:
    """Rows of one of `groups` may be alike, so errors are those of the groups' summed scores."""
    response = response_of(rows, target, settings)
    terms, most_spells = offered_terms(rows, target, settings)
    if getattr(settings, target) == "stepwise":
        second = tuple(i for i, term in enumerate(terms, 1) if term.name in _SECOND_START)
        chosen = stepwise(standardised(design(rows, terms, most_spells))[0], response, [(), second])
        terms = tuple(terms[i - 1] for i in chosen)
    x, back = standardised(design(rows, terms, most_spells))
    sizes = _SIZES if response.kind == glm.NEGATIVE_BINOMIAL else (1.0,)
    fits = {size: glm.fit_glm(x, response._replace(size=size)) for size in sizes}
    size, fit = min(fits.items(), key=lambda item: item[1].deviance)
    sums = np.array([np.bincount(groups, column * fit.scores) for column in x.T])
    count = np.count_nonzero(np.bincount(groups))
    pulls = back @ np.linalg.solve(glm.information_of(x, fit), sums)
    pulls *= np.sqrt(count / max(count - x.shape[1], 1))
    root: Any = np.linalg.qr(np.pad(pulls.T, [(0, x.shape[1]), (0, 0)]), "r")
    eta = x @ fit.coefficients
    limits = (eta.min(), eta.max())
    return Regression(
        response.kind, size, most_spells, limits, terms, back @ fit.coefficients, root
    )


@dataclass(frozen=True)
class Forecaster:
    """The alarm sounds where the chance of ending is over `cutoff`."""

    remaining: Regression
    ending: Regression
    cutoff: float

    @classmethod
    def fitted(cls, rows: Rows, settings: Forecast, groups: np.ndarray) -> Self:
        remaining, ending = (fit_regression(rows, each, settings, groups) for each in TARGETS)
        return cls(remaining, ending, float(np.mean(rows.remaining == 0)))

    def forecast(self, rows: Rows, interval: float) -> np.ndarray:
        """The months that remain and the chance of ending, each with its bounds, and the alarm."""
        chances = 0.5 + np.array([0, -0.5, 0.5]) * interval
        months = glm.geometric_quantile(self.remaining.mean(rows), chances[:, None])
        ending = np.array([self.ending.mean(rows, z) for z in ndtri(chances)])
        return np.vstack([months, ending, ending[0] > self.cutoff])

    def packed(self, settings: Forecast) -> np.ndarray:
        halves = (each.packed(_slots(settings)) for each in (self.remaining, self.ending))
        return np.concatenate([[self.cutoff], *halves]).astype(np.float32)

    @classmethod
    def unpacked(cls, numbers: np.ndarray) -> Self:
        remaining, ending = map(Regression.unpacked, np.split(numbers[1:], 2))
        return cls(remaining, ending, float(numbers[0]))


def _slots(settings: Forecast) -> int:
    given = (settings.remaining, settings.ending)
    return max(MOST_TERMS if names == "stepwise" else len(names) for names in given)


def packed_size(settings: Forecast) -> int:
    slots = _slots(settings)
    return 1 + 2 * (6 + 4 * slots + (slots + 1) * (slots + 2))
