"""Look over a joint model's sites once they are fitted, and describe some of them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import pdtr

from evgrid.charts import Panel, Section
from evgrid.errors import InputError, listing
from evgrid.models.interface import Context, Fitted
from evgrid.models.joint.layers import NO_COPULA
from evgrid.status import Status, status_names

_CROWDED = 0.7  # of the slots
_SURPRISE = 0.005
_NO_FIT = {
    Status.NO_COMMON_PERIOD: "the two series have no common period. Give records that overlap",
    Status.TOO_FEW_JOINT_EVENTS: "there are too few joint events (at most {most}). Lower "
    "`events.threshold`, shorten `events.block`, or give longer records",
    Status.NOT_CONVERGED: "the fit did not converge. Try another `model.copula` or `model.method`",
}


@dataclass
class Account:
    """Of one site: for the report, for the summary, and as warnings."""

    sections: list[Section] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    parameters: dict[str, dict[str, Any]] = field(default_factory=dict)
    scores: dict[str, float] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)  # each with {} for the sites

    def add(self, key: str, found: tuple[Section, Any]) -> None:
        self.sections.append(found[0])
        self.facts[key] = found[1]


def check_any_copula(sites: xr.Dataset) -> None:
    statuses = sites["status"].to_numpy()
    if np.any(sites["copula"].to_numpy() != NO_COPULA):
        return
    for status in sorted(_NO_FIT, key=lambda status: -np.sum(statuses == status))[:1]:
        if np.any(statuses == status):
            reason = _NO_FIT[status].format(most=int(sites["n_both"].max()))
            raise InputError(f"No joint model can be fitted: {reason}.")


def with_accounts(
    fitted: Fitted,
    sites: xr.Dataset,
    sample: xr.Dataset,
    context: Context,
    account_of: Callable[[tuple[xr.Dataset, xr.Dataset]], Account],
) -> Fitted:
    """`account_of` takes a site's layers, over `site`, and its extremes."""
    layers = sites.isel(site=sample["row"].to_numpy()).load()
    has_fit = layers["copula"] != NO_COPULA if "copula" in layers else layers["scale"].notnull()
    shown = np.flatnonzero(has_fit)
    jobs = [(layers.isel(site=[i]), sample.isel(site=i)) for i in shown]
    accounts = context.runner.map("Describing sites", account_of, jobs)
    ids, statuses = (
        sample["station"].to_numpy()[shown],
        status_names(layers["status"].values[shown]),
    )
    panels, facts, parameters, doubted = [], [], dict[str, Any](), dict[str, list[str]]()
    for station, status, account, (site, extremes) in zip(
        ids, statuses, accounts, jobs, strict=True
    ):
        name = site["name"].item() if "name" in site.coords else ""
        heading = station if name in ("", station) else f"{station} {name}"
        panels.append(Panel(heading, str(status), account.sections))
        facts.append(_plain({"station": station, "status": status} | account.facts))
        prefix = f"{station}." * (sites.sizes["site"] > 1)
        parameters |= {prefix + key: _plain(entry) for key, entry in account.parameters.items()}
        for doubt in account.doubts + _count_doubts(account, extremes):
            doubted.setdefault(doubt, []).append(station)
    context.notes.extend(doubt.format(listing(where)) for doubt, where in doubted.items())
    context.notes.extend(_design_notes(sites))
    scores = accounts[0].scores if accounts and sites.sizes["site"] == 1 else {}
    tables = {"sites": facts}
    return replace(fitted, panels=panels, parameters=parameters, scores=scores, tables=tables)


def _design_notes(sites: xr.Dataset) -> list[str]:
    if "copula" not in sites:
        return []
    blank = int(((sites["copula"] != NO_COPULA) & sites["joint_return_period_and"].isnull()).sum())
    note = (
        f"At {blank:,} of {sites.sizes['site']:,} sites a value of `model.design` is under its "
        "threshold, so the joint periods are empty. Raise it, or lower `events.threshold`."
    )
    return [note] if blank else []


def _count_doubts(account: Account, extremes: xr.Dataset) -> list[str]:
    doubts, counts = [], account.facts.get("joint_exceedances", ())
    for way, chances, effect in (
        ("fewer", [pdtr(row["observed"], row["expected"]) for row in counts], "short"),
        (
            "more",
            [1 - pdtr(row["observed"] - 1, row["expected"]) for row in counts if row["observed"]],
            "long",
        ),
    ):
        if min(chances, default=1) < _SURPRISE:
            doubts.append(
                f"At {{}}, both variables were high together far {way} times than the model "
                f"expects, so its AND periods are likely too {effect}. See report.html."
            )
    if "slots" in extremes and 1 < extremes["paired"].sum() > _CROWDED * extremes["slots"]:
        doubts.append(
            "At {}, storms follow each other so closely that many coincide by chance. Raise "
            "`events.threshold`, or shorten `events.separation`."
        )
    return doubts


def _plain(value: Any) -> Any:
    """For JSON, in which what is not finite is null."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return float(f"{value:.9g}") if np.isfinite(value) else None
    return value
