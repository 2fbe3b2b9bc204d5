"""The catalog's GHCN-Daily entry, against a local server with NOAA's layout and simulated rain."""

import gzip
import threading
import time
from collections import Counter
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest
import yaml
from test_docs import DOCS

import evgrid
from evgrid.downloads.country_codes import noaa_country
from evgrid.study_files import load_study

DAYS = pd.date_range("1991", "2010-12-31").strftime("%Y%m%d")
PLACES = {f"PO0000000{i:02}": (-8.6 + 0.35 * (i % 4), 37.6 + 0.4 * i) for i in range(10)}
PLACES |= {"SP000000001": (-3.7, 40.4), "ES000000001": (-89.1, 13.7), "PO000000099": (-8, 39)}


def site():
    files = {"ghcnd-countries.txt": "ES El Salvador\nPO Portugal\nSP Spain\n"}
    heads = {name: f"{name} {lat:8.4f} {lon:9.4f}" for name, (lon, lat) in PLACES.items()}
    files["ghcnd-stations.txt"] = "".join(
        f"{head} {100:6.1f}    {'TOWN':44}\n" for head in heads.values()
    )
    files["ghcnd-inventory.txt"] = "".join(
        f"{head} {element} {2009 if name.endswith('99') else 1991} 2010\n"
        for name, head in heads.items()
        for element in ("TMAX", "PRCP")
    )
    files = {f"/{name}": text.encode() for name, text in files.items()}
    for seed, name in enumerate(PLACES):
        tenths = np.maximum(np.random.default_rng(seed).exponential(100, len(DAYS)) - 100, 0)
        rows = (
            f"{name},{day},PRCP,{value:.0f},,,E,\n" for day, value in zip(DAYS, tenths, strict=True)
        )
        files[f"/by_station/{name}.csv.gz"] = gzip.compress("".join(rows).encode())
    return files


FILES = site()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked[self.path] += 1
        faults = self.server.faults.get(self.path) or self.server.faults.get("*", [])[:]
        name = self.path.replace(self.server.stations, "/by_station", 1)
        is_held = name in FILES and ("by_station" not in name or self.server.stations in self.path)
        content = FILES[name] if is_held else b""
        fault = faults.pop(0) if faults else None if is_held else 404
        fault, wait = fault if isinstance(fault, tuple) else (fault, None)
        code = (
            fault if isinstance(fault, int) else 304 if self.headers["If-Modified-Since"] else 200
        )
        self.send_response(code)
        self.send_header("Content-Length", len(content) if code == 200 else 0)
        if wait:
            self.send_header("Retry-After", wait)
        self.end_headers()
        if code == 200:
            self.wfile.write(content[:99] if fault == "cut" else content)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path, no_pictures):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.faults = Counter(), {}
        server.stations = "/by_station"
        monkeypatch.setenv("EVGRID_GHCN_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("EVGRID_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr("evgrid.downloads.cache.WAITS", (0, 0))
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()


def run(folder, **observations):
    study = {"observations": {"dataset": "ghcn-daily"} | observations, "model": {"kind": "site"}}
    return evgrid.run(study, folder / "out")


def test_the_documented_study_maps_a_country_through_faults(tmp_path, server):
    server.faults = {
        "/by_station/PO000000001.csv.gz": [503, "cut"],
        "/by_station/PO000000002.csv.gz": [404],
    }
    study = yaml.safe_load((DOCS / "ghcn.md").read_text().split("```")[1].removeprefix("yaml"))
    result = evgrid.run(study | {"grid": {"resolution": 0.1}}, tmp_path / "out")
    assert result.summary["n_sites"] == 9
    assert any("lists PO000000002" in warning for warning in result.summary["warnings"])
    levels = result.query([-8.2, -6.5], [39.5, 38.5]).query("return_period == 10")
    assert levels.status.iloc[1] == "outside_boundary"  # Spain
    assert levels.return_level.iloc[0] == pytest.approx(10 * (np.log(365.25) + 2.25 - 1), rel=0.06)
    assert "NOAA" in result.summary["credit"]


def test_the_cache_serves_again_and_when_the_server_is_down(tmp_path, server, monkeypatch):
    box = [-9, 37, -7, 38.5]
    assert run(tmp_path, box=box).summary["n_sites"] == 3
    run(tmp_path, box=box)
    assert set(server.asked.values()) == {1}
    monkeypatch.setattr("evgrid.downloads.cache.FRESH_SECONDS", 0)
    assert not any("older copies" in note for note in run(tmp_path, box=box).summary["warnings"])
    assert set(server.asked.values()) == {2}
    server.faults = {"*": [503]}
    assert any("older copies" in note for note in run(tmp_path, box=box).summary["warnings"])
    with pytest.raises(evgrid.InputError, match=r"cannot be fetched \(HTTP 503\)"):
        run(tmp_path, country="Spain")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "needs `country`"),
        ({"country": "Portugall"}, "Did you mean 'Portugal'"),
        ({"country": "ES"}, "Spain in ISO's codes, but El Salvador"),
        ({"box": [10, 10, 11, 11]}, "no record of 10 years"),
        ({"box": [0, 50, 5, 40]}, "west, south, east, north"),
        ({"country": "PT", "variable": "wind_speed"}, "no record of 10 years in Portugal"),
    ],
)
def test_what_cannot_be_fetched_is_explained(tmp_path, server, settings, message):
    with pytest.raises(evgrid.InputError, match=message):
        run(tmp_path, **settings)
    assert not any("by_station" in path for path in server.asked)


