"""Tell records from a station table, a boundary and rasters, among files given all together."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from evgrid.errors import InputError, listing
from evgrid.ingest.collection import Collection
from evgrid.ingest.cubes.files import CUBE_SUFFIXES
from evgrid.ingest.cubes.packed import Packed
from evgrid.ingest.ledger import Ledger
from evgrid.ingest.points import NoPoints, read_points
from evgrid.ingest.readings import Request
from evgrid.ingest.sources import VECTOR_SUFFIXES, dated_rasters, source_files
from evgrid.storage import Location
from evgrid.study import Grid, Observations

_RASTERS = (".tif", ".tiff", ".asc", ".img", ".vrt")
_RECORDS = (".csv", ".tsv", ".gz")
_CUBES = (".zarr", *CUBE_SUFFIXES)
_FEW = 20


def sort_files(source: Observations, boundary: str | None, covariates: list[str]) -> Grid:
    """Leaves only the records in `source.path`."""
    found = source_files(source)
    packed = [location for location in found if isinstance(location, Packed)]
    stack = dated_rasters(location.url for location in found)
    if packed or len(stack) > len(found) / 2:
        # Such records go by the paths as they were given, and only areas are sorted out of those.
        areas = [path for path in source.paths if path.lower().endswith(VECTOR_SUFFIXES)]
        source.path = [path for path in source.paths if path not in areas]
        named = _named_rasters(covariates)
        return Grid(boundary=boundary or next(iter(areas), None), covariates={**named})
    folders = [
        p.absolute() for p in map(Path, source.paths) if p.is_dir() and Location.of(p) not in found
    ]
    files = [location.local for location in found if not location.is_remote]
    beside = (path for folder in folders for path in sorted(folder.iterdir()))
    files = list(dict.fromkeys([*files, *_ending(beside, (*_RASTERS, *VECTOR_SUFFIXES))]))
    rasters, vectors = _ending(files, _RASTERS), _ending(files, VECTOR_SUFFIXES)
    tables = [path for path in files if path not in rasters + vectors]
    points = [path for path in vectors if _holds_points(path, source)]
    areas = [str(path) for path in vectors if path not in points]
    if len(areas) > 1 and not boundary:
        raise InputError(f"Which is the area to map: {listing(areas)}? Say with --boundary.")
    if not source.stations:
        few = tables if len(tables) <= _FEW else []
        listed = points or [path for path in few if _is_station_table(path, source)]
        source.stations = str(listed[0]) if len(listed) == 1 else None
        tables += points
    apart = Path(source.stations).absolute() if source.stations else None
    records = _entries([path for path in tables if path != apart], folders)
    if not (records := records + [location.url for location in found if location.is_remote]):
        raise InputError(f"No file of records is among {listing(source.paths)}. Add one.")
    source.path = records
    named = _named_rasters(covariates or [*map(str, rasters)])
    return Grid(boundary=boundary or next(iter(areas), None), covariates={**named})


def _ending(paths: Iterable[Path], suffixes: tuple[str, ...]) -> list[Path]:
    return [path for path in paths if path.suffix.lower() in suffixes]


def _entries(records: list[Path], folders: list[Path]) -> list[str]:
    """A folder of many files, or of some that may be only notes, stays one entry."""
    inside = [path for path in records if any(map(path.is_relative_to, folders))]
    loose = [path for path in records if not any(map(path.is_relative_to, folders))]
    plain = len(inside) <= _FEW and _ending(inside, _RECORDS) == inside
    plain |= _ending(inside, _CUBES) == inside
    return [*map(str, (*(inside if plain else folders), *loose))]


def _named_rasters(rasters: list[str]) -> dict[str, str]:
    named = [(Path(r).stem, r) if Path(r).exists() else r.partition("=")[::2] for r in rasters]
    for name, raster in named:
        if not (raster and Path(raster).exists()):
            raise InputError(f"{raster or name}: no such file. Check --covariate.")
    return dict(named)


def _holds_points(path: Path, source: Observations) -> bool:
    try:
        read_points(path, source.stations_crs)
    except NoPoints:
        return False
    return True


def _is_station_table(path: Path, source: Observations) -> bool:
    if path.suffix in (".gz", *_CUBES) or path.is_dir() or path.stat().st_size > 2**24:
        return False
    collection = Collection(Request(source, Ledger()))
    with suppress(InputError):
        collection.read(Location.of(path))
    return set(collection.request.ledger.formats) == {"station table"}
