"""Examine a fitted study: validate it, test its sites, and say what is amiss."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.diagnostics.network import FALSE_DISCOVERY_RATE, Changes, change_notes
from evgrid.diagnostics.trends import discovery_rates
from evgrid.errors import listing
from evgrid.events.pairing import margins_of
from evgrid.ingest.quantities import QUANTITIES
from evgrid.models.interface import Context, Fitted
from evgrid.models.layers import stored_parameters
from evgrid.models.residuals import check_residuals
from evgrid.report.panels import Setting, site_panels
from evgrid.results.naming import headline_period
from evgrid.results.store import tabled
from evgrid.status import status_names
from evgrid.storage import Location
from evgrid.validation.candidates import for_margin
from evgrid.validation.findings import warnings_of
from evgrid.validation.folds import Candidate
from evgrid.validation.quick import quick_validation
from evgrid.variables import Variable, margin_layers

# How many are examined, and how many of those get a panel.
LIMITS = {"stations": (2000, 1000), "cells": (200, 12)}
_PANELS_A_TASK = 16
_RECORD_SHARE = 0.8  # of the ceiling over which a reading is refused


@dataclass(frozen=True)
class Evidence:
    """`table`, `extremes` and `layers` have the same sites. `charts` are by position among them."""

    validation: dict[str, Any]
    changes: Changes
    table: pd.DataFrame
    extremes: xr.Dataset
    layers: xr.Dataset
    years: np.ndarray
    charts: dict[int, str]
    variable: Variable


def examine_each(
    study: Candidate,
    sites: xr.Dataset,
    fitted: Fitted,
    context: Context,
    noun: str,
    receipts: Location,
) -> list[Evidence]:
    """Each variable as if it were alone."""
    if len(context.variables) == 1:
        return [_examine(study, sites, fitted, context, noun, receipts)]
    found = []
    for side, (variable, sample) in enumerate(
        zip(context.variables, margins_of(study.sample), strict=True)
    ):
        alone = replace(study, settings=for_margin(study.settings, side), sample=sample)
        own = replace(context, units=variable.units, notes=[], variables=(variable,))
        layers = margin_layers(tabled(sites), variable.name)
        found.append(_examine(alone, layers, fitted, own, noun, receipts / str(side)))
        context.notes.extend(f"{variable.name}: {note}" for note in own.notes)
    return found


def _examine(
    study: Candidate,
    sites: xr.Dataset,
    fitted: Fitted,
    context: Context,
    noun: str,
    receipts: Location,
) -> Evidence:
    """Adds its warnings to the context's notes."""
    extremes, ids = study.sample, study.sample["station"].to_numpy()
    layers = sites.isel(site=extremes["row"].to_numpy()).load()
    validation, changes = (
        quick_validation(study, fitted, context),
        Changes.of(extremes, study.years),
    )
    discordance = np.nan_to_num(layers.get("discordance", 0))
    concern = discordance + 3 * (changes.found("trend") | changes.found("break"))
    shown = np.sort(np.argsort(-concern * (concern >= 3), kind="stable")[: LIMITS[noun][1]])
    if noun == "cells":  # a grid's panels are to be typical, not alarming
        shown = np.unique(np.linspace(0, len(ids) - 1, len(shown)).astype(int))
    batches = [
        (extremes.isel(site=batch), layers.isel(site=batch))
        for batch in np.array_split(shown, -(-len(shown) // _PANELS_A_TASK))
    ]
    setting = Setting(context.request, study.years, context.units, context.seed)
    found = context.runner.map("Examining sites", site_panels, batches, setting, receipts=receipts)
    panels = dict(zip(shown.tolist(), (panel for batch in found for panel in batch), strict=True))
    about = {
        name: layers[name].to_numpy()
        for name in ("lon", "lat", "n", "years")
        if name in layers.variables
    }
    table = pd.DataFrame(
        {"station": ids, **about, "status": status_names(layers["status"].to_numpy())}
    )
    facts = pd.DataFrame([panel["facts"] for panel in panels.values()], index=shown)
    table = table.join(changes.sites).join(facts)
    if "ad_p" in table:
        table.insert(
            table.columns.get_loc("ad_p") + 1, "ad_q", discovery_rates(table["ad_p"].to_numpy())
        )
    context.notes.extend(change_notes(changes, ids, noun, context.units))
    context.notes.extend(_misfit_notes(table, noun, "threshold" in extremes))
    context.notes.extend(_unphysical_notes(layers, ids, context.variables[0]))
    if fitted.surface:
        validation["residuals"], misfit = check_residuals(extremes, stored_parameters(layers)[0])
        context.notes[:0] = misfit
    context.notes.extend(warnings_of(validation))
    charts = {position: panel["charts"] for position, panel in panels.items()}
    return Evidence(
        validation, changes, table, extremes, layers, study.years, charts, context.variables[0]
    )


def _unphysical_notes(layers: xr.Dataset, ids: np.ndarray, variable: Variable) -> list[str]:
    """Only of waves and wind, whose limits do not depend on the time step."""
    quantity, period = QUANTITIES.get(variable.quantity), headline_period(layers)
    if not (quantity and quantity.sampled):
        return []
    limit = _RECORD_SHARE * quantity.ceilings[variable.units]
    if not len(vast := ids[layers["return_level"].sel(return_period=period) > limit]):
        return []
    return [
        f"At {listing(vast)}, the {period:g}-year level is over {limit:.0f} {variable.units}, "
        "which is hardly credible. A few storms of another kind, such as hurricanes, may rule it."
    ]


def _misfit_notes(table: pd.DataFrame, noun: str, is_peaks: bool) -> list[str]:
    if "ad_q" not in table or (poor := table[table["ad_q"] <= FALSE_DISCOVERY_RATE]).empty:
        return []
    return [
        f"The {'GPD' if is_peaks else 'GEV'} fits poorly at {len(poor)} of {table['ad_q'].count()} "
        f"{noun} tested ({listing(poor['station'])}). See their charts in report.html; a "
        f"{'higher threshold' if is_peaks else 'longer block or a single season'} may help."
    ]
