"""The commands that read observations."""

import json
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from evgrid.commands.messages import say, warn
from evgrid.commands.options import (
    QUANTITY_HELP,
    UNITS_HELP,
    VARIABLE_HELP,
    Absent,
    Columns,
    DateFormat,
    Encoding,
    Files,
    Folder,
    Missing,
    Quantity,
    Scheduler,
    Select,
    StationColumn,
    Stations,
    StationsCrs,
    Step,
    Study,
    TimeColumn,
    Timezone,
    TlsCaFile,
    TlsCert,
    TlsKey,
    Units,
    Values,
    Variable,
    Workers,
)
from evgrid.errors import InputError

if TYPE_CHECKING:
    from evgrid.study import Files as Source

_Files = TypeVar("_Files", bound="Source")


def _print_progress(stage: str, done: int, total: int) -> None:
    # Past any progress bar, which takes over `sys.stdout`.
    line = json.dumps({"stage": stage, "done": done, "total": total})
    os.write(1, f"{line}\n".encode())


def _source(
    kind: type["_Files"], files: list[str], missing: list[float] | None, **settings: object
) -> "_Files":
    from evgrid.yaml_files import validated

    codes = [code for code in missing if math.isfinite(code)] if missing else None
    content = {"path": files[0] if len(files) == 1 else files, "missing": codes}
    return validated(kind, content | settings, "The options", {})


def _selection(pairs: list[str] | None) -> dict[str, str | list[str]] | None:
    chosen: dict[str, list[str]] = {}
    for pair in pairs or ():
        name, equals, label = pair.partition("=")
        if not (name.strip() and equals):
            raise InputError(f"--select takes NAME=LABEL, such as member=3, not {pair!r}.")
        chosen.setdefault(name.strip(), []).append(label.strip())
    return {name: labels if labels[1:] else labels[0] for name, labels in chosen.items()} or None


def _one_or_two(option: str, values: list[str] | None, most: int) -> str | list[str] | None:
    if values and len(values) > most:
        raise InputError(f"Give {option} once, or twice for two variables.")
    return values[0] if values and len(values) == 1 else values or None


def demo(
    output: Annotated[Path, typer.Option("--output", "-o", help="The result folder.")] = Path(
        "demo"
    ),
) -> None:
    """Map a simulated country, offline. Its input files go in OUTPUT/input."""
    from evgrid.demo import write_country

    run(str(write_country(output)), str(output))


def init(
    files: Files,
    output: Annotated[Path, typer.Option("--output", "-o", help="The study.")] = Path("study.yaml"),
    stations: Stations = None,
    boundary: Annotated[str | None, typer.Option(help="Polygons of the area to map.")] = None,
    covariate: Annotated[
        list[str] | None,
        typer.Option(
            help="A raster, NetCDF file or gridded result, as PATH or NAME=PATH; repeatable."
        ),
    ] = None,
    variable: Annotated[
        list[str] | None, typer.Option(help=f"{VARIABLE_HELP} Twice for a joint study.")
    ] = None,
    quantity: Annotated[list[str] | None, typer.Option(help=QUANTITY_HELP)] = None,
    units: Annotated[list[str] | None, typer.Option(help=UNITS_HELP)] = None,
    missing: Missing = None,
    date_format: DateFormat = None,
    timezone: Timezone = None,
    encoding: Encoding = None,
    stations_crs: StationsCrs = None,
    time_column: TimeColumn = None,
    station_column: StationColumn = None,
    columns: Columns = None,
    step: Step = None,
    absent: Absent = None,
    values: Values = None,
    select: Select = None,
    droughts: Annotated[
        bool, typer.Option("--droughts", help="Study droughts, and not maxima.")
    ] = False,
) -> None:
    """Write a commented study from your files, or from a folder of them.

    A station table, a boundary and rasters among the files are recognised.
    """
    from evgrid.scaffold import write_study
    from evgrid.study import Observed

    series = len(variable or [None])
    source = _source(
        Observed,
        files,
        missing,
        stations=stations,
        variable=_one_or_two("--variable", variable, 2),
        quantity=_one_or_two("--quantity", quantity, series),
        units=_one_or_two("--units", units, series),
        date_format=date_format,
        timezone=timezone,
        encoding=encoding,
        stations_crs=stations_crs,
        time_column=time_column,
        station_column=station_column,
        columns=columns,
        step=step,
        absent=absent,
        values=values,
        select=_selection(select),
    )
    warn(write_study(source, boundary, covariate or [], droughts, output))
    say(f"Wrote {output}. Read it, then: evgrid run {output} -o result")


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
    time_column: TimeColumn = None,
    station_column: StationColumn = None,
    columns: Columns = None,
    step: Step = None,
    absent: Absent = None,
    values: Values = None,
    select: Select = None,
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
    from evgrid.study import Observations

    source = _source(
        Observations,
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
        time_column=time_column,
        station_column=station_column,
        columns=columns,
        step=step,
        absent=absent,
        values=values,
        select=_selection(select),
    )
    with connect(workers, scheduler, Certificates(tls_ca_file, tls_cert, tls_key)) as runner:
        account, notes = ingest_files(source, Location.of(output), runner, append, overwrite)
    warn(notes)
    for line in account:
        say(line)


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
    warn(result.summary["warnings"])
    say(f"Wrote {output}: {', '.join(entries(folder))}")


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
        say(line)
    warn(found["warnings"])
    say(f"Wrote {output}: {', '.join(FILES)}")
