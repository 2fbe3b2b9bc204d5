"""Posterior tables of how likely, and how frequent, chosen levels are."""

from itertools import pairwise, product
from typing import Any

import numpy as np
from scipy.special import expit, logit

from evgrid.margins.levels import MAX_PERIOD, LevelRequest, period_of
from evgrid.models.joint.law import Tail
from evgrid.models.poisson_copula.law import PosteriorLaw

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
Rows = list[dict[str, Any]]


def quantiles(draws: np.ndarray, chances: Any = QUANTILES) -> np.ndarray:
    """They may be infinite."""
    return np.quantile(draws, chances, method="inverted_cdf")


def _summary(draws: np.ndarray, request: LevelRequest, is_chance: bool = False) -> dict[str, float]:
    """The centre is the geometric mean, or that of the odds."""
    median, lower, upper = quantiles(draws, request.chances)
    with np.errstate(divide="ignore", invalid="ignore"):
        centre = expit(logit(draws).mean()) if is_chance else np.exp(np.log(draws).mean())
    return {
        "median": median,
        "lower": lower,
        "upper": upper,
        "mean": draws.mean(),
        "centre": centre,
    }


def _frequency(rates: np.ndarray, request: LevelRequest) -> dict[str, Any]:
    periods = period_of(rates, request.convention)
    periods[periods > MAX_PERIOD] = np.inf
    found = {"rate": _summary(rates, request), "return_period": _summary(periods, request)}
    return found | {"share_impossible": np.mean(rates == 0)}


def default_levels(tail: Tail) -> list[float]:
    """Round ones, from about yearly to about once in 500 years."""
    levels = np.median([tail.level(1 / period) for period in (1, 5, 20, 100, 500)], axis=1)
    levels = levels[np.isfinite(levels)]
    digits = 2 + (len(levels) > 1 and levels[-1] < 2 * levels[0])
    return sorted({float(f"{level:.{digits}g}") for level in levels})


def level_rows(tail: Tail, levels: list[float], request: LevelRequest) -> Rows:
    """`tail` is over draws alone. Each level, and then each band between two."""
    above = {x: tail.share_above(np.array(x)) for x in sorted(levels) if x >= tail.base[0]}
    rows = [
        {"level": level, "non_exceedance": _summary(1 - share, request, True)}
        | _frequency(tail.rate * share, request)
        for level, share in above.items()
    ]
    return rows + [
        {"level": low, "up_to": high} | _frequency(tail.rate * (above[low] - above[high]), request)
        for low, high in pairwise(above)
    ]


def pair_rows(law: PosteriorLaw, levels: list[list[float]], request: LevelRequest) -> Rows:
    """Of both levels being exceeded in one storm; `exceedance` is among the joint storms."""
    pairs = np.array(list(product(*levels))).reshape(-1, 2)
    rates = law.yearly_rate(law.chances(list(pairs.T))[2])[0, 1:] if len(pairs) else pairs.T
    storms = law.joint[0].rate[0, 1:, 0]
    return [
        {"levels": pair, "exceedance": _summary((own / storms).clip(0, 1), request, True)}
        | _frequency(own, request)
        for pair, own in zip(pairs, rates.T, strict=True)
        if np.isfinite(own).all()
    ]
