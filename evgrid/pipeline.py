"""One study, from its files to its result folder."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from evgrid.cluster.runner import Runner
from evgrid.downloads import fetch_dataset
from evgrid.errors import InputError
from evgrid.events.extraction import describe
from evgrid.events.timeline import years_of
from evgrid.fingerprints import build, fingerprint
from evgrid.ingest.series import series_files
from evgrid.ingest.sources import other_inputs
from evgrid.mapping import map_notes
from evgrid.margins.fit import SHAPE_CONVENTION
from evgrid.margins.levels import CONVENTIONS, LevelRequest
from evgrid.models import MODELS
from evgrid.models.interface import Context, Fitted
from evgrid.models.site import no_fit, too_little_data
from evgrid.report.evidence import LIMITS, examine_each
from evgrid.report.writing import report_pictures, write_descriptions
from evgrid.results import folder, store
from evgrid.results.lettering import lettering_notes
from evgrid.results.map_files import write_map_files
from evgrid.results.naming import maps_of
from evgrid.results.plots import Backdrop
from evgrid.results.result import Result, open_result
from evgrid.results.workspace import Workspace, workspace
from evgrid.spatial.grid import result_bytes
from evgrid.status import Status
from evgrid.storage import Location
from evgrid.study import Maxima, Study
from evgrid.study_data import saved_data
from evgrid.study_files import load_study, study_text
from evgrid.surveys import open_survey
from evgrid.surveys.interface import Survey
from evgrid.validation.folds import Candidate
from evgrid.validation.scoring import STUDY

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

_DESCRIBED = {"stations": 120, "cells": 6}  # by a model that has much to say of each site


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
        A YAML file, the name of a ready study, or the same content as a dict. In a dict,
        `observations.data` may be a pandas or xarray object, and `stations` a DataFrame.
    output
        The folder, or a URL in object storage. An earlier result there is replaced once the new
        one is whole.
    client
        Of a `dask.distributed` cluster. Without it, tasks run on threads of this process.
    """
    with saved_data(study) as given:
        return run_study(load_study(given), Location.of(output), Runner(client))


def run_study(study: Study, output: Location, runner: Runner) -> Result:
    request = LevelRequest(tuple(study.return_periods), study.interval, study.convention)
    if isinstance(study.events, Maxima) and study.events.block == "1y" and request.periods[0] <= 1:
        raise InputError("return_periods: yearly maxima need periods over 1 year. Use peaks.")
    notes: list[str] = []
    fetch_dataset(study, runner, notes)
    others, files = other_inputs(study), series_files(study)
    extras = MODELS[study.model.kind].extras if study.model else ()
    folder.check_destination(output, files + others, extras)
    runner.require([Location.of(each.path) for each in study.grid.products().values()])
    with threadpool_limits(1, "blas"):
        survey = open_survey(study, files, runner, notes)
        assert study.model
        if study.grid.covariates and not survey.model.interpolates:
            notes.append(f"The `{study.model.kind}` model uses no covariates.")
        _check_space(output, survey, len(request.periods))
        attributes = {
            "title": study.name,
            "description": describe(
                study.events, survey.timelines[0], _measured(survey), survey.duration
            ),
            "model": study.model.kind,
            "convention": CONVENTIONS[study.convention],
            "interval": study.interval,
            "shape_convention": SHAPE_CONVENTION,
        }
        attributes |= {"credit": credit} if (credit := study.observations.credit) else {}
        work = fingerprint(
            build(), study_text(study), survey.stamp, [other.files() for other in others]
        )
        with workspace(output, work) as space:
            runner.share(space.depot)
            extremes, terrain = survey.extremes(space.scans)
            units = survey.variables[0].units
            context = Context(request, units, study.seed, runner, notes, terrain, survey.variables)
            fitted = survey.model.fit(extremes, study.model, context)
            if fitted.caveat:
                attributes["description"] = f"{attributes['description']} ({fitted.caveat})"
            if fitted.draws:
                with (space.result / folder.DRAWS).writing() as path:
                    fitted.draws().to_netcdf(path, engine="netcdf4")
            tallies = survey.write_sites(fitted, space, attributes)
            sites = store.open_group(space.store, "sites")
            if fitted.review:
                fitted = fitted.review(fitted, sites, _described_sample(survey))
            if not (fitted.account or any(part["fitted"] for part in tallies)):
                statuses = np.sum([part["statuses"] for part in tallies], axis=0)
                if failed := statuses[[Status.NOT_CONVERGED, Status.SHAPE_OUT_OF_RANGE]].sum():
                    raise no_fit(survey.size, failed)
                most = max(part["most"] for part in tallies)
                raise too_little_data(study.events.kind != "maxima", survey.size, most, 0, 1)
            _write_maps(space, survey, fitted, context, attributes)
            found, told = (
                (space, study, survey, fitted, context),
                (tallies, attributes, files + others),
            )
            if fitted.account:
                from evgrid.report.droughts import write_drought_descriptions  # slow to import

                write_drought_descriptions(*found, *told)
            else:
                sample, years = survey.sample(LIMITS[survey.noun][0]), years_of(survey.timelines)
                whole = Candidate(STUDY, study.model, extremes, terrain, sample, years)
                panels = space.receipts / "panels"
                evidence = examine_each(whole, sites, fitted, context, survey.noun, panels)
                write_descriptions(*found, evidence, *told)
            store.seal(space.result, attributes)
    return open_result(output.url)


def _measured(survey: Survey) -> str:
    first, *others = survey.variables
    if others and others[0].long_name == first.long_name:
        return f"{first.long_name} ({first.name} and {others[0].name})"
    return " and ".join(variable.long_name for variable in survey.variables)


def _described_sample(survey: Survey) -> "xr.Dataset":
    most = _DESCRIBED[survey.noun]
    sample = survey.sample(most)
    picks = np.linspace(0, sample.sizes["site"] - 1, min(sample.sizes["site"], most))
    return sample.isel(site=picks.round().astype(int))


def _check_space(output: Location, survey: Survey, periods: int) -> None:
    cells = survey.size + (survey.area.cells_mapped() if survey.area else 0)
    size = survey.scratch_bytes + result_bytes(cells, periods) * (
        survey.model.marks or len(survey.variables)
    )
    folder.check_space(output, size, "ask for fewer cells or fewer `return_periods`")


def _write_maps(
    space: Workspace, survey: Survey, fitted: Fitted, context: Context, attributes: dict[str, Any]
) -> None:
    if survey.area is None:
        return
    runner, counts = context.runner, survey.write_grid(fitted, space, attributes)
    layers = store.open_group(space.store, "grid" if counts else "sites")
    if not counts and (fitted.review or fitted.account):
        layers = store.map_layers(layers)
    context.notes.extend(map_notes(counts) if counts else [])
    context.notes.extend(lettering_notes(attributes["title"], attributes["description"]))
    backdrop = Backdrop(survey.area.grid, survey.area.boundary, *survey.gauges(), bool(counts))
    wanted = maps_of(layers), report_pictures(layers, space)
    write_map_files(runner, *wanted, layers, backdrop, space.result, space.receipts / "maps")
