"""The result folder: what in it is evgrid's, and may be overwritten.

The folder may hold files of the user's, which are left alone.
"""

import json
from collections.abc import Iterable
from contextlib import suppress

from evgrid.errors import InputError, size_text
from evgrid.formats import finished_files, is_zarr, stored_attributes
from evgrid.results.checksums import CHECKSUMS, parse_checksums
from evgrid.storage import STAGING, Location

STORE = "result.zarr"
DRAWS = "posterior.nc"
DROUGHT = "drought"
SUMMARY = "summary.json"
STUDY = "study.yaml"
ENTRIES = (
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
    SUMMARY,
    STUDY,
    CHECKSUMS,
    DRAWS,
    DROUGHT,
)


def earlier_files(folder: Location) -> list[str] | None:
    """What evgrid wrote there before, even if that has since been damaged. None if nothing."""
    attributes = stored_attributes(folder / STORE)
    if attributes.get("evgrid_format") == "result":
        named = attributes.get("files", attributes.get("replacing"))
        if named is not None:
            return list(named)
    elif attributes:
        return None
    with suppress(OSError, ValueError, TypeError, AttributeError):
        listed = parse_checksums((folder / CHECKSUMS).read())
        return [CHECKSUMS, *(name for name in listed if not name.startswith(f"{STORE}/"))]
    return _files_by_name(folder) if _has_our_marks(folder) else None


def _has_our_marks(folder: Location) -> bool:
    groups = (stored_attributes(folder / STORE / name) for name in ("sites", "grid"))
    if any(group.get("evgrid_format") == "result" for group in groups):
        return True
    try:
        return {"evgrid_version", "model"} <= json.loads((folder / SUMMARY).read()).keys()
    except (OSError, ValueError, AttributeError):
        return False


def _files_by_name(folder: Location) -> list[str]:
    """With no list to go by, only the names that every run uses are taken to be evgrid's."""
    levels = [
        f"{entry}/{name}"
        for entry, ending in (("geotiff", ".tif"), ("maps", ".png"))
        for name in (folder / entry).files()
        if name.startswith("return_level_") and name.endswith(ending)
    ]
    return [*(name for name in ENTRIES if name != STORE), *levels]


def entries(folder: Location) -> list[str]:
    """The files and folders in it that are evgrid's."""
    earlier = earlier_files(folder)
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
    written = [name for name in ENTRIES if name in extras or name not in (DRAWS, DROUGHT)]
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
        ours = [*entries(folder), CHECKSUMS]  # which a run of an older release leaves behind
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
    """Everything that a run has written but its store and the checksums."""
    names = finished_files(staged)
    return [name for name in names if name != CHECKSUMS and not name.startswith(f"{STORE}/")]
