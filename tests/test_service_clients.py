"""A real `evgrid serve`, as GDAL, Schemathesis and Chromium use it."""

import json
import shutil
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest
import rasterio
import xarray as xr
from playwright.sync_api import expect
from processes import wait_until
from serving import MAP, MARKUP, NAME

SCHEMATHESIS = """
[[operations]]
include-path-regex = "^/maps/"
parameters = { "path.id" = "study", "path.layer" = "return_level" }

[[operations]]
include-path-regex = "^/jobs"
headers = { Authorization = "Bearer t" }
"""


def address(page):
    return {key: value for key, (value,) in parse_qs(urlsplit(page.url).fragment).items()}


def test_gdal_and_xarray_open_the_downloads(live, triangle_result):
    assert live.url.startswith("http://127.0.0.1:")
    with (
        rasterio.Env(GDAL_HTTP_PROXY="", GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"),
        rasterio.open(f"{live.url}{MAP}/files/geotiff/return_level_100y.tif") as file,
    ):
        np.testing.assert_array_equal(file.read(3), triangle_result.grid.return_level_upper[1])
    lines = [json.loads(line) for line in live.log.read_text().splitlines()]
    assert 206 in [line["status"] for line in lines if line["message"] == "Request"]
    grid = xr.open_zarr(f"{live.url}{MAP}/files/result.zarr", group="grid")
    np.testing.assert_array_equal(grid["scale"], triangle_result.grid["scale"])


def test_schemathesis_finds_no_5xx_and_no_answer_unlike_its_schema(live, processes):
    (processes.folder / "schemathesis.toml").write_text(SCHEMATHESIS)
    checks = "not_a_server_error,status_code_conformance,response_schema_conformance"
    options = (
        "--checks",
        checks,
        "--max-examples",
        15,
        "--seed",
        1,
        "--generation-database",
        "none",
    )
    said = processes.finish(
        "schemathesis", "run", f"{live.url}/openapi.json", *options, NO_PROXY="127.0.0.1"
    )
    assert "Tested: 20" in said


def test_a_click_gives_the_curve_and_its_table_and_the_view_is_in_the_url(page, live):
    page.goto(f"{live.url}/#view=9,10.3,45.3")
    expect(page.locator("h1")).to_have_text(NAME)
    expect(page.locator("#legend figcaption")).to_have_text("Return level, 100 years (mm)")
    page.locator("#gauges").uncheck()
    page.locator("#layer").select_option("return_level_sd")
    page.locator("#period").select_option("10")
    expect(page.locator("#legend figcaption")).to_contain_text(
        "deviation of the return level, 10 y"
    )
    for tiles in (".values img[src*='return_level_sd'][src*='period=10']", ".caution img"):
        expect(page.locator(f"{tiles}.leaflet-tile-loaded").first).to_be_visible()
    page.locator("#map").click()
    expect(page.locator("#answer svg polygon.band")).to_be_visible()
    page.wait_for_url("**point=*")
    lon, lat = map(float, address(page)["point"].split(","))
    assert (lon, lat) == pytest.approx((10.3, 45.3), abs=0.01)
    asked = f"{MAP}/point?lon={lon}&lat={lat}"
    level = f"{live.get(asked).json()['levels'][0]['return_level']:#.3g}".rstrip(".")
    with page.expect_download() as download:
        page.get_by_text("Download this table").click()
    assert download.value.path().read_text() == live.get(f"{asked}&format=csv").text
    page.reload()
    expect(page.locator("tr.chosen td").first).to_have_text(level)
    expect(page.locator("#layer")).to_have_value("return_level_sd")
    expect(page.locator("#gauges")).not_to_be_checked()
    page.locator("#value").fill(level.replace(".", ","))
    page.keyboard.press("Enter")
    expect(page.locator("#rare")).to_contain_text(f"{level} mm has a return period of")

    (live.own / "result.zarr/zarr.json").touch()
    page.locator("#period").select_option("100")
    expect(page.get_by_role("alert")).to_contain_text("This map was replaced")
    expect(page.locator("#legend figcaption")).to_contain_text("100 years")


def test_by_keyboard_on_a_phone_with_markup_as_text(page, live):
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(f"{live.url}/#view=9,9.1,44.6")
    expect(page.locator("#gauge option")).to_have_count(26)
    for _ in range(6):
        page.keyboard.press("Tab")
    expect(page.locator("#map")).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.locator(".doubt")).to_contain_text("extrapolated")
    page.locator("#gauge").focus()
    page.keyboard.press("ArrowDown")
    expect(page.locator("#answer h2")).to_contain_text(MARKUP)
    expect(page.locator("#answer circle.observed")).to_have_count(25)
    page.locator("#lon").fill("11.4")
    page.locator("#lat").fill("45.9")
    page.keyboard.press("Enter")
    expect(page.locator("#answer")).to_contain_text("outside the mapped area")
    expect(page.locator("img[src=x]")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.locator("#map-choice").select_option("study")
    expect(page.locator("h1")).to_have_text("study")
    expect(page.locator("#gauge")).to_be_hidden()


def test_the_api_s_docs_need_no_internet(page, live):
    page.goto(f"{live.url}/docs")
    expect(page.get_by_text("/statistics")).to_be_visible()


def test_a_drought_s_forecast_is_shown_at_a_place(page, live):
    archive = Path(__file__).with_name("released") / "drought-0.8.tar.xz"
    shutil.unpack_archive(archive, live.own.parent / ".drought", filter="data")
    served = (live.own.parent / ".drought/result").rename(live.own.parent / "droughts")
    try:
        wait_until(lambda: live.get("/maps/droughts").is_success)
        page.goto(f"{live.url}/#map=droughts&layer=drought_state&point=10.5,45.5")
        expect(page.locator("#forecast")).to_contain_text("in 1983-05: drought. Months so far")
        expect(page.locator("#legend")).to_contain_text("indeterminate")
        page.locator("#variable").select_option("deficit")
        expect(page.locator("#answer caption")).to_contain_text("deficit in mm month")
        expect(page.locator("#problem")).to_be_hidden()
    finally:
        shutil.rmtree(served)


def test_two_variables_show_their_joint_curves_over_the_storms(page, live):
    shutil.unpack_archive(
        Path(__file__).with_name("released") / "joint-0.7.tar.xz",
        live.own.parent / ".joint",
        filter="data",
    )
    served = (live.own.parent / ".joint/bivariate").rename(live.own.parent / "waves")
    try:
        wait_until(lambda: live.get("/maps/waves").is_success)
        page.goto(f"{live.url}/#map=waves&station=a")
        expect(page.locator("#joint polyline.line")).to_have_count(2)
        storms = live.get("/maps/waves/joint/curves?station=a").json()["observed"]
        expect(page.locator("#joint circle.observed, #joint circle.calm")).to_have_count(
            len(storms)
        )
        page.locator("#variable").select_option("wspd")
        expect(page.locator("#legend figcaption")).to_contain_text("wspd (m s-1)")
        expect(page.locator("#answer caption")).to_contain_text("wspd in m s-1")
        page.locator("#first").fill("5")
        page.locator("#second").fill("18")
        page.get_by_text("How rare together?").click()
        events = live.get("/maps/waves/joint/periods?station=a&first=5&second=18").json()["events"]
        expect(page.locator("#rare-pair")).to_contain_text(
            f"together once in {events[3]['return_period']:#.3g}"
        )
    finally:
        shutil.rmtree(served)
