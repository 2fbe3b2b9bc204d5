"""Zarr groups that are laid out empty, and then filled by many workers at once."""

import json
from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from numcodecs import Zstd
from zarr.storage import MemoryStore

from evgrid.formats import ROOT
from evgrid.storage import Location

_LAYER = {
    "data_type": "float32",
    "fill_value": "NaN",
    "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
    "codecs": [
        {"name": "bytes", "configuration": {"endian": "little"}},
        {"name": "zstd", "configuration": {"level": 0, "checksum": False}},
    ],
}


def blank(
    sizes: Mapping[Any, int],
    chunks: tuple[int, ...],
    dtype: np.dtype,
    fill: float,
    attributes: Mapping[Any, Any],
) -> xr.Variable:
    """A variable with no values. A chunk that is never written reads as `fill`."""
    values = da.empty(tuple(sizes.values()), dtype=dtype, chunks=-1)
    return xr.Variable(tuple(sizes), values, attributes, {"chunks": chunks, "fill_value": fill})


def lay_out(store: Location, group: str | None, dataset: xr.Dataset) -> None:
    """Writes everything but the values of blanks, in place of what the group held.

    It is done in memory first, since Zarr asks a store a dozen questions for each array.
    """
    files: dict[str, Any] = {}
    options: dict[str, Any] = {"consolidated": False, "safe_chunks": False, "zarr_format": 3}
    dataset.to_zarr(MemoryStore(files), group=group, mode="w", compute=False, **options)
    (store / group if group else store).remove()
    if (store / ROOT).exists():
        del files[ROOT]
    store.each(lambda name: (store / name).write(files[name].to_bytes()), files)


def write_region(group: Location, place: tuple[slice, ...], values: dict[str, np.ndarray]) -> None:
    """`place` is in the last dimensions, and must be whole chunks that no other task writes."""
    store = group.store(read_only=False)
    for name, block in values.items():
        if group.is_remote or not _write_chunks(group / name, place, block):
            array = zarr.open_array(store, path=name, mode="r+", zarr_format=3)
            array[(slice(None),) * (block.ndim - len(place)) + place] = block


def _write_chunks(array: Location, place: tuple[slice, ...], block: np.ndarray) -> bool:
    """Write a tile of a map straight to its files, which takes half the time that Zarr does.

    Returns False, having written nothing, unless the array is as `lay_out` makes a map's layers.
    """
    about = json.loads((array / ROOT).read())
    chunks: list[int] = about["chunk_grid"]["configuration"]["chunk_shape"]
    if len(place) != 2 or any(about[key] != value for key, value in _LAYER.items()):
        return False
    (height, width), (rows, columns) = chunks[-2:], block.shape[-2:]
    if rows > height or columns > width or any(size > 1 for size in chunks[:-2]):
        return False
    chunk = np.full((height, width), np.nan, "<f4")
    corner = place[0].start // height, place[1].start // width
    for index in np.ndindex(block.shape[:-2]):
        chunk[:rows, :columns] = block[index]
        if not np.isnan(chunk).all():
            (array / "/".join(map(str, ("c", *index, *corner)))).write(Zstd(0).encode(chunk))
    return True
