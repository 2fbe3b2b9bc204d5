"""Put a new result in the place of an earlier one, so that one of them always opens whole.

The new result is built in a folder of its own. One atomic write, of the store's root, then makes
it the result: that root says where it is, and readers follow. Only after that are the earlier
files deleted and the new ones linked or copied into place, the true root last. A run that finds
this half done completes it.
"""

import tempfile
from contextlib import suppress

from evgrid.errors import WriteError, cause_of
from evgrid.formats import replace_store, stored_attributes, withdraw
from evgrid.interrupts import uninterrupted
from evgrid.results.folder import DROUGHT, ENTRIES, STORE, STUDY, earlier_files
from evgrid.storage import STAGING, UNFINISHED, Location

_SIDECARS = (".aux.xml", ".ovr")  # a GIS's statistics and overviews go stale with the file
_SUBFOLDERS = ("geotiff", "maps", DROUGHT)


def whole_result(folder: Location) -> Location:
    """Return the folder itself or, while its files are being replaced, where the new ones are."""
    staged = str(stored_attributes(folder / STORE).get("staged", ""))
    return folder / staged if staged.startswith(f"{STAGING}/") and _is_plain(staged) else folder


def publish(staged: Location, folder: Location) -> None:
    """`staged` is a sealed result under the folder's `STAGING`, and is left whole."""
    ours = _replaced_files(staged, folder)
    if not folder.is_remote:
        _check_permissions(folder, ours)
    place = staged.url.removeprefix(folder.url).replace("\\", "/").lstrip("/")
    with uninterrupted():
        withdraw(folder / STORE, "result", ours, staged=place)
        try:
            _put_in_place(staged, folder, ours)
        except Exception:  # a passing fault should not leave the folder half filled
            finish_publishing(folder)


def finish_publishing(folder: Location) -> None:
    """Complete a replacement that was cut short, if there is one."""
    staged = whole_result(folder)
    if staged == folder or "files" not in stored_attributes(staged / STORE):
        return
    ours = _replaced_files(staged, folder)
    try:
        with uninterrupted():
            _put_in_place(staged, folder, ours)
    except Exception as error:  # each file system has errors of its own
        raise WriteError.of(
            error,
            f"{folder}: the new result could not be put in place ({cause_of(error)}). It is whole "
            f"in {staged}, where evgrid finds it. Mend the cause, and run again.",
        ) from error


def _replaced_files(staged: Location, folder: Location) -> list[str]:
    """List the files of both results, but for any name that leads outside evgrid's entries."""
    names = {*(earlier_files(folder) or []), *stored_attributes(staged / STORE)["files"]}
    return sorted(name for name in names if name.split("/")[0] in ENTRIES and _is_plain(name))


def _is_plain(name: str) -> bool:
    return ".." not in name.replace("\\", "/").split("/")


def _check_permissions(folder: Location, names: list[str]) -> None:
    """Find a folder that cannot be changed while the earlier result is still untouched."""
    within = [*names, *(f"{STORE}/{name}" for name in (folder / STORE).files())]
    for parent in sorted({(folder / name).local.parent for name in within}):
        if not parent.exists():
            continue
        try:
            tempfile.TemporaryFile(suffix=UNFINISHED, prefix=".", dir=parent).close()
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(parent)) from None


def _put_in_place(staged: Location, folder: Location, ours: list[str]) -> None:
    """All that is old goes first, so that other programs never see files of two results."""
    files = stored_attributes(staged / STORE)["files"]
    present = folder.files() if folder.is_remote else None  # one request for them all

    def remove(name: str) -> None:
        is_there = (folder / name).is_file() if present is None else name in present
        if is_there:
            (folder / name).remove()

    # The study stays until it is overwritten, since it may be the one that is run again.
    doomed = [name + suffix for name in ours if name != STUDY for suffix in (*_SIDECARS, "")]
    folder.each(remove, doomed)
    for name in () if folder.is_remote else _SUBFOLDERS:
        with suppress(OSError):
            (folder / name).local.rmdir()
    if STUDY in files:
        (folder / STUDY).write((staged / STUDY).read())
    others = [name for name in files if name != STUDY]
    folder.each(lambda name: (staged / name).copy_to(folder / name), others)
    replace_store(staged / STORE, folder / STORE)
