"""CSV with a row for each cell inside the boundary."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.results.naming import Map
from evgrid.results.store import raster_of
from evgrid.results.tables import spelled_out, write_csv
from evgrid.status import Status, status_names

_CELLS_AT_ONCE = 2**19


def write_cells(layers: xr.Dataset, bands: list[Map], path: Path) -> None:
    grid = raster_of(layers)
    height = max(_CELLS_AT_ONCE // grid.width, 1)
    with path.open("wb") as file:
        for start in range(0, grid.height, height):
            rows = slice(start, min(start + height, grid.height))
            strip, window = layers.isel(y=rows), grid.window(rows, slice(0, grid.width))
            status = strip["status"].to_numpy()
            inside = status != Status.OUTSIDE_BOUNDARY
            lon, lat = window.lon_lat()
            columns = {"lon": lon[inside].round(8), "lat": lat[inside].round(8)}
            if not np.array_equal(lon[0], window.x):
                x, y = np.meshgrid(window.x, window.y)
                columns |= {"x": x[inside], "y": y[inside]}
            for band in bands:
                columns[band.stem] = spelled_out(next(iter(band.bands(strip).values())))[inside]
            columns["status"] = status_names(status[inside])
            write_csv(pd.DataFrame(columns), file, header=start == 0)
