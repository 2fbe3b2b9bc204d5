"""The service in this process or in one of its own, and a result to serve."""

import io
import json
import re
from contextlib import contextmanager
from urllib.parse import quote

import geopandas as gpd
import httpx2
import numpy as np
import shapely
from fastapi.testclient import TestClient
from PIL import Image
from processes import wait_until
from pyproj import Transformer
from simulated import network

import evgrid
from evgrid_service.app import Settings, create_app

MARKUP = "<img src=x onerror=document.body.remove()>"
NAME = f"Río 50%/a?b {MARKUP}"
MAP = f"/maps/{quote(NAME, safe='')}"


def triangle(folder):
    """Wetter to the north, empty in the north-east, and far from any gauge in the south-west."""

    def named(stations, table):
        stations["name"] = MARKUP
        stations.loc[3, "station"], stations.loc[4, "station"] = "=1+1", "NA"
        table.columns = stations.station

    study = network(folder, edit=named)
    border = shapely.Polygon([(9, 44.5), (11.5, 44.5), (11, 45), (10, 46), (9, 46)])
    gpd.GeoSeries([border], crs=4326).to_file(folder / "border.geojson")
    study["grid"] = {"boundary": folder / "border.geojson", "resolution": 0.005}
    study["observations"]["credit"] = f"Simulated {MARKUP}"
    return evgrid.run(study | {"name": NAME}, folder / "out")


@contextmanager
def in_process(*folders, **settings):
    with TestClient(create_app(Settings(list(folders), **settings))) as client:
        yield client


def as_process(processes, *arguments, **variables):
    """The process, and a client of it."""
    process = processes.start("evgrid", "serve", *arguments, "--port", 0, **variables)
    return process, client_of(process)


def client_of(process):
    wait_until(lambda: "Serving at" in process.log.read_text() or process.poll() is not None)
    said = re.search(r'^{.*"Serving at .*', process.log.read_text(), re.MULTILINE)
    assert said, process.log.read_text()
    url = json.loads(said[0])["message"].split()[-1]
    return httpx2.Client(base_url=url, trust_env=False, timeout=60)


def pixels(answer):
    assert answer.headers["content-type"] == "image/png", answer.text
    return np.array(Image.open(io.BytesIO(answer.content)).convert("RGBA"))


def assert_tile_shows_cells(client, url, result, z, x, y, layer="return_level_upper"):
    """Each pixel has the legend's colour for the value that PROJ and rioxarray find under it."""
    tiles, period = f"{url}/tiles/{layer}", {"return_period": result.summary["return_periods"][0]}
    picture = pixels(client.get(f"{tiles}/{z}/{x}/{y}.png", params=period))
    classes = client.get(f"{tiles}/legend.json", params=period).json()["classes"]
    side, centres = 2 * 20037508.342789244, (np.arange(256) + 0.5) / 256
    places = np.meshgrid(((x + centres) / 2**z - 0.5) * side, (0.5 - (y + centres) / 2**z) * side)
    grid = result.grid.sel(period)[layer]
    east, north = Transformer.from_crs(3857, grid.rio.crs, always_xy=True).transform(*places)
    west = grid.rio.bounds()[0]
    east = (east - west) % 360 + west if grid.rio.crs.is_geographic else east
    column, row = np.floor(~grid.rio.transform() @ (east, north)).astype(int)
    inside = (row >= 0) & (row < grid.shape[0]) & (column >= 0) & (column < grid.shape[1])
    values = np.where(inside, grid.to_numpy()[row * inside, column * inside], np.nan)
    index = np.digitize(values, [each["upper"] for each in classes[:-1]])
    colours = np.array([[*bytes.fromhex(each["colour"][1:]), 255] for each in classes])
    np.testing.assert_array_equal(picture, colours[index] * np.isfinite(values)[..., None])
    assert len(np.unique(index[np.isfinite(values)])) > 1
