"""Wait for a cluster's tasks, and say so plainly when its scheduler or its workers are lost."""

import queue
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from dask.delayed import Delayed

from evgrid.errors import InputError, ResumableError

if TYPE_CHECKING:
    from distributed import Client

_LOOK_SECONDS = 2.0
DESERTED_SECONDS = 600  # long enough for a machine to be replaced
_RESUME = "run again: finished work is kept."


@contextmanager
def watched(client: "Client") -> Iterator[None]:
    """Dask tells of a lost scheduler by many errors, so the scheduler itself is asked."""
    address = client.scheduler.address if client.scheduler else ""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if getattr(error, "reason", "") != "scheduler-connection-lost" and _answers(client):
            raise
        raise ResumableError(
            f"The connection to the scheduler {address} was lost. Start it again, and {_RESUME}"
        ) from None


def _answers(client: "Client") -> bool:
    try:
        return client.status == "running" and client.nthreads(callback_timeout=5) is not None
    except Exception:
        return False


def gather(
    client: "Client", tasks: list[Delayed], advance: Callable[[], None], say: Callable[[str], None]
) -> list[Any]:
    from distributed import KilledWorker

    futures: list[Any] = []
    with watched(client):
        try:
            futures = client.compute(tasks) if tasks else []
            for future in _as_they_end(client, futures, say):
                if future.status != "finished":
                    future.result()
                advance()
            return list(client.gather(futures))
        except BaseException as error:
            if client.status == "running":
                with suppress(Exception):
                    client.cancel(futures)
            if isinstance(error, KilledWorker):
                raise ResumableError(
                    f"Several workers died on one task ({error.task}), most likely for want of "
                    f"memory. Give each worker 2 GB a thread, and {_RESUME}"
                ) from None
            raise


def _as_they_end(client: "Client", futures: list[Any], say: Callable[[str], None]) -> Iterator[Any]:
    from distributed import as_completed

    ending, deserted = as_completed(futures, loop=client.loop), None
    for _ in futures:
        while True:
            with suppress(queue.Empty):
                yield ending.queue.get(timeout=_LOOK_SECONDS)
                break
            deserted = _look_for_workers(client, deserted, say)
    # A finished task's result dies with its worker, and is then made again.
    while not all(future.done() for future in futures):
        time.sleep(_LOOK_SECONDS)
        deserted = _look_for_workers(client, deserted, say)


def _look_for_workers(
    client: "Client", deserted: float | None, say: Callable[[str], None]
) -> float | None:
    """Return since when there has been none. A cluster that starts its own may take any time."""
    if client.nthreads():
        return None
    if deserted is None:
        say("The last worker was lost. Waiting for a worker.")
        return time.monotonic()
    if not client.cluster and time.monotonic() - deserted > DESERTED_SECONDS:
        raise ResumableError(
            f"No worker joined {client.scheduler.address} in {DESERTED_SECONDS / 60:g} minutes. "
            f"Start some with `dask worker ADDRESS`, and {_RESUME}"
        )
    return deserted
