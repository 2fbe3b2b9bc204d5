"""Exports, STAC and the periods of values, each read back by something other than evgrid."""

import io
import json
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pystac.validation
import pytest
import rasterio
import shapely
import xarray as xr
from compliance_checker.cf.cf_1_11 import CF1_11Check
from compliance_checker.suite import CheckSuite
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from simulated import cube, network, save

import evgrid

pytestmark = pytest.mark.usefixtures("no_pictures")
LON, LAT = 10.21, 45.42


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    study, triangle = network(folder), shapely.Polygon([(10, 45), (11, 45), (10, 46)])
    gpd.GeoSeries([triangle], crs=4326).to_file(folder / "border.geojson")
    study["grid"]["boundary"] = folder / "border.geojson"
    return evgrid.run(study, folder / "out")


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    return evgrid.run(network(folder, count=4) | {"model": {"kind": "site"}}, folder / "out")


def value_at(path):
    with rasterio.open(path) as file:
        move = pyproj.Transformer.from_crs(4326, file.crs, always_xy=True).transform
        inside, outside = file.sample([move(LON, LAT), move(10.9, 45.9)], 1, masked=True)
    assert outside.mask.all()
    return inside[0]


@pytest.mark.parametrize("grid", [(), ("--crs", "EPSG:32632", "--resolution", 150)])
def test_every_raster_has_the_queried_value(result, tmp_path, cli, grid):
    name, expected = "return_level_100y_upper", result.query(LON, LAT).upper[1]
    for suffix in ("nc", "gpkg", "asc", "tif"):
        assert (
            cli("export", result.path, "-o", tmp_path / f"a.{suffix}", "--layer", name, *grid)[0]
            == 0
        )
    for path in ("NETCDF:{}.nc:return_level_upper", "GPKG:{}.gpkg:" + name, "{}.asc", "{}.tif"):
        assert_allclose(value_at(path.format(tmp_path / "a")), expected, rtol=1e-6)
    assert gpd.read_file(tmp_path / "a.gpkg").crs.to_epsg() == (32632 if grid else 4326)
    assert {path.suffix for path in tmp_path.iterdir()} == {".nc", ".gpkg", ".asc", ".prj", ".tif"}


def test_a_geopackage_and_a_table_hold_every_layer(result, tmp_path):
    result.export(tmp_path / "a.csv", crs=3035)
    result.export(tmp_path / "a.gpkg")
    table = pd.read_csv(tmp_path / "a.csv")
    queried = result.query(table.lon, table.lat).query("return_period == 10")
    assert_allclose(table.return_level_10y_lower, queried.lower, rtol=1e-6)
    assert_array_equal(table.status, queried.status)
    with rasterio.open(tmp_path / "a.gpkg") as file:
        assert {name.split(":")[-1] for name in file.subdatasets} == set(table) - {
            "lon",
            "lat",
            "x",
            "y",
        }


@pytest.mark.parametrize("case", ["map", "projected", "stations"])
def test_netcdf_passes_the_cf_checker(result, alone, tmp_path, case):
    (alone if case == "stations" else result).export(
        tmp_path / "a.nc", crs="EPSG:32632" if case == "projected" else None
    )
    suite = CheckSuite()
    suite.checkers["cf:1.11"] = CF1_11Check
    with suite.load_dataset(str(tmp_path / "a.nc")) as dataset:
        groups, errors = suite.run_all(dataset, ["cf:1.11"])["cf:1.11"]
    assert not errors
    assert len(groups) > 5
    assert [group.msgs for group in groups if group.value[0] < group.value[1]] == []
    if case == "map":
        assert_array_equal(
            xr.load_dataset(tmp_path / "a.nc").return_level, result.grid.return_level
        )


