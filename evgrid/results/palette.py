"""The classes and colours of a layer, in pictures and in styles."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator

from evgrid.status import Status


def flag_colour(code: int) -> Any:
    plain: dict[int, str] = {Status.OUTSIDE_BOUNDARY: "white", Status.OK: "0.85"}
    return plain.get(code, colormaps["tab10"](code % 10))


def amount_classes(layer: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Round edges that span all but a few values, and a colour for each class between them."""
    values = layer.to_numpy()
    known = np.isfinite(values)
    finite = values[known] if known.any() else np.zeros(1)
    low, high = np.quantile(finite, [0.001, 0.999] if finite.size > 2000 else [0, 1])
    margin = 0.05 * abs(high) or 1 if high - low <= 1e-6 * abs(high) else 0
    edges = np.array(MaxNLocator(14).tick_values(low - margin, high + margin))
    edges[np.abs(edges) < 1e-6 * (edges[1] - edges[0])] = 0
    palette = colormaps["magma_r" if str(layer.name).endswith("_sd") else "viridis"]
    return edges, palette(np.linspace(0, 1, len(edges) - 1))
