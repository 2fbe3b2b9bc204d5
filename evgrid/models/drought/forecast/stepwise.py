"""Choose a regression's terms as the thesis does (§6.1.3): by AIC, and from there by BIC."""

from functools import cache

import numpy as np

from evgrid.models.drought.forecast.glm import Fit, Response, criterion, fit_glm, information_of

MOST_TERMS = 8
_SHORTLIST = 3  # of the additions, by their score tests; only these are fitted
_ALIASED = 1e-4  # of a column's information that the others must leave
Chosen = tuple[int, ...]


def stepwise(x: np.ndarray, response: Response, starts: list[Chosen]) -> Chosen:
    """Columns of a standardised `x`, beside its first, which is the intercept's."""

    @cache
    def fitted(chosen: Chosen) -> Fit:
        return fit_glm(x[:, (0, *chosen)], response)

    @cache
    def neighbours(chosen: Chosen) -> list[Chosen]:
        fewer = [chosen[:i] + chosen[i + 1 :] for i in range(len(chosen))]
        promising = _promising(x, chosen, fitted(chosen)) if len(chosen) < MOST_TERMS else []
        return fewer + [tuple(sorted((*chosen, column))) for column in promising]

    def cost(chosen: Chosen, name: str) -> float:
        return criterion(fitted(chosen).deviance, 1 + len(chosen), len(x), name)

    def descended(chosen: Chosen, name: str) -> Chosen:
        while (best := min([chosen, *neighbours(chosen)], key=lambda c: cost(c, name))) != chosen:
            chosen = best
        return chosen

    ends = [descended(descended(start, "aic"), "bic") for start in starts]
    return min(ends, key=lambda chosen: cost(chosen, "bic"))


def _promising(x: np.ndarray, chosen: Chosen, fit: Fit) -> list[int]:
    inside = x[:, (0, *chosen)]
    cross, whole = (inside.T * fit.weights) @ x, fit.weights @ x**2
    left = whole - np.sum(cross * np.linalg.solve(information_of(inside, fit), cross), axis=0)
    gains = (fit.scores @ x) ** 2 / np.where(left > _ALIASED * whole, left, np.inf)
    gains[[0, *chosen]] = 0
    return [int(column) for column in np.argsort(-gains)[:_SHORTLIST] if gains[column] > 0]


def components_fit(x: np.ndarray, response: Response, share: float = 0.9) -> tuple[float, int]:
    """The deviance on the principal components with `share` of the variance, and their count."""
    axes, sizes, _ = np.linalg.svd(x[:, 1:], full_matrices=False)
    count = int(np.searchsorted(np.cumsum(sizes**2), share * np.sum(sizes**2))) + 1
    columns = np.column_stack([x[:, 0], axes[:, :count] * np.sqrt(len(x))])
    return fit_glm(columns, response).deviance, count
