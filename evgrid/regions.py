"""Zarr groups that are laid out empty, and then filled by many workers at once."""

from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from zarr.storage import MemoryStore

from evgrid.formats import ROOT
from evgrid.storage import Location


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
        array = zarr.open_array(store, path=name, mode="r+", zarr_format=3)
        array[(slice(None),) * (block.ndim - len(place)) + place] = block
