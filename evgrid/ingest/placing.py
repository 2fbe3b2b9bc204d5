"""Find each station's position: in the station table, or else in the files of records."""

import numpy as np
import pandas as pd

from evgrid.errors import InputError, listing
from evgrid.ingest.ledger import Ledger
from evgrid.ingest.points import is_vector, read_points
from evgrid.ingest.readers import general, reader_of
from evgrid.ingest.readings import Request
from evgrid.ingest.stations import SAME_PLACE_DEGREES
from evgrid.ingest.tables.unpacking import documents
from evgrid.storage import Location, downloaded
from evgrid.study import Observations
from evgrid.text import Unrecognised


def read_stations(source: Observations, ledger: Ledger) -> pd.DataFrame:
    """The table that `stations` names."""
    location = Location.of(str(source.stations))
    with downloaded([location]) as (path,):
        if not path.is_file():
            raise InputError(f"{path}: no such file. Check `stations` (--stations).")
        if is_vector(path):
            return read_points(path, source.stations_crs)
        frames, request, refusal = [], Request(source, ledger), None
        for document in documents(path, source.encoding, ledger):
            try:
                reader = reader_of(document)
                read = general.read_stations if reader is general else reader.read
                frames += [f for f in read(document, request) if isinstance(f, pd.DataFrame)]
            except Unrecognised as error:
                refusal = refusal or error
        if not frames:
            raise refusal or InputError(f"{path} places no station. Give `station,lon,lat`.")
        return _merged(frames, ledger)


def placed(
    ids: np.ndarray,
    table: pd.DataFrame | None,
    found: list[pd.DataFrame],
    source: Observations,
    ledger: Ledger,
) -> pd.DataFrame:
    """A row for each of `ids`. What `table` says comes before what was `found`."""
    frames = [] if table is None else [_respelled(table, ids)]
    frames += [_respelled(_merged(found, ledger), ids)] if found else []
    index = pd.Index(ids, object, name="station")
    if not frames:
        return pd.DataFrame(index=index)
    everyone = _merged(frames, None)
    stations = everyone.reindex(index)
    if "lon" not in stations:
        return stations
    unknown = ids[stations["lon"].isna().to_numpy()]
    spare = {station.lstrip("0") for station in everyone.index.difference(index)}
    zeros = [station for station in unknown if station.lstrip("0") in spare]
    if zeros or (table is not None and len(unknown) == len(ids)):
        raise InputError(
            f"{source.stations or source.paths[0]} has no position for station "
            f"{listing(zeros or unknown)}. "
            + ("The ids differ by leading zeros: write them alike." if zeros else "Add a row each.")
        )
    return stations.drop(columns=["lon", "lat"]) if len(unknown) == len(ids) else stations


def _respelled(frame: pd.DataFrame, ids: np.ndarray) -> pd.DataFrame:
    """With the records' spelling of an id that differs only by case, or that is its name."""
    unmatched = pd.Index(ids).difference(frame.index)
    for labels in (frame.index, frame.get("name")):
        if labels is None or not len(unmatched):
            continue
        folded = pd.Series([str(label).casefold() for label in labels], frame.index)
        folded = folded[~folded.duplicated(keep=False) & ~frame.index.isin(ids)]
        wanted = pd.Series(unmatched, [station.casefold() for station in unmatched])
        renamed = folded.map(wanted[~wanted.index.duplicated(keep=False)]).dropna()
        frame, unmatched = frame.rename(index=renamed.to_dict()), unmatched.difference(renamed)
    return frame


def _merged(frames: list[pd.DataFrame], ledger: Ledger | None) -> pd.DataFrame:
    """The first word on each station stands."""
    whole = pd.concat(frames) if len(frames) > 1 else frames[0]
    if not whole.index.has_duplicates:
        return whole
    groups = whole.groupby(level=0, sort=False)
    if ledger and "lon" in whole:
        spread = (groups[["lon", "lat"]].max() - groups[["lon", "lat"]].min()).max(axis=1)
        if len(moved := spread.index[spread > SAME_PLACE_DEGREES]):
            ledger.note(
                "The files give several positions for {}, and the first was kept. A station table "
                "(--stations) overrides them.",
                *moved,
            )
    return groups.first()
