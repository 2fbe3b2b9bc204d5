"""The commands that read a result."""

import math
import os
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from evgrid.commands.messages import say, warn
from evgrid.commands.options import (
    DateFormat,
    Encoding,
    Missing,
    Points,
    Scheduler,
    Seed,
    Stored,
    TlsCaFile,
    TlsCert,
    TlsKey,
    Variable,
    Workers,
)
from evgrid.commands.outdated import outdated_notes
from evgrid.errors import InputError

if TYPE_CHECKING:
    from evgrid.results.result import Result


def _opened(folder: str) -> "Result":
    from evgrid.results.inventory import LESSER_DAMAGE
    from evgrid.results.result import open_result

    result = open_result(folder)
    warn([note for note in result.summary["warnings"] if note.startswith(LESSER_DAMAGE)])
    return result


def export(
    folder: Stored,
    output: Annotated[
        str, typer.Option("--output", "-o", help="A .nc, .gpkg, .csv, .asc, .tif or .qml file.")
    ],
    layer: Annotated[
        list[str] | None, typer.Option(help="Such as return_level_100y_upper; repeatable.")
    ] = None,
    crs: Annotated[str | None, typer.Option(help="Reproject, such as to EPSG:25830.")] = None,
    resolution: Annotated[float | None, typer.Option(help="In the units of the CRS.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Write a result as NetCDF, GeoPackage, CSV, Esri ASCII, GeoTIFF or a QGIS style."""
    result = _opened(folder)
    result.export(output, layer or (), crs=crs, resolution=resolution, overwrite=overwrite)
    warn([note for note in result.summary["warnings"] if note.startswith("NOT CONVERGED")])
    warn(outdated_notes(result.summary))
    say(f"Wrote {output}")


def query(
    folder: Stored,
    lon: Annotated[float | None, typer.Option(help="Degrees east.")] = None,
    lat: Annotated[float | None, typer.Option(help="Degrees north.")] = None,
    points: Points = None,
    value: Annotated[
        float | None, typer.Option(help="Print this value's return period instead.")
    ] = None,
    variable: Annotated[str | None, typer.Option(help="Of several, only this one.")] = None,
    layer: Annotated[
        list[str] | None, typer.Option(help="Print this layer instead, such as rate; repeatable.")
    ] = None,
    pair: Annotated[
        tuple[float, float] | None,
        typer.Option(help="A value of each of two variables: print their joint return periods."),
    ] = None,
    curves: Annotated[
        bool, typer.Option("--curves", help="Print two variables' joint curves, and their events.")
    ] = False,
    station: Annotated[str | None, typer.Option(help="For --pair or --curves; or all.")] = None,
) -> None:
    """Print the return levels at a place, or at many, as CSV; or how rare a value is there."""
    from evgrid.results.points import query_file, query_point, read_points
    from evgrid.results.tables import write_csv

    is_joint, at_point = bool(pair or curves), lon is not None and lat is not None
    if sum((value is not None or bool(variable), bool(pair), curves)) > 1:
        raise InputError("--pair and --curves each go alone, with a place or --station.")
    if layer and is_joint:
        raise InputError("--layer goes with a place, and not with --pair or --curves.")
    if station and not is_joint:
        raise InputError("--station goes with --pair or --curves. Here give --lon and --lat.")
    if (lon is None) != (lat is None) or bool(points) + at_point not in (1, not is_joint):
        raise InputError("Give --lon and --lat, or --points FILE.")
    result = _opened(folder)
    warn(outdated_notes(result.summary))
    if is_joint:
        place = read_points(points)[1] if points else (lon, lat)
        ask = partial(result.joint_periods, *pair) if pair else result.joint_curves
        table = ask(*place, station=station)
    elif points:
        table = query_file(result, points, value, variable, layer or [])
    else:
        assert lon is not None and lat is not None
        table = query_point(result, lon, lat, value, variable, layer or [])
    write_csv(table, sys.stdout.buffer)  # UTF-8, whatever the locale


def together(
    folder: Stored,
    points: Points = None,
    polygon: Annotated[str | None, typer.Option(help="A file of polygons, taken as one.")] = None,
    share: Annotated[
        list[float] | None, typer.Option(help="Of the places or the area, such as 0.5; repeatable.")
    ] = None,
    seed: Seed = 0,
) -> None:
    """Print, as CSV, how often any, all or a share of some places exceed their levels together."""
    from evgrid.results.points import read_points
    from evgrid.results.tables import write_csv

    if bool(points) == bool(polygon):
        raise InputError("Give --points FILE or --polygon FILE.")
    result, (lon, lat) = _opened(folder), read_points(points)[1] if points else (None, None)
    table = result.together(lon, lat, polygon=polygon, shares=share or (), seed=seed)
    warn(result.summary["dependence"]["warnings"])
    if polygon:
        say(
            f"The area stands as {table['places'][0]} evenly spaced places. Somewhere between them "
            "a level is exceeded more often than `any` says, and everywhere less often than `all`."
        )
    write_csv(table, sys.stdout.buffer)


def simulate(
    folder: Stored,
    output: Annotated[str, typer.Option("--output", "-o", help="The Zarr store to write.")],
    count: Annotated[int, typer.Option(min=1, help="How many replicates.")] = 100,
    points: Points = None,
    grid: Annotated[bool, typer.Option("--grid", help="On the map, not at its stations.")] = False,
    resolution: Annotated[
        float | None, typer.Option(help="Of the grid; by default for up to 2,500 cells.")
    ] = None,
    blocks: Annotated[int, typer.Option(min=1, help="In a row, for a space-time model.")] = 1,
    seed: Seed = 0,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a simulation.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    tls_ca_file: TlsCaFile = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
) -> None:
    """Simulate from a max-stable or a joint result: at its stations, at points, or on its map."""
    from evgrid.cluster.connection import Certificates, connect
    from evgrid.results.points import names_of, read_points

    result = _opened(folder)
    table, (lon, lat) = read_points(points) if points else (None, (None, None))
    with connect(workers, scheduler, Certificates(tls_ca_file, tls_cert, tls_key)) as runner:
        found = result.simulate(
            output,
            count,
            lon=lon,
            lat=lat,
            names=names_of(table) if table else None,
            grid=grid,
            resolution=resolution,
            blocks=blocks,
            seed=seed,
            overwrite=overwrite,
            client=runner.client,
        )
    warn(result.summary.get("dependence", result.summary)["warnings"])
    sizes = ", ".join(f"{size:,} {dim}" for dim, size in found["value"].sizes.items())
    say(f"Wrote {output}: `value` over {sizes}")


def forecast(
    folder: Stored,
    month: Annotated[str | None, typer.Option(help="Such as 2005-09; by default the last.")] = None,
    add: Annotated[list[str] | None, typer.Option(help="A file of new months; repeatable.")] = None,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", help="Another folder, to leave this one as it is."),
    ] = None,
    variable: Variable = None,
    missing: Missing = None,
    date_format: DateFormat = None,
    encoding: Encoding = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    tls_ca_file: TlsCaFile = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
) -> None:
    """Give a drought result the forecast of another month, from the data up to it alone."""
    from evgrid.cluster.connection import Certificates, connect
    from evgrid.forecasting.command import write_month
    from evgrid.storage import Location

    codes = missing and [code for code in missing if math.isfinite(code)]
    keys = {
        "variable": variable,
        "missing": codes,
        "date_format": date_format,
        "encoding": encoding,
    }
    given = {key: value for key, value in keys.items() if value is not None} | {"path": add or []}
    places = Location.of(folder), Location.of(output or folder)
    with connect(workers, scheduler, Certificates(tls_ca_file, tls_cert, tls_key)) as runner:
        said = write_month(*places, month, given, runner).summary["forecast"]
    warn(said["warnings"])
    say(
        f"Wrote {output or folder}, with the forecast of {said['month']}: see drought/forecast.html"
    )


def serve(
    folders: Annotated[list[Path], typer.Argument(help="Result folders, or folders of them.")],
    host: Annotated[str, typer.Option(help="0.0.0.0 opens it to other machines.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8000,
    public_url: Annotated[
        str | None, typer.Option(help="Behind a proxy: the address that users see.")
    ] = None,
    jobs: Annotated[
        Path | None,
        typer.Option(help="For jobs and their maps; by default evgrid-jobs in the first folder."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    tls_ca_file: TlsCaFile = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
) -> None:
    """Serve results as a map page, tiles and an HTTP API.

    With EVGRID_TOKEN set, it also runs the studies that are posted with that token.
    """
    from evgrid.cluster.connection import Certificates, run_flags
    from evgrid.downloads.borders import outlines
    from evgrid_service.app import Settings
    from evgrid_service.server import serve

    flags = run_flags(workers, scheduler, Certificates(tls_ca_file, tls_cert, tls_key))
    token = os.environ.pop("EVGRID_TOKEN", "").strip()  # no job is to inherit it
    serve(Settings(folders, outlines, public_url, token, jobs, flags), host, port)
