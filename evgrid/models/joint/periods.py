"""How rare a pair of values is: either, both, or one given the other."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from evgrid.margins.levels import MAX_PERIOD, LevelRequest, period_of
from evgrid.models.joint.law import Law
from evgrid.study_joint import OwnLevels

GIVEN_BELOW, GIVEN_ABOVE = "given_other_below", "given_other_above"


class Rarity(NamedTuple):
    """Over (estimate, lower or upper; site; point)."""

    period: np.ndarray
    probability: np.ndarray


def rarities(
    law: Law, levels: list[np.ndarray], request: LevelRequest
) -> dict[tuple[str, int | None], Rarity]:
    """By event, and by the side that is exceeded in it."""
    *own, both = law.chances(levels)
    chances: dict[tuple[str, int | None], np.ndarray] = {("alone", 0): own[0], ("alone", 1): own[1]}
    chances |= {("or", None): own[0] + own[1] - both, ("and", None): both}
    found = {}
    with np.errstate(divide="ignore", invalid="ignore"):
        chances |= {(GIVEN_BELOW, i): (own[i] - both) / (1 - own[1 - i]) for i in (0, 1)}
        for event, chance in chances.items():
            rate = law.summary(law.yearly_rate(chance), request.interval, event[0] == "and")
            probability = -np.expm1(-rate)
            period = period_of(rate, request.convention)
            period[period > MAX_PERIOD] = np.inf
            found[event] = Rarity(period[[0, 2, 1]], probability)
        for side in (0, 1):
            share = law.summary(both / own[1 - side], request.interval)
            found[GIVEN_ABOVE, side] = Rarity(np.nan * share, share)
    return found


def rate_of(period: float, convention: str) -> float:
    return float(np.exp(-LevelRequest((period,), convention=convention).variates[0]))


def design_levels(law: Law, design: list[float] | OwnLevels, convention: str) -> list[np.ndarray]:
    """Own levels are each draw's, so that their bounds are of the dependence alone."""
    if isinstance(design, OwnLevels):
        return [tail.level(rate_of(design.return_period, convention)) for tail in law.tails]
    return [np.full((1, 1, 1), law.sign * value) for value in design]


def period_table(
    law: Law, levels: list[np.ndarray], names: list[str], request: LevelRequest
) -> pd.DataFrame:
    """For one pair of levels: a row for each site, which is its index, and event."""
    tables = []
    for (event, side), found in rarities(law, levels, request).items():
        columns = dict(zip(("return_period", "lower", "upper"), found.period[..., 0], strict=True))
        for end, chances in zip(("", "_lower", "_upper"), found.probability, strict=True):
            columns[f"probability{end}"] = chances[:, 0]
        about = {"event": event, "variable": "" if side is None else names[side]}
        tables.append(pd.DataFrame(about | columns))
    return pd.concat(tables).sort_index(kind="stable")
