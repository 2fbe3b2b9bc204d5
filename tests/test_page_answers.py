"""The page shows no answer but that of the place, the values and the layer that are named."""

import io
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from playwright.sync_api import expect
from processes import wait_until
from serving import MAP

import evgrid


@contextmanager
def served(live, folder, name):
    copy = shutil.copytree(folder, live.own.parent / ".copy").rename(live.own.parent / name)
    try:
        wait_until(lambda: live.get(f"/maps/{name}").is_success)
        yield
    finally:
        shutil.rmtree(copy)


def test_a_reloaded_report_keeps_its_styles(page, live):
    page.goto(f"{live.url}{MAP}/files/report.html")
    font = page.evaluate("getComputedStyle(document.body).fontFamily")
    page.reload()
    assert page.evaluate("getComputedStyle(document.body).fontFamily") == font
    first = live.get(f"{MAP}/files/report.html")
    again = live.get(f"{MAP}/files/report.html", headers={"If-None-Match": first.headers["etag"]})
    assert again.status_code == 304
    assert again.headers["content-security-policy"] == first.headers["content-security-policy"]


def test_the_geotiff_of_a_layer_shows_that_layer(page, live, triangle_result):
    for layer in ("return_level", "return_level_upper", "scale_sd"):
        page.goto(f"{live.url}/#layer={layer}&period=10")
        page.reload()
        page.locator("details:has(#links) summary").click()
        with page.expect_download() as download:
            page.get_by_text("This layer as a GeoTIFF").click()
        expected = triangle_result.grid.sel(return_period=10)[layer]
        with rasterio.open(io.BytesIO(download.value.path().read_bytes())) as file:
            assert np.array_equal(file.read(1), expected, equal_nan=True)
            assert file.transform.almost_equals(expected.rio.transform())


def test_an_answer_names_its_place_and_goes_when_that_or_the_value_changes(page, live):
    page.goto(f"{live.url}/#point=10.2,45.3")
    held, rare, value = [], page.locator("#rare"), page.locator("#value")

    def ask(text):
        value.fill(text)
        page.get_by_text("How rare is it?").click()

    ask("80")
    expect(rare).to_contain_text("At 45.3° N, 10.2° E: 80 mm has a return period")
    value.fill("81")
    expect(rare).to_be_empty()
    ask("much")
    expect(page.get_by_role("alert")).to_contain_text("cannot be read")
    expect(rare).to_be_empty()

    page.route("**/point?*", lambda route: held.append(route))
    ask("90")
    expect(rare).to_have_text("Loading…")
    page.locator("#lon").fill("10.1")
    page.keyboard.press("Enter")
    expect(page.locator("#answer")).to_have_text("Loading 45.3° N, 10.1° E…")
    expect(page.locator("#rarity")).to_be_hidden()
    while len(held) < 2:
        page.wait_for_timeout(20)
    held[1].continue_()
    expect(page.locator("#answer h2")).to_have_text("45.3° N, 10.1° E")
    with page.expect_response("**value=90*"):
        held[0].continue_()
    page.wait_for_timeout(200)
    expect(rare).to_be_empty()


def test_asking_how_rare_does_not_lose_the_joint_curves(page, live, tmp_path):
    archive = Path(__file__).with_name("released") / "joint-0.7.tar.xz"
    shutil.unpack_archive(archive, tmp_path, filter="data")
    held = []
    with served(live, tmp_path / "bivariate", "waves"):
        page.route("**/joint/curves?*", lambda route: held.append(route))
        page.goto(f"{live.url}/#map=waves&station=a")
        expect(page.locator("#joint")).to_have_text("Loading the joint curves…")
        page.locator("#value").fill("6")
        page.keyboard.press("Enter")
        expect(page.locator("#rare")).to_contain_text("6 m of")
        held[0].continue_()
        expect(page.locator("#joint polyline.line")).to_have_count(2)


def test_a_gauge_shows_its_own_forecast_and_not_a_neighbours(
    page, live, shared, tmp_path, monkeypatch, no_pictures
):
    monkeypatch.setenv("EVGRID_DATA", str(shared / "data"))
    study = {"name": "dry", "observations": {"dataset": "spain"}, "events": {"kind": "droughts"}}
    result = evgrid.run(study | {"grid": {"resolution": 0.25}}, tmp_path / "out")
    sites = pd.read_csv(result.path / "sites.csv", dtype={"station": str}, index_col="station")
    with served(live, result.path, "dry"):
        features = live.get("/maps/dry/stations").json()["features"]
        own = {f["properties"]["station"]: f["properties"]["layers"] for f in features}
        assert {k: v["drought_state"] for k, v in own.items()} == sites["drought_state"].to_dict()
        cell = result.query(*sites.loc["2465A", ["lon", "lat"]], layers=["drought_state"])
        state = sites["drought_state"]["2465A"]
        assert cell["drought_state"][0] != state
        page.goto(f"{live.url}/#map=dry&station=2465A")
        expect(page.locator("#forecast")).to_contain_text(f": {state.replace('_', ' ')}.")
        expect(page.locator("#forecast")).not_to_contain_text("Months")
