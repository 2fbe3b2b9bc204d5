"""The GHCN-Daily stations of a country or a box, from NOAA's server."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import date
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from evgrid.catalog import catalog_entry
from evgrid.cluster.runner import Runner
from evgrid.downloads.borders import country_of, gauged_parts
from evgrid.downloads.cache import Cache, NotOnServer
from evgrid.downloads.country_codes import noaa_country
from evgrid.errors import InputError, listing
from evgrid.fingerprints import fingerprint
from evgrid.ingest.ledger import Ledger, Origin
from evgrid.ingest.readers.ghcn import FIELDS
from evgrid.ingest.readings import Request
from evgrid.ingest.tables.fixed import fixed_tables
from evgrid.ingest.tables.unpacking import documents
from evgrid.storage import Location
from evgrid.study import Study

MAX_STATIONS = 20_000
_LEAST_YEARS = 10
_AT_ONCE = 4
_STATION_FOLDERS = ("by_station", "csv.gz/by_station")  # NOAA's own, and its mirror's on AWS
_STATIONS_TRIED = 20
_INVENTORY = {"id": (0, 11), "lat": (12, 20), "lon": (21, 30), "first": (36, 40), "last": (41, 45)}


def fetch_ghcn(study: Study, runner: Runner, notes: list[str]) -> None:
    source = study.observations
    if not (source.country or source.box):
        raise InputError(
            f"Dataset '{source.dataset}' needs `country`, such as Portugal, or `box`: [west, "
            "south, east, north] in degrees. Add one under `observations`."
        )
    if source.has_two:
        raise InputError(f"Dataset '{source.dataset}' is fetched for one `variable`. Give one.")
    entry = catalog_entry(str(source.dataset))
    cache = Cache("ghcn-daily", os.environ.get("EVGRID_GHCN_URL") or entry.download or "")
    element, _ = Request(source.series(0), Ledger()).choose(Origin("GHCN-Daily"), FIELDS)
    with runner.stage("Fetching the lists", 3) as advance:
        code, name = _country(source.country, cache) if source.country else ("", "")
        advance()
        chosen = _chosen(_inventory(cache.get("ghcnd-inventory.txt"), code, element), study, name)
        advance()
        station_list = cache.get("ghcnd-stations.txt")
    lon, lat = chosen["lon"].to_numpy(), chosen["lat"].to_numpy()
    country = country_of(lon, lat) if code else None
    runner.say(f"GHCN-Daily has {len(chosen):,} long records of {element} in {name or 'the box'}.")
    files = _station_files(list(chosen["id"]), cache, runner, notes)
    folder = cache.folder / "selections" / fingerprint([f.name for f in files], source.box, code)
    for path in (*files, station_list):
        _link(path, folder / path.name)
    if country and not study.grid.boundary:
        border = gauged_parts(country, lon, lat)
        border = border.intersection(_box(source.box)) if source.box else border
        if border.area:
            target = Location.of(folder.with_suffix(".geojson"))
            if not target.exists():
                target.write(shapely.to_geojson(border).encode())
            study.grid.boundary = target.url
    if cache.stale:
        notes.append(
            f"{cache.url} failed or refused, so {len(cache.stale):,} older copies were used."
        )
    source.path, source.dataset, source.country, source.box = str(folder), None, None, None


def _country(wanted: str, cache: Cache) -> tuple[str, str]:
    return noaa_country(wanted, cache.get("ghcnd-countries.txt").read_text("utf-8", "replace"))


def _inventory(path: Path, code: str, element: str) -> pd.DataFrame:
    def wanted(line: str) -> bool:
        return line.startswith(code) and line[31:35] == element

    frames = [pd.DataFrame(columns=list(_INVENTORY))]
    for document in documents(path, None, Ledger()):
        for table in fixed_tables(document, _INVENTORY, (45, 45), wanted):
            numbers = {key: table.numbers(table.need(key)) for key in table.names[1:]}
            frames.append(pd.DataFrame({"id": table.column(0).strings(), **numbers}))
    whole = pd.concat(frames[1:] or frames)
    return whole[
        whole["id"].str.fullmatch(r"[-\w]{11}").astype(bool)
    ]  # an id becomes a file's name


def _box(box: list[float]) -> shapely.Geometry:
    west, south, east, north = box
    if west <= east:
        return shapely.box(west, south, east, north)
    return shapely.box(west, south, 180, north) | shapely.box(-180, south, east, north)


def _chosen(stations: pd.DataFrame, study: Study, country: str) -> pd.DataFrame:
    box, period = study.observations.box, study.events.period
    ends = (period.start, period.end) if period else (None, None)
    start, end = (when.year if isinstance(when, date) else when for when in ends)
    years = (
        np.minimum(stations["last"], end or 9999) - np.maximum(stations["first"], start or 0) + 1
    )
    least = study.events.min_years or _LEAST_YEARS
    stations = stations[years >= least]
    if box:
        lon, lat = (stations[axis].to_numpy(float) for axis in ("lon", "lat"))
        stations = stations[shapely.intersects_xy(_box(box), lon, lat)]
    where = " and ".join(filter(None, [country, f"the box {box}" if box else ""]))
    if stations.empty:
        raise InputError(
            f"GHCN-Daily has no record of {least:g} years in {where}. A box is [west, south, east, "
            "north]; widen it or `events.period`, or lower `events.min_years`."
        )
    if len(stations) > MAX_STATIONS:
        raise InputError(
            f"GHCN-Daily has {len(stations):,} stations in {where}, over the limit of "
            f"{MAX_STATIONS:,}. Add a `box`, or raise `events.min_years`."
        )
    return stations


def _station_folder(ids: list[str], cache: Cache) -> str:
    """Find which layout the server has, from the first station that it holds."""
    if known := [folder for folder in _STATION_FOLDERS if (cache.folder / folder).exists()]:
        return known[0]
    for station, folder in product(ids[:: len(ids) // _STATIONS_TRIED + 1], _STATION_FOLDERS):
        with suppress(NotOnServer):
            cache.get(f"{folder}/{station}.csv.gz")
            return folder
    raise InputError(
        f"{cache.url} gives no station's file under {' or '.join(_STATION_FOLDERS)}. Check the "
        "address (EVGRID_GHCN_URL)."
    )


def _station_files(ids: list[str], cache: Cache, runner: Runner, notes: list[str]) -> list[Path]:
    folder = _station_folder(ids, cache)

    def fetch(station: str) -> Path | None:
        try:
            return cache.get(f"{folder}/{station}.csv.gz")
        except NotOnServer:
            return None
        finally:
            advance()

    with runner.stage("Fetching stations", len(ids)) as advance:
        pool = ThreadPoolExecutor(_AT_ONCE)
        try:
            files = list(pool.map(fetch, ids))
        finally:
            pool.shutdown(cancel_futures=True)
    if absent := [station for station, file in zip(ids, files, strict=True) if not file]:
        if len(absent) == len(ids):
            raise InputError(f"{cache.url}/{folder} has none of the files. Check the address.")
        notes.append(f"GHCN-Daily lists {listing(absent)}, but the server has no file for them.")
    return [file for file in files if file]


def _link(path: Path, target: Path) -> None:
    """Untouched if it is current, so that an interrupted run still resumes."""
    if not target.exists() or target.stat().st_mtime < path.stat().st_mtime:
        Location.of(path).copy_to(Location.of(target))
