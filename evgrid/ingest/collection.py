"""From a study's files to one spool of readings, of one quantity in one unit."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import accumulate
from pathlib import Path

import numpy as np
import pandas as pd

from evgrid.errors import InputError, listing
from evgrid.ingest.cubes.files import format_of
from evgrid.ingest.ledger import Origin
from evgrid.ingest.meaning.rates import as_depths
from evgrid.ingest.points import NoPoints, is_vector, read_points
from evgrid.ingest.readers import general, netcdf, reader_of
from evgrid.ingest.readings import Found, Measure, NotHeld, Readings, Request
from evgrid.ingest.screening.values import ValueScreen
from evgrid.ingest.spool import Spool
from evgrid.ingest.stations import SAME_PLACE_DEGREES
from evgrid.ingest.tables.document import Document
from evgrid.ingest.tables.unpacking import documents
from evgrid.ingest.zones import Clocks
from evgrid.storage import Location, downloaded
from evgrid.study import Observations
from evgrid.text import Unrecognised, key_of

# Read first, since a wide table is known by its stations.
_STATION_LIST = re.compile(r"stations|estaciones|sites|gauges|maestro|meta|coord", re.IGNORECASE)


@dataclass
class Collection:
    request: Request
    places: list[pd.DataFrame] = field(default_factory=list)
    measure: Measure | None = None
    _format: str = ""
    _first: Origin | None = None
    _passed: list[InputError] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.spool = Spool(keeps_blanks=self.request.source.absent == "dry")
        self._given = {Location.of(path).url for path in self.request.source.paths}
        self._values = ValueScreen(self.request.source, self.request.ledger)
        self._clocks = Clocks(self.request.source.timezone, self.request.ledger)

    def read(self, location: Location) -> None:
        source, ledger = self.request.source, self.request.ledger
        # A file that was only found in a folder may turn out to be something else.
        named = self._given.isdisjoint(accumulate(location.url.split("/")[:-1], "{}/{}".format))
        if kind := format_of(location):
            self._format = netcdf.NAME
            self._take(str(location), netcdf.read(location, kind, self.request), named)
            return
        with downloaded([location]) as (path,):
            if is_vector(path):
                self._take(str(path), _points(path, source), named)
                return
            for document in documents(path, source.encoding, ledger):
                alone = named and document.only_sheet and not document.in_archive
                self._take(str(document.origin), self._readings(document), alone)

    def _readings(self, document: Document) -> Iterator[Found]:
        reader = general if self.request.source.columns else reader_of(document)
        self._format = reader.NAME
        yield from reader.read(document, self.request)
        self.request.ledger.routine["Lines of remarks among the rows"] += document.remarks

    def _take(self, name: str, found: Iterator[Found], needed: bool) -> None:
        begun = has_readings = False
        try:
            for item in found:
                begun = True
                if isinstance(item, Readings):
                    self.add(item)
                    has_readings = True
                else:
                    self.places.append(item)
                    self.request.known.update(item.index)
        except (NotHeld, Unrecognised) as error:
            self._pass_over(
                name, error, has_readings or (needed and isinstance(error, Unrecognised))
            )
        if begun:
            self.request.ledger.formats[self._format if has_readings else "station table"] += 1

    def _pass_over(self, name: str, error: InputError, needed: bool) -> None:
        if needed:
            raise error
        self._passed.append(error)
        if isinstance(error, NoPoints):  # a border, beside the records
            return
        why = "lack the variable" if isinstance(error, NotHeld) else "hold no records or stations"
        self.request.ledger.note(f"Passed over, since they seem to {why}: {{}}.", name)

    def add(self, readings: Readings) -> None:
        arrays = (readings.station, readings.lines, readings.seconds, readings.values)
        station, lines, seconds, values = (a.ravel() for a in np.broadcast_arrays(*arrays))
        flat = replace(readings, station=station, lines=lines, seconds=seconds, values=values)
        if np.ndim(readings.carried):
            flat = replace(flat, carried=np.ravel(readings.carried))
        if self.request.source.values == "maximum":
            flat = replace(flat, measure=replace(flat.measure, is_maximum=True))
        flat = as_depths(flat, self.request)
        self._check_alike(replace(flat.measure, factor=1.0), flat.origin)
        values, seconds = self._values.cleaned(flat), self._clocks.seconds(flat)
        self.spool.add(replace(flat, values=values, seconds=seconds))

    def _check_alike(self, measure: Measure, origin: Origin) -> None:
        if self.measure is None:
            self.measure, self._first = measure, origin
        first = self.measure
        same_name = len({key_of(each.name) for each in (measure, first) if each.name}) < 2
        same_kind = (measure.quantity.name, measure.units) == (first.quantity.name, first.units)
        if not (same_kind and (same_name or measure.official or first.official)):
            here, there = (f"'{m.name or m.quantity.name}' in {m.units}" for m in (measure, first))
            raise InputError(
                f"{origin} holds {here}, but {self._first} holds {there}. Give files of one "
                "variable, in one unit, or choose with `variable` (--variable)."
            )
        if measure.name and not first.name:
            self.measure, self._first = measure, origin

    def _join_respelled_ids(self) -> None:
        """Ids that differ only by case are one station's, unless both report at one time."""
        known, ledger = self.request.known, self.request.ledger
        alike = defaultdict(list)
        for station in sorted(self.spool.stations, key=lambda station: station not in known):
            alike[station.casefold()].append(station)
        for first, *others in alike.values():
            for other in others:
                if other in known and not self._same_place(first, other):
                    continue
                times = [self.spool.series(station).seconds for station in (first, other)]
                if np.isin(times[0], times[1]).any():
                    text = "Ids that differ only by case overlap in time, and were kept apart: {}."
                else:
                    text = "Ids that differ only by case were taken as one station's: {}."
                    self.spool.join(first, other)
                ledger.note(text, f"'{first}' and '{other}'")

    def _same_place(self, first: str, other: str) -> bool:
        """Say whether the records themselves put two stations in one place."""
        rows = [
            frame.loc[frame.index.isin([first, other]), ["lon", "lat"]]
            for frame in self.places
            if "lon" in frame
        ]
        both = pd.concat(rows) if rows else pd.DataFrame()
        return both.index.nunique() == 2 and (both.max() - both.min()).max() <= SAME_PLACE_DEGREES

    def finish(self) -> Measure:
        self._values.finish()
        self._clocks.finish()
        if self.measure and self.spool.ends:
            self._join_respelled_ids()
            return self.measure
        if self._passed:
            raise max(self._passed, key=lambda error: isinstance(error, NotHeld))
        raise InputError(
            f"{listing(self.request.source.paths)}: found no records"
            + (", only stations. Add the files of records." if self.places else ". Check the path.")
        )


def _points(path: Path, source: Observations) -> Iterator[Found]:
    yield read_points(path, source.stations_crs)


def in_reading_order(files: list[Location]) -> list[Location]:
    return sorted(files, key=lambda file: not _STATION_LIST.search(file.name))
