"""What one gridded file says of itself, found without reading its values."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from evgrid.errors import InputError, NoSuchVariable, listing, size_text, suggestion
from evgrid.fingerprints import fingerprint
from evgrid.formats import check_version
from evgrid.ingest.cubes.axes import Axes, is_coordinate, read_axes
from evgrid.ingest.cubes.containers import OTHER_VARIABLES
from evgrid.ingest.cubes.dimensions import MERGED, selected, settled
from evgrid.ingest.cubes.files import format_of, opened
from evgrid.ingest.cubes.parts import FIXED, LEAD, TIME, VERSION, Layout, X, Y
from evgrid.ingest.cubes.rasters import VARIABLE as RASTER_VARIABLE
from evgrid.ingest.cubes.times import Times, times_of
from evgrid.ingest.cubes.units import described_as
from evgrid.ingest.meaning.attributes import file_attributes
from evgrid.ingest.quantities import quantity_named
from evgrid.storage import Location
from evgrid.study import Observations

MAX_CHUNK_BYTES = 2**30
_ALL_RAIN = r"total.precip|'precipitation_(flux|amount)"


class Term(NamedTuple):
    """A variable that is read, alone or as one of a sum."""

    attributes: dict[str, Any]
    dtype: np.dtype


@dataclass(frozen=True)
class Header:
    location: Location
    kind: str
    stamp: str  # changes when any of its values may have
    terms: dict[str, Term]
    layout: Layout
    chunks: tuple[int, int, int]  # the least that is worth reading, in time, y and x
    times: Times
    landmarks: np.ndarray
    notes: list[str]
    statements: list[str]
    axes: Axes | None

    @property
    def variable(self) -> str:
        return "+".join(self.terms)


class OtherVariables(NoSuchVariable):
    """The file lacks the variable. `times` are those that it has."""

    times = np.empty(0, np.int64)


def read_header(location: Location, source: Observations, like: np.ndarray | None = None) -> Header:
    """The axes are left out if their landmarks are `like` those of another file."""
    if not (kind := format_of(location)):
        raise InputError(f"{location} is not gridded, as the other files are. Leave it out.")
    url, statements = location.url, list[str]()
    with opened(location, kind, (source.variable or "").partition("+")[0].strip()) as whole:
        check_version(location, whole.attrs, "observations")
        stored = whole.attrs if "evgrid_format" in whole.attrs else {}
        notes = list(stored.get("notes", []))
        statements += filter(None, [stored.get("history")])
        names = _choose_variables(location, whole, source, notes)
        name, variable = names[0], whole.variables[names[0]]
        fixed = selected(url, whole, name, source.selection)
        dataset = whole.isel(fixed) if fixed else whole
        try:
            times = times_of(location, dataset, name, source, statements)
            axes = read_axes(url, dataset, name, times.dims)
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"{location}: its coordinates cannot be read ({error}). Fetch it again."
            ) from None
        roles = dict(zip(times.dims, (TIME, LEAD), strict=False))
        roles |= dict(zip(axes.dims, (Y, X), strict=True))
        if MERGED in variable.dims and MERGED not in fixed | roles:
            roles[MERGED] = VERSION
        extra = [
            str(d) for d, size in variable.sizes.items() if size > 1 and d not in fixed | roles
        ]
        fixed |= settled(url, whole, name, extra, notes)
        shared = file_attributes(whole.attrs)
        terms = {
            n: Term(whole.variables[n].attrs | shared, whole.variables[n].dtype) for n in names
        }
        terms |= _emptied_buckets(whole, terms)
    dims = list(map(str, variable.dims))
    layout = Layout(
        tuple(roles.get(dim, FIXED) for dim in dims),
        tuple(fixed.get(dim, 0) for dim in dims),
        variable.shape,
    )
    chunks = _chunks(location, name, variable, layout, kind)
    with location.reaching():
        web_store = kind == "zarr" and location.url.startswith("http")
        files = {} if web_store else (location / name if kind == "zarr" else location).files()
    if kind == "zarr" and files:
        notes += _absent_chunks(location, variable, len(files))
    stamp = fingerprint(location.url, sorted(files.items()), str(variable.attrs), variable.shape)
    landmarks = axes.landmarks()
    is_alike = like is not None and np.allclose(like, landmarks, rtol=3e-7, atol=1e-4)
    about = (terms, layout, chunks, times, landmarks, notes, statements)
    return Header(location, kind, stamp, *about, None if is_alike else axes)


def _emptied_buckets(dataset: xr.Dataset, terms: dict[str, Term]) -> dict[str, Term]:
    """WRF may keep a total as a remainder, and a count of full buckets that must be added."""
    size = float(dataset.attrs.get("BUCKET_MM", 0))
    counts = {f"I_{name}": term for name, term in terms.items() if f"I_{name}" in dataset.variables}
    return {
        name: Term(term.attributes | {"scale_factor": size}, dataset.variables[name].dtype)
        for name, term in counts.items()
        if size > 0
    }


def _choose_variables(
    location: Location, dataset: xr.Dataset, source: Observations, notes: list[str]
) -> list[str]:
    """Several are the terms of a sum, such as RAINC+RAINNC."""
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    fields = {
        str(name): variable
        for name, variable in dataset.variables.items()
        if variable.ndim >= 2 and variable.dtype.kind in "fiu" and name not in bounds
    }
    wanted = source.variable or ""
    terms = [wanted] if wanted in fields else [term.strip() for term in wanted.split("+")]
    if all(term in fields for term in terms):
        if len({fields[term].dims for term in terms}) > 1:
            raise InputError(f"{location}: the terms of '{wanted}' differ in their dimensions.")
        if terms in (["RAINNC"], ["RAINC"]) and {"RAINC", "RAINNC"} <= fields.keys():
            notes.append(f"`{wanted}` is part of WRF's rain. All of it is --variable RAINC+RAINNC.")
        return terms
    fields = {name: field for name, field in fields.items() if not is_coordinate(name, field)}
    names = [name for name, field in fields.items() if field.ndim >= 3] or list(fields)
    if not names:
        raise InputError(f"{location} holds no gridded variable. Give stations as a table.")
    if names == [RASTER_VARIABLE]:
        return names
    known = {name: q for name in names if (q := described_as(name, fields[name].attrs))}
    listed = [*names, *dataset.attrs.get(OTHER_VARIABLES, [])]
    if wanted:
        # A quantity's name, such as wave_height, stands for the one variable that measures it.
        if len(meant := [n for n, q in known.items() if q.name == wanted]) == 1:
            return meant
        raise _lacking(location, dataset, names[0], source, suggestion(wanted, listed))
    if len(listed) == 1:
        return names
    quantity = source.quantity and quantity_named(source.quantity)
    meant = [name for name, own in known.items() if not quantity or own == quantity]
    if len(meant := [name for name in meant if name == "precipitation"] or meant) != 1:
        if not meant:
            raise _lacking(location, dataset, names[0], source, suggestion("", listed))
        # All that falls, and not its liquid or convective part.
        whole = [n for n in meant if re.search(_ALL_RAIN, str(fields[n].attrs), re.IGNORECASE)]
        likely = "RAINC+RAINNC" if {"RAINC", "RAINNC"} <= {*names} else (whole or meant)[0]
        raise InputError(
            f"{location} holds {listing(listed, 15)}. Set `variable`, such as --variable {likely}"
        )
    notes.append(f"Of {listing(listed)}, `{meant[0]}` was read. `variable` chooses another.")
    return meant


def _lacking(
    location: Location, dataset: xr.Dataset, other: str, source: Observations, hint: str
) -> OtherVariables:
    wanted = f"'{source.variable}'" if source.variable else "of a known quantity"
    error = OtherVariables(
        f"{location} has no variable {wanted}. Set `variable` (--variable). {hint}"
    )
    with suppress(InputError):
        error.times = times_of(location, dataset, other, source, []).seconds
    return error


def _chunks(
    location: Location, name: str, variable: xr.Variable, layout: Layout, kind: str
) -> tuple[int, int, int]:
    stored = variable.encoding.get("chunksizes") or variable.encoding.get("chunks")
    if stored and (size := math.prod(stored) * variable.dtype.itemsize) > MAX_CHUNK_BYTES:
        raise InputError(
            f"{location}: one chunk of `{name}`, {' × '.join(map(str, stored))}, is "
            f"{size_text(size)} (limit {size_text(MAX_CHUNK_BYTES)}). Write it in smaller chunks."
        )
    # Without chunks, the last dimension lies together on disk; and in GRIB, a whole field.
    together = 2 if kind == "grib" else 1
    stored = stored or (1,) * (variable.ndim - together) + variable.shape[-together:]
    sizes = dict(zip(layout.roles, map(min, stored, variable.shape), strict=True))
    return sizes.get(TIME, 1) * layout.size_of(LEAD), sizes[Y], sizes[X]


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
