"""The sites from which a drought study learns what they all share."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from evgrid.cluster.runner import Runner
from evgrid.events.bands import Bands, map_bands
from evgrid.events.droughts import DroughtRecords
from evgrid.status import Status

SAMPLE_SITES = 1000


@dataclass(frozen=True)
class Sample:
    """Of the sites that have thresholds. `is_whole` if it holds them all."""

    sites: np.ndarray
    records: DroughtRecords
    is_whole: bool


def _usable(extremes: xr.Dataset) -> np.ndarray:
    return extremes["site"].to_numpy()[DroughtRecords.of(extremes).threshold_status == Status.OK]


def _some(extremes: xr.Dataset, sites: np.ndarray) -> xr.Dataset:
    return extremes[["monthly"]].isel(site=np.isin(extremes["site"], sites))


def sample_of(bands: Bands, runner: Runner) -> Sample:
    usable = np.sort(np.concatenate(map_bands(runner, "Finding droughts", _usable, bands)))
    # The seed is fixed: this is a design, not a draw.
    sites = np.sort(np.random.default_rng(0).permutation(usable)[:SAMPLE_SITES])
    parts = map_bands(runner, "Sampling sites", _some, bands, sites)
    records = DroughtRecords.of(xr.concat(parts, "site").sortby("site"))
    return Sample(sites, records, len(sites) == len(usable))
