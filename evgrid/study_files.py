"""Load a study, with absolute paths and catalog entries filled in; and write one back."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from evgrid.catalog import catalog_entry, folder_of, ready_study
from evgrid.errors import InputError
from evgrid.storage import is_url
from evgrid.study import Grid, Observed, Study
from evgrid.study_data import saved_data, without_saved_paths
from evgrid.yaml_files import read_yaml, validated


def load_study(source: str | os.PathLike[str] | Mapping[str, Any]) -> Study:
    """From a file, a ready study's name, or a mapping whose paths are relative to the cwd."""
    if isinstance(source, Mapping):
        study, base = validated(Study, _plain(source), "The study", {}), Path.cwd()
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"A study is a file's path or a dict, not a {type(source).__name__}.")
    else:
        path = Path(source)
        path = path if path.is_file() else ready_study(str(source)) or path
        content, lines = read_yaml(path)
        study = validated(Study, {"name": path.stem} | content, str(path), lines)
        base = path.absolute().parent
    if study.model and study.model.kind == "drought":
        from evgrid.models.drought.forecast.terms import check_terms  # slow to import

        check_terms(study.model.forecast)
    stated = set(study.grid.model_fields_set)
    _anchor(study.observations, study.grid, base)
    if name := study.observations.dataset:
        dataset = catalog_entry(name)
        if not dataset.observations:  # it is fetched when the study runs
            study.observations.credit = study.observations.credit or dataset.credit
            return _with_series_checked(study, name)
        if study.observations.country or study.observations.box:
            raise InputError(f"Dataset '{name}' takes no `country` or `box`. Use `grid.boundary`.")
        _anchor(dataset.observations, dataset.grid, folder_of(name, dataset))
        own = study.observations.model_dump(exclude_none=True, exclude={"dataset"})
        study.observations = dataset.observations.model_copy(
            update={"credit": dataset.credit} | own
        )
        _with_series_checked(study, name)
        if "crs" in stated and study.grid.crs != (dataset.grid.crs or "EPSG:4326"):
            dataset.grid.resolution = None  # it is in the units of the other CRS
        study.grid = dataset.grid.model_copy(update=study.grid.model_dump(include=stated))
    return study


def _with_series_checked(study: Study, dataset: str) -> Study:
    try:
        study.check_series()
    except ValueError as error:
        raise InputError(f"With dataset '{dataset}', {error}.") from None
    return study


def check_study(study: str | os.PathLike[str] | Mapping[str, Any]) -> None:
    """Raise `InputError` for a wrong key or value, or a data set that is unknown or missing.

    `study` is as for `run`. No records are read, so a run can still find fault with them.
    """
    with saved_data(study, write=False) as given:
        load_study(given)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _anchor(observations: Observed, grid: Grid, base: Path) -> None:
    def absolute(name: str) -> str:
        if is_url(name):
            return name
        path = base / Path(name.removeprefix("file://")).expanduser()
        windows = base / name.replace("\\", "/")
        path = windows if not path.exists() and windows.exists() else path
        return str(path.parent.resolve() / path.name)

    if isinstance(observations.path, str):
        observations.path = absolute(observations.path)
    elif observations.path:
        observations.path = [absolute(name) for name in observations.path]
    observations.stations = observations.stations and absolute(observations.stations)
    grid.boundary = grid.boundary and absolute(grid.boundary)
    for name, product in grid.products().items():
        product.path = absolute(product.path)
        grid.covariates[name] = product if product.variable else product.path


def study_text(study: Study) -> str:
    content = study.model_dump(exclude_none=True)
    content["return_periods"] = [int(t) if t == int(t) else t for t in study.return_periods]
    for section in ("events", "model"):
        content[section] = {"kind": content[section]["kind"]} | content[section]
    text = yaml.safe_dump(content, sort_keys=False, allow_unicode=True, default_flow_style=False)
    return without_saved_paths(text)
