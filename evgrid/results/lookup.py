"""Values of scattered cells, from tiles that stay in memory for the next question."""

import threading
import weakref
from collections import defaultdict
from collections.abc import Callable
from itertools import count

import numpy as np
import xarray as xr
from cachetools import LRUCache

from evgrid.results.store import raster_of
from evgrid.spatial.grid import TILE

_KEPT_BYTES = 2**28  # for all open results together
_kept: LRUCache[tuple[object, ...], np.ndarray] = LRUCache(_KEPT_BYTES, lambda tile: tile.nbytes)
_keeping = threading.RLock()  # the collector can call `_forget` while it is held
_numbers = count()


class Lookup:
    def __init__(self, grid: xr.Dataset) -> None:
        self._grid, self._number, self.raster = grid, next(_numbers), raster_of(grid)
        weakref.finalize(self, _forget, self._number)

    def __reduce__(self) -> tuple[type, tuple[xr.Dataset]]:
        return Lookup, (self._grid,)  # another process numbers its own

    def at(self, rows: np.ndarray, columns: np.ndarray) -> Callable[[str], np.ndarray]:
        """A function from a layer's name to its values, with these cells in place of (y, x)."""
        (tile_rows, rows), (tile_columns, columns) = divmod(rows, TILE), divmod(columns, TILE)
        tiles = defaultdict(list)
        for cell, place in enumerate(zip(tile_rows.tolist(), tile_columns.tolist(), strict=True)):
            tiles[place].append(cell)

        def values_of(name: str) -> np.ndarray:
            layer = self._grid.variables[name]
            values = np.empty((*layer.shape[:-2], len(rows)), layer.dtype)
            for place, cells in tiles.items():
                tile = self._tile(name, place)
                values[..., cells] = tile[..., rows[cells], columns[cells]]
            return values

        return values_of

    def _tile(self, name: str, place: tuple[int, int]) -> np.ndarray:
        key = (self._number, name, place)
        with _keeping:
            tile = _kept.get(key)
        if tile is None:
            window = (slice(TILE * at, TILE * (at + 1)) for at in place)
            tile = self._grid.variables[name][(..., *window)].to_numpy()
            with _keeping:
                _kept[key] = tile
        return tile


def _forget(number: int) -> None:
    with _keeping:
        for key in [key for key in _kept if key[0] == number]:
            _kept.pop(key, None)
