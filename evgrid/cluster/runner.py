"""Run a stage's tasks, show its progress, and skip the tasks that an earlier run finished."""

import json
import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import dask
import psutil
from dask.callbacks import Callback
from dask.delayed import Delayed
from dask.system import CPU_COUNT
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from threadpoolctl import threadpool_limits

from evgrid.cluster.checks import check_reading, check_writing, other_build
from evgrid.cluster.gathering import gather, watched
from evgrid.fingerprints import build
from evgrid.storage import Location

if TYPE_CHECKING:
    from distributed import Client

_LARGE_BYTES = 2**19
_THREAD_BYTES = 2**30  # about the most that a task takes


class Runner:
    """Without a client, tasks run on threads: the kernels free the GIL, and start at once."""

    def __init__(self, client: "Client | None" = None, console: Console | None = None) -> None:
        self.client = client
        self._console = console or Console(quiet=True)
        self._depot: Location | None = None
        self.watcher: Callable[[str, int, int], None] = lambda label, done, total: None

    def say(self, text: str) -> None:
        self._console.print(text, markup=False, highlight=False, soft_wrap=True)

    def require(self, inputs: list[Location]) -> None:
        """Refuse a cluster that runs other code, or cannot see the inputs."""
        if self.client is not None:
            with watched(self.client):
                check_reading(self.client, inputs, self.say)

    def share(self, depot: Location) -> None:
        """From now on, what is large goes to the workers through `depot`, not the scheduler."""
        self._depot = depot
        if self.client is not None:
            with watched(self.client):
                check_writing(self.client, depot)

    @contextmanager
    def stage(self, label: str, total: int = 1, done: int = 0) -> Iterator[Callable[[], None]]:
        """A progress bar, and the function that advances it."""
        columns = (
            TextColumn("{task.description:<22}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            TextColumn(f"({done:,} from an earlier run)" if done else ""),
        )
        with Progress(*columns, console=self._console, disable=self._console.quiet) as progress:
            bar = progress.add_task(label, total=total, completed=done)

            def advance(steps: int = 1) -> None:
                progress.advance(bar, steps)
                self.watcher(label, int(progress.tasks[0].completed), total)

            try:
                advance(0)
                yield advance
            except BaseException:
                progress.remove_task(bar)
                raise
            if left := total - int(progress.tasks[0].completed):
                advance(left)

    def map(
        self,
        label: str,
        function: Callable[..., Any],
        items: Iterable[Any],
        *shared: Any,
        receipts: Location | None = None,
        name_of: Callable[[Any], str] | None = None,
    ) -> list[Any]:
        """`function(item, *shared)` for each item. `shared` travels to each worker once.

        With `receipts`, a task leaves its result there as JSON, under its position or `name_of`
        its item, and is not run again. A task may still run twice, if its worker dies.
        """
        items = list(items)
        names = [name_of(item) if name_of else str(i) for i, item in enumerate(items)]
        results = _earlier(receipts, names) if receipts else {}
        waiting = {n: item for n, item in zip(names, items, strict=True) if n not in results}
        tasks = self.tasks(function, waiting, shared, receipts) if waiting else []
        with self.stage(label, len(items), len(results)) as advance:
            if self.client:
                found = gather(self.client, tasks, advance, self.say)
            else:
                found = _here(tasks, advance)
        results.update(zip(waiting, found, strict=True))
        return [results[name] for name in names]

    def once(
        self, label: str, function: Callable[..., Any], *arguments: Any, receipts: Location
    ) -> None:
        """A step of one task, which a resumed run must not repeat."""
        step = receipts / function.__name__
        self.map(label, function, [arguments[0]], *arguments[1:], receipts=step)

    def tasks(
        self,
        function: Callable[..., Any],
        items: dict[str, Any],
        shared: tuple[Any, ...],
        receipts: Location | None,
    ) -> list[Delayed]:
        stage = _Stage(function, shared, receipts, build() if self.client else None)
        common = dask.delayed(stage, traverse=False)
        if self.client and self._depot and len(content := pickle.dumps(stage)) > _LARGE_BYTES:
            digest = sha256(content).hexdigest()
            (self._depot / digest).write(content)
            common = dask.delayed(_collected)(self._depot.url, digest)
        call = dask.delayed(_call)
        key = f"{function.__name__.strip('_')}-{uuid4().hex}"  # the dashboard shows these names
        return [  # Dask starts with the last key in the alphabet
            call(_Task(name, item), common, dask_key_name=(key, f"{len(items) - i:09}"))
            for i, (name, item) in enumerate(items.items())
        ]


class Inline(Runner):
    """For work that is itself inside a task."""

    def map(
        self, label: str, function: Callable[..., Any], items: Iterable[Any], *shared: Any, **_: Any
    ) -> list[Any]:
        return [function(item, *shared) for item in items]


class _Task:
    """A plain class, which Dask neither searches for collections nor takes apart."""

    def __init__(self, name: str, item: Any) -> None:
        self.name, self.item = name, item


@dataclass(frozen=True, eq=False)
class _Stage:
    function: Callable[..., Any]
    shared: tuple[Any, ...]
    receipts: Location | None
    build: str | None


def _earlier(receipts: Location, names: list[str]) -> dict[str, Any]:
    done = list(receipts.files().keys() & set(names))
    texts = receipts.each(lambda name: (receipts / name).read(), done)
    # A power cut can leave a file empty.
    return {name: json.loads(text) for name, text in zip(done, texts, strict=True) if text}


def _collected(depot: str, digest: str) -> _Stage:
    content = (Location(depot) / digest).read()
    if sha256(content).hexdigest() != digest:  # so only what the client wrote is ever unpickled
        raise OSError(f"{depot}/{digest} was changed during the run.")
    return pickle.loads(content)


def _call(task: _Task, stage: _Stage) -> Any:
    if stage.build:
        if stage.build != build():  # a worker that joined after the checks
            raise other_build("A worker", build(), stage.build)
        _one_blas_thread()
    result = stage.function(task.item, *stage.shared)
    if stage.receipts:
        (stage.receipts / task.name).write(json.dumps(result).encode())
    return result


@cache
def _one_blas_thread() -> None:
    import scipy.linalg  # noqa: F401  (it brings a second BLAS, which must be loaded to be limited)

    threadpool_limits(1, "blas")


def _threads_in_memory() -> int:
    return max(psutil.virtual_memory().total // _THREAD_BYTES, 1)


def _here(tasks: list[Delayed], advance: Callable[[], None]) -> list[Any]:
    keys = {task.key for task in tasks}

    def count(key: str, *_: Any) -> None:
        if key in keys:
            advance()

    callbacks = [Callback(posttask=count)._callback]
    threads = dask.config.get("num_workers", None) or min(CPU_COUNT, _threads_in_memory())
    # A pool of its own, so that no task is still writing once an error has been raised.
    with ThreadPoolExecutor(threads) as pool:
        return list(dask.compute(*tasks, scheduler="threads", pool=pool, callbacks=callbacks))
