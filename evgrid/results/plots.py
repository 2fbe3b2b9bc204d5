"""A picture of each map."""

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from pyproj import CRS

from evgrid.results.naming import Map
from evgrid.results.store import open_group, raster_of
from evgrid.spatial.grid import Raster
from evgrid.status import Status
from evgrid.storage import Location

_PIXELS_ACROSS = 900
_DRAWING = threading.Lock()  # Matplotlib is not thread-safe


@dataclass(frozen=True)
class Backdrop:
    """What every map of a result shows. Without `gridded`, the layers are drawn at the gauges."""

    grid: Raster
    boundary: shapely.Geometry | None
    lon: np.ndarray
    lat: np.ndarray
    gridded: bool


def write_picture(item: Map, store: Location, folder: Location, backdrop: Backdrop) -> None:
    layers = open_group(store, "grid" if backdrop.gridded else "sites")
    grid, doubtful = backdrop.grid, None
    if backdrop.gridded:
        stride = -(-max(grid.shape) // _PIXELS_ACROSS)
        grid = raster_of(layers).coarsened(_PIXELS_ACROSS)
        layers = layers.isel(y=slice(None, None, stride), x=slice(None, None, stride))
        if item.period:
            doubtful = layers["status"].to_numpy() == Status.EXTRAPOLATED
    layer = next(iter(item.bands(layers).values())).load()
    name = layer.attrs["long_name"]
    heading = f"{item.period:,.10g}-year {name}" if item.period else name
    with (folder / f"{item.stem}.png").writing() as path, _DRAWING:
        figure = _figure(layer, grid, backdrop, doubtful)
        figure.text(0.08, 0.965, f"{layers.title[:60]}: {heading}", size=13, parse_math=False)
        figure.text(0.08, 0.935, layers.description, size=9, color="0.3", parse_math=False)
        figure.savefig(path, dpi=110, pil_kwargs={"compress_level": 3})


def _figure(
    layer: xr.DataArray, grid: Raster, backdrop: Backdrop, doubtful: np.ndarray | None
) -> Figure:
    west, south, east, north = grid.bounds
    aspect = 1 / max(np.cos(np.radians((south + north) / 2)), 0.2) if grid.is_geographic else 1.0
    tallness = aspect * (north - south) / (east - west)
    figure = Figure(figsize=(9, float(np.clip(6.8 * tallness + 1.4, 4.5, 9))))
    axes = figure.add_axes((0.08, 0.09, 0.75, 0.82))
    values, colours = _colour_scale(layer, figure, figure.add_axes((0.85, 0.15, 0.022, 0.7)))
    x, y = grid.from_lon_lat(backdrop.lon, backdrop.lat)
    notes = []
    if backdrop.gridded:
        image = colours.to_rgba(values, bytes=True)
        axes.imshow(image, extent=(west, east, south, north), interpolation="nearest")
        if len(x):
            size = float(np.clip(1500 / len(x), 0.3, 10))
            axes.scatter(x, y, size, "white", edgecolors="black", linewidths=size / 20)
            notes.append("Dots are gauges.")
    else:
        axes.scatter(x, y, 45, colours.to_rgba(values), edgecolors="black", linewidths=0.5)
    if doubtful is not None and doubtful.any() and min(doubtful.shape) > 1:
        hatching = axes.contourf(
            grid.x, grid.y, doubtful, [0.5, 1.5], colors="none", hatches=["///"]
        )
        hatching.set(edgecolor=(1, 1, 1, 0.7), linewidth=0)
        notes.append("Hatched areas are extrapolated.")
    if backdrop.boundary is not None:
        outline = backdrop.boundary.simplify(grid.dx / 2).boundary
        rings = [[*line.coords, (np.nan, np.nan)] for line in shapely.get_parts(outline)]
        axes.plot(*np.concatenate(rings).T, color="0.15", linewidth=0.5)
    axes.set(xlim=(west, east), ylim=(south, north), aspect=aspect)
    axes.tick_params(labelsize=8)
    axes.ticklabel_format(style="plain", useOffset=False)
    axes.locator_params(nbins=6)
    where = "Longitude and latitude." if grid.is_geographic else f"{_crs_name(grid.crs)}."
    figure.text(0.08, 0.02, " ".join([where, *notes]), size=8, color="0.3", parse_math=False)
    return figure


def _crs_name(crs: str) -> str:
    """Its code, or else the name of its projection."""
    method = CRS(crs).coordinate_operation
    return crs if len(crs) <= 40 or not method else method.method_name


def _colour_scale(
    layer: xr.DataArray, figure: Figure, axes: Axes
) -> tuple[np.ndarray, ScalarMappable]:
    values = layer.to_numpy()
    if "flag_values" in layer.attrs:
        codes, values = np.unique(values, return_inverse=True)
        blank = {Status.OUTSIDE_BOUNDARY: "white", Status.OK: "0.85"}
        listed = [blank.get(code, colormaps["tab10"](code % 10)) for code in codes.tolist()]
        colours = ScalarMappable(Normalize(-0.5, len(codes) - 0.5), ListedColormap(listed))
        names = [Status(code).name.lower().replace("_", "\n") for code in codes.tolist()]
        figure.colorbar(colours, axes).set_ticks(range(len(codes)), labels=names, size=8)
        return values, colours
    finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    low, high = np.quantile(finite, [0.001, 0.999] if finite.size > 2000 else [0, 1])
    margin = 0.05 * abs(high) or 1 if high - low <= 1e-6 * abs(high) else 0
    edges = np.asarray(MaxNLocator(14).tick_values(low - margin, high + margin))
    below, above = bool(finite.min() < edges[0]), bool(finite.max() > edges[-1])
    extend: Any = (("neither", "max"), ("min", "both"))[below][above]
    palette = colormaps["magma_r" if str(layer.name).endswith("_sd") else "viridis"]
    colours = ScalarMappable(BoundaryNorm(edges, palette.N, extend=extend), palette)
    bar = figure.colorbar(colours, axes)
    units = layer.attrs.get("units", "1")
    bar.set_label(layer.attrs.get("comment", "") if units == "1" else units, parse_math=False)
    bar.ax.tick_params(labelsize=8)
    return np.ma.masked_invalid(values), colours
