"""A grid's cells as sites. Workers read, reduce, fit and write them; only counts come back."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from evgrid.cluster.runner import Runner
from evgrid.diagnostics.network import short_record_notes
from evgrid.errors import InputError
from evgrid.events import extraction
from evgrid.events.bands import Bands, joined, map_bands, renumbered
from evgrid.events.pairing import PairedBands, Pairing
from evgrid.events.sweep import StoredBands
from evgrid.events.timeline import YEAR
from evgrid.ingest.cubes.cube import Cube
from evgrid.ingest.cubes.opening import open_cube
from evgrid.ingest.series import read_series
from evgrid.mapping import write_tiles
from evgrid.margins.levels import ZERO_LAYERS
from evgrid.models.interface import Fitted, Terrain
from evgrid.models.support import far_period_notes
from evgrid.results import store, tables
from evgrid.results.workspace import Workspace
from evgrid.status import Status
from evgrid.storage import Location
from evgrid.study import Maxima, Site, Study
from evgrid.study_drought import Droughts
from evgrid.surveys import cell_tasks
from evgrid.surveys.cell_area import area_of_cells, terrain_of_cells
from evgrid.surveys.cube_reading import CubeReading, months_in
from evgrid.surveys.interface import SITE_PROBLEMS, notes_on_records, settle_model, variables_of
from evgrid.surveys.products import with_covariates
from evgrid.surveys.sampling import scattered

MAX_TABLE_CELLS = 5000
_WIDENING = 3  # of a sample, while it finds little but masked cells
_SAMPLE_ENTRIES = 400_000


class CellSurvey:
    observed: list[np.ndarray] | None = None
    noun = "cells"

    def __init__(
        self, study: Study, files: list[Location], runner: Runner, notes: list[str]
    ) -> None:
        self._study, self._runner, self._notes = study, runner, notes
        if study.observations.only:
            raise InputError("observations.only is for stations. For a grid, use `grid.boundary`.")
        runner.require(files)
        cubes = read_series(study, files, lambda source, own: open_cube(own, source, runner), notes)
        self.duration = cubes[0].duration
        self.reading = " ".join(dict.fromkeys(said for cube in cubes for said in cube.statements))
        if cubes[0].step != YEAR:
            extraction.check_can_be_summed(study.events, cubes[0].holds_maxima, files[0])
        if cubes[0].is_monthly_totals and not isinstance(study.events, Droughts):
            raise InputError(
                f"{files[0]}: it has one value a month, which suits only `events: {{kind: "
                "droughts}`. For other extremes give daily or finer data, or yearly maxima; "
                "if each is its month's wettest day, set `observations.values: maximum`."
            )
        if study.is_paired:
            _check_pair(study, cubes)
        notes += [note for cube in cubes for note in cube.notes]
        self.stamp = "".join(cube.record.stamp(0, len(cube.index)) for cube in cubes)
        if not study.is_paired:
            study.observations.variable = cubes[0].variable
        self.variables = variables_of(study, [(cube.quantity, cube.units) for cube in cubes])
        self.model = settle_model(study, Site(kind="site"), 0, "cells")
        self._cells, self.area = area_of_cells(study.grid, cubes[0].axes.cells(), self.model, notes)
        self.area = with_covariates(self.area, study.grid, self.model, notes)
        self.size = self._cells.size
        settle_model(study, Site(kind="site"), self.size, "cells")
        indexes, months = [cube.index for cube in cubes], [months_in(cube) for cube in cubes]
        self._pairing = Pairing.of(study.events, indexes, months, notes) if cubes[1:] else None
        reducers = (
            self._pairing.reducers
            if self._pairing
            else [extraction.make_reducer(study.events, indexes[0], months[0], notes, monthly=True)]
        )
        self.timelines = [reducer.timeline for reducer in reducers]
        self.readings = [
            CubeReading(cube, self._cells, study.events, reducer)
            for cube, reducer in zip(cubes, reducers, strict=True)
        ]
        most = min(self.model.band_sites[1], *(each.plan.band_sites for each in self.readings))
        for reading in self.readings:
            reading.limit_bands(most)
        self.scratch_bytes = sum(reading.plan.scratch_bytes for reading in self.readings)
        self._numbers: np.ndarray | None = None

    def gauges(self) -> tuple[np.ndarray, np.ndarray]:
        return np.empty(0), np.empty(0)

    def extremes(self, scratch: Location) -> tuple[Bands, Terrain | None]:
        self._bands: StoredBands | PairedBands
        if self._pairing:
            sweeps = [
                reading.run(scratch / f"series-{side}", self._runner, self._notes)
                for side, reading in enumerate(self.readings)
            ]
            self._bands = PairedBands(self._pairing, sweeps)
            return self._bands, None
        self._bands = self.readings[0].run(scratch, self._runner, self._notes)
        if not self.model.interpolates:
            return self._bands, None
        found = map_bands(self._runner, "Finding the mask", cell_tasks.has_data, self._bands)
        terrain, used = terrain_of_cells(self.area, self._cells, np.concatenate(found))
        self._numbers = np.where(used, np.cumsum(used, dtype=np.int32) - 1, -1)
        return cell_tasks.UsedBands.of(self._bands, self._numbers), terrain

    def sample(self, limit: int) -> xr.Dataset:
        entries = self.readings[0].reducer.entries(0, len(self.timelines[0].times), 0)
        limit = max(min(limit, int(_SAMPLE_ENTRIES / entries)), 10)
        if self._numbers is not None:
            used = np.flatnonzero(self._numbers >= 0)
            order = used[scattered(len(used), limit)]
            sample = self._with_data(order)
        else:
            sample = self._with_data(order := scattered(self.size, limit))
            while sample.sizes["site"] < limit / _WIDENING and len(order) < self.size:
                sample = self._with_data(order := scattered(self.size, len(order) * _WIDENING))
        rows = np.sort(order[np.isin(order, sample["site"])][:limit])
        sample = sample.sel(site=rows).assign_coords(
            row=("site", rows), station=("site", store.cell_ids(rows, self._cells.shape[1]))
        )
        return sample if self._numbers is None else renumbered(sample, self._numbers)

    def _with_data(self, cells: np.ndarray) -> xr.Dataset:
        cells = np.sort(cells)
        groups = np.split(cells, np.flatnonzero(np.diff(cells // self._bands.band_sites)) + 1)
        return joined(
            self._runner.map("Sampling cells", cell_tasks.sample_band, groups, self._bands)
        )

    def write_sites(
        self, fitted: Fitted, space: Workspace, attributes: dict[str, Any]
    ) -> list[dict[str, Any]]:
        runner, bands = self._runner, self._bands
        fitter = cell_tasks.CellFitter(fitted.at_sites, self._cells, self._numbers)
        shared = (bands, fitter, self.size, space.store, attributes)
        runner.once("Laying out cells", cell_tasks.create_sites, *shared, receipts=space.receipts)
        tallies = map_bands(
            runner,
            "Fitting cells",
            cell_tasks.fit_cells,
            *(bands, fitter, self._study.events, self.timelines[0], space.store),
            receipts=space.receipts / "cells",
        )
        self._note_tallies(tallies)
        if not (self.model.interpolates or any(part["has_zeros"] for part in tallies)):
            for name in ZERO_LAYERS:  # no band could know that the others would not need them
                (space.store / "sites" / name).remove()
        if self.size <= MAX_TABLE_CELLS:
            sites = store.tabled(store.open_group(space.store, "sites")).load()
            tables.write_sites(store.with_ids(sites), space.result)
        return tallies

    def _note_tallies(self, tallies: list[dict[str, Any]]) -> None:
        def total(key: str) -> Any:
            return np.sum([part[key] for part in tallies], axis=0)

        statuses, events = total("statuses"), self._study.events
        problems = SITE_PROBLEMS | {Status.NO_COVARIATE: "no covariate, and are not used"}
        self._notes += [
            f"{statuses[status]:,} of {self.size:,} cells have {problem}."
            for status, problem in problems.items()
            if statuses[status]
        ]
        records, width = [part["records"] for part in tallies], self._cells.shape[1]
        self._notes += notes_on_records(
            self, events, records, lambda cell: store.cell_ids(np.array([cell]), width)[0]
        )
        if total("gappy") and not isinstance(events, Maxima | Droughts):
            self._notes.append(
                f"{total('gappy'):,} cells lack over a fifth of their values. If the gaps fall in "
                "the calm season, as under sea ice, their rates and levels are too high."
            )
        if not total("fitted"):
            return
        years = max(part["years"] for part in tallies)
        self._notes += short_record_notes(
            np.array([years]), self._study.return_periods[-1], np.empty(1)
        )
        lengths = np.full(total("fitted"), years) if self.model.interpolates else np.array([years])
        span, periods = len(self.timelines[0].years), self._study.return_periods
        self._notes += far_period_notes(lengths, span, periods, self.model.interpolates)

    def write_grid(
        self, fitted: Fitted, space: Workspace, attributes: dict[str, Any]
    ) -> Counter[int] | None:
        # On the source's own grid each cell is a site, and knows its own record.
        if fitted.surface is None or self.area.is_source_grid:
            area = replace(self.area, covariates={})
            return write_tiles(
                self._runner, space, area, attributes, cell_tasks.copy_tile, self._cells
            )
        self._notes.append(
            f"Levels are those of averages over the source's cells, {self._cells.spacing_km():.3g} "
            "km across, however fine the map. Extremes at a point can be much higher."
        )
        shared = (fitted.surface, self._cells)
        return write_tiles(
            self._runner, space, self.area, attributes, cell_tasks.krige_tile, *shared
        )


def _check_pair(study: Study, cubes: list[Cube]) -> None:
    if len(cubes) < 2:
        raise InputError(
            "model.pair: a grid has no stations. Name two of the files in `observations.path`, or "
            "give two variables."
        )
    first, second = (cube.axes.cells() for cube in cubes)
    if first.shape != second.shape or not np.allclose(
        first.lon_lat(first.sample()), second.lon_lat(first.sample()), 0, 1e-4
    ):
        raise InputError("The two series are on different grids. Regrid one onto the other.")
