import numpy as np
import pytest
from affine import Affine
from numpy.testing import assert_allclose
from simulated import write_raster

from evgrid import InputError
from evgrid.spatial.covariates import at_points, on_grid
from evgrid.spatial.grid import WGS84, Raster, project, target_grid

GRID = Raster(WGS84, -4, 42, 0.5, 0.5, 16, 4)
LON, LAT = GRID.lon_lat()


@pytest.mark.parametrize("west", [-180, 0])
@pytest.mark.parametrize("ascending", [False, True])
def test_longitude_convention_and_latitude_order_do_not_matter(tmp_path, west, ascending):
    world = Raster(WGS84, west, 90, 0.5, 0.5, 720, 360)
    lon, lat = world.lon_lat()
    values, transform = (lon + 180) % 360 + 1000 * lat, world.transform
    if ascending:
        values, transform = values[::-1], Affine(0.5, 0, west, 0, 0.5, -90)
    path = write_raster(tmp_path / "a.tif", values, transform)
    assert_allclose(on_grid(path, GRID), LON + 180 + 1000 * LAT)
    assert_allclose(at_points(path, LON[0], LAT[0]), LON[0] + 180 + 1000 * LAT[0])


def test_a_projected_raster_lands_in_the_right_place(tmp_path):
    source = Raster("EPSG:3857", -6e5, 5.3e6, 5e3, 5e3, 240, 120)
    path = write_raster(
        tmp_path / "a.tif", np.tile(source.x, (120, 1)), source.transform, source.crs
    )
    assert_allclose(on_grid(path, GRID), project(LON, LAT, WGS84, source.crs)[0], atol=500)


def test_zero_is_data_and_nodata_is_bridged_only_nearby(tmp_path):
    values = np.where(LON < 0, 0, -9999).astype("int16")
    found = on_grid(write_raster(tmp_path / "a.tif", values, GRID.transform, nodata=-9999), GRID)
    assert np.all(found[:, :10] == 0)
    assert np.isnan(found[:, -2:]).all()
    with pytest.raises(InputError, match="looks like nodata"):
        on_grid(write_raster(tmp_path / "b.tif", values, GRID.transform), GRID)


def test_edges_are_half_a_cell_from_centres():
    grid = target_grid(WGS84, 1, (10, 40, 12, 42))
    assert (grid.x.tolist(), grid.bounds) == ([10.5, 11.5], (10, 40, 12, 42))
    assert grid.cells_of(np.array([12 + 3e-14, 12.1]), np.array([41.5, 41.5]))[1].tolist() == [
        1,
        -1,
    ]
    with pytest.raises(InputError, match="limit"):
        target_grid(WGS84, 1e-5, (10, 40, 12, 42))
