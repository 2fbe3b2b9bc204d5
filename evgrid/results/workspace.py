"""Where a result is built out of sight, and where an interrupted run finds its finished work.

It is inside the result folder, not beside it, because the folder may be a mount point.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from evgrid.errors import InputError, ResumableError, WriteError, cause_of, is_out_of_space
from evgrid.lock import locked
from evgrid.results.folder import STORE
from evgrid.results.publishing import finish_publishing, publish
from evgrid.storage import STAGING, Location

_WORTH_KEEPING_SECONDS = 60
_SCANS = "scans"
_CURRENT = "current"  # names the run that can be resumed; it goes before anything else is deleted


@dataclass(frozen=True)
class Workspace:
    folder: Location  # which holds the earlier result, if any, until the end
    result: Location
    receipts: Location
    depot: Location
    drafts: Location  # for what goes into a file of the result, but is none itself
    scans: Location  # named by their own inputs, so they outlast a change elsewhere in the study

    @property
    def store(self) -> Location:
        return self.result / STORE


@contextmanager
def workspace(folder: Location, run: str) -> Iterator[Workspace]:
    """On success, its result replaces the earlier one. `run` is the fingerprint of the work."""
    work = folder / STAGING
    current, own = work / _CURRENT, work / run
    began = time.monotonic()

    def clear(keep: str | None = None) -> None:
        current.remove()
        for name in {name.split("/")[0] for name in work.files()} - {keep}:
            (work / name).remove()
        if keep is None:
            work.remove()

    with locked(folder) as confirm, _failures_explained(folder):
        finish_publishing(folder)
        earlier = current.read().decode(errors="replace") if current.exists() else None
        if earlier != run:
            clear(_SCANS if earlier else None)
            current.write(run.encode())
        space = Workspace(
            folder, own / "result", own / "receipts", own / "depot", own / "drafts", work / _SCANS
        )
        try:
            yield space
        except InputError as error:
            confirm()
            # A mistake leaves nothing behind, unless that would throw much work away.
            costly = earlier or time.monotonic() - began > _WORTH_KEEPING_SECONDS
            if not costly and not isinstance(error, ResumableError):
                clear()
            raise
        confirm()
        publish(space.result, folder)
        with suppress(OSError):  # the result is in place, and the next run clears what is left
            clear()


@contextmanager
def _failures_explained(folder: Location) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        remedy = "Make room" if is_out_of_space(error) else "Mend that"
        raise WriteError.of(
            error,
            f"The run into {folder} was stopped ({cause_of(error)}). Any earlier result there is "
            f"unchanged, and finished work is kept. {remedy}, and run again.",
        ) from error


@contextmanager
def scratch_space(folder: Location) -> Iterator[Location]:
    """For work that is not resumed. It leaves an interrupted run's alone."""
    with locked(folder):
        (scratch := folder / ".evgrid-scratch").remove()
        try:
            yield scratch
        finally:
            scratch.remove()
