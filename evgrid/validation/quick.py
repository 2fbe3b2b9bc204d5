"""The validation that every run makes, at little cost."""

from typing import Any

import numpy as np
import xarray as xr

from evgrid.models.interface import Context, Fitted, Surface
from evgrid.validation.folds import (
    Candidate,
    Fold,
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
        return judged(
            "years", study, [(fold, own) for fold, (own, _) in zip(folds, found, strict=True)], *how
        )
    sites = study.sample["site"].to_numpy()
    [layers] = runner.map("Validating", _held_out, [sites], fitted.surface)
    baselines = baselines_of(study.bands, study.terrain, runner)
    levels = model_levels(layers, study.sample.lower_tail)
    levels |= baselines.at(study.terrain.sites.points[sites], sites)
    return judged("stations", study, [(Fold(sites, None), levels)], *how)


def _held_out(sites: np.ndarray, surface: Surface) -> xr.Dataset:
    return surface.held_out(sites, LADDER)
