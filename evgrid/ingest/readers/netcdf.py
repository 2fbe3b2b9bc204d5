"""CF time series of stations: on a shared time axis, padded, or ragged in either way."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.errors import InputError, listing, suggestion
from evgrid.events.timeline import DAY
from evgrid.ingest.coordinates import LAT_KEYS, LON_KEYS
from evgrid.ingest.cubes.files import damaged, opened
from evgrid.ingest.cubes.units import conversion_of, described_as
from evgrid.ingest.ledger import Origin
from evgrid.ingest.quantities import known_quantity
from evgrid.ingest.readings import Found, Measure, NotHeld, Readings, Request
from evgrid.ingest.sources import holds_stations
from evgrid.ingest.stations import ELEVATION_KEYS, ID_KEYS, NAME_KEYS
from evgrid.storage import Location
from evgrid.text import Unrecognised, key_of

NAME = "CF station NetCDF"
_BLOCK_VALUES = 2**21


def read(location: Location, kind: str, request: Request) -> Iterator[Found]:
    with opened(location, kind) as raw:
        if not holds_stations(raw):
            raise Unrecognised(f"{location} is gridded. Give grids and stations apart.")
        try:
            with warnings.catch_warnings(action="ignore"):
                coder = xr.coders.CFDatetimeCoder(time_unit="s")
                dataset = xr.decode_cf(raw, decode_times=coder, decode_timedelta=False)
                for times in (v for v in dataset.variables.values() if v.dtype.kind == "M"):
                    times.load()
            yield from _read(dataset.reset_coords(), Origin(str(location), "value"), request)
        except (InputError, MemoryError):
            raise
        except (OSError, RuntimeError, ValueError, IndexError, OverflowError) as error:
            raise damaged(location, str(error).strip().split("\n")[0]) from None


def _find(
    dataset: xr.Dataset, attribute: str, value: str, keys: tuple[str, ...]
) -> xr.DataArray | None:
    names = [name for name, v in dataset.variables.items() if str(v.attrs.get(attribute)) == value]
    names += [name for key in keys for name in dataset.variables if key_of(str(name)) == key]
    return dataset[names[0]] if names else None


def _texts(array: xr.DataArray) -> list[str]:
    def text(item: object) -> str:
        if isinstance(item, bytes):
            return item.decode(errors="replace")
        return f"{item:.15g}" if isinstance(item, float) else str(item)

    return [text(item).strip() for item in np.atleast_1d(array.to_numpy()).tolist()]


def _read(dataset: xr.Dataset, origin: Origin, request: Request) -> Iterator[Found]:
    labels = _find(dataset, "cf_role", "timeseries_id", (*ID_KEYS, "stations", *NAME_KEYS))
    if labels is None or labels.ndim > 1:
        raise InputError(
            f"{origin}: no variable has cf_role = timeseries_id. Add the stations' ids."
        )
    ids = _texts(labels)
    if len(set(ids)) < len(ids):
        raise InputError(f"{origin}: `{labels.name}` has an id twice. Give each station its own.")
    time = _find(dataset, "standard_name", "time", ("time", "valid_time", "date"))
    if time is None or time.dtype.kind != "M":
        raise InputError(
            f"{origin}: found no times in the standard calendar. Give `time` such units as 'days "
            "since 1970-01-01'."
        )
    station = _station_of(dataset, labels, time, origin)
    data = _variable(
        dataset, {*station.dims, *time.dims}, [time.name, station.name], origin, request
    )
    measure = _measure(data, time, origin, request)
    if "flag" in " ".join(
        str(dataset[n].attrs)
        for n in data.attrs.get("ancillary_variables", "").split()
        if n in dataset
    ):
        request.ledger.note(
            "Flags in {} are not interpreted: blank any values that they reject.", origin
        )
    yield _places(dataset, labels, ids, origin)
    along, size = data.dims[0], max(_BLOCK_VALUES * data.shape[0] // max(data.size, 1), 1)
    for start in range(0, data.shape[0], size):
        part = {along: slice(start, start + size)}
        block = data.variable.isel(part).load()
        who, when = (
            each.variable.isel(part, missing_dims="ignore").set_dims(block.sizes).values
            for each in (station, time)
        )
        timed = ~np.isnat(when) & (who >= 0)
        values = block.values[timed]
        if values.dtype == np.float32:  # so that 0.1 is the 0.1 of a table
            distinct, index = np.unique(values, return_inverse=True)
            values = distinct.astype(str).astype(float)[index]
        seconds = (when[timed] + np.timedelta64(500, "ms")).astype("datetime64[s]").astype(np.int64)
        lines = np.flatnonzero(timed) + start * (data.size // data.shape[0]) + 1
        about = (origin, measure, ids, who[timed].astype(int), lines, seconds)
        yield Readings(*about, values.astype(float), utc_offset=0, columns=[str(data.name)])


def _station_of(
    dataset: xr.Dataset, labels: xr.DataArray, time: xr.DataArray, origin: Origin
) -> xr.DataArray:
    """Each value's station, as an index."""
    for name, variable in dataset.variables.items():
        if "instance_dimension" in variable.attrs:
            if (variable >= labels.size).any():
                raise InputError(f"{origin}: `{name}` points past the last station. Correct it.")
            return dataset[name]
        if along := variable.attrs.get("sample_dimension"):
            counts = variable.fillna(0).values.astype(int)
            if (spare := dataset.sizes.get(along, -1) - counts.sum()) < 0 or counts.min() < 0:
                raise InputError(f"{origin}: `{name}` counts more than `{along}` has. Correct it.")
            index = np.repeat([*range(labels.size), -1], [*counts, spare])
            return xr.DataArray(index, dims=along)
    return xr.DataArray(np.arange(labels.size).reshape(labels.shape), dims=labels.dims)


