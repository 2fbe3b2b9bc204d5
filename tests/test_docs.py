"""The docs' examples work. Those of a model run beside its own tests, on their results."""

import re
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import typer
import yaml
from affine import Affine
from examples import DOCS, blocks, commands, run_examples
from simulated import write_raster

import evgrid
from evgrid.cli import app

PAGES = ["../README.md", *sorted(page.name for page in DOCS.glob("*.md"))]


def test_the_python_example_gives_the_simulated_truth():
    names = {}
    exec(blocks("python.md", "python")[0], names)
    truth = (4 + 2 * names["lon"]) * (np.log(365.25) + 4.6)
    for route in ("by_maxima", "by_peaks"):
        assert abs((names[route].return_level[:, 1] / truth).median() - 1) < 0.06
    assert abs(names["mean_rain"].prediction.mean() - 6) < 0.1


@pytest.mark.parametrize("page", PAGES)
def test_every_study_command_and_link_is_valid(page):
    for block in blocks(page, "yaml"):
        evgrid.check_study({"observations": {"path": "rain.csv"}} | yaml.safe_load(block))
    for verb, *arguments in commands(page):
        typer.main.get_command(app).commands[verb].make_context(verb, arguments)
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", (DOCS / page).read_text()):
        target = (DOCS / page).parent / name if name else DOCS / page
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else []
        anchors = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
        assert target.exists() and (not anchor or anchor in anchors), (name, anchor)


def test_a_first_map_and_what_follows_it(tmp_path, monkeypatch, cli, no_pictures):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("evgrid.spatial.grid._DEFAULT_CELLS_ACROSS", 30)
    rng, days = np.random.default_rng(0), pd.date_range("2013", "2025-12-31", name="date")
    rain = pd.DataFrame(rng.exponential(20, (len(days), 7)).round(1), days, list("abcdefg"))
    rain[:"2024"].to_csv("rain.csv")
    places = pd.DataFrame(rng.uniform([-0.9, 39.1], [-0.1, 39.9], (7, 2)), columns=["lon", "lat"])
    for name in ("stations.csv", "places.csv"):
        places.assign(station=rain.columns).to_csv(name, index=False)
    gpd.GeoSeries([shapely.box(-1, 39, 0, 40)], crs=4326).to_file("border.geojson")
    write_raster(
        "elevation.tif", rng.uniform(0, 900, (12, 12)), Affine(0.1, 0, -1.1, 0, -0.1, 40.1)
    )
    run_examples("first-map.md", cli, skip=["serve"], validate=["--folds", 2])
    run_examples("results.md", cli)
    assert {"levels.gpkg", "levels.nc", "upper.asc"} <= {file.name for file in tmp_path.iterdir()}
    assert Path("result/validation.html").is_file()
    Path("downloads").mkdir()
    rain[:"2024"].stack().rename_axis(["date", "station"]).rename("precip_mm").to_csv(
        "downloads/a.csv"
    )
    rain["2025":].to_excel("rain-2025.xlsx")
    run_examples("input.md", cli)
