"""The layers that both joint models give, from their law."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from evgrid.dependence.copulas.families import FAMILIES
from evgrid.margins.levels import LevelRequest
from evgrid.models.joint.law import Law
from evgrid.models.joint.periods import GIVEN_ABOVE, GIVEN_BELOW, design_levels, rarities
from evgrid.status import Status, flag_attributes
from evgrid.study_joint import OwnLevels
from evgrid.variables import Variable

# Stored in results. `none` has the code that a grid is filled with outside its boundary.
COPULAS = ("independent", *FAMILIES, "crenc", "none")
NO_COPULA = COPULAS.index("none")
MODEL, EVENTS = "fitted_model", "fitted_events"
_KEPT_EVENTS = 300
_ENDS = ("", "_lower", "_upper")
# From the gravest. Any other status of a margin means that it has no fit, and outranks them all.
_DOUBTS = (
    Status.UNCONVERGED,
    Status.NEGATIVE_DEPENDENCE,
    Status.DOUBTFUL_SHAPE,
    Status.POOR_COPULA_FIT,
    Status.BOUNDARY_ESTIMATE,
    Status.PERIOD_TOO_SHORT,
    Status.OK,
)


def described(values: Any, long_name: str, units: str = "1") -> xr.Variable:
    """Over `site`, or over (variable, site)."""
    dims = ("variable", "site")[-np.ndim(values) :]
    return xr.Variable(dims, values, {"long_name": long_name, "units": units})


def design_text(design: list[float] | OwnLevels, variables: tuple[Variable, ...]) -> str:
    if isinstance(design, OwnLevels):
        return f"each variable's own {design.return_period:g}-year level"
    pairs = zip(variables, design, strict=True)
    return " and ".join(f"{value:g} {each.units} ({each.name})" for each, value in pairs)


def joint_layers(
    margins: xr.Dataset,
    extremes: xr.Dataset,
    copulas: np.ndarray,
    statuses: np.ndarray,
) -> xr.Dataset:
    """The stacked `margins` with what is known of the pairs. `statuses` are the copulas' own."""
    exact = (extremes["used"].all("variable") & extremes["paired"]).to_numpy()
    counts = extremes["paired"].sum("event").to_numpy().astype(np.int32)
    flags = {"flag_values": list(range(len(COPULAS))), "flag_meanings": " ".join(COPULAS)}
    every = np.vstack([margins["margin_status"], statuses])
    gravity = np.select([every == doubt for doubt in _DOUBTS], np.arange(len(_DOUBTS)), -1)
    status = np.take_along_axis(every, gravity.argmin(axis=0)[None], axis=0)[0]
    layers = {
        "n": described(counts, "blocks or storms in which both variables were observed"),
        "n_both": described(exact.sum(axis=1, dtype=np.int32), "those with an extreme of each"),
        "status": xr.Variable("site", status.astype(np.uint8), flag_attributes()),
        "copula": xr.Variable("site", copulas.astype(np.uint8), {"long_name": "copula", **flags}),
        EVENTS: xr.Variable(("variable", "event", "site"), _largest_events(extremes)),
    }
    return margins.assign(layers)


def _largest_events(extremes: xr.Dataset) -> np.ndarray:
    """NaN under a threshold, and in both variables as padding."""
    values = extremes["value"].where(extremes["paired"]).transpose("variable", ...).to_numpy()
    ranks = np.argsort(np.argsort(-values, axis=-1, kind="stable"), axis=-1).astype(float)
    highest = np.fmin.reduce(np.where(np.isnan(values), np.nan, ranks))
    order = np.argsort(highest, axis=-1, kind="stable")[None, :, :_KEPT_EVENTS]
    kept = np.full((2, values.shape[1], _KEPT_EVENTS), np.nan, np.float32)
    kept[..., : order.shape[-1]] = np.take_along_axis(values, order, axis=-1)
    return kept.swapaxes(1, 2) * np.float32(-1 if extremes.lower_tail else 1)


def with_design(
    layers: xr.Dataset,
    law_of: Callable[[xr.Dataset], Law],
    design: list[float] | OwnLevels,
    variables: tuple[Variable, ...],
    request: LevelRequest,
    batch: int = 64,
) -> xr.Dataset:
    """Adds the dependence, and how rare the design pair is."""
    fitted, at = np.flatnonzero(layers["copula"] != NO_COPULA), design_text(design, variables)
    names = ("kendall_tau", "chi", "joint_return_period_and", "joint_return_period_or")
    bounded, given = np.full((4, 3, layers.sizes["site"]), np.nan), np.nan * layers["scale"].values
    given = np.array([given, given])
    for sites in (fitted[start : start + batch] for start in range(0, len(fitted), batch)):
        law = law_of(layers.isel(site=sites))
        found = rarities(law, design_levels(law, design, request.convention), request)
        measures = [law.summary(each, request.interval) for each in law.dependence().values()]
        bounded[..., sites] = measures + [found[k, None].period[..., 0] for k in ("and", "or")]
        for side in (0, 1):
            given[0, side, sites] = found[GIVEN_BELOW, side].period[0, :, 0]
            given[1, side, sites] = found[GIVEN_ABOVE, side].probability[0, :, 0]
    long_names = ("Kendall's tau", "tail dependence chi", "AND", "OR")
    percent, added = f"{100 * request.interval:g}%", {}
    for name, long_name, ends in zip(names, long_names, bounded, strict=True):
        is_period = name.startswith("joint")
        long_name = f"{long_name} return period at {at}" if is_period else long_name
        for end, values in zip(_ENDS, ends, strict=True):
            text = f"{end[1:]} {percent} bound of {long_name}" if end else long_name
            added[name + end] = described(values, text, "year" if is_period else "1")
    added["conditional_return_period"] = described(
        given[0], "return period of exceeding, given that the other does not", "year"
    )
    added["conditional_probability"] = described(
        given[1], "chance of exceeding, given that the other does"
    )
    for name in (name for name in added if name.startswith("conditional")):
        added[name].attrs["comment"] = f"at {at}"
    return layers.assign(added)
