"""`evgrid ingest`: any observations, to the store."""

from evgrid.cluster.runner import Runner
from evgrid.ingest.cubes.cube import open_cube
from evgrid.ingest.cubes.storing import write_cube
from evgrid.ingest.observations import account, load_observations
from evgrid.ingest.sources import is_gridded, source_files
from evgrid.ingest.store import check_destination, write_observations
from evgrid.storage import Location
from evgrid.study import Observations


def ingest_files(source: Observations, output: Location, runner: Runner) -> tuple[str, list[str]]:
    """Returns a line on what was stored, and the warnings."""
    files = source_files(source)
    check_destination(output, files + ([Location.of(source.stations)] if source.stations else []))
    if not is_gridded(files):
        observations = load_observations(source)
        write_observations(observations, output)
        return account(observations), observations.attrs["notes"]
    runner.require(files)
    cube = open_cube(files, source, runner)
    findings, notes = write_cube(cube, output, runner)
    return f"{cube.account()}, the largest {findings.largest:g}", notes
