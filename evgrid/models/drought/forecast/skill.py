"""Forecast episodes that a model has not seen, and score it beside a constant hazard."""

from typing import NamedTuple, Self

import numpy as np

from evgrid.models.drought.forecast.covariates import Rows
from evgrid.models.drought.forecast.forecaster import Forecaster
from evgrid.models.drought.forecast.glm import geometric_quantile
from evgrid.study_drought import Forecast

_EARLY_MONTHS = 3  # in which a false alarm costs 1, however long the episode goes on
_SUREST = 1e-4


class HeldOut(NamedTuple):
    """For each of `rows`, over (the model or a constant, row)."""

    rows: Rows
    mean_remaining: np.ndarray
    chance: np.ndarray

    def at(self, which: np.ndarray) -> "HeldOut":
        return HeldOut(self.rows.at(which), self.mean_remaining[:, which], self.chance[:, which])

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        rows, remaining, chance = zip(*parts, strict=True)
        return cls(Rows.joined(list(rows)), np.hstack(remaining), np.hstack(chance))


def held_out(rows: Rows, settings: Forecast, folds: np.ndarray) -> HeldOut:
    """Each fold is forecast from the others, whose terms are chosen without it too."""
    remaining, chance = np.empty((2, 2, len(folds)))
    for fold in np.unique(folds):
        hidden = folds == fold
        seen, unseen = rows.at(~hidden), rows.at(hidden)
        model = Forecaster.fitted(seen, settings, folds[~hidden])
        remaining[0, hidden], chance[0, hidden] = (
            each.mean(unseen) for each in (model.remaining, model.ending)
        )
        remaining[1, hidden] = max(seen.remaining.mean(), _SUREST)
        chance[1, hidden] = np.mean(seen.remaining == 0)
    return HeldOut(rows, remaining, chance)


def alarm_errors(rows: Rows, chance: np.ndarray, cutoffs: np.ndarray) -> np.ndarray:
    """At each cutoff: the missed endings, and the false alarms weighted by how early they were."""
    order, ends = np.argsort(chance), rows.remaining == 0
    costs = np.where(rows.column("durt") <= _EARLY_MONTHS, ~ends, rows.remaining)
    missed, quiet = (np.append(0, np.cumsum(each[order])) for each in (ends, costs))
    at = np.searchsorted(chance[order], cutoffs, "right")
    return np.array([missed[at], quiet[-1] - quiet[at]])


def crossing(found: HeldOut) -> float:
    """The cutoff at which the two errors are nearest."""
    cutoffs = np.unique(found.chance[0])
    cutoffs = (cutoffs + np.append(cutoffs[1:], 1)) / 2
    missed, false = alarm_errors(found.rows, found.chance[0], cutoffs)
    return float(cutoffs[np.abs(missed - false).argmin()])


def skill_of(found: HeldOut, interval: float) -> dict[str, float]:
    """A skill is 1 less the ratio of the model's loss to the constant's."""
    rows, truth = found.rows, found.rows.remaining
    ends, chance = truth == 0, found.chance.clip(_SUREST, 1 - _SUREST)
    errors = np.abs(geometric_quantile(found.mean_remaining, 0.5) - truth)
    losses = {
        "brier": (found.chance - ends) ** 2,
        "log": -np.log(np.where(ends, chance, 1 - chance)),
        "remaining": errors,
    }
    scores = {"episodes": int(ends.sum()), "dry_months": len(truth)}
    skills = {
        f"{name}_skill": float(1 - loss[0].sum() / max(loss[1].sum(), 1e-9))
        for name, loss in losses.items()
    }
    low, high = geometric_quantile(
        found.mean_remaining[0], 0.5 + np.array([[-0.5], [0.5]]) * interval
    )
    skills |= {
        "remaining_error": float(errors[0].mean()),
        "remaining_error_constant": float(errors[1].mean()),
        "remaining_coverage": float(np.mean((low <= truth) & (truth <= high))),
    }
    return scores | skills | _episode_errors(rows, errors[0])


def _episode_errors(rows: Rows, errors: np.ndarray) -> dict[str, float]:
    """The thesis's (§6.1.5): each episode's mean or largest, summed over the episodes."""
    starts = np.flatnonzero(rows.month == rows.first)
    sizes, relative = np.diff(starts, append=len(errors)), errors / (rows.remaining + 1)
    means = {"absolute": errors, "squared": errors**2, "relative": relative}
    return {
        f"sum_mean_{name}": float(np.sum(np.add.reduceat(each, starts) / sizes))
        for name, each in means.items()
    } | {
        f"sum_max_{name}": float(np.maximum.reduceat(means[name], starts).sum())
        for name in ("absolute", "relative")
    }
