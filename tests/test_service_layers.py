"""Tiles, legends and downloads."""

import io
from dataclasses import replace

import lxml.etree
import numpy as np
import pystac.validation
import pytest
from hypothesis import given
from hypothesis import strategies as st
from serving import MAP, MARKUP, assert_tile_shows_cells, in_process, pixels
from simulated import cube, save

import evgrid
from evgrid.models import MODELS

TIFF = "geotiff/return_level_10y.tif"


@pytest.mark.parametrize("tile", [(9, 270, 182), (8, 135, 91), (11, 1082, 730)])
def test_a_pixel_has_the_legend_s_colour_of_its_cell(service, triangle_result, tile):
    assert_tile_shows_cells(service, MAP, triangle_result, *tile)


def test_from_afar_a_tile_is_nearly_the_one_from_close_by(service):
    def tile(z, x, y):
        return pixels(service.get(f"{MAP}/tiles/return_level/{z}/{x}/{y}.png")).astype(int)

    near = np.vstack([np.hstack([tile(8, x, y) for x in range(132, 136)]) for y in range(88, 92)])
    near, far = near[2::4, 2::4], tile(6, 33, 22)
    assert (far[..., 3] > 0).sum() > 2000
    assert (far != near).any(axis=-1).sum() < 0.15 * (far[..., 3] > 0).sum()
    assert tile(0, 0, 0).any()
    assert not tile(5, 0, 0).any()


def test_a_global_grid_from_0_to_360_has_no_seam(tmp_path, no_pictures):
    rain = cube(rows=3, columns=8).assign_coords(lon=45.0 * np.arange(8), lat=[-60.0, 0, 60])
    result = evgrid.run(
        {
            "observations": {"path": save(rain, tmp_path / "a.nc")},
            "model": {"kind": "site", "shape": 0},
        },
        tmp_path / "out",
    )
    with in_process(result.path) as client:
        assert_tile_shows_cells(client, "/maps/study", result, 0, 0, 0)
        assert pixels(client.get("/maps/study/tiles/scale/0/0/0.png"))[..., 3].all()
        classes = client.get("/maps/study/tiles/shape/legend.json").json()["classes"]
        assert [each["label"] for each in classes] == ["under 0", "0", "over 0"]
        corners = [[-180, -90], [180, -90], [180, 90], [-180, 90], [-180, -90]]
        earth = {"type": "Polygon", "coordinates": [corners]}
        assert client.post("/maps/study/statistics", json=earth).json()[
            "area_km2"
        ] == pytest.approx(510.066e6, rel=1e-4)


def test_only_extrapolated_cells_are_hatched(service):
    legend = service.get(f"{MAP}/tiles/status/legend.json").json()["classes"]
    colour = next(each["colour"] for each in legend if each["label"] == "extrapolated")
    status, hatched = (
        pixels(service.get(f"{MAP}/tiles/{layer}/8/134/91.png")) for layer in ("status", "caution")
    )
    extrapolated = (status == [*bytes.fromhex(colour[1:]), 255]).all(axis=-1)
    assert 0.1 < extrapolated.mean() < 0.9
    assert not hatched[~extrapolated].any()
    assert (hatched[extrapolated, 3] > 0).mean() == pytest.approx(3 / 8, abs=0.02)


def test_tilejson_leads_to_tiles_and_legends_keep_text_as_text(service):
    about = service.get(f"{MAP}/tiles/return_level/tilejson.json?return_period=10").json()
    direct = service.get(f"{MAP}/tiles/return_level/8/135/91.png?return_period=10")
    assert service.get(about["tiles"][0].format(z=8, x=135, y=91)).content == direct.content
    assert direct.content != service.get(f"{MAP}/tiles/return_level/8/135/91.png").content
    assert (about["bounds"], MARKUP in about["attribution"]) == ([9, 44.5, 11.5, 46], False)
    picture = lxml.etree.parse(io.BytesIO(service.get(f"{MAP}/tiles/scale/legend.svg").content))
    assert next(picture.iter("{*}text")).text == "Scale (mm)"


def test_the_layers_of_a_model_that_it_has_never_heard_of(tmp_path, monkeypatch, no_pictures):
    def fit(*arguments):
        fitted = site.fit(*arguments)

        def at_sites(extremes):
            layers = fitted.at_sites(extremes)
            tau = (layers["scale"] / 100).assign_attrs(long_name="Kendall's τ", units="1")
            return layers.assign(kendall_tau=tau)

        return replace(fitted, at_sites=at_sites)

    monkeypatch.setitem(MODELS, "site", replace(site := MODELS["site"], fit=fit))
    study = {"observations": {"path": save(cube(), tmp_path / "a.nc")}, "return_periods": 10}
    result = evgrid.run(study, tmp_path / "out")
    with in_process(result.path) as client:
        assert "Kendall's τ" in [x["long_name"] for x in client.get("/maps/study").json()["layers"]]
        assert_tile_shows_cells(client, "/maps/study", result, 6, 32, 22, "kendall_tau")


@given(st.integers(0, 5000), st.integers(0, 10**7))
def test_a_range_is_those_bytes(service, triangle_result, start, length):
    whole = (triangle_result.path / TIFF).read_bytes()
    spans = {f"{start}-{start + length}": whole[start : start + length + 1]}
    spans |= {f"{start}-": whole[start:], f"-{length + 1}": whole[-length - 1 :]}
    for span, expected in spans.items():
        answer = service.get(f"{MAP}/files/{TIFF}", headers={"Range": f"bytes={span}"})
        assert (answer.status_code, answer.content == expected) == (206, True)
        assert answer.headers["content-range"].endswith(f"/{len(whole)}")


def test_etags_and_conditional_requests(service, triangle_result):
    for path in (
        "",
        "/point?lon=10&lat=45",
        "/tiles/shape/0/0/0.png",
        "/stations",
        f"/files/{TIFF}",
    ):
        tag = service.get(MAP + path).headers["etag"]
        assert (
            service.get(MAP + path, headers={"If-None-Match": f'"x", W/{tag}'}).status_code == 304
        )
    url, size = f"{MAP}/files/{TIFF}", (triangle_result.path / TIFF).stat().st_size
    head = service.head(url).headers
    assert (head["content-length"], "<" in head["content-disposition"]) == (str(size), False)
    assert service.get(url, headers={"Range": "bytes=0-9", "If-Range": '"x"'}).status_code == 200
    assert service.get(url, headers={"Range": f"bytes={size}-"}).status_code == 416
    assert service.get(url, headers={"If-Match": '"x"'}).status_code == 412


def test_the_stac_item_is_valid_and_its_assets_are_served(service, triangle_result):
    item = service.get(f"{MAP}/stac").json()
    pystac.validation.validate_dict(item)
    for name, asset in item["assets"].items():
        inner = "/zarr.json" * name.endswith(".zarr")
        expected = (triangle_result.path / (name + inner)).read_bytes()
        assert service.get(asset["href"] + inner).content == expected


def test_links_follow_the_public_url(triangle_result):
    with in_process(triangle_result.path, public_url="https://example.org/maps/") as client:
        assert client.get("/maps").json()["maps"][0]["url"] == f"https://example.org/maps{MAP}"
        assert "/maps/openapi.json" in client.get("/docs").text
        assert client.get("/static/main.js").status_code == 200
