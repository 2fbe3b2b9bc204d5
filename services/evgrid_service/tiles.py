"""Web Mercator tiles from a result's GeoTIFFs. A pixel shows the cell under its centre."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from PIL import Image
from rasterio.windows import Window

from evgrid_service.served import Band, ServedMap, flag_names
from evgrid_service.statuses import UNMARKED

SIZE = 256
CAUTION = "caution"
_MOST_CELLS = 2**24
_DIAGONAL = np.add.outer(np.arange(SIZE), np.arange(SIZE)) % 8  # 8 divides SIZE: there is no seam
_STRIPES = np.array([1, 1, 2, 0, 0, 0, 0, 0], np.uint8)[_DIAGONAL]
_HATCHES = np.stack([0 * _STRIPES, _STRIPES, np.maximum(_STRIPES, _STRIPES[::-1])])
_HATCH_COLOURS = bytes([0, 0, 0, 0, 255, 255, 255, 190, 0, 0, 0, 150])


@dataclass(frozen=True)
class Style:
    """Palette entry 0 is clear, and entry i is the class that begins at `edges[i - 1]`."""

    classes: list[dict[str, object]]
    edges: np.ndarray
    palette: bytes


def style_of(served: ServedMap, band: Band) -> Style:
    def make() -> Style:
        legend = served.result.legend(band.layer, band.return_period, band.variable or None)
        shown = ~legend["label"].isin(["outside_boundary", "none"])
        colours = [
            bytes.fromhex(colour[1:]) + bytes([255 * seen])
            for colour, seen in zip(legend["colour"], shown, strict=True)
        ]
        classes = legend[shown].to_dict("records")
        return Style(classes, legend["lower"].to_numpy(float), bytes(4) + b"".join(colours))

    return served.kept(band, make)


def layer_tile(served: ServedMap, band: Band, z: int, x: int, y: int) -> bytes:
    style = style_of(served, band)

    def classed(values: np.ndarray) -> np.ndarray:
        classes = np.zeros(values.shape, np.uint8)
        for edge in style.edges.astype(np.float32):  # for so few edges, quicker than a search
            classes += values >= edge
        return classes

    pixels = _sampled(served, band, z, x, y, classed)
    return _clear() if pixels is None else _png(pixels, style.palette)


def caution_tile(served: ServedMap, z: int, x: int, y: int) -> bytes:
    """Stripes where the map is extrapolated, and a mesh where it is otherwise doubtful."""
    kinds = np.zeros(256, np.uint8)
    for code, name in flag_names(served.grid["status"]).items():
        kinds[code] = 0 if name in UNMARKED else 1 if name == "extrapolated" else 2
    pixels = _sampled(served, served.band("status", None), z, x, y, kinds.take)
    return _clear() if pixels is None else _png(np.choose(pixels, _HATCHES), _HATCH_COLOURS)


def _sampled(
    served: ServedMap,
    band: Band,
    z: int,
    x: int,
    y: int,
    classed: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray | None:
    """Each pixel's class; None if no pixel is on the map."""
    if not (cells := _cells(served, z, x, y)):
        return None
    spans, indexes = [], []
    for index, on_map, step in cells:
        start, stop = index[on_map].min() // step * step, index[on_map].max() + 1
        spans.append((int(start), int(stop), step))
    shape = [-(-(stop - start) // step) for start, stop, step in spans]
    while shape[0] * shape[1] > _MOST_CELLS:
        shape = [-(-size // 2) for size in shape]
    for (index, on_map, _), (start, stop, _), size in zip(cells, spans, shape, strict=True):
        indexes.append(np.where(on_map, (index - start) * size // (stop - start), size))
    window = Window.from_slices(*(span[:2] for span in spans))
    with served.raster(band) as file:
        values = file.read(band.band, window=window, out_shape=tuple(shape))  # from overviews
    classes = np.pad(
        classed(values), (0, 1)
    )  # the added row and column are for what is off the map
    if indexes[0].shape[1] == 1:
        return classes.take(indexes[0][:, 0], axis=0).take(indexes[1][0], axis=1)
    return classes[indexes[0], indexes[1]]


def _cells(served: ServedMap, z: int, x: int, y: int) -> list[tuple[np.ndarray, np.ndarray, int]]:
    """For rows, then columns: each pixel's, whether that is on the map, and how many it spans."""
    geometry, centres = served.geometry, (np.arange(SIZE) + 0.5) / SIZE
    lon = (x + centres) / 2**z * 360 - 180
    lat = np.degrees(np.arctan(np.sinh(np.pi * (1 - 2 * (y + centres) / 2**z))))
    west, south, east, north = served.bounds or (-180, -90, 180, 90)
    # With a margin, since the bounds of a projected grid are found from points on its edge.
    across = (lon - west + 1) % 360 <= east - west + 360 * (east < west) + 2
    up = (lat >= south - 1) & (lat <= north + 1)
    if not (across.any() and up.any()):
        return []
    column, row = geometry.position(lon[None], lat[:, None])
    with np.errstate(invalid="ignore"):  # a projection is infinite far from its own area
        column = column % geometry.turn if geometry.turn else column
        on_rows = (row >= 0) & (row < geometry.height) & up[:, None]
        on_columns = (column >= 0) & (column < geometry.width) & across
        if not geometry.is_wgs84:
            on_rows = on_columns = on_rows & on_columns
        if not (on_rows.any() and on_columns.any()):
            return []
        return [
            (np.where(on, at, 0).astype(int), on, _step(at, on))
            for at, on in ((row, on_rows), (column, on_columns))
        ]


def _step(at: np.ndarray, on_map: np.ndarray) -> int:
    """The cells from one pixel to the next, down to a power of two, as overviews are."""
    slopes = [np.abs(np.gradient(at, axis=axis)[on_map]) for axis in (0, 1) if at.shape[axis] > 1]
    typical = np.nan_to_num(max(np.median(slope) for slope in slopes), posinf=1)
    return int(2 ** int(np.log2(max(typical, 1))))


def _png(pixels: np.ndarray, palette: bytes) -> bytes:
    picture, file = Image.fromarray(pixels), io.BytesIO()
    picture.putpalette(palette, "RGBA")
    picture.save(file, "PNG", compress_level=3, bits=8)
    return file.getvalue()


@cache
def _clear() -> bytes:
    return _png(np.zeros((SIZE, SIZE), np.uint8), bytes(4))
