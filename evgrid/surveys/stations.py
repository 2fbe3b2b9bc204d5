"""A network of stations: its extremes are found here, and its tables are written whole."""

from collections import Counter
from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr

from evgrid.cluster.runner import Runner
from evgrid.diagnostics.network import short_record_notes
from evgrid.errors import InputError, listing
from evgrid.events import extraction
from evgrid.events.bands import Bands, in_site_order, map_bands
from evgrid.events.reduction import Reducer, fold
from evgrid.events.timeline import observed_months
from evgrid.fingerprints import fingerprint
from evgrid.ingest.network import Network
from evgrid.ingest.observations import MONTHLY_NOTE, load_network
from evgrid.ingest.screening.review import Review
from evgrid.mapping import Area, map_tile, write_tiles
from evgrid.margins.fit import MIN_COUNT
from evgrid.margins.levels import ZERO_SHARE
from evgrid.models.interface import Fitted, Terrain
from evgrid.models.kriged.patches import compact_groups
from evgrid.models.support import far_period_notes
from evgrid.results import store, tables
from evgrid.results.drought_tables import write_droughts
from evgrid.results.event_table import write_events
from evgrid.results.workspace import Workspace
from evgrid.spatial.geometry import to_km
from evgrid.storage import Location
from evgrid.study import Kriged, Observations, OverThreshold, Quantile, Study
from evgrid.study_bayes import GAUGE_MEAN, Bayes
from evgrid.study_drought import Drought, Droughts
from evgrid.surveys.interface import (
    SITE_PROBLEMS,
    notes_on_records,
    settle_model,
    tally,
    tally_series,
    variables_of,
    with_record,
)
from evgrid.surveys.products import with_covariates
from evgrid.surveys.sampling import scattered
from evgrid.variables import SECOND_POSITION, names_in

_SMALL_TASKS = 32  # for a model that is slow at each site


