"""One or many gridded files as a single record, which each worker reads for itself."""

import math
from dataclasses import dataclass

import pandas as pd

from evgrid.events.timeline import MONTH, YEAR, is_monthly
from evgrid.ingest.cubes.axes import Axes
from evgrid.ingest.cubes.decoding import Findings
from evgrid.ingest.cubes.reading import Record
from evgrid.ingest.meaning.plausibility import yearly_total_notes
from evgrid.ingest.quantities import Quantity

_SLAB_VALUES = 2**23
_SLAB_STEPS = 32  # with fewer, a slab's summary costs as much as its values
_LEAST_WETTEST_MM = (0.5, 25.0)  # the second is for months


@dataclass(frozen=True)
class Cube:
    record: Record
    index: pd.Index
    step: int  # in seconds; or MONTH, or YEAR
    axes: Axes
    chunks: tuple[int, int, int]  # the first counts the files' own time steps
    variable: str
    quantity: Quantity
    units: str
    notes: list[str]
    statements: list[str]  # guesses that belong in the account, but are no cause for a warning
    holds_maxima: bool = False
    duration: int | None = None  # of one value, where that is not the time step

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.index), *self.axes.shape

    @property
    def is_monthly_totals(self) -> bool:
        return is_monthly(self.index) and not self.holds_maxima

    def slab_shape(self, height: int, width: int) -> tuple[int, int, int]:
        """How much to read at once of so many rows and columns: whole chunks, along rows first."""
        steps, rows, columns = self.chunks
        in_a_file = max(len(part.steps) for part in self.record.parts)
        cells = _SLAB_VALUES // max(steps, min(in_a_file, 4 * _SLAB_STEPS))
        columns *= max(min(cells // (rows * columns), math.ceil(width / columns)), 1)
        rows *= max(min(cells // (rows * columns), math.ceil(height / rows)), 1)
        rows, columns = min(rows, self.shape[1]), min(columns, self.shape[2])
        fitting = _SLAB_VALUES // (rows * columns) // (4 if self.record.groups else 1)
        wanted = max(fitting, min(_SLAB_STEPS, 4 * fitting))
        share = self.record.size / self.record.file_steps  # under 1 where steps are summed
        steps, wanted = math.ceil(steps * share), math.ceil(wanted * min(4 * share, 1))
        return min(steps * max(wanted // steps, 1), self.shape[0]), rows, columns

    def account(self) -> str:
        """What it holds, in a line."""
        steps, height, width = self.shape
        first, last = (str(time)[:10] for time in self.index[[0, -1]])
        return (
            f"{self.quantity.long_name} in {self.units} on {height:,} × {width:,} cells, "
            f"{steps:,} time steps from {first} to {last}"
        )

    def notes_on(self, findings: Findings) -> list[str]:
        notes = []
        if findings.impossible:
            notes.append(
                f"{findings.impossible:,} impossible values, such as {findings.example}, were "
                "taken as missing. List missing-value codes under `missing` (--missing)."
            )
        least = _LEAST_WETTEST_MM[self.is_monthly_totals]
        if self.quantity.name == "precipitation" and 0 < findings.largest < least:
            notes.append(
                f"The wettest time step has only {findings.largest:.2g} mm. The units of "
                f"`{self.variable}` are most likely wrong, and then so is every level."
            )
        elif findings.count and len(self.index) * self.step >= 0.9 * YEAR and self.step <= MONTH:
            yearly = findings.total / findings.count * YEAR / self.step
            notes += yearly_total_notes(yearly, findings.largest, self.step)
        return notes