def test_a_style_s_classes_span_the_map(result, tmp_path):
    result.export(tmp_path / "a.qml")
    items = ElementTree.parse(tmp_path / "a.qml").findall(".//colorrampshader/item")
    tops, levels = [float(item.get("value")) for item in items], result.grid.return_level[1]
    assert tops == sorted(tops)
    assert levels.min() < tops[0] < tops[-2] < levels.max() < tops[-1]
    assert items[0].get("label").endswith(" mm")
    result.export(tmp_path / "b.qml", "status")
    assert (
        ElementTree.parse(tmp_path / "b.qml").find(".//paletteEntry[@value='10']").get("label")
        == "extrapolated"
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("a.shp",), "Use .nc, .gpkg"),
        (("a.asc", "--layer", "return_level_100"), "Did you mean"),
        (("a.asc", "--layer", "shape", "--layer", "scale"), "of one layer"),
        (("a.nc", "--crs", "nonsense"), "--crs: 'nonsense'"),
        (("a.nc", "--crs", "EPSG:32632", "--resolution", 0.01), "--resolution: 0.01 metres gives"),
        (("a.nc", "--resolution", -1), "--resolution is -1"),
        (("mine.csv",), "--overwrite"),
        (("mine.asc",), "mine.prj exists"),
        (("mine.csv/a.nc",), "mine.csv"),
    ],
)
def test_a_mistaken_export_writes_nothing(result, tmp_path, cli, arguments, message):
    for name in ("mine.csv", "mine.prj"):
        (tmp_path / name).write_text("mine")
    code, _, said = cli("export", result.path, "-o", tmp_path / arguments[0], *arguments[1:])
    assert (code, message in said) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"] * 2


def test_the_result_itself_is_never_overwritten(result, alone, tmp_path):
    with pytest.raises(evgrid.InputError, match="part of the result"):
        result.export(result.path / "sites.csv", overwrite=True)
    with pytest.raises(evgrid.InputError, match="stations but no map"):
        alone.export(tmp_path / "a.asc")
    alone.export(tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text() == (alone.path / "sites.csv").read_text()


def test_stac_items_pass_their_schema(result, tmp_path):
    days = save(cube(calendar="360_day"), tmp_path / "a.nc")
    winter = evgrid.run(
        {"observations": {"path": days}, "events": {"months": [1, 2]}}, tmp_path / "a"
    )
    across = evgrid.run(network(tmp_path, west=179.5), tmp_path / "b")
    boxes = []
    for each in (result, winter, across):
        content = json.loads((each.path / "stac.json").read_text())
        pystac.validation.validate_dict(content)
        assert all((each.path / asset["href"]).exists() for asset in content["assets"].values())
        assert pystac.Item.from_dict(content).common_metadata.end_datetime.year in (1999, 2002)
        boxes.append(content["bbox"])
    assert_allclose(
        boxes, [[10, 45, 11, 46], [-2, 43, 2, 46], [179.4, 44.9, -179.4, 46.1]], atol=0.06
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"model": {"kind": "kriged"}},
        {"model": {"kind": "kriged"}, "events": {"kind": "peaks"}, "convention": "recurrence"},
        {"model": {"kind": "kriged"}, "events": {"block": "3mo"}},
        {"events": {"kind": "peaks", "threshold": 20}},
        {"events": {"tail": "lower"}},
    ],
)
def test_the_period_of_a_level_is_its_own(tmp_path, changes):
    values = cube(years=40) * (-1 if "tail" in changes.get("events", {}) else 1)
    source = {"path": save(values, tmp_path / "a.nc"), "quantity": "own", "units": "mm"}
    study = {"observations": source, "return_periods": [2, 30, 1000]}
    result = evgrid.run(study | changes, tmp_path / "out")
    levels = result.query(0.5, 44.5)
    bounds = ("upper", "lower") if values.max() > 0 else ("lower", "upper")
    columns = zip(
        ("return_level", *bounds, "predictive"),
        ("return_period", "lower", "upper", "predictive"),
        strict=True,
    )
    for level, period in columns:
        assert_allclose(result.query(0.5, 44.5, levels[level])[period], [2, 30, 1000], rtol=0.01)
    if "threshold" in result.grid:
        assert list(result.query([0.5, 50], 44.5, 1).status) == ["under_threshold", "off_map"]


def test_a_value_s_period_is_scipy_s(alone, cli):
    site = alone.sites.isel(site=0)
    where = ("query", alone.path, "--lon", site.lon.item(), "--lat", site.lat.item())
    row = pd.read_csv(io.StringIO(cli(*where, "--value", 180)[1])).iloc[0]
    chance = stats.genextreme.sf(180, -site["shape"], site.location, site["scale"])
    assert_allclose(row.return_period, 1 / chance, rtol=1e-3)
    assert row.lower < row.return_period < row.upper
    assert list(alone.query(site.lon, site.lat, [-100, 1e9]).return_period) == [1, np.inf]
    assert cli(*where, "--value", "nan")[0] == 2
