"""What the pipeline asks of a study's observations, and the checks that all kinds share."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import xarray as xr

from evgrid.errors import InputError, size_text
from evgrid.events.bands import Bands
from evgrid.events.extraction import drop_incomplete_blocks
from evgrid.events.notes import Tally, record_notes, tally_records
from evgrid.events.pairing import margins_of
from evgrid.events.timeline import Timeline
from evgrid.ingest.quantities import Quantity
from evgrid.mapping import Area
from evgrid.models import MODELS, Model
from evgrid.models.interface import Fitted, Terrain
from evgrid.models.kriged.latent import MIN_SITES
from evgrid.results.workspace import Workspace
from evgrid.status import Status
from evgrid.storage import Location
from evgrid.study import EventSettings, Kriged, Maxima, Site, Study
from evgrid.study_drought import Drought
from evgrid.study_joint import Bivariate
from evgrid.variables import Variable, suffixes

_GATHERED_BYTES_A_SITE = 2000
_FIT_REPLICATES = 999
_MAX_KRIGED_DROUGHTS = 20_000  # stations
SITE_PROBLEMS = {
    Status.RECORD_UNUSED: (
        "too little record, or variety, to fit alone; their levels lean on neighbours"
    ),
    Status.NEGATIVE_SCALE: "a linear scale that is under zero, and so no levels",
    Status.NO_DATA: "no data",
    Status.TOO_FEW_EVENTS: "too short a record, or too few extremes, to fit",
    Status.CONSTANT: "extremes that never vary",
    Status.NOT_CONVERGED: "no best fit; try `method: penalized`",
    Status.SHAPE_OUT_OF_RANGE: "no plausible shape; try `method: penalized`",
    Status.DOUBTFUL_SHAPE: (
        "a shape so extreme, or so at odds with their largest values, that their levels are not "
        "to be trusted"
    ),
    Status.DOUBTFUL_LEVEL: (
        "too short a record to support the longest period's level; pool with neighbours, use "
        "peaks, or set `method: penalized`"
    ),
    Status.PERIOD_TOO_SHORT: "too few events a year for the shortest periods",
    Status.NO_COMMON_PERIOD: "no common period of the two series, and so only their margins",
    Status.TOO_FEW_JOINT_EVENTS: "too few joint events, and so only their margins",
    Status.NEGATIVE_DEPENDENCE: (
        "negative dependence, which the copula cannot express; AND periods are too short there"
    ),
    Status.BOUNDARY_ESTIMATE: (
        "a boundary estimate, at the edge of what the copula or the prior allows"
    ),
    Status.POOR_COPULA_FIT: "no copula that passes the test of fit",
    Status.EMPTY_PRIOR: "an empty prior region, or a record that the prior rules out",
    Status.DESERT: "so little rain that no year can be under the threshold",
    Status.SHORT_RECORD: "too short a record for thresholds of drought; see `events.min_years`",
    Status.LONG_GAPS: "gaps so long that too few years, or whole droughts, are left",
    Status.FALLBACK_FIT: "no best fit in a mark's family, and so a simpler one",
}


class Survey(Protocol):
    """Opening one reads no more than is needed to refuse a bad study. `stamp` names its data."""

    noun: str  # "stations" or "cells"
    variables: tuple[Variable, ...]
    timelines: list[Timeline]  # of each variable
    observed: list[np.ndarray] | None  # which of their steps have a value anywhere, if known
    duration: int | None  # of one value, in seconds, where that is not the time step
    reading: str  # what was read, set aside and guessed
    stamp: str
    model: Model
    size: int
    scratch_bytes: float

    @property
    def area(self) -> Area | None:
        """None for stations without positions."""

    def extremes(self, scratch: Location) -> tuple[Bands, Terrain | None]:
        """With a terrain if the model interpolates."""

    def sample(self, limit: int) -> xr.Dataset:
        """The extremes of an even sample of the sites, each with its `station` id and its `row` in
        the result. For after `extremes`."""

    def write_sites(
        self, fitted: Fitted, space: Workspace, attributes: dict[str, Any]
    ) -> list[dict[str, Any]]:
        """The `sites` group and its tables. Returns a `tally` for each part of it."""

    def write_grid(
        self, fitted: Fitted, space: Workspace, attributes: dict[str, Any]
    ) -> Counter[int] | None:
        """The `grid` group, and how many cells have each status; None if there is no grid."""

    def gauges(self) -> tuple[np.ndarray, np.ndarray]:
        """The longitudes and latitudes to mark on pictures."""


def settle_model(study: Study, default: Kriged | Site, sites: int, noun: str) -> Model:
    study.model = study.model or default
    model = MODELS[study.model.kind]
    weighs_blocks = model.weighs_blocks and getattr(study.model, "method", "") != "lmoments"
    if isinstance(study.events, Maxima) and not weighs_blocks:
        drop_incomplete_blocks(study.events)
    if isinstance(study.model, Bivariate) and study.model.replicates is None:
        study.model.replicates = _FIT_REPLICATES * (noun == "stations")
    if isinstance(study.model, Drought):
        model = _for_droughts(study.model, model, sites, noun)
    limit = model.max_pairs if study.is_paired else model.max_sites
    if model.max_pairs:
        if sites > limit:
            raise InputError(
                f"{sites:,} {noun} are over the limit of {limit:,} for this `{study.model.kind}` "
                "study. Take a part at a time, with `grid.boundary` or `observations.only`."
            )
        return model
    if sites > model.max_sites and model.why_limited:
        raise InputError(
            f"{sites:,} {noun} are over the limit of {model.max_sites:,} for `{study.model.kind}`, "
            f"{model.why_limited}. Set `model: {{kind: kriged}}`."
        )
    if sites > model.max_sites:
        size = size_text(sites * _GATHERED_BYTES_A_SITE)
        raise InputError(
            f"{sites:,} {noun} would take about {size} for `{study.model.kind}` (limit "
            f"{model.max_sites:,}). Map a part at a time with `grid.boundary`"
            + (", or set `model: {kind: site}`." if model.interpolates else ".")
        )
    return model


def _for_droughts(settings: Drought, model: Model, sites: int, noun: str) -> Model:
    if settings.kriged and noun == "cells":
        raise InputError("model.kriged is for stations. Each cell of a grid is fitted alone.")
    if settings.kriged is None:
        settings.kriged = noun == "stations" and sites >= MIN_SITES
    if settings.kriged and sites > _MAX_KRIGED_DROUGHTS:
        raise InputError(
            f"{sites:,} stations are over the limit of {_MAX_KRIGED_DROUGHTS:,} for a kriged "
            "map of droughts. Take a part with `observations.only`, or set `model.kriged: false`."
        )
    return replace(model, interpolates=settings.kriged)


def variables_of(study: Study, measures: list[tuple[Quantity, str]]) -> tuple[Variable, ...]:
    """From each series' quantity and units. Fills in the study's quantities."""
    source, found = study.observations, [quantity.name for quantity, _ in measures]
    names = study.pair or source.variable
    labels = suffixes(names) if isinstance(names, list) else [""]
    if source.has_two:
        source.quantity = [source.series(side).quantity or found[side] for side in (0, 1)]
    elif not study.pair:
        source.quantity = source.quantity or found[0]
    return tuple(
        Variable(label, quantity.name, quantity.long_name, units)
        for label, (quantity, units) in zip(labels, measures, strict=True)
    )


def with_record(sites: xr.Dataset, extremes: xr.Dataset) -> xr.Dataset:
    """A model's layers of some sites, with what is known of their records."""
    years, about = extremes["exposure"].sum("year").variable, {"units": "year"}
    years.attrs = about | {"long_name": "years of record in use"}
    sites["years"] = sites.variables.get("years", years)
    if "common_years" in extremes:
        common = extremes["common_years"].to_numpy()
        sites["margin_years"] = years
        sites["years"] = ("site", common, about | {"long_name": "years of record in common"})
    elif "extremal_index" in extremes:
        index = extremes["extremal_index"].to_numpy()
        sites["extremal_index"] = ("site", index, {"long_name": "extremal index", "units": "1"})
    return sites


def tally_series(extremes: xr.Dataset, events: EventSettings) -> list[Tally]:
    """`tally_records` of each series. Droughts have warnings of their own."""
    return [] if events.kind == "droughts" else list(map(tally_records, margins_of(extremes)))


def notes_on_records(
    survey: Survey, events: EventSettings, tallies: list[list[Tally]], name_of: Callable[[int], str]
) -> list[str]:
    """From the `tally_series` of each part of the sites."""
    notes = []
    for side, own in enumerate(zip(*tallies, strict=True)):
        timeline, name = survey.timelines[side], survey.variables[side].name
        said = record_notes(
            list(own), events, timeline, name_of, survey.noun, survey.model.weighs_blocks
        )
        notes += [f"{name}: {note}" if name else note for note in said]
    return notes


def tally(sites: xr.Dataset) -> dict[str, Any]:
    """In a form that JSON keeps."""
    return {
        "fitted": int(sites["scale"].count()),
        "events": int(sites["n"].sum()),
        "most": int(sites.get("margin_n", sites["n"]).max()),
        "statuses": np.bincount(sites["status"], minlength=len(Status)).tolist(),
    }
