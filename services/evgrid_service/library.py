"""The results under some folders, as they come, change and go."""

import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from evgrid import InputError
from evgrid_service.errors import unknown
from evgrid_service.logs import log
from evgrid_service.served import STORE, ServedMap, Stamp, stamp_of

# A copy into a served folder, unlike a run, may bring the store's root before the rest.
QUIET_SECONDS = 0.5


class Library:
    def __init__(self, folders: list[Path], later: Path) -> None:
        """`later` is a folder of results that need not exist yet."""
        self._roots = [*map(_checked, folders), later]
        self._opened: dict[Path, ServedMap] = {}
        self._refused: dict[Path, Stamp] = {}
        self._by_id: dict[str, ServedMap] = {}
        self.changing = threading.RLock()
        self.scan(starting=True)

    def __len__(self) -> int:
        return len(self._by_id)

    def get(self, name: str) -> ServedMap | None:
        """None while it is being replaced."""
        if (served := self._by_id.get(name)) and served.is_current():
            return served
        if name not in (maps := self.scan()):
            raise unknown("map", name, maps)
        return maps[name] if maps[name].is_current() else None

    def scan(self, starting: bool = False) -> dict[str, ServedMap]:
        """One that is being replaced keeps its place, but is no longer current."""
        with self.changing:
            stamps = {folder: stamp for folder in self._folders() if (stamp := stamp_of(folder))}
            self._opened = {folder: m for folder, m in self._opened.items() if folder in stamps}
            for folder, stamp in stamps.items():
                known = self._opened.get(folder)
                if stamp not in (known and known.stamp, self._refused.get(folder)):
                    self._open(folder, stamp, starting)
            self._by_id = self._named(starting)
            return self._by_id

    def _folders(self) -> Iterator[Path]:
        seen = set()
        for root in self._roots:
            inside = [root]
            if not (root / STORE).exists():
                inside = sorted(root.glob("[!.]*")) if root.is_dir() else []
            for folder in inside:
                if (real := os.path.realpath(folder)) not in seen:
                    seen.add(real)
                    yield folder

    def _open(self, folder: Path, stamp: Stamp, starting: bool) -> None:
        if not starting and abs(time.time() - _last_change(folder)) < QUIET_SECONDS:
            return
        try:
            served = ServedMap(folder, stamp)
        except Exception as error:  # each kind of damage has an error of its own
            damaged = f"{folder} is damaged ({error}). Run its study again."
            problem = str(error) if isinstance(error, InputError) else damaged
            if starting and folder in self._roots:
                raise InputError(problem) from None
            self._refused[folder] = stamp
            log(f"Not served for now: {problem}", logging.WARNING)
        else:
            if served.is_current():
                self._opened[folder] = served

    def _named(self, starting: bool) -> dict[str, ServedMap]:
        """Of two with one name, that which was served first keeps it."""
        by_id: dict[str, ServedMap] = {}
        contested = set()
        held = {(served.id, served.folder) for served in self._by_id.values()}
        for served in sorted(self._opened.values(), key=lambda m: (m.id, m.folder) not in held):
            if (first := by_id.setdefault(served.id, served)) is served:
                continue
            contested.add(served.id)
            problem = (
                f"{first.folder} and {served.folder} are both named '{served.id}', and a map's id "
                "is its name. Serve one of them, or give one study another `name` and run it again."
            )
            if starting:
                raise InputError(problem)
            if not first.is_contested:
                log(f"{problem} Only {first.folder} is served.", logging.WARNING)
        for served in self._opened.values():
            served.is_contested = served.id in contested
        return dict(sorted(by_id.items()))


def _checked(folder: Path) -> Path:
    if ":/" in folder.as_posix()[2:]:
        raise InputError(
            f"{folder}: only folders on a disk are served. Copy it there, or mount it."
        )
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. Give one that `evgrid run` wrote.")
    return (folder.parent if folder.name == STORE else folder).absolute()


def _last_change(folder: Path) -> float:
    """A folder changes when a file is added, so the store's many chunks need no look."""
    latest = 0.0
    parts = (folder / name for name in (STORE, "geotiff"))
    for parent, _, names in (entry for part in parts for entry in os.walk(part)):
        with suppress(OSError):
            own = [] if STORE in Path(parent).relative_to(folder).parts else names
            latest = max(latest, *(Path(parent, name).stat().st_ctime for name in ("", *own)))
    return latest
