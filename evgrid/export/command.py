"""Choose the layers, the grid and the writer, and put the file in place whole."""

from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from evgrid.errors import InputError, listing, suggestion, unwritable
from evgrid.export.cells_table import write_cells
from evgrid.export.netcdf import write_netcdf
from evgrid.export.rasters import add_to_geopackage, write_ascii
from evgrid.export.regrid import regridded
from evgrid.export.style import write_style
from evgrid.results import tables
from evgrid.results.folder import check_outside, check_space
from evgrid.results.geotiff import write_cloud_optimised
from evgrid.results.naming import Map, bands_of, column_name, headline_period, maps_of
from evgrid.results.store import tabled
from evgrid.spatial.grid import WGS84, checked_crs
from evgrid.storage import Location
from evgrid.variables import names_in

# With about the bytes that each takes for a value.
SUFFIXES = {".nc": 4, ".gpkg": 4, ".csv": 10, ".asc": 10, ".tif": 6, ".qml": 0}
_OF_ONE_LAYER = (".asc", ".tif", ".qml")


def export_result(
    folder: Location,
    grid: xr.Dataset | None,
    sites: xr.Dataset,
    target: Location,
    names: Sequence[str],
    crs: str | None,
    resolution: float | None,
    overwrite: bool,
) -> None:
    suffix = Path(target.name).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"{target}: its ending chooses the format. Use {listing(SUFFIXES)}.")
    projection = target.parent / f"{Path(target.name).stem}.prj"
    for location in (target, projection) if suffix == ".asc" else (target,):
        _check_target(location, folder, overwrite)
    crs = crs and checked_crs(crs, "--crs")
    if grid is not None:
        grid = regridded(grid, crs, resolution) if crs or resolution is not None else grid
        bands = _chosen(grid, names, suffix)
        size = SUFFIXES[suffix] * len(bands) * grid["status"].size / 2
        check_space(target.parent, size, "give --layer or a coarser --resolution")
    elif suffix in _OF_ONE_LAYER or names or resolution or (crs and suffix != ".gpkg"):
        raise InputError(
            f"{folder} has stations but no map. Export them whole, as .csv, .nc or .gpkg; only "
            "the last takes --crs. For a map of one variable, use `model: {kind: kriged}`."
        )
    try:
        with target.writing() as path:
            if grid is None:
                _write_sites(sites, crs or WGS84, path, suffix)
            else:
                _write_grid(grid, sites, bands, bool(names), path, suffix)
            if suffix == ".asc":
                projection.write(path.with_suffix(".prj").read_bytes())
    except OSError as error:
        raise unwritable(target, error) from None


def _check_target(target: Location, folder: Location, overwrite: bool) -> None:
    with target.reaching():
        if not target.exists():
            return
        if not target.name.endswith(".qml"):
            check_outside(target, folder)
        if not overwrite or not target.is_file():
            raise InputError(f"{target} exists. Choose another name, or give --overwrite.")


def _chosen(grid: xr.Dataset, names: Sequence[str], suffix: str) -> list[Map]:
    bands = {band.stem: band for band in bands_of(grid)}
    if suffix == ".tif":  # a level comes with its bounds, as in the result's own GeoTIFFs
        bands |= {item.stem: item for item in maps_of(grid)}
    if suffix in _OF_ONE_LAYER:
        if len(names) > 1:
            raise InputError(f"A {suffix} file is of one layer. Give --layer once, or use .gpkg.")
        first = next(iter(names_in(grid)), None)
        names = names or [column_name("return_level", headline_period(grid), first)]
    for name in names:
        if name not in bands:
            raise InputError(f"--layer: there is no '{name}'. {suggestion(name, bands)}")
    return [bands[name] for name in dict.fromkeys(names or bands)]


def _write_grid(
    grid: xr.Dataset, sites: xr.Dataset, bands: list[Map], chosen: bool, path: Path, suffix: str
) -> None:
    if suffix == ".nc":
        write_netcdf(grid, bands if chosen else None, path)
    elif suffix == ".csv":
        write_cells(grid, bands, path)
    elif suffix == ".gpkg":
        if "station" in sites.coords:
            _write_sites(sites, grid.attrs["crs"], path, suffix)
        for band in bands:
            add_to_geopackage(grid, band, path)
    elif suffix == ".tif":
        write_cloud_optimised(bands[0], grid, path)
    else:
        (write_ascii if suffix == ".asc" else write_style)(grid, bands[0], path)


def _write_sites(sites: xr.Dataset, crs: str, path: Path, suffix: str) -> None:
    if suffix == ".nc":
        write_netcdf(tabled(sites).load(), None, path)
    elif suffix == ".csv":
        tables.write_sites_csv(tables.sites_table(sites), path)
    elif "lon" in sites.coords:
        tables.write_points(tables.sites_table(sites), path, crs)
    else:
        raise InputError("The stations have no positions. Export them as .csv or .nc.")
