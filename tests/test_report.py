"""The report and its warnings, with the page read by a real browser."""

import shutil
import subprocess

import lxml.html
import numpy as np
import pandas as pd
import pytest
from simulated import network

import evgrid

MARKUP = "<script>document.body.remove()</script><img src=x>"


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    def troubled(stations, table):
        stations["name"] = MARKUP
        stations.loc[4, "station"] = "=<i>4"
        table.columns = stations.station
        table.iloc[:, 0] *= np.linspace(0.5, 1.6, len(table))
        table.iloc[:, 1] *= 10
        table.iloc[12:, 2] = table.iloc[3:, 3] = np.nan

    folder = tmp_path_factory.mktemp("report")
    study = network(folder, edit=troubled) | {"name": MARKUP}
    study["observations"]["credit"] = f"Simulated {MARKUP}"
    return evgrid.run(study, folder / "out")


def test_a_trend_a_faulty_gauge_and_a_short_record_are_named(result):
    warnings = " ".join(result.summary["warnings"])
    assert "have a trend at 1 of 24 stations tested (000): rising at 1" in warnings
    assert "At odds with their neighbours: 001 (high extremes)" in warnings
    assert "(002) have short records" in warnings
    table = pd.read_csv(result.path / "diagnostics.csv", dtype={"station": str})
    assert list(table.station[table.trend_q < 0.05]) == ["000"]
    assert "'=<i>4" in set(table.station)
    assert (table.site_return_level_100y_profile_lower < table.site_return_level_100y).sum() > 20


def test_a_browser_shows_every_part_and_users_text_as_text(result, tmp_path, chromium):
    alone = shutil.copy(result.path / "report.html", tmp_path)
    offline = ("--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking")
    options = ("--headless", "--no-sandbox", f"--user-data-dir={tmp_path}/profile", *offline)
    command = (chromium, *options, "--enable-logging=stderr", "--dump-dom", f"file://{alone}")
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    assert "CONSOLE" not in shown.stderr
    page = lxml.html.fromstring(shown.stdout)
    assert page.findtext(".//h1") == MARKUP
    assert not page.xpath("//script | //summary//i")
    assert [source[:22] for source in page.xpath("//@src")] == ["data:image/png;base64,"] * 5
    assert set(page.xpath("//nav/a/@href")) == {f"#{name}" for name in page.xpath("//h2/@id")}
    panels = page.find_class("site")
    assert [len(panel.findall(".//svg")) for panel in panels[:5]] == [6, 6, 6, 0, 6]
    assert "trend" in [flag.text for flag in panels[0].find_class("flag")]
    assert f"{result.sites.return_level[1, 1]:,.0f} mm" in panels[1].find("summary").text_content()
    assert not any("nan" in path or "inf" in path for path in page.xpath("//path/@d"))


def test_mexico_city_s_carbon_monoxide_is_falling(shared, tmp_path, no_pictures):
    folder = shared / "data/mexico-city-co"
    source = {"path": folder / "co_hourly.csv.gz", "stations": folder / "stations.csv"}
    study = {"observations": source | {"units": "ppm", "missing": -99}, "events": {"block": "1mo"}}
    warnings = evgrid.run(study | {"grid": {"resolution": 0.05}}, tmp_path).summary["warnings"]
    assert any("have a trend" in note and "fall" in note for note in warnings)
