import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from evgrid.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder with data/ (real records) and reference/ (R's answers)."""
    folder = Path(os.environ.get("EVGRID_SHARED", Path(__file__).parents[2] / "shared")).resolve()
    if not (folder / "reference").is_dir():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop(f"No test data in {folder}; set EVGRID_SHARED.")
    return folder


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs a command, and returns its exit code, standard output and standard error."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["evgrid", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return call
