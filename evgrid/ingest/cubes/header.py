"""What one gridded file says of itself, found without reading its values."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from evgrid.errors import InputError, NoSuchVariable, listing, size_text, suggestion
from evgrid.fingerprints import fingerprint
from evgrid.formats import check_version
from evgrid.ingest.cubes.axes import Axes, read_axes
from evgrid.ingest.cubes.files import format_of, opened
from evgrid.ingest.cubes.times import Times, read_times, time_variable
from evgrid.ingest.cubes.units import described_as
from evgrid.ingest.quantities import quantity_named
from evgrid.storage import Location
from evgrid.study import Observations

MAX_CHUNK_BYTES = 2**30


@dataclass(frozen=True)
class Header:
    location: Location
    kind: str
    stamp: str  # changes when any of its values may have
    variable: str
    attributes: dict[str, Any]
    dtype: np.dtype
    roles: tuple[int | None, ...]  # of each dimension: 0 is time, 1 is y, 2 is x
    chunks: tuple[int, int, int]  # the least that is worth reading, in time, y and x
    times: Times
    landmarks: np.ndarray
    notes: list[str]
    axes: Axes | None


def read_header(location: Location, source: Observations, with_axes: bool = False) -> Header:
    if not (kind := format_of(location)):
        raise InputError(f"{location} is no NetCDF file or Zarr store, as the others are. Drop it.")
    with opened(location, kind) as dataset:
        check_version(location, dataset.attrs, "observations")
        notes = list(dataset.attrs.get("notes", [])) if "evgrid_format" in dataset.attrs else []
        name = _choose_variable(location, dataset, source, notes)
        variable = dataset.variables[name]
        dims = tuple(map(str, variable.dims))
        if not (clock := time_variable(dataset, dims)):
            raise InputError(
                f"{location}: `{name}` has no time coordinate, with units such as 'days since "
                "1950-01-01'. Add one; give a fixed field, such as elevation, as a covariate."
            )
        try:
            times = read_times(location.url, dataset, clock)
            axes = read_axes(location.url, dataset, name, times.dim)
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"{location}: its coordinates cannot be read ({error}). Fetch it again."
            ) from None
    order = (times.dim, *axes.dims)
    roles = tuple(order.index(dim) if dim in order else None for dim in dims)
    chunks = _chunks(location, name, variable, roles)
    with location.reaching():
        web_store = kind == "zarr" and location.url.startswith("http")
        files = {} if web_store else (location / name if kind == "zarr" else location).files()
    if kind == "zarr" and files:
        notes += _absent_chunks(location, variable, len(files))
    stamp = fingerprint(location.url, sorted(files.items()), str(variable.attrs), variable.shape)
    about = (name, dict(variable.attrs), variable.dtype, roles, chunks, times, axes.landmarks())
    header = Header(location, kind, stamp, *about, notes, None)
    return replace(header, axes=axes) if with_axes else header


def _choose_variable(
    location: Location, dataset: xr.Dataset, source: Observations, notes: list[str]
) -> str:
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    fields = {
        str(name): variable
        for name, variable in dataset.variables.items()
        if variable.ndim >= 2 and variable.dtype.kind in "fiu" and name not in bounds
    }
    if source.variable in fields:
        return str(source.variable)
    names = [name for name, field in fields.items() if field.ndim >= 3] or list(fields)
    if not names:
        raise InputError(f"{location} holds no gridded variable. Give stations as a table.")
    known = {name: q for name in names if (q := described_as(name, fields[name].attrs))}
    if source.variable:
        # A quantity's name, such as wave_height, stands for the one variable that measures it.
        if len(meant := [n for n, q in known.items() if q.name == source.variable]) == 1:
            return meant[0]
        raise NoSuchVariable(
            f"{location} has no variable '{source.variable}'. {suggestion(source.variable, names)}"
        )
    if len(names) == 1:
        return names[0]
    wanted = source.quantity and quantity_named(source.quantity)
    if len(meant := [n for n, q in known.items() if not wanted or q == wanted]) != 1:
        raise InputError(f"{location} holds {listing(names, 15)}. Set `variable` (--variable).")
    notes.append(f"Of {listing(names)}, `{meant[0]}` was read. `variable` chooses another.")
    return meant[0]


def _chunks(
    location: Location, name: str, variable: xr.Variable, roles: tuple[int | None, ...]
) -> tuple[int, int, int]:
    stored = variable.encoding.get("chunksizes") or variable.encoding.get("chunks")
    if stored and (size := math.prod(stored) * variable.dtype.itemsize) > MAX_CHUNK_BYTES:
        raise InputError(
            f"{location}: one chunk of `{name}`, {' × '.join(map(str, stored))}, is "
            f"{size_text(size)} (limit {size_text(MAX_CHUNK_BYTES)}). Write it in smaller chunks."
        )
    # Without chunks, the last dimension is the one that lies together on disk.
    stored = stored or (1,) * (variable.ndim - 1) + variable.shape[-1:]
    sizes = {
        role: min(n, most) for role, n, most in zip(roles, stored, variable.shape, strict=True)
    }
    return sizes.get(0, 1), sizes[1], sizes[2]


def _absent_chunks(location: Location, variable: xr.Variable, files: int) -> list[str]:
    """Zarr reads an absent chunk as its fill value, which is a danger if that is a valid one."""
    fill = variable.encoding.get("fill_value", variable.attrs.get("_FillValue")) or 0
    stored = variable.encoding.get("shards") or variable.encoding["chunks"]
    expected = math.prod(-(-size // n) for size, n in zip(variable.shape, stored, strict=True))
    if files > expected or np.isnan(fill) or (fill and fill == variable.attrs.get("_FillValue")):
        return []
    return [
        f"{location} lacks some of its {expected:,} chunks, which read as {fill:g}. If the store "
        "was copied or written only in part, the levels are too low."
    ]
