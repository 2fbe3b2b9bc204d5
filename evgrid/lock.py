"""One writer at a time, on a disk or in object storage."""

import json
import os
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

import psutil
from filelock import BaseFileLock, FileLock, Timeout

from evgrid.errors import InputError, ResumableError, unwritable
from evgrid.storage import Location

LOCK = ".evgrid-lock"
LEASE_SECONDS = 120
_RENEWAL_SECONDS = 10
_DELETES_OPEN_FILES = sys.platform != "win32"


def locked(
    folder: Location, guarded: Location | None = None
) -> AbstractContextManager[Callable[[], None]]:
    """Yields a function that raises if the folder has been lost to another run since.

    Messages name `guarded`, if that is what the lock is for.
    """
    return (_leased if folder.is_remote else _file_locked)(folder, guarded or folder)


def _busy(folder: Location, more: str = "") -> InputError:
    return InputError(f"Another run is writing {folder}. Wait, or choose another.{more}")


@contextmanager
def _file_locked(folder: Location, guarded: Location) -> Iterator[Callable[[], None]]:
    """The system frees the lock of a process that dies. Folders made for nothing are removed."""
    path = folder.local
    created = [each for each in (path, *path.parents) if not each.exists()]
    lock = FileLock(path / LOCK, blocking=False)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise _busy(guarded) from None
    except OSError as error:
        raise unwritable(guarded, error) from None
    try:
        yield lambda: None
    finally:
        _release(lock, path / LOCK)
        for each in created:
            with suppress(OSError):
                each.rmdir()


def _release(lock: BaseFileLock, file: Path) -> None:
    """Release the lock and delete its file, in the order that is safe on this system.

    On POSIX the file goes first, or it could be deleted under the next holder. Windows deletes no
    open file: there it goes last, and stays if the next holder has opened it.
    """
    if not _DELETES_OPEN_FILES:
        lock.release()
    try:
        with suppress(OSError):
            file.unlink()
    finally:
        lock.release()


@contextmanager
def _leased(folder: Location, guarded: Location) -> Iterator[Callable[[], None]]:
    """Object storage has no locks, but lets only one writer create a given name.

    Leases are numbered, and the highest holds. Two runs that find it lapsed race for the next.
    """
    leases, stopped = folder / LOCK, threading.Event()

    def latest() -> int:
        return max((int(name) for name in leases.files() if name.isdigit()), default=0)

    def renew() -> None:
        while not stopped.wait(_RENEWAL_SECONDS):
            with suppress(Exception):  # the next try may succeed, and `confirm` catches a lapse
                if latest() == number:
                    (leases / str(number)).write(_claim())

    def confirm() -> None:
        if latest() != number:
            raise ResumableError(f"Another run took over {guarded} while this one was cut off.")

    with guarded.reaching():
        number = latest() + 1
        try:
            if number > 1 and (left := _seconds_left(leases / str(number - 1))) > 0:
                raise _busy(guarded, f" If it has died, its hold lapses in {left:.0f} seconds.")
            (leases / str(number)).create(_claim())
        except (FileExistsError, FileNotFoundError):
            raise _busy(guarded) from None
    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield confirm
    finally:
        stopped.set()
        renewer.join()
        with suppress(Exception):  # it lapses by itself, and an earlier error matters more
            if latest() == number:
                leases.remove()


def _machine() -> str:
    """Containers can share a host name without sharing process ids; their first process differs."""
    try:
        began = psutil.Process(min(psutil.pids())).create_time()
    except psutil.Error:  # macOS and Windows may hide their first process
        began = psutil.boot_time()
    return f"{socket.gethostname()} {began:.0f}"


def _claim() -> bytes:
    return json.dumps({"machine": _machine(), "process": os.getpid(), "time": time.time()}).encode()


def _seconds_left(lease: Location) -> float:
    claim = json.loads(lease.read())
    if claim["machine"] == _machine() and not psutil.pid_exists(claim["process"]):
        return 0
    return float(claim["time"] + LEASE_SECONDS - time.time())
