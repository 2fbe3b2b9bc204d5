"""Which of CrEnC's moments the joint storms call for, by likelihood ratios."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from evgrid.dependence.copulas import crenc
from evgrid.schema import as_list

SIGNIFICANT = 3.841  # the 95% point of χ² with one degree of freedom
_STEEP = 8.0  # a weight at which the copula is nearly a line, and more moments would not settle


class Moments(NamedTuple):
    chosen: list[int]
    weights: np.ndarray  # of the chosen, near the posterior's mode
    ratios: np.ndarray  # twice each one's gain in log-likelihood, alone


def choose_moments(pairs: np.ndarray, rule: str | list[str]) -> Moments:
    """From (u, v) over (2, event). `forward` adds the best while one gains significantly;
    `significant` takes all that do so alone."""
    scaling = crenc.Scaling.blank()

    def peak(chosen: list[int], start: np.ndarray, prior: float = 0) -> tuple[float, np.ndarray]:
        def cost(own: np.ndarray) -> float:
            weights = np.zeros(len(crenc.MOMENTS))
            weights[chosen] = own
            height = max(crenc.log_likelihood(weights, scaling, pairs), -1e9)
            return (prior * own @ own / 2 - height) / pairs.shape[1]

        bounds = [(-crenc.LARGEST_WEIGHT, crenc.LARGEST_WEIGHT)] * len(chosen)
        options = {"eps": 1e-4, "ftol": 1e-7, "gtol": 1e-4}
        found = minimize(cost, start, method="L-BFGS-B", bounds=bounds, options=options)
        return -2 * found.fun * pairs.shape[1], found.x

    alone = [peak([moment], np.zeros(1)) for moment in range(len(crenc.MOMENTS))]
    ratios = np.array([ratio for ratio, _ in alone])
    chosen = [int(moment) for moment in np.argsort(-ratios) if ratios[moment] > SIGNIFICANT]
    if rule == "forward" and chosen:
        waiting, chosen, (reached, weights) = chosen[1:], chosen[:1], alone[chosen[0]]
        while waiting and np.abs(weights).max() < _STEEP:
            trials = [peak([*chosen, moment], np.append(weights, 0)) for moment in waiting]
            best = int(np.argmax([ratio for ratio, _ in trials]))
            if trials[best][0] - reached <= SIGNIFICANT:
                break
            chosen.append(waiting.pop(best))
            reached, weights = trials[best]
    elif rule not in ("forward", "significant"):
        chosen = [crenc.MOMENTS.index(name) for name in as_list(rule)]
    start = np.zeros(len(chosen))
    return Moments(chosen, peak(chosen, start, prior=1)[1] if chosen else start, ratios)
