"""Open one NetCDF file or Zarr store, undecoded, and name whatever part of it is damaged."""

import itertools
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any

import numpy as np
import xarray as xr
import zarr

from evgrid.errors import InputError, ResumableError, size_text
from evgrid.formats import is_zarr
from evgrid.ingest.cubes.zarr_chunks import chunk_reader
from evgrid.storage import Location

Index = tuple[slice, ...]
NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
_MAGIC = {b"CDF\x01": "classic", b"CDF\x02": "classic", b"CDF\x05": "cdf5", b"\x89HDF": "hdf5"}
_MAX_FETCHED_BYTES = 2**30
_NETCDF_LIBRARY = threading.RLock()  # it is not thread-safe, even for different files


def format_of(location: Location) -> str | None:
    """By content: "zarr", a kind of NetCDF, or None for anything else."""
    with location.reaching():
        named = location.is_remote and location.name.endswith(".zarr")  # HTTP has no folders
        if named or not location.is_file():
            return "zarr" if is_zarr(location) else None
        magic = location.read(0, 4)
    if magic == b"GRIB":
        raise InputError(f"{location}: GRIB is not read. Convert it: cdo -f nc4 copy IN OUT.nc")
    if magic not in _MAGIC and location.name.lower().endswith(NETCDF_SUFFIXES):
        raise damaged(location, "it does not begin as a NetCDF file does")
    return _MAGIC.get(magic)


def damaged(location: Location, reason: object, part: str = "") -> ResumableError:
    return ResumableError(
        f"{location}: {part or 'it'} cannot be read ({reason}). If it is damaged or cut short, "
        "fetch it again; then run again."
    )


def _lock(kind: str) -> Any:
    return _NETCDF_LIBRARY if kind in ("hdf5", "cdf5") else nullcontext()


@contextmanager
def opened(location: Location, kind: str) -> Iterator[xr.Dataset]:
    """Nothing is decoded. No other thread reads NetCDF-4 meanwhile."""
    with _lock(kind), ExitStack() as stack:
        yield _open(location, kind, stack)


def _open(location: Location, kind: str, stack: ExitStack) -> xr.Dataset:
    options: dict[str, Any] = {"decode_cf": False, "chunks": None, "cache": False}
    try:
        if kind == "zarr":
            # A web server cannot list a store; anywhere else the summary may be out of date.
            summary = None if location.url.startswith("http") else False
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Object at .* is not recognized")
                return xr.open_dataset(
                    location.store(), engine="zarr", consolidated=summary, **options
                )
        # SciPy notices that a classic file is cut short; the NetCDF library reads zeros.
        engine = "scipy" if kind == "classic" else "h5netcdf" if location.is_remote else "netcdf4"
        source: Any = stack.enter_context(location.open()) if location.is_remote else location.url
        if location.is_remote and kind != "hdf5":
            _check_fetchable(location, kind, source.size)
        dataset = stack.enter_context(xr.open_dataset(source, engine=engine, **options))
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own
        warnings.filterwarnings("ignore", "Cannot close a netcdf_file")  # SciPy, as it is freed
        raise damaged(location, str(error).strip().split("\n")[0]) from None
    if kind == "cdf5" and not 0 < dataset.nbytes < location.local.stat().st_size:
        raise damaged(location, "it is shorter than its header says")
    return dataset


def _check_fetchable(location: Location, kind: str, size: int) -> None:
    if kind == "cdf5" or size > _MAX_FETCHED_BYTES:
        raise InputError(
            f"{location}: NetCDF-3 of {size_text(size)} cannot be read in pieces from a URL. "
            "Download it, and give the local file or the store that `evgrid ingest` makes of it."
        )


@contextmanager
def raw_reader(location: Location, kind: str, name: str) -> Iterator[Callable[[Index], np.ndarray]]:
    """Reads the stored values of a variable. What it returns lasts until the next read."""
    if kind == "zarr":
        yield _zarr_reader(location, name)
        return
    stack = ExitStack()

    def read(index: Index) -> np.ndarray:
        try:
            with _lock(kind):
                return variable[index].to_numpy()
        except MemoryError:
            raise
        except Exception as error:
            spans = ", ".join(f"{part.start}:{part.stop}" for part in index)
            raise damaged(location, error, f"{name}[{spans}]") from None

    try:
        with _lock(kind):
            variable = _open(location, kind, stack).variables[name]
        yield read
    finally:
        with _lock(kind):
            stack.close()


def _zarr_reader(location: Location, name: str) -> Callable[[Index], np.ndarray]:
    try:
        array = zarr.open_array(location.store(), path=name, mode="r")
    except Exception as error:
        raise damaged(location, error, name) from None
    fetch = chunk_reader(array, location / name)

    def read(index: Index) -> np.ndarray:
        try:
            return fetch(index)
        except MemoryError:
            raise
        except Exception as error:
            raise damaged(location, error, f"{name}{_failing_chunk(array, index)}") from None

    return read


def _failing_chunk(array: zarr.Array, index: Index) -> str:
    stored = array.shards or array.chunks
    spans = zip(index, stored, strict=True)
    for chunk in itertools.product(*(range(s.start // n, -(-s.stop // n)) for s, n in spans)):
        try:
            array[tuple(slice(i * n, (i + 1) * n) for i, n in zip(chunk, stored, strict=True))]
        except Exception:
            return f"/{array.metadata.encode_chunk_key(chunk)}"
    return ""
