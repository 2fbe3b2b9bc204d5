"""Which files a study's observations are, and whether they are gridded."""

from pathlib import PurePosixPath

import xarray as xr

from evgrid.errors import InputError
from evgrid.formats import is_zarr
from evgrid.ingest.cubes.files import NETCDF_SUFFIXES, format_of, opened
from evgrid.ingest.tables.unpacking import MAX_MEMBERS, may_hold_records
from evgrid.storage import Location
from evgrid.study import Files, Study

VECTOR_SUFFIXES = (".geojson", ".gpkg", ".shp")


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
    return list(dict.fromkeys(files))


def _within(location: Location) -> list[Location]:
    """Itself, unless it is a folder. A store in a folder counts only if nothing else does."""
    if location.is_file() or is_zarr(location) or location.url.startswith("http"):
        return [location]
    names = sorted(location.files())
    roots = [name for name in names if name.endswith(("/zarr.json", "/.zgroup"))]
    stores = {name.rpartition("/")[0] + "/" for name in roots}
    results = {store.removesuffix("result.zarr/") for store in stores} - {""}
    apart = tuple(stores | results)
    names = [n for n in names if may_hold_records(PurePosixPath(n)) and not n.startswith(apart)]
    tables = [name for name in names if not name.lower().endswith((*VECTOR_SUFFIXES, ".asc"))]
    if not tables:
        names = sorted(s[:-1] for s in stores if s.count("/") == 1 and s != "result.zarr/") or names
    elif all(name.lower().endswith(NETCDF_SUFFIXES) for name in tables):
        names = tables
    if len(names) > MAX_MEMBERS:
        raise InputError(f"{location}: over the limit of {MAX_MEMBERS:,} files. Give fewer.")
    return [location / name for name in names]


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
    roles = {str(variable.attrs.get("cf_role")) for variable in dataset.variables.values()}
    declared = str(dataset.attrs.get("featureType", "")).lower() == "timeseries"
    return (
        declared or "timeseries_id" in roles or not {"station", "stations"}.isdisjoint(dataset.dims)
    )


def is_station_store(location: Location) -> bool:
    if format_of(location) != "zarr":
        return False
    with opened(location, "zarr") as dataset:
        return {"station", "time"} <= set(dataset.dims)


def is_gridded(files: list[Location]) -> bool:
    if not (kind := format_of(files[0])):
        return False
    with opened(files[0], kind) as dataset:
        return not holds_stations(dataset)
