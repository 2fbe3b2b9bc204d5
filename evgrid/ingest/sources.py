"""Which files a study's observations are, and whether they are gridded."""

from evgrid.errors import InputError
from evgrid.formats import is_zarr
from evgrid.ingest.cubes.files import format_of, opened
from evgrid.storage import Location
from evgrid.study import Observations, Study


def source_files(source: Observations) -> list[Location]:
    """The files that the paths and globs name. A glob never takes in the station table."""
    files: list[Location] = []
    stations = Location.of(source.stations) if source.stations else None
    for pattern in map(Location.of, source.paths):
        with pattern.reaching():
            if pattern.exists() or is_zarr(pattern):  # a web server shows no folders
                files.append(pattern)
                continue
            matches = [f for f in pattern.matching() if not (stations and f.is_within(stations))]
        if not matches:
            also = ", and your credentials" if pattern.is_remote else ""
            raise InputError(f"{pattern}: no such file. Check the path{also}.")
        files += matches
    return list(dict.fromkeys(files))


def other_inputs(study: Study) -> list[Location]:
    """The station table, the boundary and the rasters, which must exist."""
    names = [study.observations.stations, study.grid.boundary, *study.grid.covariates.values()]
    inputs = [Location.of(name) for name in names if name]
    for location in inputs:
        with location.reaching():
            if not location.exists():
                raise InputError(
                    f"{location}: no such file. Paths in a study are relative to the study."
                )
    return inputs


def is_gridded(files: list[Location]) -> bool:
    kind = format_of(files[0])
    if kind != "zarr":
        return kind is not None
    with opened(files[0], kind) as dataset:
        return "station" not in dataset.dims
