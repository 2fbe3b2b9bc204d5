"""A network of stations: its extremes are found here, and its tables are written whole."""

from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from evgrid.cluster.runner import Runner
from evgrid.diagnostics.network import short_record_notes
from evgrid.errors import InputError, listing
from evgrid.events import extraction
from evgrid.events.bands import Bands, in_site_order, map_bands
from evgrid.events.reduction import fold
from evgrid.fingerprints import fingerprint
from evgrid.ingest.observations import load_observations
from evgrid.mapping import Area, map_tile, write_tiles
from evgrid.margins.fit import MIN_COUNT
from evgrid.models.interface import Fitted, Terrain
from evgrid.models.kriged.patches import compact_groups
from evgrid.results import store, tables
from evgrid.results.workspace import Workspace
from evgrid.spatial.geometry import to_km
from evgrid.storage import Location
from evgrid.study import Kriged, Maxima, Study
from evgrid.surveys.interface import SITE_PROBLEMS, settle_model, tally, with_record
from evgrid.surveys.sampling import scattered

_BAND_SITES = 2048
_BLOCK_VALUES = 2**24


class StationSurvey:
    noun, scratch_bytes = "stations", 0.0

    def __init__(
        self, study: Study, files: list[Location], runner: Runner, notes: list[str]
    ) -> None:
        self._study, self._runner, self._notes = study, runner, notes
        with runner.stage("Reading observations"):
            observations = load_observations(study.observations)
        data = next(iter(observations.data_vars.values()))
        notes += observations.attrs["notes"]
        self.quantity, self.long_name, self.units = data.quantity, data.long_name, data.units
        study.observations.quantity, study.observations.units = data.quantity, data.units
        self.size, self.stamp = data.sizes["station"], fingerprint([f.files() for f in files])
        self.model = settle_model(study, Kriged(), self.size, "stations")
        self._stations = observations.drop_dims("time").load()
        self.area = self._area()
        self._extremes = self._find_extremes(data)
        everyone = np.arange(self.size)
        # Stations that are near one another share their kriging, so they go to one task.
        points = to_km(*self.gauges()) if self.area else everyone[:, None]
        groups = compact_groups(points, everyone, _BAND_SITES)
        self._bands = [self._extremes.isel(site=group) for group in groups]

    def gauges(self) -> tuple[np.ndarray, np.ndarray]:
        return self._stations["lon"].to_numpy(), self._stations["lat"].to_numpy()

    def _area(self) -> Area | None:
        if "lon" in self._stations.coords:
            return Area.of(self._study.grid, *self.gauges())
        if self.model.interpolates:
            raise InputError(
                "A map needs the stations' positions. Set `observations.stations` to a table of "
                "station, lon and lat; or set `model: {kind: site}` to fit each station alone."
            )
        return None

    def _find_extremes(self, data: xr.DataArray) -> xr.Dataset:
        """A few stations at a time, since a store may be larger than memory."""
        events, chunk = self._study.events, data.chunks[0][0] if data.chunks else 1
        size = chunk * max(_BLOCK_VALUES // (chunk * data.sizes["time"]), 1)
        blocks = [data[start : start + size] for start in range(0, self.size, size)]
        counts = sum(block.count("station").to_numpy() for block in blocks)
        months = extraction.observed_months(np.bincount(data["time"].dt.month - 1, counts, 12))
        reducer = extraction.make_reducer(events, data.indexes["time"], months, self._notes)
        summaries, broken, self.timeline = [], [], reducer.timeline
        with self._runner.stage("Finding extremes", len(blocks)) as advance:
            for block in blocks:
                summaries.append(fold(reducer, [(0, (values := block.to_numpy()).T)]))
                broken.append(_breaks_off_often(values))
                advance()
        extremes = reducer.finish(reducer.summary_type.beside(summaries))
        ids = self._stations["station"].to_numpy()
        if isinstance(events, Maxima):
            counted = extraction.block_counts(extremes)
            self._notes += extraction.incomplete_notes(counted, events, "; events.csv lists them")
        elif len(often := ids[np.concatenate(broken)]):
            self._notes.append(
                f"The records of {listing(often)} break off every few readings. Absent readings "
                "count as unobserved time, so if they were really zeros, or the station reported "
                "less often, rates and levels are too high."
            )
        extremes = extraction.without_short_records(extremes, events.min_years or 0)
        return extremes.assign_coords(site=np.arange(self.size))

    def extremes(self, scratch: Location) -> tuple[Bands, Terrain | None]:
        if not (self.area and self.model.interpolates):
            return self._bands, None
        if self.quantity == "precipitation" and getattr(self._study.model, "derived_covariates", 0):
            with self._runner.stage("Deriving covariates"):
                self.area = self.area.with_landscape(*self.gauges())
        return self._bands, self.area.around_stations(self._stations, self._notes)

    def sample(self, limit: int) -> xr.Dataset:
        rows = np.sort(scattered(self.size, limit))
        ids = self._stations["station"].to_numpy()[rows]
        return self._extremes.isel(site=rows).assign_coords(
            row=("site", rows), station=("site", ids)
        )

    def write_sites(
        self, fitted: Fitted, space: Workspace, attributes: dict[str, Any]
    ) -> list[dict[str, Any]]:
        parts = map_bands(self._runner, "Fitting sites", fit_stations, self._bands, fitted.at_sites)
        about = {
            name: ("site", coord.to_numpy(), coord.attrs)
            for name in ("station", "name", "lon", "lat")
            if (coord := self._stations.coords.get(name)) is not None
        }
        sites = in_site_order(parts).drop_vars("site").assign_coords(about)
        all_ids = sites["station"].to_numpy()
        for status, problem in SITE_PROBLEMS.items():
            if len(ids := all_ids[sites["status"] == status]):
                note = f"{len(ids)} of {self.size} stations ({listing(ids)}) have {problem}."
                self._notes.append(note)
        own = (sites["n"] >= MIN_COUNT).to_numpy()
        years, longest = sites["years"].to_numpy()[own], self._study.return_periods[-1]
        self._notes += short_record_notes(years, longest, all_ids[own])
        store.write_sites(space.store, sites, attributes)
        tables.write_sites(sites, space.result)
        tables.write_events(self._extremes, all_ids, self.timeline.times, space.result)
        return [tally(sites)]

    def write_grid(
        self, fitted: Fitted, space: Workspace, attributes: dict[str, Any]
    ) -> Counter[int] | None:
        if not (self.area and fitted.surface):
            return None
        return write_tiles(self._runner, space, self.area, attributes, map_tile, fitted.surface)


def fit_stations(extremes: xr.Dataset, at_sites: Any) -> xr.Dataset:
    return with_record(at_sites(extremes), extremes).assign_coords(site=extremes["site"])


def _breaks_off_often(values: np.ndarray) -> np.ndarray:
    observed = ~np.isnan(values)
    runs = np.count_nonzero(observed[:, 1:] & ~observed[:, :-1], axis=1)
    return runs > np.maximum(0.1 * observed.sum(axis=1), 10)
