"""What the pipeline asks of a study's observations, and the checks that all kinds share."""

from collections import Counter
from typing import Any, Protocol

import numpy as np
import xarray as xr

from evgrid.errors import InputError, size_text
from evgrid.events.bands import Bands
from evgrid.events.timeline import Timeline
from evgrid.mapping import Area
from evgrid.models import MODELS, Model
from evgrid.models.interface import Fitted, Terrain
from evgrid.results.workspace import Workspace
from evgrid.status import Status
from evgrid.storage import Location
from evgrid.study import Kriged, Site, Study

_GATHERED_BYTES_A_SITE = 2000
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
    Status.DOUBTFUL_SHAPE: "so extreme a shape that their bounds are not to be trusted",
    Status.PERIOD_TOO_SHORT: "too few peaks a year for the shortest periods",
}


class Survey(Protocol):
    """Opening one reads no more than is needed to refuse a bad study. `stamp` names its data."""

    noun: str  # "stations" or "cells"
    quantity: str
    long_name: str
    units: str
    stamp: str
    timeline: Timeline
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


def with_record(sites: xr.Dataset, extremes: xr.Dataset) -> xr.Dataset:
    """A model's layers of some sites, with what is known of their records."""
    years = extremes["exposure"].sum("year").to_numpy()
    sites["years"] = ("site", years, {"long_name": "years of record in use", "units": "year"})
    if "extremal_index" in extremes:
        index = extremes["extremal_index"].to_numpy()
        sites["extremal_index"] = ("site", index, {"long_name": "extremal index", "units": "1"})
    return sites


def tally(sites: xr.Dataset) -> dict[str, Any]:
    """In a form that JSON keeps."""
    return {
        "fitted": int(sites["scale"].count()),
        "events": int(sites["n"].sum()),
        "most": int(sites["n"].max()),
        "statuses": np.bincount(sites["status"], minlength=len(Status)).tolist(),
    }
