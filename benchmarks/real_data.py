"""Open real networks for the benchmarks that call a model directly. Set EVGRID_DATA first."""

import os
import tempfile
from contextlib import contextmanager
from pathlib import Path

from evgrid.cluster.runner import Inline
from evgrid.storage import Location
from evgrid.study_files import load_study
from evgrid.validation.command import open_candidate

DATA = Path(os.environ["EVGRID_DATA"])


@contextmanager
def opened(study):
    """The study's extremes and terrain, as a `Candidate`."""
    with tempfile.TemporaryDirectory() as scratch:
        yield open_candidate(load_study(study), "study", Location.of(scratch), Inline(), [])[0]
