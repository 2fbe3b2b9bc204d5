"""Points, polygons and stations, against the store, the GeoTIFFs and the command line."""

import io

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from hypothesis import given
from hypothesis import strategies as st
from serving import MAP, MARKUP, NAME, assert_tile_shows_cells, in_process
from simulated import cube, network, save, without_pictures

import evgrid
from evgrid_service import limits

BANDS = ("return_level", "lower", "upper", "sd", "predictive")


def test_a_map_is_listed_and_described(service, triangle_result):
    assert service.get("/health").json() == {"status": "ok", "maps": 1, "jobs": False}
    (entry,) = service.get("/maps").json()["maps"]
    about = service.get(entry["url"]).json()
    assert (about["id"], about["units"], about["bounds"]) == (NAME, "mm", [9, 44.5, 11.5, 46])
    assert about["warnings"] == triangle_result.summary["warnings"] != []
    assert about["provenance"]["credit"].startswith("Simulated")
    layers = {layer["name"]: layer for layer in about["layers"]}
    assert set(layers) == set(triangle_result.grid) - {"parameter_correlation"}
    assert layers["return_level_sd"]["return_periods"] == [10, 100]


@given(st.integers(0, 299), st.integers(0, 499), st.floats(-0.49, 0.49))
def test_the_route_the_store_and_the_geotiff_agree(service, triangle_result, row, column, off):
    lon, lat = 9 + (column + 0.5 + off) * 0.005, 46 - (row + 0.5 - off) * 0.005
    answer = service.get(f"{MAP}/point", params={"lon": lon, "lat": lat}).json()
    levels = np.array([[level[key] for key in BANDS] for level in answer["levels"]], np.float32)
    with rasterio.open(triangle_result.path / "geotiff/return_level_100y.tif") as file:
        np.testing.assert_array_equal(levels[1], next(file.sample([(lon, lat)])))
    np.testing.assert_array_equal(
        levels[:, 1], triangle_result.grid.return_level_lower[:, row, column]
    )
    assert (answer["reason"] is None) == (answer["status"] == "ok")
    assert np.isnan(levels).all() == (answer["status"] == "outside_boundary")


@pytest.mark.parametrize("more", [{}, {"value": 120}, {"value": 1e12}, {"lat": 45.99, "lon": 11.4}])
def test_csv_is_what_the_command_prints(service, triangle_result, cli, more):
    where = {"lon": 10.301, "lat": 45.301} | more
    printed = cli("query", triangle_result.path, *(f"--{k}={v}" for k, v in where.items()))[1]
    assert service.get(f"{MAP}/point", params=where | {"format": "csv"}).text == printed
    assert service.get(f"{MAP}/point", params=where, headers={"Accept": "text/csv"}).text == printed


def test_a_level_s_rarity_is_its_period_and_an_endless_one_is_named(service):
    where = {"lon": 10.3, "lat": 45.3}
    level = service.get(f"{MAP}/point", params=where).json()["levels"][1]
    found = service.get(f"{MAP}/point", params=where | {"value": level["return_level"]}).json()
    assert found["lower"] < found["return_period"] == pytest.approx(100, rel=0.01)
    beyond = service.get(f"{MAP}/point", params=where | {"value": 1e12}).json()
    assert (beyond["return_period"], "return_period" in beyond["unbounded"]) == (None, True)


def test_many_points_keep_their_order_and_their_ids(service):
    places = [(10.3, 45.3, "=A1"), (0, 0, 7), (11.4, 45.99, None), (9.01 - 360, 44.51, "far")]
    body = {"points": [dict(zip(("lon", "lat", "id"), place, strict=True)) for place in places]}
    found = service.post(f"{MAP}/points", json=body).json()["points"]
    assert [p["status"] for p in found] == ["ok", "off_map", "outside_boundary", "extrapolated"]
    assert [point["id"] for point in found] == ["=A1", 7, None, "far"]
    assert found[0]["levels"] == service.get(f"{MAP}/point?lon=10.3&lat=45.3").json()["levels"]
    table = service.post(f"{MAP}/points?format=csv&value=90", json=body).text
    assert [line.split(",")[0] for line in table.splitlines()] == ["id", "'=A1", "7", "", "far"]
    body["points"] = body["points"][1:3]
    assert "\n7,0.0," in service.post(f"{MAP}/points?format=csv", json=body).text


@pytest.mark.parametrize(
    ("path", "status", "message"),
    [
        ("/point?lon=45.3&lat=10.3", 404, "swapped"),
        ("/point?lon=11.5001&lat=45", 404, "off the map"),
        ("/point?lon=10&lat=95", 422, "query.lat"),
        ("/point?lon=nan&lat=45", 422, "query.lon"),
        ("/point?lon=10,3&lat=45", 422, "query.lon"),
        ("/point?lon=10&lat=45&lat=46", 422, "twice"),
        ("/point?lon=10&lat=45&value=inf", 422, "query.value"),
        ("/point?lon=10&lat=45&version=0", 409, "replaced"),
        ("/tiles/return_level/0/0/0.png?period=10", 422, "query.period"),
        ("/tiles/return_level/0/0/0.png?return_period=20", 404, "10, 100"),
        ("/tiles/level/0/0/0.png", 404, "return_level"),
        ("/tiles/shape/2/4/0.png", 404, "0 to 3"),
        ("/tiles/shape/99/0/0.png", 422, "path.z"),
        ("/stations?station=x", 404, "Unknown station"),
        ("x", 404, "Unknown map"),
    ],
)
def test_a_mistake_is_a_clear_4xx(service, path, status, message):
    answer = service.get(MAP + path)
    assert (answer.status_code, message in answer.json()["detail"]) == (status, True)