LISTED = """BF Bahamas, The
BM Burma
CF Congo (Brazzaville)
CG Congo (Kinshasa)
EZ Czech Republic
GQ Guam [United States]
IV Cote D'Ivoire
KN Korea, North
KS Korea, South
NO Norway
RE Reunion [France]
TU Turkey
UK United Kingdom
US United States
"""


@pytest.mark.parametrize(
    ("code", "names"),
    [
        ("KS", ["South Korea", "Korea, South", "Republic of Korea", "KR", "ks"]),
        ("EZ", ["Czechia", "CZ"]),
        ("BM", ["Myanmar", "MM", "burma"]),
        ("BF", ["The Bahamas", "BS"]),
        ("CG", ["DR Congo", "CD"]),
        ("IV", ["Côte d’Ivoire", "Ivory Coast", "CI"]),
        ("TU", ["Türkiye", "TR"]),
        ("US", ["USA", "US"]),
        ("RE", ["Réunion", "RE"]),
        ("NO", ["NO"]),
    ],
)
def test_countries_go_by_old_and_new_names_and_by_either_code(code, names):
    assert {noaa_country(name, LISTED)[0] for name in names} == {code}


def test_no_is_norway_and_a_padded_id_is_not_octal(tmp_path):
    text = "observations: {dataset: ghcn-daily, country: NO, only: [0123]}\n"
    (path := tmp_path / "study.yaml").write_text(text + "grid: {world_elevation: no}")
    study = load_study(path)
    assert (study.observations.country, study.observations.only) == ("NO", ["0123"])
    assert study.grid.world_elevation is False
    assert load_study(yaml.safe_load(text)).observations.country == "NO"


@pytest.mark.parametrize("as_date", [False, True])
def test_the_wait_that_the_server_asks_for_is_kept(tmp_path, server, as_date):
    began = time.time()
    server.faults = {"/ghcnd-countries.txt": [(429, formatdate(began + 3) if as_date else "2")]}
    with pytest.raises(evgrid.InputError, match="not in GHCN-Daily"):
        run(tmp_path, country="Atlantis")
    assert time.time() - began >= 2
    server.faults = {"*": [(503, "3600")]}
    with pytest.raises(evgrid.InputError, match="asks to wait 60 minutes"):
        run(tmp_path, country="Portugal")
    assert server.asked["/ghcnd-inventory.txt"] == 1


def test_the_mirror_on_aws_and_a_refusal_of_what_is_cached(tmp_path, server, monkeypatch):
    server.stations = "/csv.gz/by_station"
    first = run(tmp_path, country="Portugal").sites.load()
    assert first.sizes["site"] == 10
    monkeypatch.setattr("evgrid.downloads.cache.FRESH_SECONDS", 0)
    server.faults = {"*": [403]}
    again = run(tmp_path, country="Portugal")
    assert again.sites.equals(first)
    assert any("older copies" in note for note in again.summary["warnings"])
    with pytest.raises(evgrid.InputError, match="answers 403"):
        run(tmp_path, country="Spain")
