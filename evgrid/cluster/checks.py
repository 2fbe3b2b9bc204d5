"""Find out at the start what would otherwise fail in the middle, or give a mixed result."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any
from uuid import uuid4

from evgrid.errors import InputError, ResumableError, listing
from evgrid.fingerprints import build
from evgrid.storage import Location

if TYPE_CHECKING:
    from distributed import Client

WORKER_WAIT_SECONDS = 30
_INPUTS_CHECKED = 50
_SHARING = (
    "Mount it at the same path on every worker, or use object storage such as s3://, with "
    "credentials on every worker."
)


def other_build(who: str, theirs: str | None, ours: str) -> InputError:
    has = f"runs evgrid {theirs}" if theirs else "has no evgrid that can be used"
    return InputError(
        f"{who} {has}, but this client runs {ours}. Install the same evgrid on the scheduler and "
        "every worker, and restart them."
    )


def check_reading(client: "Client", inputs: list[Location], say: Callable[[str], None]) -> None:
    def installed() -> str | None:  # nested, so it travels whole to where evgrid is missing
        try:
            from evgrid.fingerprints import build
        except ImportError:
            return None
        return build()

    _await_worker(client, say)
    builds = {"The scheduler": client.run_on_scheduler(installed)}
    builds |= {f"Worker {name}": theirs for name, theirs in _ask(client, installed).items()}
    for who, theirs in builds.items():
        if theirs != build():
            raise other_build(who, theirs, build())
    sample = inputs[:: len(inputs) // _INPUTS_CHECKED + 1]
    unseen = {name: first for name, first in _ask(client, _first_unseen, sample).items() if first}
    if unseen:
        first = next(iter(unseen.values()))
        raise InputError(f"{first}: worker {listing(unseen, 3)} cannot see it. {_SHARING}")


def check_writing(client: "Client", depot: Location) -> None:
    token = depot / uuid4().hex
    token.write(b"")
    failed = [name for name, can in _ask(client, _can_write_beside, token).items() if not can]
    if failed:
        raise InputError(
            f"Worker {listing(failed, 3)} cannot write to the output folder, as seen from here "
            f"({depot}). {_SHARING}"
        )


def _await_worker(client: "Client", say: Callable[[str], None]) -> None:
    if client.nthreads():
        return
    say("Waiting for a worker.")
    # A task, since an adaptive cluster starts no worker without one. A queue may take any time.
    probe = client.submit(int, pure=False)
    try:
        probe.result(None if client.cluster else WORKER_WAIT_SECONDS)
    except TimeoutError:
        probe.cancel()
        raise ResumableError(
            f"No worker joined {client.scheduler.address} in {WORKER_WAIT_SECONDS} seconds. Start "
            "some with `dask worker ADDRESS`, and run again."
        ) from None


def _ask(client: "Client", question: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
    """Each worker's answer. One that is leaving has none."""
    return dict(client.run(question, *arguments, on_error="ignore"))


def _first_unseen(inputs: list[Location]) -> str | None:
    for location in inputs:
        try:
            if not location.exists():
                return location.url
        except Exception:  # each file system has errors of its own
            return location.url
    return None


def _can_write_beside(token: Location) -> bool:
    try:
        token.read()
        (token.parent / uuid4().hex).write(b"")
    except Exception:
        return False
    return True
