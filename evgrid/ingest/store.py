"""The observation store: CF Zarr with a format version."""

import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from evgrid.errors import InputError, unwritable
from evgrid.formats import check_version, consolidate, is_zarr, stamp, stored_kind

KIND = "observations"
_CHUNK_VALUES = 2**21


def check_destination(path: Path, inputs: Iterable[Path] = ()) -> None:
    target = path.resolve()
    for source in inputs:
        if source.resolve().is_relative_to(target) or target.is_relative_to(source.resolve()):
            raise InputError(
                f"The output {path} would overwrite the input {source}. Choose another."
            )
    if path.exists() and stored_kind(path) != KIND and not (path.is_dir() and _is_empty(path)):
        raise InputError(f"{path} exists and is not an observation store. Choose another output.")


def _is_empty(folder: Path) -> bool:
    return not any(folder.iterdir())


def write_observations(observations: xr.Dataset, path: Path) -> None:
    """An earlier store is replaced only once the new one is whole."""
    check_destination(path)
    path = path.resolve()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=f".{path.name}.", dir=path.parent))
    except OSError as error:
        raise unwritable(path, error) from None
    steps = min(observations.sizes["time"], _CHUNK_VALUES)
    chunks = (min(_CHUNK_VALUES // steps, observations.sizes["station"]), steps)
    try:
        observations.assign_attrs(stamp(KIND)).to_zarr(
            scratch / "new",
            consolidated=False,
            encoding={name: {"chunks": chunks} for name in observations.data_vars},
        )
        consolidate(scratch / "new")
        if path.exists():
            path.rename(scratch / "old")
        (scratch / "new").rename(path)
    finally:
        if (scratch / "old").exists() and not path.exists():
            (scratch / "old").rename(path)
        shutil.rmtree(scratch)


def open_observations(path: Path) -> xr.Dataset:
    if not is_zarr(path):
        raise InputError(f"{path} is not a Zarr store. Name the files in it, or use a glob.")
    try:
        observations = xr.open_zarr(path, consolidated=False)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path}: cannot be opened ({error}). Ingest the data again.") from None
    check_version(path, observations.attrs, KIND)
    return observations
