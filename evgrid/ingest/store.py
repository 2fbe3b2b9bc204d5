"""The observation store: CF Zarr with a format version."""

import re
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import zarr

from evgrid.errors import InputError, suggestion
from evgrid.formats import (
    check_version,
    replacing,
    stamp,
    stored_attributes,
)
from evgrid.ingest.cubes.files import damaged
from evgrid.ingest.network import Network
from evgrid.ingest.quantities import Quantity, identify, named_in
from evgrid.lock import locked
from evgrid.storage import Location
from evgrid.study import Observations

KIND = "observations"
_CHUNK_VALUES = 2**21


def variable_name(variable: str | None, quantity: Quantity) -> str:
    name = re.sub(r'[/\\:*?"<>|\x00-\x1f]', "_", variable or "").strip("._ ")[:100]
    return quantity.name if name in ("", "station", "time", "lon", "lat", "zarr.json") else name


def measurement_attributes(quantity: Quantity, units: str) -> dict[str, str]:
    attributes = {"long_name": quantity.long_name, "quantity": quantity.name, "units": units}
    if units in quantity.standard_names:
        attributes["standard_name"] = quantity.standard_names[units]
    return attributes


def check_destination(path: Location, inputs: Iterable[Location]) -> None:
    for source in inputs:
        if source.is_within(path) or path.is_within(source):
            raise InputError(
                f"The output {path} would overwrite the input {source}. Choose another."
            )
    with path.reaching():
        foreign = stored_attributes(path).get("evgrid_format") != KIND and path.files()
    if foreign:
        raise InputError(f"{path} exists and is not an observation store. Choose another output.")


@contextmanager
def sole_writer(path: Location) -> Iterator[None]:
    """Two that appended at once would lose the records of one. The lock lies beside the store."""
    with locked(path.parent / f".{path.name}.lock", path):
        yield


def write_network(
    network: Network, path: Location, on_block: Callable[[int, np.ndarray], None]
) -> None:
    """With Zarr itself, since xarray's writer takes longer to load than a network to write."""
    shape, described = (len(network.stations), len(network.times)), network.station_variables()
    attributes = measurement_attributes(network.quantity, network.units)
    attributes["coordinates"] = " ".join(list(described)[1:])
    attributes["cell_methods"] = network.cell_methods
    about = {"featureType": "timeSeries", "notes": network.notes, "history": network.history}
    with replacing(path, KIND) as scratch:
        root = zarr.create_group((scratch / "new").store(False), attributes=about | stamp(KIND))
        for name, (along, values, labels) in (described | {"time": _time(network.times)}).items():
            dtype = str if values.dtype == object else values.dtype
            axis: dict[str, Any] = {
                "shape": values.shape,
                "chunks": values.shape,
                "dimension_names": [along],
            }
            root.create_array(
                name,
                dtype=dtype,
                attributes=dict(labels),
                config={"write_empty_chunks": True},
                **axis,
            )[:] = values
        array = root.create_array(
            network.name,
            shape=shape,
            chunks=(network.spans()[0][1], min(shape[1], _CHUNK_VALUES)),
            dtype=float,
            fill_value=np.nan,
            dimension_names=("station", "time"),
            attributes={key: text for key, text in attributes.items() if text},
        )
        with ThreadPoolExecutor(1) as pool:  # one block is compressed while the next is made
            writing: Future[Any] = pool.submit(bool)
            for start, block in network.blocks():
                writing.result()
                writing = pool.submit(array.__setitem__, slice(start, start + len(block)), block)
                on_block(start, block)
            writing.result()


def _time(times: pd.Index) -> tuple[str, np.ndarray, dict[str, str]]:
    labels = {"standard_name": "time", "units": "seconds since 1970-01-01"}
    if isinstance(times, xr.CFTimeIndex):
        return "time", times.asi8 // 10**6, labels | {"calendar": times.calendar}
    return "time", times.as_unit("s").asi8, labels | {"calendar": "proleptic_gregorian"}


def open_network(path: Location, source: Observations) -> Network:
    try:
        # Nanoseconds reach only from 1678 to 2262.
        coder = xr.coders.CFDatetimeCoder(
            time_unit="s" if "evgrid_format" in stored_attributes(path) else "ns"
        )
        store = xr.open_zarr(path.store(), consolidated=False, chunks=None, decode_times=coder)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path}: cannot be opened ({error}). Ingest the data again.") from None
    check_version(path, store.attrs, KIND)
    data = store[name := _variable_of(store, path, source.variable)].transpose("station", "time")
    declared = source.quantity or data.attrs.get("quantity")
    stated = source.units or data.attrs.get("units")
    # A name such as precip_in may have outlived a conversion, so the attribute's units stand.
    quantity, units = identify(
        str(path), name if source.units else None, declared or _named(name), stated
    )
    if source.units and "evgrid_format" in store.attrs and units != data.attrs["units"]:
        raise InputError(f"{path} is in {data.attrs['units']}, not {units}. Remove `units`.")
    ids = pd.Index([*map(str, data["station"].to_numpy())], object, name="station")
    own = {str(k): v.to_numpy() for k, v in data.coords.items() if v.dims == ("station",)}
    columns = {k: v.astype(object) if v.dtype.kind in "TU" else v for k, v in own.items()}
    stations = pd.DataFrame(columns, ids).drop(columns="station", errors="ignore")

    def rows(start: int, stop: int) -> np.ndarray:
        try:
            block = data.variable[start:stop].to_numpy().astype(float, copy=False)
        except MemoryError:
            raise
        except Exception as error:  # each codec has errors of its own
            raise damaged(path, error, f"station '{ids[start]}' or one after it") from None
        return np.where(np.isin(block, source.missing), np.nan, block) if source.missing else block

    return Network(
        name,
        quantity,
        units,
        stations,
        data.indexes["time"],
        rows,
        locate=lambda *_: str(path),
        chunk=data.encoding.get("preferred_chunks", {}).get("station", 1),
        notes=list(store.attrs.get("notes", [])),
        history=str(store.attrs.get("history", "")),
        cell_methods=str(data.attrs.get("cell_methods", "")),
    )


def _named(name: str) -> str | None:
    return next((quantity.name for quantity in named_in(name)), None)


def _variable_of(store: xr.Dataset, path: Location, variable: str | None) -> str:
    names = [str(name) for name, v in store.data_vars.items() if set(v.dims) == {"station", "time"}]
    if not names:
        raise InputError(f"{path} has no variable over (station, time). Use `evgrid ingest`.")
    if variable in names:
        return str(variable)
    fitting = [
        name for name in names if not variable or store[name].attrs.get("quantity") == variable
    ]
    if len(fitting) != 1:
        raise InputError(f"{path}: set `variable`. {suggestion(variable or '', names)}")
    return fitting[0]
