"""Stations' observations, from files or from a store."""

from dataclasses import replace

import numpy as np
import pandas as pd

from evgrid.errors import InputError
from evgrid.events.timeline import MONTH, YEAR
from evgrid.ingest.alignment import aligned
from evgrid.ingest.collection import Collection, in_reading_order
from evgrid.ingest.ledger import Ledger
from evgrid.ingest.network import Network
from evgrid.ingest.placing import placed, read_stations
from evgrid.ingest.readings import Measure, Request
from evgrid.ingest.screening.values import refuse_undeclared_code
from evgrid.ingest.sources import is_station_store
from evgrid.ingest.store import open_network, variable_name
from evgrid.ingest.time_axis import Beat, cadence_of, check_size, common_beat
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
    beat = Beat.of(stored.times) if stored else None
    return _on_one_axis(collection, measure, stations, beat)


def _on_one_axis(
    collection: Collection, measure: Measure, stations: pd.DataFrame, stored: Beat | None
) -> Network:
    spool, ledger, ids = collection.spool, collection.request.ledger, list(stations.index)
    sampled, cadences = measure.quantity.sampled, []
    for station in ids:
        series = spool.series(station)
        if collection.request.source.missing is None and station in spool.unofficial:
            refuse_undeclared_code(series)
        cadences.append(cadence_of(series, spool.steps.get(station, set()), ledger))
    beat = common_beat(spool, cadences, sampled, stored, ledger)
    first, last = beat.ticks(np.array([end.seconds for end in spool.ends])).tolist()
    if first == last and not stored:
        raise InputError(f"{spool.ends[0].place}: there is only one time step. Give whole records.")
    check_size(len(ids), last - first + 1, *spool.ends)
    for station in ids:  # for its errors and its counts
        aligned(spool.series(station), beat, sampled, ledger)
    if beat.step == MONTH:
        ledger.note(MONTHLY_NOTE)

    def rows(start: int, stop: int) -> np.ndarray:
        block = np.full((stop - start, last - first + 1), np.nan)
        for row, station in zip(block, ids[start:stop], strict=True):
            series = spool.series(station)
            ticks, kept = aligned(series, beat, sampled)
            row[ticks - first] = series.values[kept]
        return block

    def locate(station: str, step: int) -> str:
        series = spool.series(station)
        ticks, kept = aligned(series, beat, sampled)
        return series.place(kept[min(np.searchsorted(ticks, first + step), len(kept) - 1)])

    return Network(
        variable_name(measure.name, measure.quantity),
        measure.quantity,
        measure.units,
        stations,
        beat.axis(first, last),
        rows,
        locate,
        notes=ledger.warnings(),
        history=ledger.history(),
        cell_methods="time: maximum" if beat.step == YEAR and not measure.official else "",
    )
