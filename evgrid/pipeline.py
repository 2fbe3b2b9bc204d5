"""One study, from its files to its result folder."""

import json
import os
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from evgrid.cluster import Runner
from evgrid.errors import InputError, listing
from evgrid.events import extraction
from evgrid.events.reduction import reduce_in_memory
from evgrid.events.timeline import Timeline
from evgrid.formats import stamp
from evgrid.ingest.observations import load_observations, source_files
from evgrid.mapping import Area, map_notes, map_tile
from evgrid.margins.fit import SHAPE_CONVENTION
from evgrid.margins.levels import CONVENTIONS, LevelRequest
from evgrid.models import MODELS
from evgrid.models.interface import Context, Fitted
from evgrid.results import folder, store, tables
from evgrid.results.geotiff import write_geotiff
from evgrid.results.naming import maps_of
from evgrid.results.plots import Backdrop, write_picture
from evgrid.results.result import Result, open_result
from evgrid.status import Status
from evgrid.study import Maxima, Study
from evgrid.study_files import load_study, study_text

if TYPE_CHECKING:
    from distributed import Client


def run(
    study: str | os.PathLike[str] | Mapping[str, Any],
    output: str | os.PathLike[str],
    client: "Client | None" = None,
) -> Result:
    """Run a study and write its result folder. Read `summary["warnings"]` of what is returned.

    Parameters
    ----------
    study
        A YAML file, the name of a ready study, or the same content as a dict.
    output
        The folder. An earlier result there is replaced once the new one is whole.
    client
        Of a `dask.distributed` cluster. Without it, tasks run on threads of this process.
    """
    return run_study(load_study(study), Path(output), Runner(client))


def run_study(study: Study, output: Path, runner: Runner) -> Result:
    request = LevelRequest(tuple(study.return_periods), study.interval, study.convention)
    if isinstance(study.events, Maxima) and study.events.block == "1y" and request.periods[0] <= 1:
        raise InputError("return_periods: yearly maxima need periods over 1 year. Use peaks.")
    folder.check_destination(output, _inputs(study))
    notes: list[str] = []
    with threadpool_limits(1, "blas"):
        with runner.stage("Reading observations"):
            observations = load_observations(study.observations)
            data = next(iter(observations.data_vars.values())).load()
            notes += observations.attrs["notes"]
            study.observations.quantity, study.observations.units = data.quantity, data.units
        area = _area(study, data, notes)
        with runner.stage("Finding extremes"):
            extremes, timeline = _extremes(study, data, notes)
        model = MODELS[study.model.kind]
        terrain = area.terrain(observations, notes) if area and model.interpolates else None
        context = Context(request, data.units, study.seed, runner, notes, terrain)
        fitted = model.fit(extremes, study.model, context)
        sites = _site_table(fitted, extremes, data, notes)
        attributes = {
            "title": study.name,
            "description": extraction.describe(study.events, timeline, data.long_name),
            "model": study.model.kind,
            "convention": CONVENTIONS[study.convention],
            "interval": study.interval,
            "shape_convention": SHAPE_CONVENTION,
        }
        with folder.staging(output.absolute()) as staged:
            store.write_sites(staged / folder.STORE, sites, attributes)
            tables.write_sites(sites, staged)
            tables.write_events(extremes, timeline.times, staged)
            if area:
                _write_maps(staged, area, fitted, sites, context, attributes)
            _write_summary(staged, study, data, fitted, attributes, notes)
            (staged / "study.yaml").write_text(study_text(study), encoding="utf-8")
            store.seal(staged / folder.STORE, attributes, folder.files_in(staged))
    return open_result(output)


def _inputs(study: Study) -> list[Path]:
    named = [study.observations.stations, study.grid.boundary, *study.grid.covariates.values()]
    for name in filter(None, named):
        if not Path(name).exists():
            raise InputError(f"{name}: no such file. Paths in a study are relative to the study.")
    return source_files(study.observations) + [Path(name) for name in named if name]


def _area(study: Study, data: xr.DataArray, notes: list[str]) -> Area | None:
    interpolates = MODELS[study.model.kind].interpolates
    if "lon" not in data.coords:
        if interpolates:
            raise InputError(
                "A map needs the stations' positions. Set `observations.stations` to a table of "
                "station, lon and lat; or set `model: {kind: site}` to fit each station alone."
            )
        return None
    if study.grid.covariates and not interpolates:
        notes.append(f"The `{study.model.kind}` model makes no grid and uses no covariates.")
    return Area.of(study.grid, data["lon"].to_numpy(), data["lat"].to_numpy())


