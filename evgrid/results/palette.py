"""The classes and colours of a layer, in pictures and in styles."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from evgrid.status import Status

PIXELS_ACROSS = 900


def thinned(layers: xr.Dataset) -> xr.Dataset:
    """To about the cells that a picture can show."""
    if "site" in layers.dims:
        return layers
    every = slice(None, None, -(-max(layers["status"].shape) // PIXELS_ACROSS))
    return layers.isel(y=every, x=every)


def flags_of(layer: xr.DataArray) -> dict[int, tuple[str, Any]]:
    """Each code's name and colour."""
    codes, names = map(int, layer.flag_values), layer.flag_meanings.split()
    colours = layer.attrs.get("flag_colours", "").split() or map(_flag_colour, layer.flag_values)
    return dict(zip(codes, zip(names, colours, strict=True), strict=True))


def _flag_colour(code: int) -> Any:
    plain: dict[int, str] = {Status.OUTSIDE_BOUNDARY: "white", Status.OK: "0.85"}
    palette = colormaps["tab10" if code < Status.UNCONVERGED else "Dark2"]
    return plain.get(code, palette(code % palette.N))


def _is_whole(layer: xr.DataArray) -> bool:
    """Whether it counts months, or says yes and no."""
    counts = layer.attrs.get("units") == "month" or "valid_range" in layer.attrs
    return counts and not np.any(layer.to_numpy() % 1 > 0)


def whole_labels(layer: xr.DataArray, edges: np.ndarray) -> list[str] | None:
    """For each class, if its values are whole numbers."""
    labels = [f"{a:g}" if b - a == 1 else f"{a:g} – {b - 1:g}" for a, b in pairwise(edges)]
    return labels if _is_whole(layer) else None


def amount_classes(layer: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Round edges that span all but a few values, and a colour for each class between them."""
    values = layer.to_numpy()
    known = np.isfinite(values)
    finite = values[known] if known.any() else np.zeros(1)
    low, high = np.quantile(finite, [0.001, 0.999] if finite.size > 2000 else [0, 1])
    margin = 0.05 * abs(high) or 1 if high - low <= 1e-6 * abs(high) else 0
    edges = np.array(MaxNLocator(14).tick_values(low - margin, high + margin))
    edges[np.abs(edges) < 1e-6 * (edges[1] - edges[0])] = 0
    if _is_whole(layer):
        step = np.ceil((np.ptp(finite) + 1) / 14)
        edges = np.arange(finite.min() // step * step, finite.max() + step + 0.5, step)
    if "return_period" in str(layer.name) and 0 < 20 * low < high:  # they span powers of ten
        powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        edges = np.outer(powers, [1, 2, 5]).ravel()
        edges = edges[np.searchsorted(edges, low, "right") - 1 : np.searchsorted(edges, high) + 1]
    palette = colormaps["magma_r" if str(layer.name).endswith("_sd") else "viridis"]
    return edges, palette(np.linspace(0, 1, len(edges) - 1))


def legend_of(layer: xr.DataArray) -> pd.DataFrame:
    """A row for each class: `lower`, `upper`, `label` and `colour`. The end classes are open."""
    if "flag_values" in layer.attrs:
        flags = flags_of(layer)
        names, colours = zip(*flags.values(), strict=True)
        return _legend([*flags, max(flags) + 1], list(names), colours)
    if layer.isnull().all():
        return _legend([-np.inf, np.inf], ["no values to class"], ["0.85"])
    if (only := layer.min().item()) < layer.max().item() or np.isinf(only) or _is_whole(layer):
        return amount_legend(layer)
    edges = [-np.inf, only, float(np.nextafter(np.float32(only), np.float32(np.inf))), np.inf]
    labels = [f"{word}{only:.7g}" for word in ("under ", "", "over ")]
    return _legend(edges, labels, colormaps["viridis"]([0.0, 0.5, 1.0]))


def amount_legend(layer: xr.DataArray) -> pd.DataFrame:
    edges, colours = amount_classes(layer)
    inner = [f"{edge:.7g}" for edge in edges[1:-1]]
    labels = whole_labels(layer, edges) or [
        f"up to {inner[0]}",
        *map(" – ".join, pairwise(inner)),
        f"over {inner[-1]}",
    ]
    return _legend([-np.inf, *map(float, inner), np.inf], labels, colours)


def _legend(edges: list[float], labels: list[str], colours: Iterable[Any]) -> pd.DataFrame:
    shades = [to_hex(colour) for colour in colours]
    return pd.DataFrame(
        {"lower": edges[:-1], "upper": edges[1:], "label": labels, "colour": shades}
    )
