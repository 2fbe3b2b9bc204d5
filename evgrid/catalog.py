"""Named data sets and ready studies. The data are not shipped; they are found under EVGRID_DATA."""

import glob
import os
from pathlib import Path
from typing import Self

from pydantic import model_validator

from evgrid.errors import InputError, suggestion
from evgrid.schema import Section
from evgrid.storage import is_url
from evgrid.study import Grid, Observed
from evgrid.yaml_files import read_yaml, validated

_PACKAGE = Path(__file__).parent
# Inside the package in a wheel; beside it in a checkout.
CATALOGS = (
    _PACKAGE / "catalogs" if (_PACKAGE / "catalogs").is_dir() else _PACKAGE.parent / "catalogs"
)


class Dataset(Section):
    """Paths are relative to `folder`, which is under EVGRID_DATA.

    An entry with `download`, the address of GHCN-Daily or a mirror, has neither.
    """

    description: str
    credit: str
    source: str
    folder: str = ""
    observations: Observed | None = None
    download: str | None = None
    grid: Grid = Grid()

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.download) == bool(self.observations):
            raise ValueError("give `folder` and `observations`, or else `download`")
        return self


class Catalog(Section):
    datasets: dict[str, Dataset]


def data_root() -> Path:
    return Path(os.environ.get("EVGRID_DATA", ".")).expanduser().absolute()


def catalog_entries() -> dict[str, Dataset]:
    """A `datasets.yaml` under EVGRID_DATA adds to the shipped one."""
    datasets: dict[str, Dataset] = {}
    for path in (CATALOGS / "datasets.yaml", data_root() / "datasets.yaml"):
        if path.is_file():
            content, lines = read_yaml(path)
            datasets |= validated(Catalog, content, str(path), lines).datasets
    return datasets


def catalog_entry(name: str) -> Dataset:
    datasets = catalog_entries()
    if name not in datasets:
        raise InputError(f"Unknown dataset '{name}'. {suggestion(name, datasets)}")
    return datasets[name]


def folder_of(name: str, dataset: Dataset) -> Path:
    """It must hold the records, unless they are given by their URLs."""
    folder = data_root() / dataset.folder
    for pattern in dataset.observations.paths if dataset.observations else ():
        if not is_url(pattern) and not glob.glob(pattern, root_dir=folder):  # noqa: PTH207
            raise InputError(
                f"Dataset '{name}' needs {folder / pattern}, which is missing. Set EVGRID_DATA to "
                f"the folder that holds {dataset.folder}/. Where to get the data: {dataset.source}"
            )
    return folder


def ready_study(name: str) -> Path | None:
    """The shipped study called `name`, if there is one."""
    return {path.stem: path for path in CATALOGS.glob("studies/*.yaml")}.get(name)
