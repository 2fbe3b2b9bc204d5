"""The command line. Each command imports what it needs, so that help is quick."""

import atexit
import gc
import json
import math
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from evgrid.errors import InputError

if TYPE_CHECKING:
    from evgrid.study import Observations

app = typer.Typer(
    help="Return-level maps with uncertainty, from records of rain, waves and carbon monoxide.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Files = Annotated[
    list[str],
    typer.Argument(
        help="Tables, agency files, NetCDF or Zarr; folders, archives, globs and URLs too."
    ),
]
Folder = Annotated[str, typer.Option("--output", "-o", help="The result folder, or its URL.")]
Stored = Annotated[str, typer.Argument(help="A result folder, or its URL.")]
Study = Annotated[str, typer.Argument(help="A study file, or the name of a ready study.")]
Stations = Annotated[str | None, typer.Option(help="A table of station, lon and lat.")]
Variable = Annotated[
    str | None, typer.Option(help="The column, or precipitation, wave_height, wind_speed or co.")
]
Quantity = Annotated[str | None, typer.Option(help="precipitation, wave_height, co, or your own.")]
Units = Annotated[str | None, typer.Option(help="The values' units, such as mm, in, m or ppm.")]
Missing = Annotated[list[float] | None, typer.Option(help="A missing-value code; repeatable.")]
DateFormat = Annotated[str | None, typer.Option(help="Such as %d/%m/%Y, if dates are ambiguous.")]
Timezone = Annotated[str | None, typer.Option(help="Of local clock times, such as Europe/Madrid.")]
Encoding = Annotated[str | None, typer.Option(help="Of text that is not Unicode, such as cp1251.")]
StationsCrs = Annotated[str | None, typer.Option(help="Of x and y, such as EPSG:25830.")]
Points = Annotated[Path | None, typer.Option(help="A CSV file with lon and lat.")]
Seed = Annotated[int, typer.Option(min=0, help="Of the random numbers.")]
Workers = Annotated[
    int | None, typer.Option(min=1, max=256, help="Start a local Dask cluster of this size.")
]
Scheduler = Annotated[str | None, typer.Option(help="The address of a running Dask scheduler.")]
TlsCaFile = Annotated[Path | None, typer.Option(exists=True, help="For tls://: the authority.")]
TlsCert = Annotated[Path | None, typer.Option(exists=True, help="For tls://: your certificate.")]
TlsKey = Annotated[Path | None, typer.Option(exists=True, help="For tls://: its private key.")]


def _say(text: str) -> None:
    """On standard error. Text from files must not drive the terminal."""
    print("".join(c if c.isprintable() else repr(c)[1:-1] for c in text), file=sys.stderr)


def _warn(notes: list[str]) -> None:
    for note in notes:
        _say(f"Warning: {note}")


def _print_progress(stage: str, done: int, total: int) -> None:
    # Past any progress bar, which takes over `sys.stdout`.
    line = json.dumps({"stage": stage, "done": done, "total": total})
    os.write(1, f"{line}\n".encode())


def _print_version(wanted: bool) -> None:
    if wanted:
        import evgrid

        print(f"evgrid {evgrid.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def _source(
    files: list[str], missing: list[float] | None, **settings: str | None
) -> "Observations":
    from evgrid.study import Observations
    from evgrid.yaml_files import validated

    codes = [code for code in missing if math.isfinite(code)] if missing else None
    content = {"path": files[0] if len(files) == 1 else files, "missing": codes}
    return validated(Observations, content | settings, "The options", {})


@app.command()
def demo(
    output: Annotated[Path, typer.Option("--output", "-o", help="The result folder.")] = Path(
        "demo"
    ),
) -> None:
    """Map a simulated country, offline. Its input files go in OUTPUT/input."""
    from evgrid.demo import write_country

    run(str(write_country(output)), str(output))


@app.command()
def init(
    files: Files,
    output: Annotated[Path, typer.Option("--output", "-o", help="The study.")] = Path("study.yaml"),
    stations: Stations = None,
    boundary: Annotated[str | None, typer.Option(help="Polygons of the area to map.")] = None,
    covariate: Annotated[
        list[str] | None, typer.Option(help="A raster, as FILE or NAME=FILE; repeatable.")
    ] = None,
    variable: Variable = None,
    quantity: Quantity = None,
    units: Units = None,
    missing: Missing = None,
    date_format: DateFormat = None,
    timezone: Timezone = None,
    encoding: Encoding = None,
    stations_crs: StationsCrs = None,
) -> None:
    """Write a commented study from your files, or from a folder of them.

    A station table, a boundary and rasters among the files are recognised.
    """
    from evgrid.scaffold import write_study

    source = _source(
        files,
        missing,
        stations=stations,
        variable=variable,
        quantity=quantity,
        units=units,
        date_format=date_format,
        timezone=timezone,
        encoding=encoding,
        stations_crs=stations_crs,
    )
    _warn(write_study(source, boundary, covariate or [], output))
    _say(f"Wrote {output}. Read it, then: evgrid run {output} -o result")


