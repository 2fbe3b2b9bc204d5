"""Open one gridded file or Zarr store, undecoded, and name whatever part of it is damaged."""

import itertools
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
import zarr

from evgrid.errors import InputError, ResumableError, size_text
from evgrid.formats import is_zarr
from evgrid.ingest.cubes.containers import open_grib, open_netcdf4
from evgrid.ingest.cubes.packed import Packed
from evgrid.ingest.cubes.rasters import RASTER_SUFFIXES, open_raster, raster_header, read_window
from evgrid.ingest.cubes.zarr_chunks import chunk_reader
from evgrid.storage import Location, downloaded

Index = tuple[slice, ...]
NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
CUBE_SUFFIXES = (*NETCDF_SUFFIXES, ".h5", ".hdf5", ".he5", ".grib", ".grb", ".grib2", ".grb2")
_MAGIC = {b"CDF\x01": "classic", b"CDF\x02": "classic", b"CDF\x05": "cdf5", b"\x89HDF": "hdf5"}
_MAGIC |= {b"GRIB": "grib"}
_MAX_FETCHED_BYTES = 2**30
_LIBRARIES = threading.RLock()  # NetCDF's and GRIB's are not thread-safe, even for different files


def format_of(location: Location) -> str | None:
    """By content: "zarr", "grib" or a kind of NetCDF; by name, "raster"; or else None."""
    name = location.name.lower()
    if name.endswith(RASTER_SUFFIXES) and (not name.endswith(".asc") or _is_ascii_grid(location)):
        return "raster"
    with location.reaching():
        named = location.is_remote and name.endswith(".zarr")  # HTTP has no folders
        if named or not location.is_file():
            return "zarr" if is_zarr(location) else None
        magic = _readable(location).read(0, 4)
    if magic not in _MAGIC and name.endswith(NETCDF_SUFFIXES):
        raise damaged(location, "it does not begin as a NetCDF file does")
    return _MAGIC.get(
        magic, "grib" if ".gr" in name[-6:] and name.endswith(CUBE_SUFFIXES) else None
    )


def _is_ascii_grid(location: Location) -> bool:
    with location.reaching():
        return _readable(location).read(0, 20).lower().lstrip().startswith(b"ncols")


def _readable(location: Location) -> Location:
    return location.unpacked() if isinstance(location, Packed) else location


def damaged(location: Location, reason: object, part: str = "") -> ResumableError:
    return ResumableError(
        f"{location}: {part or 'it'} cannot be read ({reason}). If it is damaged or cut short, "
        "fetch it again; then run again."
    )


def _lock(kind: str) -> Any:
    return _LIBRARIES if kind in ("hdf5", "cdf5", "grib") else nullcontext()


@contextmanager
def opened(location: Location, kind: str, wanted: str | None = None) -> Iterator[xr.Dataset]:
    """Nothing is decoded. Of a file with several groups, that of the `wanted` variable is
    opened."""
    with _lock(kind), ExitStack() as stack:
        yield _open(location, kind, wanted, stack)


def _open(location: Location, kind: str, wanted: str | None, stack: ExitStack) -> xr.Dataset:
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
        if kind == "raster":
            return raster_header(location, _raster_path(location, stack), stack)
        path = _readable(location)
        if kind == "grib":
            return open_grib(location, path, wanted, options)
        if kind == "hdf5" and not path.is_remote:
            return open_netcdf4(path.url, wanted, stack, options)
        # SciPy notices that a classic file is cut short; the NetCDF library reads zeros.
        engine = "scipy" if kind == "classic" else "h5netcdf" if path.is_remote else "netcdf4"
        source: Any = stack.enter_context(path.open()) if path.is_remote else path.url
        if path.is_remote and kind != "hdf5":
            _check_fetchable(location, kind, source.size)
        dataset = stack.enter_context(xr.open_dataset(source, engine=engine, **options))
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own
        warnings.filterwarnings("ignore", "Cannot close a netcdf_file")  # SciPy, as it is freed
        raise damaged(location, str(error).strip().split("\n")[0]) from None
    if kind == "cdf5" and not 0 < dataset.nbytes < path.local.stat().st_size:
        raise damaged(location, "it is shorter than its header says")
    return dataset


def _raster_path(location: Location, stack: ExitStack) -> str:
    return str(stack.enter_context(downloaded([_readable(location)]))[0])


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
                return fetch(index)
        except MemoryError:
            raise
        except Exception as error:
            spans = ", ".join(f"{part.start}:{part.stop}" for part in index)
            raise damaged(location, error, f"{name}[{spans}]") from None

    try:
        with _lock(kind):
            fetch = _fetcher(location, kind, name, stack)
        yield read
    finally:
        with _lock(kind):
            stack.close()


def _fetcher(
    location: Location, kind: str, name: str, stack: ExitStack
) -> Callable[[Index], np.ndarray]:
    if kind != "raster":
        variable = _open(location, kind, name, stack).variables[name]
        return lambda index: variable[index].to_numpy()
    try:
        return partial(read_window, open_raster(_raster_path(location, stack), stack))
    except OSError as error:
        raise damaged(location, error) from None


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
