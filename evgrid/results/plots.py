"""A picture of each map."""

import threading
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from PIL import Image
from pyproj import CRS

from evgrid.results.lettering import lettered
from evgrid.results.naming import Map
from evgrid.results.palette import PIXELS_ACROSS, amount_classes, flags_of, thinned, whole_labels
from evgrid.spatial.grid import Raster
from evgrid.spatial.sea import is_sea
from evgrid.status import Status
from evgrid.storage import Location
from evgrid.variables import own_position

_DPI = 110
_POINT = 0.05  # of the colour bar's length, for values beyond an end
_DRAWING = threading.Lock()  # Matplotlib is not thread-safe


@dataclass(frozen=True)
class Backdrop:
    """What every map of a result shows. Without `gridded`, the layers are drawn at the gauges."""

    grid: Raster
    boundary: shapely.Geometry | None
    lon: np.ndarray
    lat: np.ndarray
    gridded: bool


@dataclass(frozen=True)
class _Legend:
    """Equal boxes from the bottom up. `ticks` are positions counted in boxes, with their text."""

    colours: np.ndarray
    ticks: dict[float, str]
    label: str = ""
    below: np.ndarray | None = None
    above: np.ndarray | None = None


def write_pictures(
    items: list[tuple[Map, Location]], layers: xr.Dataset, backdrop: Backdrop
) -> None:
    """Each map into its folder."""
    grid, extrapolated = backdrop.grid, None
    if backdrop.gridded:
        grid, layers = grid.coarsened(PIXELS_ACROSS), thinned(layers)
        extrapolated = layers["status"].to_numpy() == Status.EXTRAPOLATED
    with _DRAWING:
        sheet = _Sheet(grid, backdrop, extrapolated, layers.description)
    for item, folder in items:
        layer = next(iter(item.bands(layers).values())).load()
        title = f"{layers.title[:60]}: {item.heading(layers)}"
        colours, legend = _flags(layer) if "flag_values" in layer.attrs else _amounts(layer)
        with _DRAWING:
            sheet.place_dots(own_position(layers, item.variable))
            picture = sheet.draw(title, colours, legend, bool(item.period))
        with (folder / f"{item.stem}.png").writing() as path:
            picture.save(path, compress_level=2)


class _Sheet:
    """The frame, and what lies over every map, are drawn once, since they are slow to draw."""

    def __init__(
        self, grid: Raster, backdrop: Backdrop, extrapolated: np.ndarray | None, description: str
    ) -> None:
        self.grid, self.gauges = grid, (backdrop.lon, backdrop.lat)
        west, south, east, north = grid.bounds
        middle = np.radians((south + north) / 2)
        aspect = 1 / max(np.cos(middle), 0.2) if grid.is_geographic else 1.0
        tallness = aspect * (north - south) / (east - west)
        self.figure = figure = Figure((9, float(np.clip(6.8 * tallness + 1.4, 4.5, 9))), _DPI)
        self.canvas = FigureCanvasAgg(figure)
        self.axes = axes = figure.add_axes((0.08, 0.09, 0.75, 0.82))
        axes.set(xlim=(west, east), ylim=(south, north), aspect=aspect, autoscale_on=False)
        axes.tick_params(labelsize=8)
        axes.ticklabel_format(style="plain", useOffset=False)
        axes.locator_params(nbins=6)
        figure.text(0.08, 0.935, size=9, color="0.3", **lettered(description))
        if not backdrop.gridded and backdrop.boundary is None:  # lone dots need a bearing
            _shade_sea(axes, grid)
        self.canvas.draw()
        self.frame = self.canvas.copy_from_bbox(figure.bbox)
        self.notes = [
            "Longitude and latitude." if grid.is_geographic else f"{_crs_name(grid.crs)}."
        ]
        over: list[Any] = [*axes.spines.values()]
        hatching: list[Any] = []
        x, y = grid.from_lon_lat(backdrop.lon, backdrop.lat)
        self.dots = None if backdrop.gridded else axes.scatter(x, y, 45, edgecolors="k", lw=0.5)
        if backdrop.gridded and len(x):
            size = float(np.clip(1500 / len(x), 0.3, 10))
            over.append(axes.scatter(x, y, size, "white", edgecolors="black", lw=size / 20))
            self.notes.append("Dots are gauges.")
        if extrapolated is not None and extrapolated.any() and min(grid.shape) > 1:
            style: dict[str, Any] = {"colors": "none", "hatches": ["///"]}
            hatching.append(axes.contourf(grid.x, grid.y, extrapolated, [0.5, 1.5], **style))
            hatching[0].set(edgecolor=(1, 1, 1, 0.7), linewidth=0)
        if backdrop.boundary is not None:
            outline = backdrop.boundary.simplify(min(grid.dx, (east - west) / 400) / 2).boundary
            rings = [[*line.coords, (np.nan, np.nan)] for line in shapely.get_parts(outline)]
            over += axes.plot(*np.concatenate(rings).T, color="0.15", linewidth=0.5)
        self.is_hatched = bool(hatching)
        self.overlays = [self._alone(artists) for artists in (over, hatching + over)]
        left, bottom, right, top = np.rint(axes.bbox.extents).astype(int).tolist()
        self.corner = (left, self.overlays[0].height - top)
        self.size = (max(right - left, 1), max(top - bottom, 1))

    def place_dots(self, position: list[float] | None) -> None:
        """At the gauges, or at one other longitude and latitude."""
        if self.dots:
            lon, lat = np.reshape(position, (2, 1)) if position else self.gauges
            self.dots.set_offsets(np.column_stack(self.grid.from_lon_lat(lon, lat)))

    def _alone(self, artists: list[Any]) -> Image.Image:
        """On a clear ground."""
        self.canvas.get_renderer().clear()
        for artist in artists:
            self.figure.draw_artist(artist)
        return Image.fromarray(np.array(self.canvas.buffer_rgba()))

    def draw(self, title: str, colours: np.ndarray, legend: _Legend, hatched: bool) -> Image.Image:
        hatched = hatched and self.is_hatched
        notes = " ".join(self.notes + ["Hatched areas are extrapolated."] * hatched)
        own = [
            self.figure.text(0.08, 0.965, size=min(13, 980 / len(title)), **lettered(title)),
            self.figure.text(0.08, 0.02, notes, size=8, color="0.3", parse_math=False),
            *self._legend(legend),
        ]
        self.canvas.restore_region(self.frame)
        if self.dots:
            self.dots.set_facecolor(colours / 255)
        for artist in filter(None, (self.dots, *own)):
            self.figure.draw_artist(artist)
        picture = Image.fromarray(np.asarray(self.canvas.buffer_rgba())).convert("RGB")
        if not self.dots:
            cells = Image.fromarray(colours).resize(self.size, Image.Resampling.NEAREST)
            picture.paste(cells, self.corner, cells)
        picture.paste(self.overlays[hatched], mask=self.overlays[hatched])
        return picture

    def _legend(self, legend: _Legend) -> list[Any]:
        left, right, bottom, top, figure = 0.85, 0.872, 0.18, 0.82, self.figure
        edges, centre = np.linspace(bottom, top, len(legend.colours) + 1), (left + right) / 2
        shapes = [[(left, a), (right, a), (right, b), (left, b)] for a, b in pairwise(edges)]
        colours = list(legend.colours)
        for colour, end, way in ((legend.below, bottom, -1), (legend.above, top, 1)):
            if colour is not None:
                shapes.append(
                    [(left, end), (right, end), (centre, end + way * _POINT * (top - bottom))]
                )
                colours.append(colour)
        boxes = PolyCollection(shapes, facecolors=colours, edgecolors="0.2", linewidths=0.4)
        boxes.set_transform(figure.transFigure)
        style: dict[str, Any] = {"va": "center", "parse_math": False}
        ticks = [
            figure.text(right + 0.007, bottom + at * (edges[1] - bottom), text, size=8, **style)
            for at, text in legend.ticks.items()
        ]
        label = figure.text(
            0.965, 0.5, rotation=90, ha="center", va="center", **lettered(legend.label)
        )
        return [figure.add_artist(boxes), *ticks, label]


