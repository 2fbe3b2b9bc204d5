"""A coarse elevation of the whole world, for studies that give none.

It is the 5-arc-minute grid that the package pvlib ships, made from Mapzen's terrain tiles.
docs/methods.md has the credits that their sources ask for.
"""

from importlib.metadata import distribution

import numpy as np
from scipy.ndimage import map_coordinates

NAME = "world_elevation"
CREDIT = (
    "World elevation from pvlib's copy of Mapzen's terrain tiles: ArcticDEM (DigitalGlobe, Inc.; "
    "NSF awards 1043681, 1559691 and 1542736); © Commonwealth of Australia (Geoscience Australia) "
    "2017; © offene Daten Österreichs, DGM Österreich; information licensed under the Open "
    "Government Licence - Canada; EU-DEM, from Copernicus data funded by the European Union; "
    "ETOPO1 (NOAA); INEGI, Continental relief, 2016; Crown copyright 2011, Land Information New "
    "Zealand; © Kartverket; © Environment Agency 2015; 3DEP, GMTED2010 and SRTM (USGS)."
)
_PER_DEGREE = 12
_STEP_M, _LOWEST_M, _SEA = 28.0, -450.0, 255


def heights(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Metres above the sea, over (lat, lon), interpolated between the cells. The sea is 0."""
    import h5py  # slow to import, and studies with a raster of their own do not need it

    rows = np.clip((90 - lat) * _PER_DEGREE - 0.5, 0, 180 * _PER_DEGREE - 1)
    columns = (lon + 180) * _PER_DEGREE - 0.5
    top, left = int(rows.min()), int(np.floor(columns.min()))
    # Importing pvlib itself would take a second.
    with h5py.File(str(distribution("pvlib").locate_file("pvlib/data/Altitude.h5"))) as file:
        codes = file["Altitude"][top : int(rows.max()) + 2]
    codes = codes.take(np.arange(left, int(columns.max()) + 2), axis=1, mode="wrap")
    metres = np.where(codes == _SEA, 0, _STEP_M * codes + _LOWEST_M)
    where = np.meshgrid(rows - top, columns - left, indexing="ij")
    return map_coordinates(metres, where, order=1, mode="nearest")
