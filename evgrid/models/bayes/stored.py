"""The draws as they are stored."""

from typing import Any

import numpy as np
import xarray as xr

from evgrid.formats import stamp
from evgrid.margins.distribution import growth
from evgrid.margins.fit import SHAPE_CONVENTION
from evgrid.models.bayes.chains import Sampled
from evgrid.models.bayes.posterior import quantities
from evgrid.models.bayes.specification import Specification
from evgrid.models.interface import Context


def draws_tree(model: Specification, sampled: Sampled, context: Context) -> xr.DataTree:
    """In the groups that ArviZ expects."""
    draws, margin, ids = sampled.draws, model.margin, model.covariates.terrain.stations
    dims, sign = ("chain", "draw"), -1 if margin.lower_tail else 1
    base, log_scale, shape, log_rate = margin.parameters(np.moveaxis(draws.values, 2, 0))
    base, scale = np.exp(base) if margin.logged else base, np.exp(log_scale)
    variates = context.request.variates[:, None] + log_rate[:, :, None]
    levels = base[:, :, None] + scale[:, :, None] * growth(shape[:, :, None], variates)
    levels[(variates < 0) & margin.is_peaks] = np.nan
    own = {"location": sign * base, "threshold": sign * base, "scale": scale, "shape": shape}
    own["rate"] = np.exp(log_rate)
    found: dict[str, Any] = {
        name: (dims, each.draws) for name, each in quantities(draws, model).items()
    }
    found |= {f.key: ((*dims, "site"), own[f.key].astype(np.float32)) for f in margin.fields}
    about = {"units": context.units}
    found["return_level"] = (
        (*dims, "return_period", "site"),
        sign * levels.astype(np.float32),
        about,
    )
    steps = {name: np.arange(size) for name, size in zip(dims, shape.shape, strict=False)}
    coords = steps | {"return_period": np.array(context.request.periods, float)}
    coords["site"] = np.arange(shape.shape[-1]) if ids is None else ids.astype(object)
    attributes = {
        "evgrid_format": "posterior",
        "evgrid_format_version": stamp("posterior")["evgrid_format_version"],
        "shape_convention": SHAPE_CONVENTION,
        "converged": int(sampled.converged),
    }
    accepted = {"accepted_hyperparameters": (dims, draws.accepted[..., 0])}
    accepted["accepted_fields"] = (dims, draws.accepted[..., 1])
    return xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset(found, coords, attributes),
            "sample_stats": xr.Dataset(accepted, steps),
        }
    )
