"""Catalog entries whose data are fetched, and kept in a cache."""

from evgrid.cluster.runner import Runner
from evgrid.ingest.sources import other_inputs
from evgrid.study import Study


def fetch_dataset(study: Study, runner: Runner, notes: list[str]) -> None:
    """If `study` names such an entry, point it at the files in the cache."""
    if study.observations.dataset:
        from evgrid.downloads.ghcn import fetch_ghcn

        other_inputs(study)  # a mistyped path should not wait for a long download
        fetch_ghcn(study, runner, notes)