class StationSurvey:
    noun, scratch_bytes = "stations", 0.0
    duration: int | None = None
    observed: list[np.ndarray] | None = None

    def __init__(
        self, study: Study, files: list[Location], runner: Runner, notes: list[str]
    ) -> None:
        self._study, self._runner, self._notes = study, runner, notes
        self.stamp, self._about = fingerprint([f.files() for f in files]), dict[str, Any]()
        extremes = self._read(files)
        everyone = np.arange(self.size)
        self._extremes = extremes.assign_coords(site=everyone)
        ids = self._stations["station"].to_numpy()
        tallies = [tally_series(self._extremes, study.events)]
        notes += notes_on_records(self, study.events, tallies, lambda site: ids[site])
        # Stations that are near one another share their kriging, so they go to one task.
        points = to_km(*self.gauges()) if self.area else everyone[:, None]
        most = max(self.model.band_sites[0], min(self.size // _SMALL_TASKS, _SMALL_TASKS))
        groups = compact_groups(points, everyone, most)
        self._bands = [self._extremes.isel(site=group) for group in groups]

    def _read(self, files: list[Location]) -> xr.Dataset:
        source, dropped = self._study.observations, self._study.observations.suspect == "drop"
        with self._runner.stage("Reading observations"):
            review = Review.of(network := self._load(source.series(0), files))
        self.duration, self.reading = network.duration, network.history
        self.observed = [review.observed]
        if network.times[1] - network.times[0] < timedelta(days=300):  # else it has its own error
            extraction.check_can_be_summed(self._study.events, network.holds_maxima, files[0])
        moot = MONTHLY_NOTE if isinstance(self._study.events, Droughts) else None
        self._notes += [note for note in network.notes if note != moot] + review.notes(dropped)
        self._suspects = review.table(dropped)
        self.variables = variables_of(self._study, [(network.quantity, network.units)])
        self._place(network)
        network = review.without_suspects() if dropped else network
        self._settle_common_threshold(network, review.by_month)
        return self._find_extremes(network, review.by_month, self._notes)

    @staticmethod
    def _load(source: Observations, files: list[Location]) -> Network:
        network = load_network(source, files)
        return network.only(source.only) if source.only else network

    def _place(self, network: Network) -> None:
        self.size = len(network.stations)
        if isinstance(model := self._study.model, Drought) and len(network.unplaced):
            model.kriged = model.kriged or False
        self.model = settle_model(self._study, Kriged(), self.size, "stations")
        self._stations = xr.Dataset(coords=network.station_variables())
        self.area = self._area(network.unplaced)

    def gauges(self) -> tuple[np.ndarray, np.ndarray]:
        return self._stations["lon"].to_numpy(), self._stations["lat"].to_numpy()

    def _all_positions(self) -> list[np.ndarray]:
        """With that of a pair's second station, which has no site of its own."""
        second = self._about.get(SECOND_POSITION, ([], []))
        return [np.append(*each) for each in zip(self.gauges(), second, strict=True)]

    def _area(self, unplaced: np.ndarray) -> Area | None:
        if not len(unplaced):
            area = Area.of(self._study.grid, *self._all_positions())
            return with_covariates(area, self._study.grid, self.model, self._notes)
        which = "the stations" if len(unplaced) == self.size else listing(unplaced)
        if self.model.interpolates:
            raise InputError(
                f"A map needs the positions of {which}. Set `observations.stations` to a table of "
                "station, lon and lat; or set `model: {kind: site}` to fit each station alone."
            )
        if len(unplaced) < self.size:
            self._notes.append(f"No position is known for {which}, so no station is placed.")
        self._stations = self._stations.drop_vars(["lon", "lat"], errors="ignore")
        return None

    def _settle_common_threshold(self, network: Network, by_month: np.ndarray) -> None:
        """To the mean of the stations' quantiles."""
        events = self._study.events
        if (
            isinstance(events, OverThreshold)
            and isinstance(rule := events.threshold, Quantile)
            and rule.common
        ):
            rule.common, months = None, events.months
            own = self._find_extremes(network, by_month, [])
            mean = own["threshold"].where(own["long_enough"]).mean().item()
            events.months = months  # so that the second pass warns of the season
            if np.isfinite(mean):
                events.threshold = float(f"{-mean if own.lower_tail else mean:.6g}")

    def _find_extremes(
        self, network: Network, by_month: np.ndarray, notes: list[str]
    ) -> xr.Dataset:
        events, months = self._study.events, observed_months(by_month)
        reducer = extraction.make_reducer(events, network.times, months, notes, monthly=True)
        self.timelines = [reducer.timeline]
        summary, means = self._summarise(network, reducer, notes)
        extremes = extraction.without_short_records(reducer.finish(summary), events.min_years or 0)
        if means:
            extremes["mean"] = ("site", np.concatenate(means))
        return extremes

    def _summarise(
        self, network: Network, reducer: Reducer[Any], notes: list[str]
    ) -> tuple[Any, list[np.ndarray]]:
        """A few stations at a time, since a network may be larger than memory. With their means,
        if the model wants them."""
        summaries, broken, means, model = [], [], [], self._study.model
        named = model.covariates_named() if isinstance(model, Bayes) else ()
        wants_means = GAUGE_MEAN in named and reducer.timeline.step
        with self._runner.stage("Finding extremes", len(network.spans())) as advance:
            for _, values in network.blocks():
                summaries.append(fold(reducer, [(0, values.T)]))
                broken.append(_breaks_off_often(values))
                means += [_means(values[:, reducer.timeline.selected])] if wants_means else []
                advance()
        often = network.ids[np.concatenate(broken)]
        if len(often) and isinstance(self._study.events, OverThreshold):
            notes.append(
                f"The records of {listing(often)} break off every few readings. Absent readings "
                "count as unobserved time, so if they were really zeros, or the station reported "
                "less often, rates and levels are too high."
            )
        return reducer.summary_type.beside(summaries), means

    def extremes(self, scratch: Location) -> tuple[Bands, Terrain | None]:
        if not (self.area and self.model.interpolates):
            return self._bands, None
        settings, is_rain = self._study.model, self.variables[0].quantity == "precipitation"
        if is_rain and getattr(settings, "derived_covariates", False):
            world = self._study.grid.world_elevation and not getattr(
                settings, "sets_trend_priors", False
            )
            with self._runner.stage("Deriving covariates"):
                self.area = self.area.with_landscape(*self.gauges(), world)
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
        if ZERO_SHARE in sites and not (sites[ZERO_SHARE] > 0).any():
            sites = sites.drop_vars([name for name in sites if ZERO_SHARE in str(name)])
        all_ids = sites["station"].to_numpy()
        for status, problem in SITE_PROBLEMS.items():
            if len(ids := all_ids[sites["status"] == status]):
                note = f"{len(ids)} of {self.size} stations ({listing(ids)}) have {problem}."
                self._notes.append(note)
        own = (sites["n"] >= MIN_COUNT).to_numpy()
        years, longest = sites["years"].to_numpy()[own], self._study.return_periods[-1]
        self._notes += short_record_notes(years, longest, all_ids[own])
        span, periods = len(self.timelines[0].years), self._study.return_periods
        self._notes += far_period_notes(years, span, periods, self.model.interpolates)
        if self.model.interpolates and isinstance(self._study.events, OverThreshold):
            self._notes += _rate_notes(sites.isel(site=self._extremes["long_enough"].to_numpy()))
        store.write_sites(space.store, sites, attributes | self._about)
        tables.write_sites(sites.assign_attrs(self._about), space.result)
        if isinstance(self._study.events, Droughts):
            self._notes += write_droughts(self._extremes, all_ids, space.result)
        else:
            times = [timeline.times for timeline in self.timelines]
            write_events(self._extremes, all_ids, times, names_in(sites), space.result)
        if len(self._suspects):
            with (space.result / "screening.csv").writing() as path:
                tables.write_csv(self._suspects, path)
        return [tally(sites)]

    def write_grid(
        self, fitted: Fitted, space: Workspace, attributes: dict[str, Any]
    ) -> Counter[int] | None:
        if not (self.area and fitted.surface):
            return None
        return write_tiles(self._runner, space, self.area, attributes, map_tile, fitted.surface)


def fit_stations(extremes: xr.Dataset, at_sites: Any) -> xr.Dataset:
    return with_record(at_sites(extremes), extremes).assign_coords(site=extremes["site"])


def _rate_notes(sites: xr.Dataset) -> list[str]:
    sites = sites.isel(site=sites["rate"].notnull().to_numpy())
    expected, seen = (sites["rate"] * sites["years"]).sum().item(), sites["n"].sum().item()
    note = (
        f"The model's rates give {expected:,.0f} peaks at the stations, where {seen:,} were seen, "
        "so its levels are doubtful. Try a threshold at each station's own quantile."
    )
    return [note] if abs(expected - seen) > 0.25 * seen + 3 * seen**0.5 else []


def _means(values: np.ndarray) -> np.ndarray:
    counts = np.count_nonzero(~np.isnan(values), axis=1)
    return np.nansum(values, axis=1, dtype=float) / np.where(counts, counts, np.nan)


def _breaks_off_often(values: np.ndarray) -> np.ndarray:
    observed = ~np.isnan(values)
    runs = np.count_nonzero(observed[:, 1:] & ~observed[:, :-1], axis=1)
    return runs > np.maximum(0.1 * observed.sum(axis=1), 10)
