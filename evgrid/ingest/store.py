"""The observation store: CF Zarr with a format version."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from uuid import uuid4

import xarray as xr

from evgrid.errors import InputError, unwritable
from evgrid.formats import (
    check_version,
    consolidate,
    is_zarr,
    replace_store,
    stamp,
    stored_attributes,
    withdraw,
)
from evgrid.ingest.quantities import Quantity
from evgrid.storage import Location

KIND = "observations"
_CHUNK_VALUES = 2**21


def variable_name(variable: str | None, quantity: Quantity) -> str:
    return (variable or quantity.name).replace("/", "_").strip("._") or quantity.name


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
def replacing(path: Location) -> Iterator[Location]:
    """A scratch folder. Its store `new` replaces the one at `path` only once it is whole."""
    path = path if path.is_remote else Location.of(path.local.resolve())
    scratch = path.parent / f".{path.name}.{uuid4().hex[:8]}"
    new, old = scratch / "new", scratch / "old"
    try:
        (scratch / "begun").write(b"")
    except OSError as error:
        raise unwritable(path, error) from None
    try:
        yield scratch
        consolidate(new)
        if path.is_remote:
            withdraw(path, KIND, [])
            replace_store(new, path)
            return
        if path.exists():
            path.local.rename(old.local)
        new.local.rename(path.local)
    finally:
        if not path.is_remote and old.exists() and not path.exists():
            old.local.rename(path.local)
        scratch.remove()


def write_observations(observations: xr.Dataset, path: Location) -> None:
    steps = min(observations.sizes["time"], _CHUNK_VALUES)
    chunks = (min(_CHUNK_VALUES // steps, observations.sizes["station"]), steps)
    with replacing(path) as scratch:
        observations.assign_attrs(stamp(KIND)).to_zarr(
            (scratch / "new").store(read_only=False),
            consolidated=False,
            encoding={name: {"chunks": chunks} for name in observations.data_vars},
        )


def open_observations(path: Location) -> xr.Dataset:
    if not is_zarr(path):
        raise InputError(f"{path} is not a Zarr store. Name the files in it, or use a glob.")
    try:
        observations = xr.open_zarr(path.store(), consolidated=False)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path}: cannot be opened ({error}). Ingest the data again.") from None
    check_version(path, observations.attrs, KIND)
    return observations
