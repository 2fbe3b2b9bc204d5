"""Series at points in NetCDF: CF stations, padded or ragged; a mesh's nodes; or one place."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from unicodedata import normalize

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.errors import InputError, listing, suggestion
from evgrid.events.timeline import DAY
from evgrid.ingest.coordinates import LAT_KEYS, LON_KEYS
from evgrid.ingest.cubes.dimensions import selected, settled
from evgrid.ingest.cubes.files import damaged, opened
from evgrid.ingest.cubes.times import Times, read_times, time_index, time_variable
from evgrid.ingest.cubes.units import conversion_of, described_as
from evgrid.ingest.ledger import Origin
from evgrid.ingest.meaning.attributes import Described, file_attributes, meaning_of
from evgrid.ingest.quantities import known_quantity
from evgrid.ingest.readings import Found, Measure, NotHeld, Readings, Request
from evgrid.ingest.sources import SITE_DIMENSIONS, holds_stations
from evgrid.ingest.stations import ELEVATION_KEYS, ID_KEYS, NAME_KEYS, SAME_PLACE_DEGREES
from evgrid.ingest.steps import calendar_step
from evgrid.ingest.tables.date_texts import calendar_seconds
from evgrid.ingest.time_axis import check_size
from evgrid.storage import Location
from evgrid.text import Unrecognised, key_of

NAME = "CF station NetCDF"
MAX_SITES = 1_200_000
_BLOCK_VALUES = 2**21
_TIME = "evgrid_time"


def read(location: Location, kind: str, request: Request) -> Iterator[Found]:
    origin, source = Origin(str(location), "value"), request.source
    with opened(location, kind, source.variable) as raw:
        if kind == "raster" or not holds_stations(raw):
            raise Unrecognised(f"{location} is gridded. Give grids and stations apart.")
        try:
            with warnings.catch_warnings(action="ignore"):
                dataset = _decoded(location, _selected(raw, origin, request), request)
            yield from _read(dataset, origin, request)
        except (InputError, MemoryError):
            raise
        except (OSError, RuntimeError, ValueError, IndexError, OverflowError) as error:
            raise damaged(location, str(error).strip().split("\n")[0]) from None


def _selected(raw: xr.Dataset, origin: Origin, request: Request) -> xr.Dataset:
    if not request.source.select:
        return raw
    fullest = max(raw.data_vars, key=lambda name: raw.variables[name].ndim)
    return raw.isel(selected(str(origin), raw, str(fullest), request.source.selection))


def _decoded(location: Location, raw: xr.Dataset, request: Request) -> xr.Dataset:
    """Decode the values, and put the times into `_TIME`, in the standard calendar."""
    named = (request.source.time_column or ["time", "valid_time", "date"])[:3]
    found = None if request.source.time_column else _find(raw, "standard_name", "time", ())
    clock = next((name for name in [found is not None and found.name, *named] if name in raw), None)
    if not (clock := clock or time_variable(raw, tuple(map(str, raw.dims)))):
        raise InputError(
            f"{location}: found no times. Give them such units as 'days since 1970-01-01', or name "
            "their variable with `time_column` (--time-column)."
        )
    dataset = xr.decode_cf(raw, decode_times=False, decode_timedelta=False).reset_coords()
    stamps = dataset.variables[clock]
    known = ~pd.isna(stamps.values.ravel())  # times may be padded
    flat = xr.Variable("row", stamps.values.ravel()[known], stamps.attrs)
    own = dataset if known.all() else xr.Dataset({clock: flat})
    times = read_times(str(location), own, str(clock))
    seconds = np.full(stamps.size, np.datetime64("NaT", "s"))
    seconds[known] = _in_standard_calendar(times, str(location), request)
    about = {"covers": times.bounds}
    return dataset.assign({_TIME: (stamps.dims, seconds.reshape(stamps.shape), about)}).drop_vars(
        [clock, *{stamps.attrs.get("bounds")} & set(dataset.variables)]
    )


def _in_standard_calendar(times: Times, source: str, request: Request) -> np.ndarray:
    """Move each of a model's days to the same share of the real year, or to the same date."""
    if times.calendar == "standard":
        return times.seconds.astype("datetime64[s]")
    index = time_index(times.seconds, times.calendar)
    text = f"The {times.calendar} calendar of {{}} was laid on the real one, with days missing."
    request.ledger.state(text, source)
    year, month, day = (np.asarray(getattr(index, part)) for part in ("year", "month", "day"))
    if times.calendar == "360_day" and np.diff(np.unique(times.seconds)).min(initial=DAY) <= DAY:
        day = np.round((30 * (month - 1) + day - 1) * 364 / 359).astype(int) + 1
        return (calendar_seconds(year, 1, day)[0] + times.seconds % DAY).astype("datetime64[s]")
    midnights, exists = calendar_seconds(year, month, day)
    moved = (midnights + times.seconds % DAY).astype("datetime64[s]")
    return np.where(exists, moved, np.datetime64("NaT", "s"))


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
    time = dataset[_TIME]
    labels = _labels(dataset, time, origin, request)
    ids = [normalize("NFC", text) for text in _texts(labels)]
    if len(set(ids)) < len(ids):
        raise InputError(f"{origin}: `{labels.name}` has an id twice. Give each station its own.")
    station = _station_of(dataset, labels, time, origin)
    if time.dims and set(station.dims).isdisjoint(time.dims):
        check_size(len(ids), time.size, *(f"{end:.19}" for end in time.values[[0, -1]].astype(str)))
    data = _variable(
        dataset, {*station.dims, *time.dims}, [time.name, station.name], origin, request
    )
    measure = _measure(data, time, dataset, origin, request)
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
        seconds = when[timed].astype("datetime64[s]").astype(np.int64)
        lines = np.flatnonzero(timed) + start * (data.size // data.shape[0]) + 1
        about = (origin, measure, ids, who[timed].astype(int), lines, seconds)
        yield Readings(*about, values.astype(float), utc_offset=0, columns=[str(data.name)])


def _labels(
    dataset: xr.Dataset, time: xr.DataArray, origin: Origin, request: Request
) -> xr.DataArray:
    """Find the stations' ids. A mesh's nodes are numbered, and a lone series has its file's
    name."""
    if named := request.source.station_column:
        if named not in dataset.variables:
            raise InputError(
                f"{origin}: there is no variable `{named}`. Correct `station_column` "
                f"(--station-column). {suggestion(named, map(str, dataset.variables))}"
            )
        return dataset[named]
    keys = (*ID_KEYS, "stations", *NAME_KEYS, *sorted(SITE_DIMENSIONS))
    labels = _find(dataset, "cf_role", "timeseries_id", keys)
    if labels is not None and labels.ndim <= 1:
        return labels
    lon = _find(dataset, "standard_name", "longitude", LON_KEYS)
    along = SITE_DIMENSIONS & set(dataset.dims) if lon is None else set(lon.dims)
    dims = sorted(str(dim) for dim in along if dim not in time.dims)
    if len(dims) > 1 or (
        not dims and lon is not None and np.ptp(lon.to_numpy()) > SAME_PLACE_DEGREES
    ):
        raise InputError(
            f"{origin}: no variable has cf_role = timeseries_id. Name that of the stations' ids "
            "with `station_column` (--station-column)."
        )
    if not dims:
        return xr.DataArray(Path(origin.name).stem, name="station")
    count = dataset.sizes[dims[0]]
    if count > MAX_SITES:
        raise InputError(
            f"{origin}: its {count:,} sites are over the limit of {MAX_SITES:,}. Cut it."
        )
    if dims[0] in dataset.variables:
        return dataset[dims[0]]
    numbers = np.char.zfill(np.arange(count).astype(str), len(str(count - 1)))
    return xr.DataArray(numbers, dims=dims, name=dims[0])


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
    for name, data in () if held else dataset.data_vars.items():
        if dims < set(data.dims) and data.dtype.kind in "fiu":
            extra = [str(dim) for dim in data.dims if dim not in dims and data.sizes[dim] > 1]
            chosen = settled(str(origin), dataset, str(name), extra, notes := list[str]())
            request.ledger.note(" ".join(notes))
            return _variable(dataset.isel(chosen), dims, axes, origin, request)
    if not held:
        raise InputError(f"{origin} has no variable over its stations and times. Check the file.")
    if variable and not names:
        raise NotHeld(f"{origin} has no variable '{variable}'. {suggestion(variable, held)}")
    raise InputError(f"{origin} holds {listing(names or held)}. Set `variable` (--variable).")


def _measure(
    data: xr.DataArray, time: xr.DataArray, dataset: xr.Dataset, origin: Origin, request: Request
) -> Measure:
    source, name = request.source, str(data.name)
    conversion = conversion_of(str(origin), name, data.attrs, source.quantity, source.units)
    gaps = np.diff(np.atleast_1d(time.to_numpy()), axis=-1)
    step = calendar_step(gaps[~np.isnat(gaps)].astype("timedelta64[s]").astype(np.int64)) or DAY
    attributes = data.attrs | file_attributes(dataset.attrs)
    variable = Described(str(origin), name, attributes, step, time.attrs["covers"])
    meaning = meaning_of(
        variable, conversion, source, lambda: float(data.max()) * conversion.factor
    )
    for note in meaning.notes:
        request.ledger.note(note)
    return Measure(
        source.variable or name,
        conversion.quantity,
        conversion.units,
        meaning.conversion.factor,
        per_seconds=meaning.conversion.per_seconds,
        is_maximum=meaning.is_maximum,
        duration=meaning.duration,
        at_end=meaning.at_end,
    )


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
