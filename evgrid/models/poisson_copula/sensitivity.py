"""How a level changes when one statement of the prior is moved."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from evgrid.models.poisson_copula.law import log_tail
from evgrid.models.poisson_copula.posterior import Series
from evgrid.models.poisson_copula.prior import EmptyPrior
from evgrid.models.poisson_copula.quadrature import gridded
from evgrid.study_joint import Prior

_CELLS = 48


def _variations(prior: Prior) -> Iterator[tuple[str, float, float, dict[str, Any]]]:
    """What is moved, from where and to where, and the keys that do so."""
    assert prior.shape
    (lowest, highest), (least, most) = prior.shape, prior.scale
    for moved in (highest + 0.2, highest + 0.5) if highest < 0.25 else (highest - 0.25,):
        yield "greatest shape", highest, moved, {"shape": [lowest, moved]}
    yield "least shape", lowest, (lowest - 1) / 2, {"shape": [(lowest - 1) / 2, highest]}
    for factor in (2 / 3, 1.5):
        yield "greatest scale", most, factor * most, {"scale": [least, factor * most]}
    for key in ("attainable", "almost_impossible"):
        for factor in (2 / 3, 1.5) if (value := getattr(prior, key)) else ():
            yield key, value, factor * value, {key: factor * value}
    for i in range(len(prior.beliefs)):
        others = prior.beliefs[:i] + prior.beliefs[i + 1 :]
        yield f"belief {i + 1}, left out", np.nan, np.nan, {"beliefs": others}


def sensitivities(series: Series, prior: Prior, yearly_rate: float) -> list[dict[str, Any]]:
    """Of the level with that rate (its geometric mean), as a share; and of the log of a storm's
    chance of staying under it, for each unit that the bound is moved. An empty prior has NaN."""

    def posterior(own: Prior) -> tuple[Any, np.ndarray, float]:
        points, weights = gridded(series.values, series.region(own), _CELLS)
        rate = np.array(len(series.values) / series.years)
        tail = log_tail(series.threshold, points[:, 0], np.exp(points[:, 1]), rate)
        return tail, weights, np.exp(weights @ np.log(tail.level(yearly_rate).clip(max=1e300)))

    tail, weights, level = posterior(prior)
    chance, rows = 1 - weights @ tail.share_above(np.array(level)), []
    for name, before, after, keys in _variations(prior):
        row = {"moved": name, "from": before, "to": after, "change": np.nan, "sensitivity": np.nan}
        try:
            tail, weights, moved = posterior(prior.model_copy(update=keys))
            ratio = (1 - weights @ tail.share_above(np.array(level))) / chance
            row |= {"change": moved / level - 1, "sensitivity": np.log(ratio) / (after - before)}
        except EmptyPrior:
            pass
        rows.append(row)
    return rows
