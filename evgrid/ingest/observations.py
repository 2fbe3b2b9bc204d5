"""Stations' observations, from files or from a store."""

from dataclasses import replace

import numpy as np
import pandas as pd

from evgrid.errors import InputError
from evgrid.events.timeline import MONTH, YEAR
from evgrid.ingest.arranging import Arrangement
from evgrid.ingest.collection import Collection, in_reading_order
from evgrid.ingest.ledger import Ledger, Origin
from evgrid.ingest.meaning.words import maxima_method
from evgrid.ingest.network import Network
from evgrid.ingest.placing import placed, read_stations
from evgrid.ingest.readings import Measure, Readings, Request
from evgrid.ingest.sources import is_station_store
from evgrid.ingest.steps import was_summed_at_end
from evgrid.ingest.store import open_network, variable_name
from evgrid.ingest.time_axis import Beat
from evgrid.ingest.wet_logs import WET_LOG_NOTE
from evgrid.storage import Location
from evgrid.study import Observations

MONTHLY_NOTE = (
    "The records have one value a month. If those are totals, the levels are of a month's total, "
    "and not of a day's."
)


def load_network(
    source: Observations, files: list[Location], stored: Network | None = None
) -> Network:
    """With `stored`, the readings are put on its time steps, to be added to it."""
    ledger = Ledger()
    table = read_stations(source, ledger) if source.stations else None
    if len(files) == 1 and is_station_store(files[0]):
        network = open_network(files[0], source)
        if source.step or source.absent or source.values:
            network = _read_again(network, source, str(files[0]))
        if table is None:
            return network
        stations = placed(network.ids, table, [network.stations], source, ledger)
        return replace(network, stations=stations, notes=network.notes + ledger.warnings())
    known = [frame for frame in (table, stored.stations if stored else None) if frame is not None]
    collection = Collection(Request(source, ledger, {s for frame in known for s in frame.index}))
    for location in in_reading_order(files):
        collection.read(location)
    measure = collection.finish()
    ids = np.array(collection.spool.stations, object)
    stations = placed(ids, table, collection.places, source, ledger)
    beat = None
    if stored:
        beat = replace(Beat.of(stored.times), summed_at_end=was_summed_at_end(stored.history))
    return _on_one_axis(collection, measure, stations, beat)


def _read_again(network: Network, source: Observations, name: str) -> Network:
    """Apply `step`, `absent` and `values` to a store, as they would be to its files."""
    if not isinstance(network.times, pd.DatetimeIndex):
        raise InputError(f"{name} has a model's calendar, so `step`, `absent` and `values` fail.")
    collection = Collection(Request(source.model_copy(update={"missing": []}), Ledger()))
    measure = Measure(
        network.name,
        network.quantity,
        network.units,
        is_maximum=network.holds_maxima,
        duration=network.duration,
    )
    origin, seconds = Origin(name, "time step"), network.times.as_unit("s").asi8
    for start, block in network.blocks():
        station, step = np.nonzero(~np.isnan(block))
        ids = list(network.ids[start : start + len(block)])
        values = block[station, step]
        collection.add(Readings(origin, measure, ids, station, step + 1, seconds[step], values))
    collection.request.ledger.formats["store"] += 1
    again = _on_one_axis(collection, collection.finish(), network.stations, None)
    earlier = [note for note in network.notes if not (source.absent and WET_LOG_NOTE in note)]
    history = f"{network.history} {again.history}".strip()
    return replace(again, notes=list(dict.fromkeys(earlier + again.notes)), history=history)


def _on_one_axis(
    collection: Collection, measure: Measure, stations: pd.DataFrame, stored: Beat | None
) -> Network:
    source, ledger = collection.request.source, collection.request.ledger
    arranged = Arrangement(collection.spool, measure, source, stored, ledger)
    beat, ids = arranged.beat, list(stations.index)
    if beat.step == MONTH and not measure.is_maximum:
        ledger.note(MONTHLY_NOTE)

    def rows(start: int, stop: int) -> np.ndarray:
        block = np.full((stop - start, arranged.last - arranged.first + 1), np.nan)
        for row, station in zip(block, ids[start:stop], strict=True):
            arranged.fill(row, station)
        return block

    are_maxima = measure.is_maximum or (beat.step == YEAR and not measure.official)
    return Network(
        variable_name(measure.name, measure.quantity),
        measure.quantity,
        measure.units,
        stations,
        beat.axis(arranged.first, arranged.last),
        rows,
        arranged.locate,
        notes=ledger.warnings(),
        history=ledger.history(),
        cell_methods=maxima_method(arranged.duration) if are_maxima else "",
    )
