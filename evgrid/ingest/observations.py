"""Stations' observations as one CF dataset, from tables or from a store."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.errors import InputError, listing, suggestion
from evgrid.ingest.alignment import align
from evgrid.ingest.quantities import identify
from evgrid.ingest.records import read_records
from evgrid.ingest.screening import screen
from evgrid.ingest.sources import source_files
from evgrid.ingest.stations import POSITION_ATTRIBUTES, read_stations
from evgrid.ingest.store import measurement_attributes, open_observations, variable_name
from evgrid.ingest.text import key_of
from evgrid.storage import Location, downloaded
from evgrid.study import Observations


def load_observations(source: Observations) -> xr.Dataset:
    """One variable over (station, time). `attrs["notes"]` says what was set aside."""
    files, stations = source_files(source), None
    if source.stations:
        with downloaded([Location.of(source.stations)]) as (path,):
            stations = read_stations(path)
    if len(files) == 1 and not files[0].is_file():
        return _from_store(files[0], source, stations)
    with downloaded(files) as paths:
        return _from_tables(paths, source, stations)


def account(observations: xr.Dataset) -> str:
    """What was read, in a line."""
    data = next(iter(observations.data_vars.values()))
    first, last = (str(time)[:10] for time in data["time"].to_numpy()[[0, -1]])
    return (
        f"{int(data.count()):,} values of {data.long_name} in {data.units} at "
        f"{data.sizes['station']:,} stations, {first} to {last}, the largest {float(data.max()):g}"
    )


def _from_tables(
    files: list[Path], source: Observations, stations: pd.DataFrame | None
) -> xr.Dataset:
    known = set() if stations is None else set(stations.index)
    tables = [read_records(path, known, source.variable, source.date_format) for path in files]
    variable = tables[0].variable
    for path, records in zip(files, tables, strict=True):
        if key_of(records.variable or "") != key_of(variable or ""):
            raise InputError(
                f"{path} holds '{records.variable}', but {files[0]} holds '{variable}'. "
                "Give files of one variable, in one unit."
            )
    quantity, units = identify(str(files[0]), variable, source.quantity, source.units)
    notes = []
    if flags := sorted({flag for records in tables for flag in records.flags}):
        notes.append(
            f"Flags in column '{flags[0]}' are not interpreted: blank any values that they reject."
        )
    series = [one for records in tables for one in records.series]
    series = screen(series, quantity, units, source.missing, notes)
    ids = sorted({one.station for one in series})
    inline = [records.positions for records in tables if records.positions is not None]
    if inline:
        stations = pd.concat(inline).groupby(level=0).first()
    times, values = align(series, ids, notes)
    attributes = measurement_attributes(quantity, units)
    if len(times) > 1 and times[1] - times[0] > np.timedelta64(300, "D"):
        attributes["cell_methods"] = "time: maximum"
    name = variable_name(variable, quantity)
    observations = xr.Dataset(
        {name: (("station", "time"), values, attributes)},
        coords={
            "station": ("station", np.array(ids, object), {"cf_role": "timeseries_id"}),
            "time": ("time", times, {"standard_name": "time"}),
        },
        attrs={"featureType": "timeSeries", "notes": notes},
    )
    return observations if stations is None else _located(observations, stations, source)


def _located(observations: xr.Dataset, stations: pd.DataFrame, source: Observations) -> xr.Dataset:
    ids = observations["station"].to_numpy()
    if unknown := [station for station in ids if station not in stations.index]:
        stripped = {station.lstrip("0") for station in stations.index}
        zeros = any(station.lstrip("0") in stripped for station in unknown)
        raise InputError(
            f"{source.stations or source.paths[0]} has no position for station {listing(unknown)}. "
            + ("The ids differ by leading zeros: write them alike." if zeros else "Add a row each.")
        )
    return observations.assign_coords(
        {
            name: ("station", column.to_numpy(), POSITION_ATTRIBUTES.get(str(name), {}))
            for name, column in stations.loc[ids].items()
            if name not in observations.data_vars
        }
    )


def _from_store(path: Location, source: Observations, stations: pd.DataFrame | None) -> xr.Dataset:
    store = open_observations(path)
    names = [str(name) for name, v in store.data_vars.items() if set(v.dims) == {"station", "time"}]
    if not names:
        raise InputError(f"{path} has no variable over (station, time). Use `evgrid ingest`.")
    name = source.variable or names[0]
    if name not in names or (len(names) > 1 and not source.variable):
        raise InputError(f"{path}: set `variable`. {suggestion(source.variable or '', names)}")
    data = store[name].transpose("station", "time")
    declared = source.quantity or data.attrs.get("quantity")
    quantity, units = identify(str(path), name, declared, source.units or data.attrs.get("units"))
    if source.units and "evgrid_format" in store.attrs and units != data.attrs["units"]:
        raise InputError(f"{path} is in {data.attrs['units']}, not {units}. Remove `units`.")
    if source.missing:
        data = data.where(~data.isin(source.missing))
    data = data.assign_attrs(long_name=quantity.long_name, quantity=quantity.name, units=units)
    data = data.assign_coords(
        {
            key: coord.copy(data=coord.to_numpy().astype(object))
            for key, coord in data.coords.items()
            if coord.dtype.kind in "OTU" and coord.dims == ("station",)
        }
    )
    attributes = {"featureType": "timeSeries", "notes": store.attrs.get("notes", [])}
    observations = data.to_dataset().assign_attrs(attributes).drop_encoding()
    return observations if stations is None else _located(observations, stations, source)
