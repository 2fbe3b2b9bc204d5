"""A grid's cells as sites. Workers read, reduce, fit and write them; only counts come back."""

from collections import Counter
from dataclasses import replace
from hashlib import sha256
from typing import Any

import numpy as np
import xarray as xr

from evgrid.cluster.runner import Runner
from evgrid.diagnostics.network import short_record_notes
from evgrid.errors import InputError, listing
from evgrid.events import extraction
from evgrid.events.bands import Bands, joined, map_bands, renumbered
from evgrid.events.plan import plan_reading
from evgrid.events.sweep import Layout, Sweep
from evgrid.fingerprints import build, fingerprint
from evgrid.ingest.cubes.cube import open_cube
from evgrid.ingest.cubes.decoding import Findings
from evgrid.mapping import write_tiles
from evgrid.models.interface import Fitted, Terrain
from evgrid.results import store, tables
from evgrid.results.workspace import Workspace
from evgrid.status import Status
from evgrid.storage import Location
from evgrid.study import Maxima, Site, Study
from evgrid.surveys import cell_tasks
from evgrid.surveys.cell_area import area_of_cells, terrain_of_cells
from evgrid.surveys.interface import SITE_PROBLEMS, settle_model
from evgrid.surveys.sampling import scattered

MAX_TABLE_CELLS = 5000
_WIDENING = 3  # of a sample, while it finds little but masked cells
_SAMPLE_ENTRIES = 400_000


class CellSurvey:
    noun = "cells"

    def __init__(
        self, study: Study, files: list[Location], runner: Runner, notes: list[str]
    ) -> None:
        self._study, self._runner, self._notes = study, runner, notes
        if study.observations.only:
            raise InputError("observations.only is for stations. For a grid, use `grid.boundary`.")
        runner.require(files)
        self._cube = cube = open_cube(files, study.observations, runner)
        notes += cube.notes
        self.quantity, self.long_name = cube.quantity.name, cube.quantity.long_name
        self.units, self.stamp = cube.units, cube.record.stamp(0, len(cube.index))
        study.observations.variable, study.observations.quantity = cube.variable, self.quantity
        self.model = settle_model(study, Site(kind="site"), 0, "cells")
        self._cells, self.area = area_of_cells(study.grid, cube.axes.cells(), self.model, notes)
        self.size = self._cells.size
        settle_model(study, Site(kind="site"), self.size, "cells")
        self._month_of_step = np.asarray(cube.index.month, np.int8)
        months = extraction.observed_months(np.bincount(self._month_of_step - 1, minlength=12))
        self._reducer = extraction.make_reducer(study.events, cube.index, months, notes)
        self.timeline = self._reducer.timeline
        self.plan = plan_reading(cube, self._cells, self._reducer)
        self.scratch_bytes = self.plan.scratch_bytes
        self._numbers: np.ndarray | None = None

    def gauges(self) -> tuple[np.ndarray, np.ndarray]:
        return np.empty(0), np.empty(0)

    def sweep(self, scratch: Location) -> Sweep:
        cells, plan = self._cells, self.plan
        layout = Layout(cells.rows, cells.columns, plan.windows, plan.band_sites)
        axes = (cells.rows, cells.columns, self.timeline.positions)
        digests = [sha256(axis.tobytes()).hexdigest() for axis in axes]
        events = self._study.events.model_dump(exclude={"min_years"})
        recipe = fingerprint(build(), events, self._cube.index[0], digests, plan.band_sites)
        return Sweep(self._cube.record, self._reducer, layout, self._month_of_step, scratch, recipe)

    def extremes(self, scratch: Location) -> tuple[Bands, Terrain | None]:
        min_years = self._study.events.min_years or 0
        self._bands, seen = self.sweep(scratch).run(self.plan, self._runner, min_years)
        self._notes += self._cube.notes_on(Findings(*seen.findings))
        self._check_months(np.array(seen.by_month))
        if not self.model.interpolates:
            return self._bands, None
        found = map_bands(self._runner, "Finding the mask", cell_tasks.has_data, self._bands)
        terrain, used = terrain_of_cells(self.area, self._cells, np.concatenate(found))
        self._numbers = np.where(used, np.cumsum(used, dtype=np.int32) - 1, -1)
        return cell_tasks.UsedBands.of(self._bands, self._numbers), terrain

    def sample(self, limit: int) -> xr.Dataset:
        entries = self._reducer.entries(0, len(self.timeline.times), 0)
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
            row=("site", rows), station=("site", self._ids(rows))
        )
        return sample if self._numbers is None else renumbered(sample, self._numbers)

    def _with_data(self, cells: np.ndarray) -> xr.Dataset:
        cells = np.sort(cells)
        groups = np.split(cells, np.flatnonzero(np.diff(cells // self._bands.band_sites)) + 1)
        return joined(
            self._runner.map("Sampling cells", cell_tasks.sample_band, groups, self._bands)
        )

    def _ids(self, cells: np.ndarray) -> list[str]:
        places = zip(*np.divmod(cells, self._cells.shape[1]), strict=True)
        return [f"r{row}c{column}" for row, column in places]

    def _check_months(self, by_month: np.ndarray) -> None:
        """A season that shows only in the values is not known until they have been read."""
        if not by_month.any():
            raise InputError(
                f"{self._cube.record.parts[0].location}: `{self._cube.variable}` has no data in "
                "the area and period of the study. Check `grid.boundary` and `missing`."
            )
        wanted, observed = self.timeline.months, extraction.observed_months(by_month)
        unseen = [month for month in wanted if month not in observed]
        present = np.unique(self._month_of_step[self.timeline.selected])
        if self.timeline.step and set(unseen) & set(present):
            raise InputError(
                f"Nothing is observed in months {listing(unseen, 12)}. For levels of the season, "
                f"set `events.months: {[month for month in wanted if month in observed]}`."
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
            *(bands, fitter, self.timeline, space.store),
            receipts=space.receipts / "cells",
        )
        self._note_tallies(tallies)
        if self.size <= MAX_TABLE_CELLS:
            sites = store.open_group(space.store, "sites").load()
            ids = self._ids(np.arange(self.size))
            tables.write_sites(sites.assign_coords(station=("site", ids)), space.result)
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
        if isinstance(events, Maxima):
            self._notes += extraction.incomplete_notes(total("blocks"), events)
        elif total("gappy"):
            self._notes.append(
                f"{total('gappy'):,} cells lack over a fifth of their values. If the gaps fall in "
                "the calm season, as under sea ice, their rates and levels are too high."
            )
        years = max(part["years"] for part in tallies)
        self._notes += short_record_notes(
            np.array([years]), self._study.return_periods[-1], np.empty(1)
        )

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