def _extremes(study: Study, data: xr.DataArray, notes: list[str]) -> tuple[xr.Dataset, Timeline]:
    months = extraction.observed_months(data["time"], data.count("station").to_numpy())
    reducer = extraction.make_reducer(study.events, data["time"], months, notes)
    extremes = reduce_in_memory(data.transpose("time", "station"), reducer)
    extremes = extraction.without_short_records(extremes, study.events.min_years or 0)
    notes += extraction.coverage_notes(extremes, study.events, data)
    return extremes.assign_coords(station=("site", data["station"].to_numpy())), reducer.timeline


def _site_table(
    fitted: Fitted, extremes: xr.Dataset, data: xr.DataArray, notes: list[str]
) -> xr.Dataset:
    about = [name for name in ("station", "name", "lon", "lat") if name in data.coords]
    sites = fitted.sites.assign_coords({k: ("site", data[k].values, data[k].attrs) for k in about})
    years = extremes["exposure"].sum("year").to_numpy()
    sites["years"] = ("site", years, {"long_name": "years of record in use", "units": "year"})
    if "extremal_index" in extremes:
        index = extremes["extremal_index"].to_numpy()
        sites["extremal_index"] = ("site", index, {"long_name": "extremal index", "units": "1"})
    messages = {
        Status.RECORD_UNUSED: "too few extremes to fit; their levels rest on neighbours",
        Status.NO_DATA: "no data",
        Status.TOO_FEW_EVENTS: "too short a record, or too few extremes, to fit",
        Status.CONSTANT: "extremes that never vary",
        Status.NOT_CONVERGED: "no best fit; try `method: penalized`",
        Status.SHAPE_OUT_OF_RANGE: "no plausible shape; try `method: penalized`",
        Status.DOUBTFUL_SHAPE: "so extreme a shape that their bounds are not to be trusted",
        Status.PERIOD_TOO_SHORT: "too few peaks a year for the shortest periods",
    }
    for status, message in messages.items():
        if len(ids := sites["station"].to_numpy()[sites["status"] == status]):
            notes.append(f"{len(ids)} of {len(years)} stations ({listing(ids)}) have {message}.")
    return sites


def _write_maps(
    staged: Path,
    area: Area,
    fitted: Fitted,
    sites: xr.Dataset,
    context: Context,
    attributes: dict[str, Any],
) -> None:
    zarr_store, runner, layers = staged / folder.STORE, context.runner, sites
    if fitted.surface and context.terrain:
        layers = fitted.surface.layers(context.terrain.sites[:1])
        store.create_grid(zarr_store, area.grid, layers, attributes)
        counts = runner.map(
            "Mapping tiles", map_tile, area.windows(), area, fitted.surface, zarr_store
        )
        context.notes.extend(map_notes(sum(counts, Counter())))
        (staged / "geotiff").mkdir()
        runner.map(
            "Writing GeoTIFFs", write_geotiff, maps_of(layers), zarr_store, staged / "geotiff"
        )
    lon, lat = sites["lon"].to_numpy(), sites["lat"].to_numpy()
    backdrop = Backdrop(area.grid, area.boundary, lon, lat, fitted.surface is not None)
    (staged / "maps").mkdir()
    runner.map(
        "Drawing maps", write_picture, maps_of(layers), zarr_store, staged / "maps", backdrop
    )


def _write_summary(
    staged: Path,
    study: Study,
    data: xr.DataArray,
    fitted: Fitted,
    attributes: dict[str, Any],
    notes: list[str],
) -> None:
    summary = {
        "name": study.name,
        **{key: value for key, value in attributes.items() if key != "title"},
        "quantity": data.quantity,
        "units": data.units,
        "return_periods": study.return_periods,
        "n_sites": fitted.sites.sizes["site"],
        "n_events": int(np.sum(fitted.sites["n"])),
        "parameters": fitted.parameters,
        "scores": fitted.scores,
        "warnings": notes,
        **{key: value for key, value in stamp("result").items() if key.startswith("evgrid")},
    }
    text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
    (staged / "summary.json").write_text(text + "\n", encoding="utf-8")
