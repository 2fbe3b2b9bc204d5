"""Where each of a study's two series is read from."""

from collections.abc import Callable
from pathlib import PurePosixPath
from typing import TypeVar

from evgrid.catalog import catalog_entries
from evgrid.errors import InputError, NoSuchVariable
from evgrid.ingest.sources import source_files
from evgrid.storage import Location
from evgrid.study import Observations, Study
from evgrid.study_files import load_study

Read = TypeVar("Read")
Source = tuple[Observations, list[Location]]


def data_sets(study: Study) -> list[Source] | None:
    """Those that `model.pair` names, as paths of the study or as entries of the catalog. None if
    it names stations."""
    given, found = study.observations.series(0), []
    for name in study.pair or ():
        paths = [path for path in given.paths if name in _names_of(path)]
        if len(paths) == 1 and len(given.paths) > 1:
            found.append(given.model_copy(update={"path": paths[0]}))
        elif (entry := catalog_entries().get(name)) and entry.observations:
            own = {"dataset": name} | given.model_dump(include={"suspect", "only"})
            found.append(load_study({"observations": own}).observations.series(0))
    return [(source, source_files(source)) for source in found] if len(found) == 2 else None


def series_files(study: Study) -> list[Location]:
    sources = data_sets(study)
    return (
        [file for _, own in sources for file in own]
        if sources
        else source_files(study.observations)
    )


def _names_of(path: str) -> tuple[str, ...]:
    name = PurePosixPath(path.replace("\\", "/"))
    return name.name, name.stem, name.name.partition(".")[0]


def read_series(
    study: Study,
    files: list[Location],
    read: Callable[[Observations, list[Location]], Read],
    notes: list[str],
) -> list[Read]:
    """Two data sets, or each of the variables. Of two paths, each may hold only its own."""
    if sources := data_sets(study):
        return [read(*source) for source in sources]
    found, given = [], study.observations
    if isinstance(given.units, str) and given.series(0).quantity != given.series(1).quantity:
        notes.append(f"Both variables are taken to be in {given.units}. If not, list two `units`.")
    for side in range(1 + study.observations.has_two):
        source = study.observations.series(side)
        try:
            found.append(read(source, files))
        except NoSuchVariable as error:
            if not (study.observations.has_two and len(source.paths) == 2):
                raise
            source.path = source.paths[side]
            try:
                found.append(read(source, source_files(source)))
            except NoSuchVariable:
                raise InputError(str(error)) from None
            notes.append(
                f"`{source.variable}` was read from {Location.of(source.path).name} alone."
            )
    return found
