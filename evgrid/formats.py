"""The kinds and versions of what evgrid stores. Every released version must stay readable."""

import json
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any
from uuid import uuid4

import zarr

from evgrid.errors import InputError, WriteError, cause_of, unwritable
from evgrid.interrupts import uninterrupted
from evgrid.storage import UNFINISHED, Location

FORMAT_VERSIONS = {"observations": 1, "result": 1, "validation": 1, "posterior": 1, "simulation": 1}
ROOT = "zarr.json"


def stamp(kind: str) -> dict[str, Any]:
    return {
        "Conventions": "CF-1.11",
        "evgrid_format": kind,
        "evgrid_format_version": FORMAT_VERSIONS[kind],
        "evgrid_version": version("evgrid"),
    }


def consolidate(store: Location) -> None:
    """Lets `xarray.open_zarr` open the store without a warning. Other readers ignore it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        warnings.filterwarnings("ignore", "Object at .* is not recognized")  # a dead task's draft
        zarr.consolidate_metadata(store.store(read_only=False))


def is_zarr(location: Location) -> bool:
    return (location / ROOT).is_file() or (location / ".zgroup").is_file()


def stored_attributes(store: Location) -> dict[str, Any]:
    """The root attributes of a store that evgrid wrote; empty for anything else."""
    try:
        return dict(json.loads((store / ROOT).read())["attributes"])
    except (OSError, KeyError, TypeError, json.JSONDecodeError, UnicodeDecodeError):
        return {}


def withdraw(store: Location, kind: str, files: list[str], **more: str) -> None:
    """Stop a store from opening, while still showing that it and `files` are evgrid's."""
    attributes = {"evgrid_format": kind, "replacing": files, **more}
    root = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    (store / ROOT).write(json.dumps(root).encode())


def replace_store(new: Location, store: Location) -> None:
    """Fill a withdrawn store. Its root comes last, and only then does it open."""
    for name in {name.split("/")[0] for name in store.files()} - {ROOT}:
        (store / name).remove()
    if left := set(finished_files(store)) - {ROOT}:  # an old chunk would pass for a new one
        raise OSError(f"{store / min(left)} cannot be deleted")
    names = [name for name in finished_files(new) if name != ROOT]
    new.each(lambda name: (new / name).copy_to(store / name), names)
    (store / ROOT).write((new / ROOT).read())


def finished_files(folder: Location) -> list[str]:
    """Without the drafts of tasks that were killed, or the hidden files of macOS and NFS."""
    names = (name for name in folder.files() if not name.rpartition("/")[2].startswith("."))
    return sorted(name for name in names if f"{UNFINISHED}/" not in f"{name}/")


def check_version(path: Location, attributes: Mapping[Any, Any], kind: str) -> None:
    if attributes.get("evgrid_format", kind) != kind:
        raise InputError(f"{path} holds evgrid {attributes['evgrid_format']}, not {kind}.")
    if "replacing" in attributes:
        raise InputError(f"{path} is being written, or its writing was stopped. Write it again.")
    stored = attributes.get("evgrid_format_version", 1)
    if stored > FORMAT_VERSIONS[kind]:
        raise InputError(
            f"{path} has format version {stored}, and this evgrid reads up to "
            f"{FORMAT_VERSIONS[kind]}. Upgrade evgrid."
        )


@contextmanager
def replacing(path: Location, kind: str) -> Iterator[Location]:
    """A scratch folder. Its store `new` replaces the one at `path` only once it is whole."""
    path = path if path.is_remote else Location.of(path.local.resolve())
    scratch = path.parent / f".{path.name}.{uuid4().hex[:8]}"
    try:
        (scratch / "begun").write(b"")
        yield scratch
        consolidate(scratch / "new")
    except BaseException as error:
        scratch.remove()
        if isinstance(error, OSError) and not isinstance(error, InputError):
            raise unwritable(path, error) from None
        raise
    with uninterrupted():
        if path.is_remote:
            _copy_into_place(scratch, path, kind)
        else:
            _rename_into_place(scratch, path)
        scratch.remove()


def _rename_into_place(scratch: Location, path: Location) -> None:
    old = scratch / "old"
    try:
        if path.exists():
            path.local.rename(old.local)
        (scratch / "new").local.rename(path.local)
    except OSError as error:
        if old.exists():
            old.local.rename(path.local)
        scratch.remove()
        raise unwritable(path, error) from None


def _copy_into_place(scratch: Location, path: Location, kind: str) -> None:
    """Object storage cannot rename, so the new store is kept until its copy is whole."""
    try:
        withdraw(path, kind, [])
        replace_store(scratch / "new", path)
    except Exception as error:  # each file system has errors of its own
        raise WriteError.of(
            error,
            f"{path} could not be replaced ({cause_of(error)}). The new store is whole in "
            f"{scratch / 'new'}: copy it there.",
        ) from error
