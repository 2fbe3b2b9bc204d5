"""Stations and grids behind one interface, so that the pipeline tells them apart nowhere."""

from evgrid.cluster.runner import Runner
from evgrid.ingest.sources import is_gridded
from evgrid.storage import Location
from evgrid.study import Study
from evgrid.study_data import without_saved_paths
from evgrid.surveys.cells import CellSurvey
from evgrid.surveys.interface import Survey
from evgrid.surveys.station_pairs import StationPairs
from evgrid.surveys.stations import StationSurvey


def open_survey(study: Study, files: list[Location], runner: Runner, notes: list[str]) -> Survey:
    """Fills in the defaults of `study`, which then describes the run exactly."""
    of_stations = StationPairs if study.is_paired else StationSurvey
    survey = (CellSurvey if is_gridded(files) else of_stations)(study, files, runner, notes)
    notes[:] = map(without_saved_paths, notes)
    survey.reading = without_saved_paths(survey.reading)
    return survey
