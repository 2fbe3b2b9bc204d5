"""The results under some folders, as they come, change and go."""

import json
import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from evgrid import InputError
from evgrid_service.errors import damaged, unknown
from evgrid_service.logs import log
from evgrid_service.served import STORE, ServedMap, Stamp, stamp_of

# A copy into a served folder, unlike a run, may bring the store's root before the rest.
QUIET_SECONDS = 0.5
_NO_ROOT = (0, 0, 0)


class _Refusal(NamedTuple):
    name: str
    problem: str
    seen: tuple[Stamp, float]  # the folder's stamp and last change at that time


class Library:
    def __init__(self, folders: list[Path], later: Path) -> None:
        """`later` is a folder of results that need not exist yet."""
        self._roots = [*map(_checked, folders), later]
        self._opened: dict[Path, ServedMap] = {}
        self._refused: dict[Path, _Refusal] = {}
        self._by_id: dict[str, ServedMap] = {}
        self.changing = threading.RLock()
        self.scan(starting=True)

    def __len__(self) -> int:
        return len(self._by_id)

    def get(self, name: str) -> ServedMap | None:
        """None while it is being replaced."""
        if (served := self._by_id.get(name)) and served.is_current():
            return served
        maps = self.scan()
        if name in maps and maps[name].is_current():
            return maps[name]
        for folder, refusal in self._refusals().items():
            if name in (refusal.name, folder.name):
                raise damaged(name, folder, refusal.problem)
        if name not in maps:
            error = unknown("map", name, maps)
            error.detail = " ".join([error.detail, *self.problems()[:3]])
            raise error
        return None

    def problems(self) -> list[str]:
        """Why any results under the folders are not served."""
        refusals = self._refusals().items()
        return [damaged(each.name, folder, each.problem).detail for folder, each in refusals]

    def _refusals(self) -> dict[Path, "_Refusal"]:
        with self.changing:
            return dict(self._refused)

    def scan(self, starting: bool = False) -> dict[str, ServedMap]:
        """One that is being replaced keeps its place, but is no longer current."""
        with self.changing:
            stamps = {
                folder: stamp_of(folder) or _NO_ROOT
                for folder in self._folders()
                if (folder / STORE).is_dir()
            }
            self._opened = {folder: m for folder, m in self._opened.items() if folder in stamps}
            # A copy may go on after the root has come, so any change earns another try.
            self._refused = {
                folder: refusal
                for folder, refusal in self._refused.items()
                if folder in stamps and refusal.seen == (stamps[folder], _last_change(folder))
            }
            for folder, stamp in stamps.items():
                known = self._opened.get(folder)
                if stamp != (known and known.stamp) and folder not in self._refused:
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
        changed = _last_change(folder)
        if not starting and abs(time.time() - changed) < QUIET_SECONDS:
            return
        try:
            served = ServedMap(folder, stamp)
        except Exception as error:  # each kind of damage has an error of its own
            vague = f"{folder} is damaged ({error}). Run its study again."
            problem = str(error) if isinstance(error, InputError) else vague
            if starting and folder in self._roots:
                raise InputError(problem) from None
            name = self._opened[folder].id if folder in self._opened else _name_in(folder)
            self._refused[folder] = _Refusal(name, problem, (stamp, changed))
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


def _name_in(folder: Path) -> str:
    try:
        return str(json.loads((folder / "summary.json").read_bytes())["name"])
    except (OSError, ValueError, LookupError, TypeError):
        return folder.name


def _last_change(folder: Path) -> float:
    """A folder changes when a file is added, so the store's many chunks need no look."""
    latest = 0.0
    for path in folder.glob("[!.]*"):
        with suppress(OSError):
            latest = max(latest, path.stat().st_ctime)
    parts = (folder / name for name in (STORE, "geotiff"))
    for parent, _, names in (entry for part in parts for entry in os.walk(part)):
        with suppress(OSError):
            own = [] if STORE in Path(parent).relative_to(folder).parts else names
            latest = max(latest, *(Path(parent, name).stat().st_ctime for name in ("", *own)))
    return latest
