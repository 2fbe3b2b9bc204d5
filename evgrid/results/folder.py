"""Build a result out of sight, and put it in place only when it is whole.

The work is staged inside the folder, not beside it, because the folder may be a mount point and
may hold files of the user's, which are left alone.
"""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from evgrid.errors import InputError, unwritable
from evgrid.formats import is_zarr, stored_attributes

STORE = "result.zarr"
_STAGING = ".evgrid-partial"
_LOCK = ".evgrid-lock"
_ENTRIES = (
    STORE,
    "geotiff",
    "maps",
    "sites.csv",
    "sites.gpkg",
    "events.csv",
    "summary.json",
    "study.yaml",
)
_SIDECARS = (".aux.xml", ".ovr")  # a GIS's statistics and overviews go stale with the file


def _earlier_files(folder: Path) -> list[str] | None:
    """What evgrid wrote there before, even if it was stopped while replacing it."""
    stores = [folder / STORE, folder / _STAGING / "old", folder / _STAGING / "new" / STORE]
    found = [stored_attributes(store) for store in stores]
    listed = [a["files"] for a in found if a.get("evgrid_format") == "result" and "files" in a]
    return [name for files in listed for name in files] if listed else None


def check_destination(folder: Path, inputs: Iterable[Path]) -> None:
    """Refuse, before any work, a folder where writing could destroy something."""
    target = folder.resolve()
    for path in inputs:
        source = path.resolve()
        owned = any(source.is_relative_to(target / name) for name in (*_ENTRIES, _STAGING))
        if owned or target.is_relative_to(source):
            raise InputError(
                f"The output {folder} would overwrite the input {path}. Choose another."
            )
    if folder.exists() and (not folder.is_dir() or is_zarr(folder)):
        raise InputError(f"{folder} is a file or a Zarr store. Give a folder for the result.")
    earlier = _earlier_files(folder)
    ours = set() if earlier is None else {STORE, *(name.split("/")[0] for name in earlier)}
    if foreign := [name for name in _ENTRIES if name not in ours and (folder / name).exists()]:
        raise InputError(
            f"{folder / foreign[0]} is not part of an evgrid result, and would be overwritten. "
            "Choose another output folder."
        )


def files_in(staged: Path) -> list[str]:
    """Everything but the store, which lists them so that a later run knows what is evgrid's."""
    outside = [
        path
        for entry in staged.iterdir()
        if entry.name != STORE
        for path in (entry, *entry.rglob("*"))
    ]
    return sorted(path.relative_to(staged).as_posix() for path in outside if path.is_file())


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """A folder to write the result in. On success its content replaces the earlier result."""
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    lock, work = FileLock(folder / _LOCK, blocking=False), folder / _STAGING
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"Another run is writing {folder}. Wait, or choose another.") from None
    except OSError as error:
        raise unwritable(folder, error) from None
    try:
        if (work / "old").exists() and (work / "new" / STORE).exists():
            _publish(folder, work)  # a run was stopped in the middle of this
        shutil.rmtree(work, ignore_errors=True)
        (work / "new").mkdir(parents=True)
        try:
            yield work / "new"
        except BaseException:
            shutil.rmtree(work, ignore_errors=True)
            raise
        _publish(folder, work)
        shutil.rmtree(work)
    finally:
        (folder / _LOCK).unlink(missing_ok=True)
        lock.release()
        for path in created:
            with suppress(OSError):
                path.rmdir()


def _publish(folder: Path, work: Path) -> None:
    """The store leaves first and arrives last, so a mixture of two results never opens."""
    new, earlier = work / "new", _earlier_files(folder) or []
    files = stored_attributes(new / STORE)["files"]
    if (folder / STORE).exists():
        (folder / STORE).rename(work / "old")
    (work / "old").mkdir(exist_ok=True)
    for name in {*earlier, *files}:
        path = folder / name
        if ".." in path.parts[len(folder.parts) :] or name.split("/")[0] not in _ENTRIES:
            continue
        for suffix in _SIDECARS:
            path.with_name(path.name + suffix).unlink(missing_ok=True)
        if name not in files:
            path.unlink(missing_ok=True)
        elif (new / name).exists():
            path.parent.mkdir(exist_ok=True)
            (new / name).replace(path)
    for name in ("geotiff", "maps"):
        with suppress(OSError):
            (folder / name).rmdir()
    (new / STORE).rename(folder / STORE)