def _shade_sea(axes: Axes, grid: Raster) -> None:
    sea = is_sea(*np.nan_to_num(grid.coarsened(PIXELS_ACROSS).lon_lat(), posinf=0, neginf=0))
    west, south, east, north = grid.coarsened(PIXELS_ACROSS).bounds
    shades = to_rgba_array(["#f4f1ea", "#dcebf5"])[sea.astype(int)]
    axes.imshow(shades, extent=(west, east, south, north), aspect=axes.get_aspect())


def _crs_name(crs: str) -> str:
    """Its code, or else the name of its projection."""
    method = CRS(crs).coordinate_operation
    return crs if len(crs) <= 40 or not method else method.method_name


def _flags(layer: xr.DataArray) -> tuple[np.ndarray, _Legend]:
    codes = np.flatnonzero(present := np.bincount(layer.to_numpy().ravel()))
    index = (np.cumsum(present > 0) - 1)[layer.to_numpy()]
    found = [flags_of(layer)[code] for code in codes.tolist()]
    colours = to_rgba_array([colour for _, colour in found])
    names = [name.replace("_", "\n").replace("-", "-\n") for name, _ in found]
    legend = _Legend(colours, {i + 0.5: name for i, name in enumerate(names)})
    return (255 * colours).astype(np.uint8).take(index, axis=0), legend


def _amounts(layer: xr.DataArray) -> tuple[np.ndarray, _Legend]:
    values, (edges, colours) = layer.to_numpy(), amount_classes(layer)
    index = np.clip(np.searchsorted(edges, values, "right") - 1, 0, len(colours) - 1)
    units, ticks = layer.attrs.get("units", "1"), {i + 0.0: f"{x:.7g}" for i, x in enumerate(edges)}
    if labels := whole_labels(layer, edges):
        ticks = {i + 0.5: label for i, label in enumerate(labels)}
    legend = _Legend(
        colours,
        ticks,
        layer.attrs.get("comment", "") if units == "1" else units,
        colours[0] if (values < edges[0]).any() else None,
        colours[-1] if (values > edges[-1]).any() else None,
    )
    shades = np.vstack([255 * colours, np.zeros(4)]).astype(np.uint8)
    return shades.take(np.where(np.isnan(values), len(colours), index), axis=0), legend
