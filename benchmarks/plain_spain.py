"""The script that evgrid replaces: Spain's six maps by pandas, SciPy and PyKrige, with no bounds.

`python plain_spain.py DATA OUTPUT`
"""

import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
from pykrige import OrdinaryKriging
from rasterio.features import geometry_mask
from rasterio.transform import from_origin
from scipy.stats import genextreme

PERIODS, CELL = np.array([2, 5, 10, 25, 50, 100]), 0.01
data, output = map(Path, sys.argv[1:])
daily = pd.read_csv(data / "daily.csv.gz", dtype={"station": str}, parse_dates=["date"])
years = daily.groupby(["station", daily.date.dt.year]).precip_mm.agg(["max", "count"])
maxima = years["max"][years["count"] >= 292].groupby("station")
levels = {
    name: genextreme.isf(1 / PERIODS, *genextreme.fit(own))
    for name, own in maxima
    if len(own) >= 10
}
stations = pd.read_csv(data / "stations.csv", dtype={"station": str}, index_col="station").loc[
    list(levels)
]

border = gpd.read_file(data / "boundary.geojson")
west, south, east, north = border.total_bounds
shape, place = (
    (round((north - south) / CELL), round((east - west) / CELL)),
    from_origin(west, north, CELL, CELL),
)
inside = geometry_mask(border.geometry, shape, place, all_touched=True, invert=True)
rows, columns = np.nonzero(inside)
lon, lat = west + CELL * (columns + 0.5), north - CELL * (rows + 0.5)
for period, values in zip(PERIODS, np.transpose(list(levels.values())), strict=True):
    kriging = OrdinaryKriging(stations.lon, stations.lat, values, "exponential")
    layer = np.full(shape, np.nan, np.float32)
    layer[inside] = kriging.execute("points", lon, lat, backend="C")[0]
    profile = {"crs": "EPSG:4326", "transform": place, "dtype": "float32", "nodata": np.nan}
    with rasterio.open(
        output / f"{period}y.tif", "w", "GTiff", *shape[::-1], 1, compress="deflate", **profile
    ) as file:
        file.write(layer, 1)
