"""Where a grid's cells are."""

import numpy as np
import xarray as xr
from affine import Affine
from pyproj import CRS, Transformer

WGS84 = "EPSG:4326"
_MESH = 200


class Geometry:
    def __init__(self, grid: xr.Dataset) -> None:
        self.crs, (self.height, self.width) = CRS(grid.attrs["crs"]), grid["status"].shape
        self.transform = Affine.from_gdal(*map(float, grid["spatial_ref"].GeoTransform.split()))
        self.cell = (self.transform.a, -self.transform.e)
        self.is_geographic, self.is_wgs84 = self.crs.is_geographic, self.crs.equals(WGS84, True)
        self._from_wgs84 = Transformer.from_crs(WGS84, self.crs, always_xy=True).transform
        self._to_wgs84 = Transformer.from_crs(self.crs, WGS84, always_xy=True).transform

    def position(self, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The column and the row, with their fractions. Longitudes are taken as they are."""
        x, y = lon, lat
        if not self.is_wgs84:
            lon, lat = np.broadcast_arrays(lon, lat)
            x, y = self._from_wgs84(lon, lat)
        return (x - self.transform.c) / self.cell[0], (self.transform.f - y) / self.cell[1]

    @property
    def turn(self) -> float:
        """Columns around the globe; 0 for a projection."""
        return 360 / self.cell[0] * self.is_geographic

    def areas(self, rows: slice, columns: slice) -> np.ndarray:
        """Of each cell in km², measured on a mesh of them."""
        steps = [-(-(span.stop - span.start) // _MESH) for span in (rows, columns)]
        row, column = (
            np.minimum(np.arange(span.start, span.stop, step) + step // 2, span.stop - 1) + 0.5
            for span, step in zip((rows, columns), steps, strict=True)
        )
        column, row = np.meshgrid(column, row)
        in_space = Transformer.from_crs("EPSG:4979", "EPSG:4978", always_xy=True).transform

        def at(right: float, down: float) -> np.ndarray:
            lon, lat = self._to_wgs84(*(self.transform @ (column + right, row + down)))
            return np.stack(in_space(lon, np.clip(lat, -90, 90), np.zeros(lon.shape)), axis=-1)

        with np.errstate(invalid="ignore"):  # a projection's corners may be off the globe
            normal = np.cross(at(0.5, 0) - at(-0.5, 0), at(0, 0.5) - at(0, -0.5))
        areas = np.nan_to_num(np.linalg.norm(normal, axis=-1) / 1e6, posinf=0)
        whole = areas.repeat(steps[0], axis=0).repeat(steps[1], axis=1)
        return whole[: rows.stop - rows.start, : columns.stop - columns.start]
