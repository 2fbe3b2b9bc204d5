"""What the `bayes` model says of itself: its method, parameters, warnings and stored draws."""

import re
from typing import Any

import numpy as np
import xarray as xr

from evgrid.errors import listing
from evgrid.formats import stamp
from evgrid.margins.distribution import growth
from evgrid.margins.fit import SHAPE_CONVENTION
from evgrid.models.bayes.chains import MAX_RHAT, MIN_ESS, Sampled
from evgrid.models.bayes.posterior import Quantity, quantities
from evgrid.models.bayes.specification import Specification
from evgrid.models.interface import Context
from evgrid.study import Bayes

CAVEAT = "NOT CONVERGED"
_UNLEARNT_SD, _EDGE = 0.85, 1.645  # in normal scores, which under the prior are N(0, 1)


def method_of(settings: Bayes, sampled: Sampled) -> str:
    storms = (
        "The likelihood is adjusted for storms that hit many sites."
        if settings.shared_storms
        else "Sites are taken as independent given the fields."
    )
    return (
        "The parameters are latent Gaussian fields. Their posterior was sampled by "
        f"{settings.chains} chains of {sampled.iterations:,} steps, to a largest R̂ of "
        f"{sampled.max_rhat:.3f} and a smallest effective sample size of {sampled.min_ess:,.0f}. "
        f"{storms} Each level was found draw by draw, so the bounds cover sampling error, "
        "interpolation and the fields' own variances and ranges."
    )


def parameters_of(
    model: Specification, named: dict[str, Quantity], interval: float
) -> dict[str, dict[str, float]]:
    table, tails = {}, 0.5 + np.array([0, -0.5, 0.5]) * interval
    for name, each in named.items():
        estimate, lower, upper = np.quantile(each.draws, tails).tolist()
        table[name] = {
            "estimate": estimate,
            "sd": float(each.draws.std()),
            "lower": lower,
            "upper": upper,
        }
    if slope := model.margin.coupling:  # it is held at its kriged estimate
        fixed = {"estimate": slope, "sd": 0.0, "lower": slope, "upper": slope}
        table[f"log_scale.per_{model.margin.fields[0].name}"] = fixed
    return table


def notes_on(
    settings: Bayes,
    model: Specification,
    named: dict[str, Quantity],
    comparison: list[dict[str, Any]],
) -> list[str]:
    notes, derived = [], model.covariates.terrain.derived_names
    if model.implausible:
        notes.append(
            f"The priors of {listing(model.implausible)} are far from anything in the data, and "
            "distort the map. An intercept is on the scale of its `link`, and a range in the units "
            f"of `distance` ({model.covariates.distance_unit}): check them."
        )
    if settings.latent("location").link == "identity" and not model.margin.lower_tail:
        notes.append("With `link: identity`, lower bounds can fall under zero far from the sites.")
    if not settings.shared_storms:
        notes.append(
            "Sites are taken as independent (`shared_storms: false`). Where they share storms, the "
            "bounds are too narrow."
        )
    # Slopes and nuggets are left out: they are meant to be shrunk where they are not needed.
    unlearnt = [
        name
        for name, each in named.items()
        if each.scores.std() > _UNLEARNT_SD and not re.search(r"\.(per_|nugget)", name)
    ]
    if unlearnt:
        notes.append(
            f"The data say little of {listing(unlearnt, 12)}: the prior sets their bounds. Do "
            "not quote these as findings. The levels allow for it, as far as the priors are sound."
        )
    edges = [
        f"{name} ({side})"
        for name, each in named.items()
        if name.partition(".per_")[2] not in derived and (side := _edge_of(each))
    ]
    if edges:
        notes.append(
            f"The posterior leans on the edge of its prior for {listing(edges, 12)}. The prior may "
            "be holding the map back: check its units, or widen it."
        )
    for stage in dict.fromkeys(row["stage"] for row in comparison):
        best = next(row for row in comparison if row["stage"] == stage)
        if (best["held_out_gain"] or 0) > max(2 * (best["held_out_gain_se"] or 0), 4):
            notes.append(
                f"For the {stage}, the candidate '{best['candidate']}' predicts held-out sites "
                "better than the study's model, which is the one mapped. See report.html."
            )
    return notes


def _edge_of(each: Quantity) -> str | None:
    """The side on which the prior's last twentieth holds half of the posterior; or, at a hard
    limit, three times its share. A prior that reaches down to nothing has no low edge."""
    logs = np.array([-1.0, 0, 1]) if each.table is None else each.table
    ends = logs[:: max(len(logs) // 24, 1)]
    most = 0.15 if ends[1] - ends[0] + ends[-1] - ends[-2] < 1e-6 else 0.5
    if (each.scores > _EDGE).mean() > most:
        return "high"
    return (
        "low" if (each.scores < -_EDGE).mean() > most and np.median(logs) - logs[0] < 100 else None
    )


def unconverged_note(sampled: Sampled) -> str:
    return (
        f"{CAVEAT}: after {sampled.iterations:,} steps a chain, the largest R̂ is "
        f"{sampled.max_rhat:.3f} (wanted: under {MAX_RHAT}) and the smallest effective sample size "
        f"{sampled.min_ess:,.0f} (wanted: over {MIN_ESS}), for {sampled.slowest}. Do not use these "
        "levels. Raise `model.max_draws`, or simplify the model."
    )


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
