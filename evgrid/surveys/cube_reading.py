"""Read one gridded variable into its extremes."""

from dataclasses import replace
from hashlib import sha256
from typing import Any

import numpy as np

from evgrid.cluster.runner import Runner
from evgrid.errors import InputError, listing
from evgrid.events import extraction
from evgrid.events.plan import plan_reading
from evgrid.events.reduction import Reducer
from evgrid.events.sweep import Layout, StoredBands, Sweep
from evgrid.events.timeline import observed_months
from evgrid.fingerprints import build, fingerprint
from evgrid.ingest.cubes.cube import Cube
from evgrid.ingest.cubes.decoding import Findings
from evgrid.spatial.cells import Cells
from evgrid.storage import Location
from evgrid.study import EventSettings


def months_in(cube: Cube) -> list[int]:
    return observed_months(np.bincount(np.asarray(cube.index.month) - 1, minlength=12))


class CubeReading:
    def __init__(
        self, cube: Cube, cells: Cells, events: EventSettings, reducer: Reducer[Any]
    ) -> None:
        self.cube, self.reducer, self._cells, self._events = cube, reducer, cells, events
        self._month_of_step = np.asarray(cube.index.month, np.int8)
        self.plan = plan_reading(cube, cells, reducer)

    def limit_bands(self, sites: int) -> None:
        self.plan = replace(self.plan, band_sites=min(self.plan.band_sites, sites))

    def sweep(self, scratch: Location) -> Sweep:
        cells, plan, reducer = self._cells, self.plan, self.reducer
        layout = Layout(cells.rows, cells.columns, plan.windows, plan.band_sites)
        axes = (cells.rows, cells.columns, reducer.timeline.positions)
        digests = [sha256(axis.tobytes()).hexdigest() for axis in axes]
        events = self._events.model_dump(exclude={"min_years"})
        recipe = fingerprint(build(), events, self.cube.index[0], digests, plan.band_sites)
        return Sweep(self.cube.record, reducer, layout, self._month_of_step, scratch, recipe)

    def run(self, scratch: Location, runner: Runner, notes: list[str]) -> StoredBands:
        bands, seen = self.sweep(scratch).run(self.plan, runner, self._events.min_years or 0)
        notes += self.cube.notes_on(Findings(*seen.findings))
        self._check_months(np.array(seen.by_month))
        return bands

    def _check_months(self, by_month: np.ndarray) -> None:
        """A season that shows only in the values is not known until they have been read."""
        if not by_month.any():
            raise InputError(
                f"{self.cube.record.parts[0].location}: `{self.cube.variable}` has no data in "
                "the area and period of the study. Check `grid.boundary` and `missing`."
            )
        timeline = self.reducer.timeline
        wanted, observed = timeline.months, observed_months(by_month)
        unseen = [month for month in wanted if month not in observed]
        present = np.unique(self._month_of_step[timeline.selected])
        if unseen and self._events.kind == "droughts":
            raise extraction.unseen_in_droughts(unseen)
        if timeline.step and set(unseen) & set(present):
            raise InputError(
                f"Nothing is observed in months {listing(unseen, 12)}. For levels of the season, "
                f"set `events.months: {[month for month in wanted if month in observed]}`."
            )
