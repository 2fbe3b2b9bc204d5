"""Distances between two sets of points, several times as fast as SciPy's in few dimensions."""

import numpy as np

from evgrid.compiled import kernel


@kernel
def _fill(points: np.ndarray, axes: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(points)):
        row = out[i]
        row[:] = 0.0
        for k in range(len(axes)):
            here, others = points[i, k], axes[k]
            for j in range(row.size):
                row[j] += (here - others[j]) ** 2
        for j in range(row.size):
            row[j] = np.sqrt(row[j])


def distances_between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    out = np.empty((len(first), len(second)))
    _fill(np.array(first, float, order="C"), np.array(second.T, float, order="C"), out)
    return out
