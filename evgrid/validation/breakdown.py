"""Where a map errs: its scores in each class of terrain, and the sites that it misses most."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import bdtrc, xlogy

from evgrid.events.yearly import Yearly
from evgrid.models.interface import Terrain
from evgrid.spatial.landscape import RUGGEDNESS, ruggedness_of
from evgrid.validation.scoring import SCORED, STUDY, score_levels

RELIEF_CLASSES = ("under 60 m", "60 to 200 m", "200 to 400 m", "over 400 m")
_RELIEF_EDGES = (0, 60, 200, 400, np.inf)
_MOST_MISSED = 10


def scores_by_terrain(
    held: Yearly,
    levels: np.ndarray,
    terrain: Terrain,
    sites: np.ndarray,
    interval: float,
    seed: int,
) -> list[dict[str, Any]]:
    """Score the study's `levels` in each class of relief, if the `sites` are in more than one."""
    if (column := terrain.derived_column(RUGGEDNESS)) is None:
        return []
    ruggedness, rows = terrain.sites.covariates[sites, column], []
    edges = pairwise(ruggedness_of(np.array(_RELIEF_EDGES)))
    for name, (low, high) in zip(RELIEF_CLASSES, edges, strict=True):
        within = (ruggedness >= low) & (ruggedness < high) & np.isfinite(held.maxima).any(axis=1)
        label = {"relief": name, "sites": int(within.sum())}
        found = score_levels(held[within], {STUDY: levels[:, within]}, interval, seed)
        rows += [label | {k: v for k, v in row.items() if "gain" not in k} for row in found]
    return rows if len({row["relief"] for row in rows}) > 1 else []


def most_missed(
    held: Yearly, levels: np.ndarray, ids: np.ndarray, sign: int
) -> list[dict[str, Any]]:
    """List the sites whose record is least like the `levels` that were predicted without it."""
    usable = np.isfinite(held.maxima) & np.isfinite(levels).all(axis=0)
    levels, years = np.maximum(levels, held.floor), usable.sum(axis=1)
    counts = dict(zip(SCORED.periods, np.sum(usable & (held.maxima > levels), axis=2), strict=True))
    # The likelihood ratio of the counts under the 2-year level, up to the 10-year one, and over it.
    seen = np.array([years - counts[2], counts[2] - counts[10], counts[10]])
    surprise = xlogy(seen, seen / np.outer([0.5, 0.4, 0.1], np.maximum(years, 1))).sum(axis=0)
    return [
        {
            "station": str(ids[i]),
            "years": int(years[i]),
            "observed_median": sign * float(np.median(held.maxima[i, usable[i]])),
            "predicted_median": sign * float(np.mean(levels[0, i, usable[i]])),
            "exceeded_10y": int(counts[10][i]),
            "exceeded_50y": int(counts[50][i]),
            # That any of so many sites would exceed its 50-year level so often.
            "chance": float(min(bdtrc(counts[50][i] - 1, years[i], 1 / 50) * np.sum(years > 0), 1)),
        }
        for i in np.argsort(-surprise, kind="stable")[:_MOST_MISSED]
        if years[i]
    ]
