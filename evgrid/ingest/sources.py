"""Which files a study's observations are, and whether they are gridded."""

import re
from collections.abc import Iterable
from functools import partial
from pathlib import PurePosixPath

import xarray as xr

from evgrid.errors import InputError
from evgrid.formats import is_zarr
from evgrid.ingest.cubes.files import CUBE_SUFFIXES, format_of, opened
from evgrid.ingest.cubes.name_dates import date_in
from evgrid.ingest.cubes.packed import Packed, zip_members
from evgrid.ingest.cubes.rasters import RASTER_SUFFIXES
from evgrid.ingest.tables.unpacking import MAX_MEMBERS, is_hidden, may_hold_records
from evgrid.storage import Location
from evgrid.study import Files, Study

VECTOR_SUFFIXES = (".geojson", ".gpkg", ".shp")
_NO_TABLES = (*VECTOR_SUFFIXES, *RASTER_SUFFIXES, ".hdr", ".stx", ".idx")
_TABLE_SUFFIXES = (".csv", ".csv.gz", ".tsv", ".xlsx", ".xls", ".ods", ".parquet", ".dly", ".nc")
SITE_DIMENSIONS = {"station", "stations", "site", "sites", "location", "locations", "gauge"}


def source_files(source: Files) -> list[Location]:
    """The files that the paths, globs and folders name, without the station table."""
    files: list[Location] = []
    stations = Location.of(source.stations) if source.stations else None
    for pattern in map(Location.of, source.paths):
        with pattern.reaching():
            named = pattern.exists() or is_zarr(pattern)  # a web server shows no folders
            matches = [pattern] if named else pattern.matching()
            matches = [file for match in matches for file in _within(match)]
        others = [file for file in matches if not (stations and file.is_within(stations))]
        matches = others if others or not named else matches
        if not matches:
            also = ", and your credentials" if pattern.is_remote else ""
            problem = "holds no file of records" if named else "no such file"
            raise InputError(f"{pattern}: {problem}. Check the path{also}.")
        files += matches
    return [file for each in dict.fromkeys(files) for file in _unpacked_grids(each)]


def _unpacked_grids(location: Location) -> list[Location]:
    """List the gridded files in a zip or a gzip, or else the location itself.

    Tables are unpacked as they are read. The Climate Data Store may name a zip `.nc`.
    """
    name = location.name.lower()
    if name.endswith(".gz") and name[:-3].endswith((*CUBE_SUFFIXES, ".tif", ".tiff")):
        return [Packed.within(location)]
    if not (name.endswith(".zip") or (name.endswith(CUBE_SUFFIXES) and not location.is_remote)):
        return [location]
    with location.reaching():
        members = zip_members(location) if location.is_file() else []
    grids = [member for member in members if member.lower().endswith(CUBE_SUFFIXES)]
    grids = grids or _stack_among(members, least=1)
    return [Packed.within(location, member) for member in grids] or [location]


def _stack_among(names: list[str], least: int = 3) -> list[str]:
    """Beside tables, dated rasters are covariates; but PRISM lists its gauges beside each."""
    tables = (name for name in names if not name.endswith(".stn.csv"))
    has_tables = any(name.lower().endswith(_TABLE_SUFFIXES) for name in tables)
    return [] if has_tables else dated_rasters(names, least)


def dated_rasters(names: Iterable[str], least: int = 3) -> list[str]:
    """List the rasters whose names differ only in their digits, if those hold different dates."""
    stacks: dict[str, list[str]] = {}
    for name in names:
        own = PurePosixPath(name).name
        if own.lower().removesuffix(".gz").endswith(RASTER_SUFFIXES) and date_in(own):
            stacks.setdefault(re.sub(r"\d|stable|provisional|early", "", own), []).append(name)
    return [name for stack in stacks.values() if len(stack) >= least for name in stack]


def _within(location: Location) -> list[Location]:
    """Itself, unless it is a folder. A store in a folder counts only if nothing else does."""
    if location.is_file() or is_zarr(location) or location.url.startswith("http"):
        return [location]
    names = sorted(location.files())
    roots = [name for name in names if name.endswith(("/zarr.json", "/.zgroup"))]
    stores = {name.rpartition("/")[0] + "/" for name in roots}
    results = {store.removesuffix("result.zarr/") for store in stores} - {""}
    apart = tuple(stores | results)
    names = [name for name in names if not name.startswith(apart)]
    stack = _stack_among([name for name in names if not is_hidden(PurePosixPath(name))])
    names = [n for n in names if may_hold_records(PurePosixPath(n), partial(_start, location, n))]
    tables = [name for name in names if not name.lower().endswith(_NO_TABLES)]
    if stack:
        names = stack
    elif not tables:
        names = sorted(s[:-1] for s in stores if s.count("/") == 1 and s != "result.zarr/") or names
    elif all(name.lower().endswith(CUBE_SUFFIXES) for name in tables):
        names = tables
    else:
        names = [name for name in names if not name.lower().endswith(RASTER_SUFFIXES[:3])]
    if len(names) > MAX_MEMBERS:
        raise InputError(f"{location}: over the limit of {MAX_MEMBERS:,} files. Give fewer.")
    return [location / name for name in names]


def _start(folder: Location, name: str) -> bytes:
    return (folder / name).read(0, 1024)


def other_inputs(study: Study) -> list[Location]:
    """The station table, the boundary and the rasters, which must exist."""
    rasters = [product.path for product in study.grid.products().values()]
    names = [study.observations.stations, study.grid.boundary, *rasters]
    inputs = [Location.of(name) for name in names if name]
    for location in inputs:
        with location.reaching():
            if not location.exists():
                raise InputError(
                    f"{location}: no such file. Paths in a study are relative to the study."
                )
    return inputs


def holds_stations(dataset: xr.Dataset) -> bool:
    from evgrid.ingest.cubes.axes import lies_at_points  # tables need none of its slow imports

    roles = {str(variable.attrs.get("cf_role")) for variable in dataset.variables.values()}
    declared = str(dataset.attrs.get("featureType", "")).lower() == "timeseries"
    has_sites = not SITE_DIMENSIONS.isdisjoint(dataset.dims)
    return declared or "timeseries_id" in roles or has_sites or lies_at_points(dataset)


def is_station_store(location: Location) -> bool:
    if format_of(location) != "zarr":
        return False
    with opened(location, "zarr") as dataset:
        return {"station", "time"} <= set(dataset.dims)


def is_gridded(files: list[Location]) -> bool:
    if (kind := format_of(files[0])) in (None, "raster"):
        return kind == "raster"
    with opened(files[0], str(kind)) as dataset:
        return not holds_stations(dataset)
