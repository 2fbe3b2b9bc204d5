"""Act before each write, rename and deletion that Python makes under a folder."""

import os
import sys
import threading
from contextlib import contextmanager

_CHANGES = {"os.rename", "os.link", "os.remove"}
_watching = []
_inside = threading.local()


def _hook(event, arguments):
    if not _watching or getattr(_inside, "action", False):
        return
    is_write = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if not (is_write or event in _CHANGES) or isinstance(arguments[0], int):
        return
    folder, action = _watching[0]
    path = os.fspath(arguments[0])
    # A tree is deleted by names that are relative to an open folder.
    if str(path).startswith(folder) or (event == "os.remove" and arguments[1] != -1):
        _inside.action = True
        try:
            action(event, path)
        finally:
            _inside.action = False


sys.addaudithook(_hook)


@contextmanager
def before_each_change(folder, action):
    _watching.append((str(folder), action))
    try:
        yield
    finally:
        _watching.clear()
