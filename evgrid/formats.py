"""The kinds and versions of what evgrid stores. Every released version must stay readable."""

import json
import warnings
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import zarr

from evgrid.errors import InputError

FORMAT_VERSIONS = {"observations": 1, "result": 1}


def stamp(kind: str) -> dict[str, Any]:
    return {
        "Conventions": "CF-1.11",
        "evgrid_format": kind,
        "evgrid_format_version": FORMAT_VERSIONS[kind],
        "evgrid_version": version("evgrid"),
    }


def consolidate(path: Path) -> None:
    """Lets `xarray.open_zarr` open the store without a warning. Other readers ignore it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(path)


def is_zarr(path: Path) -> bool:
    return (path / "zarr.json").is_file() or (path / ".zgroup").is_file()


def stored_attributes(path: Path) -> dict[str, Any]:
    """The root attributes of a store that evgrid wrote; empty for anything else."""
    try:
        return dict(json.loads((path / "zarr.json").read_bytes())["attributes"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def stored_kind(path: Path) -> str | None:
    return stored_attributes(path).get("evgrid_format")


def check_version(path: Path, attributes: Mapping[Any, Any], kind: str) -> None:
    if attributes.get("evgrid_format", kind) != kind:
        raise InputError(f"{path} holds evgrid {attributes['evgrid_format']}, not {kind}.")
    stored = attributes.get("evgrid_format_version", 1)
    if stored > FORMAT_VERSIONS[kind]:
        raise InputError(
            f"{path} has format version {stored}, and this evgrid reads up to "
            f"{FORMAT_VERSIONS[kind]}. Upgrade evgrid."
        )
