"""What a reader is asked for, and what it gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from evgrid.errors import InputError, suggestion
from evgrid.ingest.ledger import Ledger, Origin
from evgrid.ingest.quantities import QUANTITIES, Quantity, known_quantity, unit_spelled
from evgrid.ingest.tables.table import Column
from evgrid.study import Observations
from evgrid.text import key_of

FAILED = "Values that failed the agency's quality checks, set aside"
MULTI_DAY = "Totals of several days, set aside"
TRACES = "Traces, as zero"
EMPTY = "Cells without a value"
OTHER_ROWS = "Rows of other variables"


class NotHeld(InputError):
    """A sound file without the wanted variable, which other files may have."""


class Field(NamedTuple):
    """A column of an agency's format. Its numbers times `factor` are in `units`."""

    quantity: str
    units: str
    factor: float = 1.0


@dataclass(frozen=True)
class Measure:
    name: str | None  # of the variable
    quantity: Quantity
    units: str
    factor: Any = 1.0  # a number, or one for each of the flat readings
    official: bool = False  # the format defines its units and its missing codes
    per_seconds: int | None = None  # of a rate, which is yet to become a depth
    is_maximum: bool = False  # the largest in its time step, of values over `duration`
    duration: int | None = None
    at_end: bool = False  # a value's time is known to be the end of its step

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """Rounded, so that 1158 tenths are exactly the 115.8 of any other file."""
        return values if np.all(self.factor == 1) else np.round(values * self.factor, 9)


@dataclass(frozen=True)
class Readings:
    """Arrays that broadcast to one shape. A missing value is NaN; others are yet to be scaled."""

    origin: Origin
    measure: Measure
    ids: Sequence[str]
    station: np.ndarray | int  # into `ids`
    lines: np.ndarray
    seconds: np.ndarray  # since 1970
    values: np.ndarray
    step: int | None = None  # if the format has only one
    utc_offset: int | None = None  # in seconds, if known
    columns: Sequence[str] = ()  # of the values: one, or one for each of `ids`
    period: int = 0  # if the times are bare months or years
    carried: np.ndarray | bool = False  # marks rows whose rain is part of the next reading

    def place(self, index: int) -> str:
        """Of a reading, once the arrays are flat."""
        column = np.asarray(self.station)[index] if len(self.columns) > 1 else 0
        return self.origin.at(self.lines[index], self.columns[column] if self.columns else "")


# A frame describes stations: see `stations.station_frame`.
Found = Readings | pd.DataFrame


def stations_of(ids: Column | str) -> tuple[Sequence[str], np.ndarray | int]:
    """`ids` and `station` for `Readings`."""
    return ([ids], 0) if isinstance(ids, str) else (list(ids.texts), ids.codes)


@dataclass
class Request:
    source: Observations
    ledger: Ledger
    known: set[str] = field(default_factory=set)  # the stations described so far
    homes: dict[str, tuple[str, Origin]] = field(default_factory=dict)  # of ids from file names

    def choose(
        self, origin: Origin, fields: Mapping[str, Field], own_units: bool = False
    ) -> tuple[str, Measure]:
        """The field that `variable` or `quantity` names, or else the first.

        With `own_units`, the fields follow from `units` already.
        """
        variable, declared = self.source.variable, self.source.quantity
        names = list(fields)
        if wanted := variable or declared:
            known = known_quantity(wanted)
            own = [name for name in names if variable and key_of(name) == key_of(variable)]
            key = known.name if known else key_of(wanted)
            names = own or [name for name in names if fields[name].quantity == key]
        if not names:
            choices = dict.fromkeys([*(f.quantity for f in fields.values()), *fields])
            hint = suggestion(wanted or "", choices) if choices else ""
            raise NotHeld(f"{origin} holds no '{wanted}'. Set `variable` (--variable). {hint}")
        name, units, factor = fields[names[0]]
        quantity = QUANTITIES.get(name) or Quantity(name, name.replace("_", " "))
        if declared and (known_quantity(declared) or quantity) is not quantity:
            raise InputError(f"{origin}: {names[0]} is not {declared}. Remove `quantity`.")
        if (
            (stated := self.source.units)
            and not own_units
            and (unit_spelled(stated) or stated) != units
        ):
            raise InputError(
                f"{origin}: this format states its own units, and is stored in {units}, not "
                f"{stated}. Remove `units` (--units)."
            )
        return names[0], Measure(variable or name, quantity, units, factor, official=True)
