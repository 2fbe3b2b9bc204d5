"""Where tasks run: Dask's threads in this process, or a distributed cluster. Shows progress."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import dask
from dask.callbacks import Callback
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from threadpoolctl import threadpool_limits

from evgrid.errors import InputError

if TYPE_CHECKING:
    from distributed import Client


class Runner:
    """Without a client, tasks run on threads: the kernels free the GIL, and start at once."""

    def __init__(self, client: "Client | None" = None, console: Console | None = None) -> None:
        self.client = client
        self._console = console or Console(quiet=True)

    @contextmanager
    def stage(self, label: str, total: int = 1) -> Iterator[Callable[[], None]]:
        """A progress bar, and the function that advances it."""
        columns = (
            TextColumn("{task.description:<22}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
        )
        with Progress(*columns, console=self._console, disable=self._console.quiet) as progress:
            bar = progress.add_task(label, total=total)
            try:
                yield lambda: progress.advance(bar)
            except BaseException:
                progress.remove_task(bar)
                raise
            progress.update(bar, completed=total)

    def map(
        self, label: str, function: Callable[..., Any], items: Iterable[Any], *shared: Any
    ) -> list[Any]:
        """`function(item, *shared)` for each item. `shared` travels to each worker once."""
        common = dask.delayed(_Opaque(shared), traverse=False)
        call, name = dask.delayed(_call), function.__name__.strip("_")  # the dashboard shows names
        tasks = [
            call(_Opaque((function, item)), common, dask_key_name=f"{name}-{uuid4().hex}")
            for item in items
        ]
        with self.stage(label, len(tasks)) as advance:
            if self.client is not None:
                return _gather(self.client, tasks, advance)
            keys = {task.key for task in tasks}

            def count(key: str, *_: Any) -> None:
                if key in keys:
                    advance()

            callbacks = [Callback(posttask=count)._callback]
            return list(dask.compute(*tasks, scheduler="threads", callbacks=callbacks))


class _Opaque:
    """Keeps Dask from searching a value for collections, and from taking it apart."""

    def __init__(self, content: tuple[Any, ...]) -> None:
        self.content = content


def _call(task: _Opaque, shared: _Opaque) -> Any:
    function, item = task.content
    return function(item, *shared.content)


def _one_blas_thread() -> None:
    import scipy.linalg  # noqa: F401  (it brings a second BLAS, which must be loaded to be limited)

    threadpool_limits(1, "blas")


def _gather(client: "Client", tasks: list[Any], advance: Callable[[], None]) -> list[Any]:
    from distributed import as_completed

    client.run(_one_blas_thread)
    futures = client.compute(tasks)
    try:
        for future in as_completed(futures, loop=client.loop):
            if future.status != "finished":
                future.result()
            advance()
        return list(client.gather(futures))
    except BaseException:
        client.cancel(futures)
        raise


@contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator["Client | None"]:
    """A client of a new local cluster, or of a running scheduler, or none."""
    if workers and scheduler:
        raise InputError("Give --workers or --scheduler, not both.")
    if not workers and not scheduler:
        yield None
        return
    from distributed import Client, LocalCluster
    from distributed.comm import get_address_host_port

    with ExitStack() as stack:
        cluster = scheduler or stack.enter_context(
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            if scheduler:  # a client given a malformed address takes long to give up
                get_address_host_port(scheduler)
            client = stack.enter_context(Client(cluster, timeout=10, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {scheduler}: cannot connect ({error}). Start `dask scheduler`, and "
                "give the address that it prints."
            ) from None
        yield client