def _variable(
    dataset: xr.Dataset, dims: set[object], axes: list[object], origin: Origin, request: Request
) -> xr.DataArray:
    held = {
        str(name): data.squeeze([d for d in data.dims if d not in dims and data.sizes[d] == 1])
        for name, data in dataset.data_vars.items()
        if name not in axes and data.dtype.kind in "fiu" and "flag_meanings" not in data.attrs
    }
    held = {name: data for name, data in held.items() if data.ndim and set(data.dims) == dims}
    variable, wanted = request.source.variable, request.source.variable or request.source.quantity
    if variable in held:
        return held[variable]
    described = {name: described_as(name, data.attrs) for name, data in held.items()}
    quantity = known_quantity(wanted) if wanted else None
    names = [
        name for name in held if described[name] and (not wanted or described[name] is quantity)
    ]
    names = names or [name for name in held if not variable and len(held) == 1]
    if len(names) == 1:
        return held[names[0]]
    if not held:
        raise InputError(f"{origin} has no variable over its stations and times. Check the file.")
    if variable and not names:
        raise NotHeld(f"{origin} has no variable '{variable}'. {suggestion(variable, held)}")
    raise InputError(f"{origin} holds {listing(names or held)}. Set `variable` (--variable).")


def _measure(data: xr.DataArray, time: xr.DataArray, origin: Origin, request: Request) -> Measure:
    source = request.source
    found = conversion_of(str(origin), str(data.name), data.attrs, source.quantity, source.units)
    step = None
    if found.per_seconds:
        gaps = np.diff(time.to_numpy(), axis=-1) / np.timedelta64(1, "s")
        sizes, counts = np.unique(np.round(gaps[gaps > 0]), return_counts=True)
        step = int(sizes[counts.argmax()]) if len(sizes) else 0
        if not 0 < step <= DAY and not (step > 300 * DAY and found.per_seconds == DAY):
            raise InputError(f"{origin}: `{data.name}` is a rate, over no known step. Give depths.")
    factor = found.factor_at(str(origin), step if step and step <= DAY else None)
    return Measure(source.variable or str(data.name), found.quantity, found.units, factor)


def _places(
    dataset: xr.Dataset, labels: xr.DataArray, ids: list[str], origin: Origin
) -> pd.DataFrame:
    own = dataset[[n for n, v in dataset.variables.items() if v.dims == labels.dims or v.size == 1]]
    known: dict[str, object] = {}
    roles = {"lon": ("longitude", LON_KEYS), "lat": ("latitude", LAT_KEYS)}
    for key, (standard, keys) in (
        roles | {"elevation": ("surface_altitude", ELEVATION_KEYS)}
    ).items():
        found = _find(own, "standard_name", standard, keys)
        if found is not None and found.dtype.kind in "fiu":
            known[key] = np.broadcast_to(found.to_numpy().ravel(), len(ids)).astype(float).round(6)
    if (names := _find(own, "standard_name", "platform_name", NAME_KEYS)) is not None:
        known["name"] = np.broadcast_to(np.array(_texts(names), object), len(ids))
    frame = pd.DataFrame(known, pd.Index(ids, object, name="station"))
    if not ("lon" in frame and "lat" in frame):
        return frame.drop(columns=["lon", "lat"], errors="ignore")
    if (off := (frame["lat"].abs() > 90) | (frame["lon"].abs() > 360)).any():
        raise InputError(f"{origin}: station '{off.idxmax()}' is not on the globe. Give degrees.")
    return frame
