"""Find lost chunks in a result that has no checksums, from what its other layers imply.

A tile that has levels must have a status, and a place whose status is `ok` must have levels.
"""

import numpy as np
import xarray as xr

from evgrid.results.folder import STORE
from evgrid.status import Status
from evgrid.storage import Location


def lost_chunks(folder: Location, group: str, layers: xr.Dataset) -> list[str]:
    status, levels = layers["status"], layers["return_level"]
    chunks = status.encoding["chunks"]
    if levels.encoding["chunks"][-status.ndim :] != chunks:
        return []
    present, lost = set((folder / STORE / group).files()), []
    for tile in np.ndindex(*_chunk_counts(status)):
        leading = np.ndindex(*_chunk_counts(levels)[: -status.ndim])
        keys = [_key("return_level", (*index, *tile)) for index in leading]
        absent = [key for key in keys if key not in present]
        if group == "grid" and _key("status", tile) not in present:
            lost += [_key("status", tile)] if absent != keys else []
        elif absent and "variable" not in levels.dims:  # or one status stands for several fits
            window = tuple(slice(i * n, (i + 1) * n) for i, n in zip(tile, chunks, strict=True))
            lost += absent if (status.variable[window].to_numpy() == Status.OK).any() else []
    return [f"{STORE}/{group}/{key}" for key in lost]


def _key(layer: str, index: tuple[int, ...]) -> str:
    return "/".join([layer, "c", *map(str, index)])


def _chunk_counts(layer: xr.DataArray) -> list[int]:
    pairs = zip(layer.shape, layer.encoding["chunks"], strict=True)
    return [-(-size // chunk) for size, chunk in pairs]
