"""The result folder: what may be overwritten, and putting a whole result in place.

The folder may hold files of the user's, which are left alone.
"""

from collections.abc import Iterable
from contextlib import suppress

from evgrid.errors import InputError, size_text
from evgrid.formats import finished_files, is_zarr, replace_store, stored_attributes, withdraw
from evgrid.storage import STAGING, Location

STORE = "result.zarr"
DRAWS = "posterior.nc"
DROUGHT = "drought"
_ENTRIES = (
    STORE,
    "geotiff",
    "maps",
    "sites.csv",
    "sites.gpkg",
    "events.csv",
    "diagnostics.csv",
    "screening.csv",
    "report.html",
    "stac.json",
    "summary.json",
    "study.yaml",
    DRAWS,
    DROUGHT,
)
_SIDECARS = (".aux.xml", ".ovr")  # a GIS's statistics and overviews go stale with the file


def _earlier_files(folder: Location) -> list[str] | None:
    """What evgrid wrote there before, even if it was stopped while replacing it."""
    attributes = stored_attributes(folder / STORE)
    if attributes.get("evgrid_format") != "result":
        return None
    return attributes.get("files", attributes.get("replacing"))


def entries(folder: Location) -> list[str]:
    """The files and folders in it that are evgrid's."""
    earlier = _earlier_files(folder)
    return [] if earlier is None else sorted({STORE, *(name.split("/")[0] for name in earlier)})


def check_outside(target: Location, folder: Location) -> None:
    """Refuse to write into what is evgrid's in a result folder."""
    if any(target.is_within(folder / name) for name in entries(folder)):
        raise InputError(f"{target} is part of the result. Choose another name.")


def check_destination(
    folder: Location, inputs: Iterable[Location], extras: tuple[str, ...] = ()
) -> None:
    """Refuse, before any work, a folder where writing could destroy something. `extras` are
    the entries that only some models write."""
    written = [name for name in _ENTRIES if name in extras or name not in (DRAWS, DROUGHT)]
    for source in inputs:
        owned = source.is_within(folder) and any(
            source.is_within(folder / name) for name in (*written, STAGING)
        )
        if owned or folder.is_within(source):
            raise InputError(
                f"The output {folder} would overwrite the input {source}. Choose another."
            )
    with folder.reaching():
        if folder.is_file() or is_zarr(folder):
            raise InputError(f"{folder} is a file or a Zarr store. Give a folder for the result.")
        ours = entries(folder)
        foreign = [name for name in written if name not in ours and (folder / name).exists()]
    if foreign and (foreign != [STORE] or finished_files(folder / STORE)):
        raise InputError(
            f"{folder / foreign[0]} is not part of an evgrid result, and would be overwritten. "
            "Choose another output folder."
        )


def check_space(folder: Location, size: float, remedy: str) -> None:
    free = folder.free_bytes()
    if size > free and not (folder / STAGING).exists():  # which has part of the space
        raise InputError(
            f"{folder}: this run needs about {size_text(size)} there, and {size_text(free)} are "
            f"free. Choose another disk, or {remedy}."
        )


def files_in(staged: Location) -> list[str]:
    """Everything but the store, which lists them so that a later run knows what is evgrid's."""
    return [name for name in finished_files(staged) if not name.startswith(f"{STORE}/")]


def publish(staged: Location, folder: Location) -> None:
    """The store is withdrawn first and completed last, so a mixture of two results never opens.

    `staged` stays whole, so a run that is stopped here can do it again.
    """
    files = stored_attributes(staged / STORE)["files"]
    ours = sorted(
        name
        for name in {*(_earlier_files(folder) or []), *files}
        if name.split("/")[0] in _ENTRIES and ".." not in name.replace("\\", "/").split("/")
    )

    present = folder.files() if folder.is_remote else None  # one request for them all

    def replace(name: str) -> None:
        for sidecar in (name + suffix for suffix in _SIDECARS):
            if present is None or sidecar in present:
                (folder / sidecar).remove()
        if name in files:
            (staged / name).copy_to(folder / name)
        elif (folder / name).is_file():
            (folder / name).remove()

    withdraw(folder / STORE, "result", ours)
    folder.each(replace, ours)
    for name in () if folder.is_remote else ("geotiff", "maps", DROUGHT):
        with suppress(OSError):
            (folder / name).local.rmdir()
    replace_store(staged / STORE, folder / STORE)
