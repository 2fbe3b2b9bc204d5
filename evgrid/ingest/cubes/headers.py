"""Read the headers of all a cube's files, and pass over those of other variables."""

import numpy as np

from evgrid.cluster.runner import Runner
from evgrid.errors import NoSuchVariable, listing
from evgrid.ingest.cubes.header import Header, OtherVariables, read_header
from evgrid.ingest.cubes.units import described_as
from evgrid.storage import Location
from evgrid.study import Observations

_HEADERS_A_TASK = 32
_FILES_TRIED = 24  # for one that holds the variable


def read_headers(
    files: list[Location], source: Observations, runner: Runner
) -> tuple[list[Header], list[str]]:
    """Return the headers and their warnings. Only the first has axes, unless others' differ."""
    first = _first_header(files, source)
    headers, others = [first], [file for file in files if file != first.location]
    notes = []
    if others:
        batches = [others[i : i + _HEADERS_A_TASK] for i in range(0, len(others), _HEADERS_A_TASK)]
        alike = source.model_copy(update={"variable": first.variable})
        found = runner.map("Reading headers", _read_batch, batches, alike, first.landmarks)
        headers += [each for batch in found for each in batch if isinstance(each, Header)]
        lacking = [each for batch in found for each in batch if not isinstance(each, Header)]
        notes = _passed_over(lacking, headers)
    return headers, [note for header in headers for note in header.notes] + notes


def _first_header(files: list[Location], source: Observations) -> Header:
    """A download may have a file for each kind of variable. Prefer one of a known quantity."""
    fallback, refusal = None, None
    for location in dict.fromkeys([*files[: _FILES_TRIED // 2], *files[:: len(files) // 12 + 1]]):
        try:
            header = read_header(location, source)
        except OtherVariables as error:
            refusal = refusal or error
            continue
        is_known = any(described_as(name, term.attributes) for name, term in header.terms.items())
        if source.variable or is_known or header.kind == "raster":
            return header
        fallback = fallback or header
    if fallback is None:
        assert refusal
        raise refusal
    return fallback


def _read_batch(
    files: list[Location], source: Observations, landmarks: np.ndarray
) -> list[Header | tuple[Location, str, np.ndarray]]:
    """For a file without the variable, return the refusal and its times."""
    found: list[Header | tuple[Location, str, np.ndarray]] = []
    for location in files:
        try:
            found.append(read_header(location, source, landmarks))
        except OtherVariables as error:
            found.append((location, str(error), error.times))
    return found


def _passed_over(
    lacking: list[tuple[Location, str, np.ndarray]], headers: list[Header]
) -> list[str]:
    """Refuse a file with times of its own: it may hold the variable under another name."""
    if not lacking:
        return []
    seconds = np.unique(np.concatenate([header.times.seconds for header in headers]))
    slack = np.diff(seconds).min() if len(seconds) > 1 else 0
    for _, refusal, times in lacking:
        after = np.searchsorted(seconds, times - slack).clip(max=len(seconds) - 1)
        if len(times) and np.mean(np.abs(seconds[after] - times) <= slack) < 0.5:
            raise NoSuchVariable(refusal)
    names = listing(location.name for location, *_ in lacking)
    return [f"Passed over, since they lack `{headers[0].variable}`: {names}."]
