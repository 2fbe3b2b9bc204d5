"""Open real networks for the benchmarks that call a model directly. Set EVGRID_DATA first."""

import os
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from evgrid.cluster.runner import Inline
from evgrid.storage import Location
from evgrid.study_files import load_study
from evgrid.validation.command import open_candidate

DATA = Path(os.environ["EVGRID_DATA"])
_SCRATCH = tempfile.TemporaryDirectory()


@contextmanager
def opened(study):
    """The study's extremes and terrain, as a `Candidate`."""
    with tempfile.TemporaryDirectory() as scratch:
        yield open_candidate(load_study(study), "study", Location.of(scratch), Inline(), [])[0]


def maxima_study(name, **grid):
    """A study of the daily maxima of `australia` or `canada-idf`, which no ready study covers."""
    table = pd.read_csv(DATA / name / "maxima.csv.gz", dtype={"station": str})
    path = Path(_SCRATCH.name, f"{name}.csv")
    table.query("duration_min == 1440").drop(columns="duration_min").to_csv(path, index=False)
    files = {"path": str(path), "stations": str(DATA / name / "stations.csv")}
    return {
        "name": name,
        "observations": files | {"quantity": "precipitation", "units": "mm"},
        "grid": {"boundary": str(DATA / name / "boundary.geojson"), **grid},
    }