@app.command()
def ingest(
    files: Files,
    output: Annotated[str, typer.Option("--output", "-o", help="The Zarr store to write.")],
    stations: Stations = None,
    variable: Variable = None,
    quantity: Quantity = None,
    units: Units = None,
    missing: Missing = None,
    date_format: DateFormat = None,
    timezone: Timezone = None,
    encoding: Encoding = None,
    stations_crs: StationsCrs = None,
    append: Annotated[
        bool, typer.Option("--append", help="Add to the store, if there is one.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="With --append: new values replace stored ones.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    tls_ca_file: TlsCaFile = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
) -> None:
    """Read stations' or gridded files into a CF Zarr store of observations."""
    from evgrid.cluster.connection import Certificates, connect
    from evgrid.ingest.command import ingest_files
    from evgrid.storage import Location

    source = _source(
        files,
        missing,
        stations=stations,
        variable=variable,
        quantity=quantity,
        units=units,
        date_format=date_format,
        timezone=timezone,
        encoding=encoding,
        stations_crs=stations_crs,
    )
    with connect(workers, scheduler, Certificates(tls_ca_file, tls_cert, tls_key)) as runner:
        account, notes = ingest_files(source, Location.of(output), runner, append, overwrite)
    _warn(notes)
    for line in account:
        _say(line)


@app.command()
def run(
    study: Study,
    output: Folder,
    workers: Workers = None,
    scheduler: Scheduler = None,
    tls_ca_file: TlsCaFile = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    json_progress: Annotated[
        bool, typer.Option("--json-progress", help="Print each step as a line of JSON.")
    ] = False,
) -> None:
    """Run a study, and write its maps and tables. Run it again to resume it."""
    from evgrid.cluster.connection import Certificates, connect
    from evgrid.pipeline import run_study
    from evgrid.results.folder import entries
    from evgrid.storage import Location
    from evgrid.study_files import load_study

    loaded, folder = load_study(study), Location.of(output)
    with connect(workers, scheduler, Certificates(tls_ca_file, tls_cert, tls_key)) as runner:
        if json_progress:
            runner.watcher = _print_progress
        result = run_study(loaded, folder, runner)
    _warn(result.summary["warnings"])
    _say(f"Wrote {output}: {', '.join(entries(folder))}")


@app.command()
def validate(
    study: Study,
    output: Annotated[str, typer.Option("--output", "-o", help="A folder, such as the result's.")],
    folds: Annotated[int, typer.Option(help="As many as stations leaves out one at a time.")] = 10,
    hold_out_years: Annotated[
        bool, typer.Option("--hold-out-years", help="Also hide the years that are scored.")
    ] = False,
    against: Annotated[
        list[str] | None, typer.Option(help="Another study of the same records; repeatable.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    tls_ca_file: TlsCaFile = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
) -> None:
    """Cross-validate a study, beside simple baselines and other covariates and models."""
    from evgrid.cluster.connection import Certificates, connect
    from evgrid.storage import Location
    from evgrid.study_files import load_study
    from evgrid.validation.command import FILES, validate_studies
    from evgrid.validation.findings import digest

    studies = [load_study(name) for name in (study, *(against or []))]
    with connect(workers, scheduler, Certificates(tls_ca_file, tls_cert, tls_key)) as runner:
        found = validate_studies(studies, Location.of(output), runner, folds, hold_out_years)
    for line in digest(found["scores"]):
        _say(line)
    _warn(found["warnings"])
    _say(f"Wrote {output}: {', '.join(FILES)}")


@app.command()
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
    from evgrid.results.result import open_result

    result = open_result(folder)
    result.export(output, layer or (), crs=crs, resolution=resolution, overwrite=overwrite)
    _warn([note for note in result.summary["warnings"] if note.startswith("NOT CONVERGED")])
    _say(f"Wrote {output}")


@app.command()
def query(
    folder: Stored,
    lon: Annotated[float | None, typer.Option(help="Degrees east.")] = None,
    lat: Annotated[float | None, typer.Option(help="Degrees north.")] = None,
    points: Points = None,
    value: Annotated[
        float | None, typer.Option(help="Print this value's return period instead.")
    ] = None,
) -> None:
    """Print the return levels at a place, or at many, as CSV; or how rare a value is there."""
    from evgrid.results.points import query_file, query_point
    from evgrid.results.result import open_result
    from evgrid.results.tables import write_csv

    if points and lon is None and lat is None:
        table = query_file(open_result(folder), points, value)
    elif not points and lon is not None and lat is not None:
        table = query_point(open_result(folder), lon, lat, value)
    else:
        raise InputError("Give --lon and --lat, or --points FILE.")
    write_csv(table, sys.stdout.buffer)  # UTF-8, whatever the locale


@app.command()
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
    from evgrid.results.result import open_result
    from evgrid.results.tables import write_csv

    if bool(points) == bool(polygon):
        raise InputError("Give --points FILE or --polygon FILE.")
    result, (lon, lat) = open_result(folder), read_points(points)[1] if points else (None, None)
    table = result.together(lon, lat, polygon=polygon, shares=share or (), seed=seed)
    _warn(result.summary["dependence"]["warnings"])
    if polygon:
        _say(
            f"The area stands as {table['places'][0]} evenly spaced places. Somewhere between them "
            "a level is exceeded more often than `any` says, and everywhere less often than `all`."
        )
    write_csv(table, sys.stdout.buffer)


@app.command()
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
    """Simulate maxima from a max-stable result: at its stations, at points, or on its map."""
    from evgrid.cluster.connection import Certificates, connect
    from evgrid.results.points import names_of, read_points
    from evgrid.results.result import open_result

    result = open_result(folder)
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
    _warn(result.summary["dependence"]["warnings"])
    sizes = ", ".join(f"{size:,} {dim}" for dim, size in found["value"].sizes.items())
    _say(f"Wrote {output}: `value` over {sizes}")


@app.command()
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


def main() -> None:
    """Exits 0 on success, 2 for the user's mistake, and 1 otherwise."""
    # Importing the scientific stack makes a million lasting objects. Searching them for garbage,
    # again and again and then at exit, takes over a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="evgrid")
    except InputError as error:
        _say(f"Error: {error}")
        sys.exit(2)
