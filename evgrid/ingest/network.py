"""Stations' observations on one time axis, read a few stations at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from evgrid.errors import InputError, suggestion
from evgrid.ingest.coordinates import POSITION_ATTRIBUTES
from evgrid.ingest.meaning.words import durations_in
from evgrid.ingest.quantities import Quantity

_BLOCK_VALUES = 2**21


@dataclass(frozen=True)
class Network:
    name: str
    quantity: Quantity
    units: str
    stations: pd.DataFrame  # by id; `lon` and `lat`, if there, are NaN where unknown
    times: pd.Index
    rows: Callable[[int, int], np.ndarray]  # from one station up to another, over (station, time)
    locate: Callable[[str, int], str]  # where a station's value at a time step came from
    chunk: int = 1  # stations that are best read together
    notes: list[str] = field(default_factory=list)
    history: str = ""
    cell_methods: str = ""

    @property
    def ids(self) -> np.ndarray:
        return self.stations.index.to_numpy(object)

    @property
    def holds_maxima(self) -> bool:
        return "maximum" in self.cell_methods

    @property
    def duration(self) -> int | None:
        """The seconds that a maximum is a value of, if they are known."""
        return next(iter(durations_in(self.cell_methods)), None) if self.holds_maxima else None

    @property
    def unplaced(self) -> np.ndarray:
        """The ids of the stations without a position."""
        positions = self.stations.reindex(columns=["lon", "lat"])
        return self.ids[positions.isna().any(axis=1).to_numpy()]

    def only(self, ids: list[str], key: str = "observations.only") -> "Network":
        for station in ids:
            if station not in self.stations.index:
                raise InputError(
                    f"{key}: there is no station '{station}'. "
                    f"{suggestion(station, self.ids)} Quote an id of digits."
                )
        return self.at(self.ids[self.stations.index.isin(ids)])

    def at(self, ids: np.ndarray) -> "Network":
        """In their order."""
        kept = self.stations.index.get_indexer(ids)

        def rows(start: int, stop: int) -> np.ndarray:
            return np.vstack([self.rows(row, row + 1) for row in kept[start:stop]])

        return replace(self, stations=self.stations.iloc[kept], rows=rows, chunk=1)

    def spans(self) -> list[tuple[int, int]]:
        size = self.chunk * max(_BLOCK_VALUES // (self.chunk * len(self.times)), 1)
        total = len(self.stations)
        return [(start, min(start + size, total)) for start in range(0, total, size)]

    def blocks(self) -> Iterator[tuple[int, np.ndarray]]:
        return ((start, self.rows(start, stop)) for start, stop in self.spans())

    def station_variables(self) -> dict[str, tuple[str, np.ndarray, dict[str, str]]]:
        """The station table as coordinates: each one's dimension, values and attributes."""
        variables = {"station": ("station", self.ids, {"cf_role": "timeseries_id"})}
        for name, column in self.stations.drop(columns=self.name, errors="ignore").items():
            values = column.to_numpy()
            if values.dtype.kind not in "fiub":
                values = column.astype(object).fillna("").astype(str).to_numpy(object)
            variables[str(name)] = ("station", values, POSITION_ATTRIBUTES.get(str(name), {}))
        return variables
