"""Add records to those of a store. Adding the same ones again changes nothing."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from evgrid.errors import InputError
from evgrid.ingest.network import Network
from evgrid.ingest.spool import time_text
from evgrid.ingest.stations import SAME_PLACE_DEGREES
from evgrid.ingest.steps import duration
from evgrid.ingest.time_axis import Beat, check_size
from evgrid.storage import Location


@dataclass
class Change:
    added: int = 0
    replaced: int = 0
    repeated: int = 0
    stations: int = 0
    described: bool = False  # more is known of some station

    @property
    def matters(self) -> bool:
        return bool(self.added or self.replaced or self.stations or self.described)

    def __str__(self) -> str:
        return (
            f"New values: {self.added:,}. New stations: {self.stations:,}. Already stored: "
            f"{self.repeated:,}. Replaced: {self.replaced:,}."
        )


def appended(
    old: Network, new: Network, store: Location, overwrite: bool
) -> tuple[Network, Change]:
    """A missing value never erases a stored one."""
    if (new.quantity.name, new.units) != (old.quantity.name, old.units):
        raise InputError(
            f"{store} holds {old.quantity.long_name} in {old.units}, and the new files "
            f"{new.quantity.long_name} in {new.units}. Convert them, or use another store."
        )
    beat = Beat.of(old.times)
    if len(new.times) > 1 and (step := Beat.of(new.times).step) != beat.step:
        raise InputError(
            f"{store} has a value every {duration(beat.step)}, and the new records one every "
            f"{duration(step)}. Use another store, or bring them to its `step` (--step)."
        )
    ticks = [beat.ticks(each.times[[0, -1]].as_unit("s").asi8) for each in (old, new)]
    first, last = int(np.min(ticks)), int(np.max(ticks))
    spans = [slice(start - first, stop - first + 1) for start, stop in ticks]
    stations = _stations(old.stations, new.stations, store, overwrite)
    check_size(
        len(stations), last - first + 1, *map(time_text, beat.seconds(np.array([first, last])))
    )
    in_new = new.stations.index.get_indexer(stations.index)

    def rows(start: int, stop: int, change: Change | None = None) -> np.ndarray:
        block = np.full((stop - start, last - first + 1), np.nan)
        if (end := min(stop, len(old.stations))) > start:
            block[: end - start, spans[0]] = old.rows(start, end)
        for row, index in zip(block[:, spans[1]], in_new[start:stop], strict=True):
            if index >= 0:
                (values,) = new.rows(index, index + 1)
                if change:
                    _compare(row, values, new, index, store, overwrite, change)
                np.copyto(row, values, where=~np.isnan(values))
        return block

    whole = replace(
        old,
        stations=stations,
        times=beat.axis(first, last),
        rows=rows,
        notes=list(dict.fromkeys(old.notes + new.notes)),
        history=f"{old.history}\n{new.history}".strip(),
    )
    kept = stations.iloc[: len(old.stations)]
    described = _filled_cells(kept) != _filled_cells(old.stations)
    change = Change(stations=len(stations) - len(old.stations), described=described)
    for start, stop in whole.spans():
        rows(start, stop, change)
    return whole, change


def _compare(
    stored: np.ndarray,
    values: np.ndarray,
    new: Network,
    index: int,
    store: Location,
    overwrite: bool,
    change: Change,
) -> None:
    both = ~np.isnan(stored + values)
    differ = both & ~np.isclose(stored, values, rtol=1e-6, atol=0)
    if differ.any() and not overwrite:
        step, station = int(differ.argmax()), new.ids[index]
        raise InputError(
            f"{new.locate(station, step)}: {values[step]:g} at station '{station}' on "
            f"{str(new.times[step]).removesuffix(' 00:00:00')}, where {store} holds "
            f"{stored[step]:g}. Add --overwrite if the new values are corrections."
        )
    change.added += int(np.count_nonzero(~np.isnan(values) & ~both))
    change.replaced += int(differ.sum())
    change.repeated += int(both.sum() - differ.sum())


def _stations(
    old: pd.DataFrame, new: pd.DataFrame, store: Location, overwrite: bool
) -> pd.DataFrame:
    """The stored ones keep their order, and new ones follow."""
    fresh = new.index.difference(old.index)
    stored = {
        station.casefold().lstrip("0"): station for station in old.index.difference(new.index)
    }
    for station in fresh:
        if alike := stored.get(station.casefold().lstrip("0")):
            raise InputError(
                f"The new station '{station}' looks like '{alike}' in {store}. Write the ids "
                "alike, or give it an id of its own."
            )
    if "lon" in old and "lon" in new and not overwrite:
        moved = (old[["lon", "lat"]] - new[["lon", "lat"]]).abs().max(axis=1) > SAME_PLACE_DEGREES
        if moved.any():
            raise InputError(
                f"Station '{moved.idxmax()}' has another position in {store}. Give it a new id if "
                "it has moved, or add --overwrite if this is a correction."
            )
    frames = [frame.replace("", np.nan) for frame in ((new, old) if overwrite else (old, new))]
    merged = pd.concat(frames).groupby(level=0, sort=False).first()
    merged = merged.reindex(old.index.append(fresh))
    texts = [name for name in merged if not pd.api.types.is_numeric_dtype(merged[name])]
    return merged.fillna(dict.fromkeys(texts, ""))


def _filled_cells(stations: pd.DataFrame) -> dict[str, dict[str, object]]:
    columns = {
        str(name): column[column != ""].dropna().to_dict() for name, column in stations.items()
    }
    return {name: cells for name, cells in columns.items() if cells}
