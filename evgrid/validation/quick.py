"""The validation that every run makes, at little cost."""

from typing import Any

import numpy as np

from evgrid.models.interface import Context, Fitted, Surface
from evgrid.validation.baselines import Baselines
from evgrid.validation.folds import (
    Candidate,
    Fold,
    Levels,
    baselines_of,
    dealt,
    judged,
    model_levels,
    predict,
)
from evgrid.validation.scoring import LADDER

_YEAR_FOLDS = 5


def quick_validation(study: Candidate, fitted: Fitted, context: Context) -> dict[str, Any]:
    """A map leaves out one site at a time, but keeps its covariances. Lone fits leave out years."""
    runner, how = context.runner, (context.request.interval, context.seed)
    if not (fitted.surface and study.terrain):
        folds = [Fold(None, years) for years in dealt(study.years, _YEAR_FOLDS, context.seed)]
        found = runner.map("Validating", predict, [(0, f) for f in folds], [study], context.seed)
        return judged("years", study, list(zip(folds, found, strict=True)), *how)
    sites, baselines = (
        study.sample["site"].to_numpy(),
        baselines_of(study.bands, study.terrain, runner),
    )
    shared = (
        fitted.surface,
        baselines,
        study.terrain.sites.points[sites],
        sites,
        study.sample.lower_tail,
    )
    model, others = runner.map("Validating", _left_out, [True, False], *shared)
    return judged("stations", study, [(Fold(sites, None), model | others)], *how)


def _left_out(
    of_model: bool,
    surface: Surface,
    baselines: Baselines,
    points: np.ndarray,
    sites: np.ndarray,
    lower_tail: bool,
) -> Levels:
    if of_model:
        return model_levels(surface.held_out(sites, LADDER), lower_tail)
    return baselines.at(points, sites)