def test_limits_and_malformed_bodies(service):
    def refusal(path, **body):
        answer = service.post(MAP + path, **body)
        return f"{answer.status_code} {answer.json()['detail']}"

    many = [{"lon": 10, "lat": 45}] * (limits.POINTS + 1)
    assert "at most 10000" in refusal("/points", json={"points": many})
    assert refusal("/points", content=b" " * (limits.BODY_BYTES + 1)).startswith("413")
    assert refusal("/points", content=iter([b" " * limits.BODY_BYTES] * 2)).startswith("413")
    assert refusal("/points", content=b"{lon: 1}").startswith("422 The body is not JSON")
    assert "points.0.lon" in refusal("/points", content=b'{"points": [{"lon": NaN, "lat": 1}]}')
    assert "or none" in refusal("/points", json={"points": [many[0], many[0] | {"value": 1}]})
    ring = shapely.Point(10, 45).buffer(0.2, quad_segs=limits.VERTICES // 4 + 1)
    shapes = {
        "413 The polygon has 50,005 vertices": shapely.set_precision(ring, 1e-9),
        "404 The polygon is off": shapely.box(45, 10, 46, 11),
        "in degrees": shapely.box(4e5, 4e6, 5e5, 5e6),
        "Self-intersection": shapely.Polygon([(10, 45), (11, 46), (11, 45), (10, 46)]),
        "'Polygon', 'MultiPolygon'": shapely.Point(10, 45),
    }
    assert "UTF-8" in refusal("/statistics", content='{"name": "Júcar"}'.encode("cp1252"))
    madrid = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::4903"}}
    body = {"type": "FeatureCollection", "features": [], "crs": madrid}
    assert "EPSG:4326" in refusal("/statistics", json=body)
    for message, shape in shapes.items():
        assert message in refusal("/statistics", content=shapely.to_geojson(shape))


@pytest.fixture(scope="module")
def other_grids(tmp_path_factory):
    """Projected, and across the antimeridian."""
    folder = tmp_path_factory.mktemp("grids")
    with without_pictures():
        for name, west, crs, size in (("utm", 179.4, 32660, 3000), ("wrapped", 179.4, 4326, 0.04)):
            study = network(folder / f"in-{name}", west) | {"name": name}
            evgrid.run(study | {"grid": {"crs": crs, "resolution": size}}, folder / name)
    with in_process(folder) as client:
        yield folder, client


@pytest.mark.parametrize("name", ["utm", "wrapped"])
def test_polygon_statistics_are_those_of_an_exact_overlay(other_grids, name):
    folder, client = other_grids
    hole = shapely.box(179.7, 45.3, 179.8, 45.4)
    west = shapely.Polygon([(179.5, 45.1), (180, 45.2), (180, 47), (179.6, 45.6)]) - hole
    shapes = gpd.GeoSeries([west, shapely.box(-180, 45.2, -179.9, 45.5)], crs=4326)
    found = client.post(
        f"/maps/{name}/statistics?return_period=10", content=shapes.to_json()
    ).json()

    layer = evgrid.open_result(folder / name).grid.return_level.sel(return_period=10)
    (x, y), half = np.meshgrid(layer.x, layer.y), layer.rio.resolution()[0] / 2
    boxes = shapely.box(x - half, y - half, x + half, y + half).ravel()
    equal_area = "+proj=laea +lon_0=180 +lat_0=45 +ellps=WGS84"
    cells = gpd.GeoSeries(boxes, crs=layer.rio.crs).to_crs(equal_area)
    whole = shapes.segmentize(0.01).to_crs(equal_area).union_all()
    weights, values = cells.intersection(whole).area.to_numpy(), layer.to_numpy().ravel()
    level = found["statistics"][0]
    assert level["mean"] == pytest.approx(np.average(values, weights=weights), rel=1e-4)
    assert level["area_km2"] == pytest.approx(weights.sum() / 1e6, rel=1e-3)
    assert level["max"] == pytest.approx(values[weights > 1e3].max(), rel=1e-3)
    assert weights[values < level["median"]].sum() / weights.sum() == pytest.approx(0.5, abs=0.02)
    assert found["shares"]["off_map"] == pytest.approx(1 - weights.sum() / whole.area, abs=1e-3)
    assert "has no values" in found["notes"][-1]


@pytest.mark.parametrize("name", ["utm", "wrapped"])
def test_tiles_of_any_grid_show_the_cell_under_each_pixel(other_grids, name):
    folder, client = other_grids
    for x in (0, 2**8 - 1):
        assert_tile_shows_cells(
            client, f"/maps/{name}", evgrid.open_result(folder / name), 8, x, 91
        )
    about = client.get(f"/maps/{name}/tiles/return_level/tilejson.json").json()
    assert (about["bounds"][0], round(abs(about["center"][0]))) == (-180, 180)


@given(st.lists(st.tuples(st.floats(-360, 360), st.floats(-90, 90)), min_size=2, max_size=5))
def test_no_polygon_is_too_odd_or_holds_more_than_the_map(other_grids, corners):
    ring = [[179.9, 45.5], *corners, [179.9, 45.5]]
    for name in ("utm", "wrapped"):
        answer = other_grids[1].post(
            f"/maps/{name}/statistics?layer=scale", json={"type": "Polygon", "coordinates": [ring]}
        )
        assert answer.status_code in (200, 404, 422)
        if answer.status_code == 200:
            assert sum(answer.json()["shares"].values()) == pytest.approx(1)
            assert answer.json()["statistics"][0]["area_km2"] < 13_000


def test_where_a_period_is_too_short_the_stormiest_cells_do_not_stand_for_all(
    tmp_path, no_pictures
):
    study = {"observations": {"path": save(cube(years=30), tmp_path / "a.nc")}}
    study |= {"events": {"kind": "peaks", "threshold": 38}, "return_periods": [1.2, 100]}
    with in_process(evgrid.run(study, tmp_path / "out").path) as client:
        halves = gpd.GeoSeries([shapely.box(-2, 43, 0, 46), shapely.box(0, 43, 2, 46), None])
        found = client.post(
            "/maps/study/statistics?layer=return_level", content=halves.to_json()
        ).json()
        short, long = found["statistics"]
        assert (short["mean"], 0 < short["area_km2"] < long["area_km2"]) == (None, True)
        assert "3 features" in found["notes"][0] and "1.2-year level under" in found["notes"][-1]
        places = [{"lon": x - 1.5, "lat": y + 43.5} for x in range(4) for y in range(3)]
        points = client.post("/maps/study/points", json={"points": places}).json()["points"]
        assert all(point["reason"] for point in points if point["levels"][0]["lower"] is None)


def test_a_polygon_within_one_cell_gives_that_cell(service):
    speck = shapely.to_geojson(shapely.Point(10.3021, 45.3021).buffer(1e-7))
    found = service.post(f"{MAP}/statistics", content=speck).json()["statistics"]
    levels = service.get(f"{MAP}/point?lon=10.3021&lat=45.3021").json()["levels"]
    assert [row["mean"] for row in found[:2]] == [level["return_level"] for level in levels]


def test_stations_have_their_curve_and_their_observations(service, triangle_result):
    content = service.get(f"{MAP}/stations").content
    assert list(gpd.read_file(io.BytesIO(content)).name) == [MARKUP] * 25
    maxima = pd.read_csv(triangle_result.path.parent / "maxima.csv", index_col="year")
    sites = triangle_result.sites.set_xindex("station")
    for name in ("000", "=1+1", "NA"):
        (feature,) = service.get(f"{MAP}/stations", params={"station": name}).json()["features"]
        about, site = feature["properties"], sites.sel(station=name)
        assert feature["geometry"]["coordinates"] == [site.lon, site.lat]
        assert about["levels"][1]["upper"] == pytest.approx(site.return_level_upper[1].item())
        assert about["site_levels"][0]["sd"] == pytest.approx(site.site_return_level_sd[0].item())
        observed = pd.DataFrame(about["observations"])
        np.testing.assert_allclose(observed.value, maxima[name], rtol=1e-6)
        np.testing.assert_allclose(
            observed.return_period, 51 / observed.value.rank(ascending=False)
        )
    table = service.get(f"{MAP}/stations", params={"station": "=1+1", "format": "csv"}).text
    assert table.splitlines()[1].startswith("'=1+1,")


def test_a_grid_has_no_stations_and_stations_need_no_grid(cube_result, tmp_path, no_pictures):
    study = network(tmp_path, count=3) | {"model": {"kind": "site"}, "name": "alone"}
    result = evgrid.run(study | {"events": {"tail": "lower"}}, tmp_path / "out")
    with in_process(cube_result.path, result.path) as client:
        assert client.get("/maps/study/stations").json()["features"] == []
        feature = client.get("/maps/alone/stations?layer=shape").json()["features"][0]
        about, (lon, lat) = feature["properties"], feature["geometry"]["coordinates"]
        assert about["value"] == pytest.approx(result.sites["shape"][0].item())
        assert min(about["observations"], key=lambda o: o["value"])[
            "return_period"
        ] == pytest.approx(51)
        there = client.get("/maps/alone/point", params={"lon": lon, "lat": lat}).json()
        assert there["levels"][0]["lower"] == about["levels"][0]["lower"]
        assert "no grid" in client.get("/maps/alone/point?lon=10&lat=45").json()["detail"]
        assert "no grid" in client.get("/maps/alone/tiles/shape/0/0/0.png").json()["detail"]
