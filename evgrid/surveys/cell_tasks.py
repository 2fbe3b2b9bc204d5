"""What workers do with a grid's cells: fit a band of them, and fill a tile of the map."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from evgrid.events.bands import Bands, renumbered
from evgrid.events.pairing import PairedBands
from evgrid.events.sweep import StoredBands
from evgrid.events.timeline import Timeline
from evgrid.ingest.coordinates import POSITION_ATTRIBUTES
from evgrid.mapping import Area, Tile, finish_tile
from evgrid.margins.levels import ZERO_SHARE
from evgrid.models.interface import Surface
from evgrid.results import store
from evgrid.spatial.cells import Cells
from evgrid.status import Status
from evgrid.storage import Location
from evgrid.study import EventSettings
from evgrid.surveys.interface import tally, tally_series, with_record


def has_data(extremes: xr.Dataset) -> np.ndarray:
    seen = (extremes["exposure"].sum("year") > 0) | extremes["value"].notnull().any("event")
    return np.logical_or.reduce(np.atleast_2d(seen))


def sample_band(cells: np.ndarray, bands: StoredBands | PairedBands) -> xr.Dataset:
    """The extremes of those of `cells`, all in one band, that have data."""
    extremes = bands.some(cells)
    return extremes.isel(site=has_data(extremes))


@dataclass(frozen=True)
class UsedBands:
    """The cells that a model is to see, as it numbers them. `numbers` is −1 for the others."""

    bands: Bands
    numbers: np.ndarray
    filled: list[int]

    @classmethod
    def of(cls, bands: StoredBands, numbers: np.ndarray) -> Self:
        return cls(
            bands, numbers, np.unique(np.flatnonzero(numbers >= 0) // bands.band_sites).tolist()
        )

    def __len__(self) -> int:
        return len(self.filled)

    def __getitem__(self, band: int) -> xr.Dataset:
        return renumbered(self.bands[self.filled[band]], self.numbers)


@dataclass(frozen=True)
class CellFitter:
    at_sites: Callable[[xr.Dataset], xr.Dataset]
    cells: Cells
    numbers: np.ndarray | None

    def __call__(self, extremes: xr.Dataset) -> xr.Dataset:
        cells = extremes["site"].to_numpy()
        if self.numbers is None:
            sites = self.at_sites(extremes)
        else:
            used = self.numbers[cells] >= 0
            sites = self.at_sites(renumbered(extremes, self.numbers))
            sites = sites.assign_coords(site=cells[used])
            counts = [name for name, layer in sites.items() if layer.dtype.kind in "iu"]
            sites = sites.reindex(site=cells, fill_value=dict.fromkeys(counts, 0)).drop_vars("site")
            reason = np.where(has_data(extremes), Status.NO_COVARIATE, Status.NO_DATA)
            for name in (name for name in counts if "flag_values" in sites[name].attrs):
                sites[name].values = np.where(used, sites[name], reason).astype(np.uint8)
        places = zip(POSITION_ATTRIBUTES.items(), self.cells.lon_lat(cells), strict=True)
        coords = {name: ("site", values, about) for (name, about), values in places}
        return with_record(sites, extremes).assign_coords(coords)


def create_sites(
    bands: StoredBands | PairedBands,
    fitter: CellFitter,
    count: int,
    target: Location,
    attributes: dict[str, Any],
) -> None:
    template = fitter(bands[len(bands) - 1].isel(site=[0]))
    shaped = attributes | {"source_shape": list(fitter.cells.shape)}
    store.create_sites(target, count, bands.band_sites, template, shaped)


def fit_cells(
    extremes: xr.Dataset,
    fitter: CellFitter,
    events: EventSettings,
    timeline: Timeline,
    target: Location,
) -> dict[str, Any]:
    sites = fitter(extremes)
    store.write_band(target, int(extremes["site"][0]), sites)
    years, whole = sites["years"].to_numpy(), timeline.selected.sum() / timeline.steps_per_year
    return tally(sites) | {
        "records": tally_series(extremes, events),
        "has_zeros": bool(ZERO_SHARE in sites and (sites[ZERO_SHARE] > 0).any()),
        "gappy": int(np.count_nonzero((years > 0) & (years < 0.8 * whole))),
        "years": float(years.max()),
    }


def _at_cells(sites: xr.Dataset, cells: np.ndarray) -> xr.Dataset:
    distinct, back = np.unique(cells, return_inverse=True)
    return sites.reset_coords(drop=True).isel(site=distinct).load().isel(site=back)


def copy_tile(window: Tile, area: Area, target: Location, cells: Cells) -> list[int]:
    """Each pixel takes the layers of the cell under its centre."""
    tile = area.grid.window(*window)
    under, inside = cells.locate(*tile.lon_lat()), tile.touched_by(area.interior)
    status = np.where(
        inside, np.where(under < 0, Status.NO_DATA, Status.OK), Status.OUTSIDE_BOUNDARY
    )
    layers = store.map_layers(store.open_group(target, "sites"))
    return finish_tile(target, window, _at_cells(layers, under[status == Status.OK]), status)


def krige_tile(
    window: Tile, area: Area, target: Location, surface: Surface, cells: Cells
) -> list[int]:
    """Where the source is masked, the map is too, unless a boundary asks for it to be filled."""
    tile = area.grid.window(*window)
    places, status = area.cells(tile)
    under = cells.locate(*tile.lon_lat())[status == Status.OK]
    own = store.open_group(target, "sites")[["status"]]
    masked = (under < 0) | (_at_cells(own, np.maximum(under, 0))["status"].values == Status.NO_DATA)
    if area.boundary is None:
        status[status == Status.OK] = np.where(masked, Status.NO_DATA, Status.OK)
        return finish_tile(target, window, surface.layers(places[~masked]), status)
    layers = surface.layers(places)
    layers["status"].values[masked] = Status.EXTRAPOLATED
    return finish_tile(target, window, layers, status)
