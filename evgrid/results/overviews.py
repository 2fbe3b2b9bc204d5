"""The overviews of a sparse raster. GDAL's own take longer than all the rest of a GeoTIFF, since it
averages the empty cells too."""

import numpy as np

from evgrid.compiled import kernel

Shape = tuple[int, int]
_SMALLEST = 256  # cells across, which fit in one tile


@kernel
def _gather(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, sums: np.ndarray, counts: np.ndarray
) -> None:
    for i in range(rows.size):
        row, own_sums, own_counts = values[i], sums[rows[i]], counts[rows[i]]
        for j in range(columns.size):
            if not np.isnan(row[j]):
                own_sums[columns[j]] += row[j]
                own_counts[columns[j]] += 1


def overview_shapes(shape: Shape) -> list[Shape]:
    shapes = []
    while max(shape) > _SMALLEST:
        shapes.append(shape := (max(shape[0] // 2, 1), max(shape[1] // 2, 1)))
    return shapes


class Halving:
    """The mean of the cells whose centres lie in each cell of an overview, a window at a time."""

    def __init__(self, shape: Shape, smaller: Shape) -> None:
        self._places = [
            ((np.arange(size) + 0.5) * (less / size)).astype(np.uint32)
            for size, less in zip(shape, smaller, strict=True)
        ]
        self._sums, self._counts = np.zeros(smaller, np.float32), np.zeros(smaller, np.uint8)

    def add(self, values: np.ndarray, window: tuple[slice, slice] = np.s_[:, :]) -> "Halving":
        rows, columns = (own[part] for own, part in zip(self._places, window, strict=True))
        _gather(np.ascontiguousarray(values, np.float32), rows, columns, self._sums, self._counts)
        return self

    def means(self) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return self._sums / self._counts
