"""Choose when, and in which process, a signal such as Ctrl-C takes effect."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_ENDING = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A signal takes effect when the block ends, or at once if it comes a second time."""
    if threading.current_thread() is not threading.main_thread():  # only that one has handlers
        yield
        return
    received: list[int] = []
    usual = {
        number: handler for number in _ENDING if (handler := signal.getsignal(number)) is not None
    }

    def release() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)
        if received:
            number = received[0]
            received.clear()
            signal.raise_signal(number)

    def hold(number: int, _: Any) -> None:
        received.append(number)
        if len(received) > 1:
            release()

    for number in usual:
        signal.signal(number, hold)
    try:
        yield
    finally:
        release()


@contextmanager
def children_uninterrupted() -> Iterator[None]:
    """Keep Ctrl-C from the threads and processes started here, so that their parent ends them.

    A terminal sends it to all, and each would print a traceback. Windows has no such mask.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # which would lift the mask if it started later
    usual = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, usual)
