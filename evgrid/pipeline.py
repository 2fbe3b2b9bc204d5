"""One study, from its files to its result folder."""

import json
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from evgrid.cluster.runner import Runner
from evgrid.errors import InputError
from evgrid.events.extraction import describe
from evgrid.fingerprints import build, fingerprint
from evgrid.formats import stamp
from evgrid.ingest.sources import source_files
from evgrid.mapping import map_notes
from evgrid.margins.fit import SHAPE_CONVENTION
from evgrid.margins.levels import CONVENTIONS, LevelRequest
from evgrid.models.interface import Context, Fitted
from evgrid.models.site import too_little_data
from evgrid.results import folder, store
from evgrid.results.geotiff import write_geotiff
from evgrid.results.naming import maps_of
from evgrid.results.plots import Backdrop, write_pictures
from evgrid.results.result import Result, open_result
from evgrid.results.workspace import Workspace, workspace
from evgrid.spatial.grid import result_bytes
from evgrid.storage import Location
from evgrid.study import Maxima, Study
from evgrid.study_files import load_study, study_text
from evgrid.surveys import open_survey
from evgrid.surveys.interface import Survey

if TYPE_CHECKING:
    from distributed import Client


def run(
    study: str | os.PathLike[str] | Mapping[str, Any],
    output: str | os.PathLike[str],
    client: "Client | None" = None,
) -> Result:
    """Run a study and write its result folder. Read `summary["warnings"]` of what is returned.

    A run that was interrupted goes on from what it had finished.

    Parameters
    ----------
    study
        A YAML file, the name of a ready study, or the same content as a dict.
    output
        The folder, or a URL in object storage. An earlier result there is replaced once the new
        one is whole.
    client
        Of a `dask.distributed` cluster. Without it, tasks run on threads of this process.
    """
    return run_study(load_study(study), Location.of(output), Runner(client))


def run_study(study: Study, output: Location, runner: Runner) -> Result:
    request = LevelRequest(tuple(study.return_periods), study.interval, study.convention)
    if isinstance(study.events, Maxima) and study.events.block == "1y" and request.periods[0] <= 1:
        raise InputError("return_periods: yearly maxima need periods over 1 year. Use peaks.")
    others, files = _other_inputs(study), source_files(study.observations)
    folder.check_destination(output, files + others)
    runner.require([Location.of(path) for path in study.grid.covariates.values()])
    notes: list[str] = []
    with threadpool_limits(1, "blas"):
        survey = open_survey(study, files, runner, notes)
        assert study.model
        if study.grid.covariates and not survey.model.interpolates:
            notes.append(f"The `{study.model.kind}` model uses no covariates.")
        _check_space(output, survey, len(request.periods))
        attributes = {
            "title": study.name,
            "description": describe(study.events, survey.timeline, survey.long_name),
            "model": study.model.kind,
            "convention": CONVENTIONS[study.convention],
            "interval": study.interval,
            "shape_convention": SHAPE_CONVENTION,
        }
        text = study_text(study)
        work = fingerprint(build(), text, survey.stamp, [other.files() for other in others])
        with workspace(output, work) as space:
            runner.share(space.depot)
            extremes, terrain = survey.extremes(space)
            context = Context(request, survey.units, study.seed, runner, notes, terrain)
            fitted = survey.model.fit(extremes, study.model, context)
            tallies = survey.write_sites(fitted, space, attributes)
            if not any(part["fitted"] for part in tallies):
                most = max(part["most"] for part in tallies)
                raise too_little_data(study.events.kind == "peaks", survey.size, most, 0, 1)
            _write_maps(space, survey, fitted, context, attributes)
            events = sum(part["events"] for part in tallies)
            summary = _summary(study, survey, fitted, events, attributes, notes)
            (space.result / "summary.json").write(summary.encode())
            (space.result / "study.yaml").write(text.encode())
            store.seal(space.store, attributes, folder.files_in(space.result))
    return open_result(output.url)


def _other_inputs(study: Study) -> list[Location]:
    names = [study.observations.stations, study.grid.boundary, *study.grid.covariates.values()]
    inputs = [Location.of(name) for name in names if name]
    for location in inputs:
        with location.reaching():
            if not location.exists():
                raise InputError(
                    f"{location}: no such file. Paths in a study are relative to the study."
                )
    return inputs


def _check_space(output: Location, survey: Survey, periods: int) -> None:
    cells = survey.size + (survey.area.cells_mapped() if survey.area else 0)
    size = survey.scratch_bytes + result_bytes(cells, periods)
    folder.check_space(output, size, "ask for fewer cells or fewer `return_periods`")


def _write_maps(
    space: Workspace, survey: Survey, fitted: Fitted, context: Context, attributes: dict[str, Any]
) -> None:
    if survey.area is None:
        return
    runner, counts = context.runner, survey.write_grid(fitted, space, attributes)
    layers = store.open_group(space.store, "grid" if counts else "sites")
    maps, receipts = maps_of(layers), space.receipts
    if counts:
        context.notes.extend(map_notes(counts))
        shared = (layers, space.result / "geotiff")
        runner.map("Writing GeoTIFFs", write_geotiff, maps, *shared, receipts=receipts / "geotiff")
    backdrop = Backdrop(survey.area.grid, survey.area.boundary, *survey.gauges(), bool(counts))
    halves, drawing = (maps[::2], maps[1::2]), (layers, space.result / "maps", backdrop)
    runner.map("Drawing maps", write_pictures, halves, *drawing, receipts=receipts / "maps")


def _summary(
    study: Study,
    survey: Survey,
    fitted: Fitted,
    events: int,
    attributes: dict[str, Any],
    notes: list[str],
) -> str:
    summary = {
        "name": study.name,
        **{key: value for key, value in attributes.items() if key != "title"},
        "quantity": survey.quantity,
        "units": survey.units,
        "return_periods": study.return_periods,
        "n_sites": survey.size,
        "n_events": events,
        "parameters": fitted.parameters,
        "scores": fitted.scores,
        "warnings": notes,
        **{key: value for key, value in stamp("result").items() if key.startswith("evgrid")},
    }
    return json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
