"""Gridded files inside a zip or a gzip, which each process unpacks for itself when it needs
them."""

import gzip
import tempfile
import threading
import zipfile
from collections import OrderedDict
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from evgrid.errors import InputError, size_text, unwritable
from evgrid.ingest.tables.unpacking import DAMAGE, MAX_ARCHIVE_BYTES, MAX_MEMBERS, is_hidden
from evgrid.storage import Location

_MAX_EXPANSION = 1100  # deflate's own limit, which a dry grid comes near
_KEPT_BYTES, _KEPT_FILES = 4 * 10**9, 200
_SIDECARS = (".hdr", ".prj", ".tfw", ".blw")
_LOCK = threading.Lock()
_unpacked: OrderedDict[tuple[str, str], tuple[tempfile.TemporaryDirectory[str], int]] = (
    OrderedDict()
)


@dataclass(frozen=True)
class Packed(Location):
    """Its `url` is for messages. The `member` of a gzip is empty."""

    archive: Location
    member: str

    @classmethod
    def within(cls, archive: Location, member: str = "") -> "Packed":
        return cls(f"{archive.url}/{member}" if member else archive.url, archive, member)

    @property
    def name(self) -> str:
        return PurePosixPath(self.member).name or self.archive.name[: -len(".gz")]

    def exists(self) -> bool:
        return self.archive.exists()

    def is_file(self) -> bool:
        return True

    def files(self) -> dict[str, str]:
        return self.archive.files()

    def unpacked(self) -> Location:
        """Return a local copy. The latest are kept until the process ends."""
        key = (self.url, str(self.files()))
        with _LOCK:
            if key not in _unpacked:
                while len(_unpacked) >= _KEPT_FILES or _held_bytes() > _KEPT_BYTES:
                    _unpacked.popitem(last=False)[1][0].cleanup()
                folder = tempfile.TemporaryDirectory(prefix="evgrid-", ignore_cleanup_errors=True)
                _unpacked[key] = folder, self._unpack(Path(folder.name))
            _unpacked.move_to_end(key)
            return Location.of(Path(_unpacked[key][0].name, self._copy_name(self.name)))

    @staticmethod
    def _copy_name(name: str) -> str:
        """No member's own name is ever used as a path."""
        suffix = PurePosixPath(name).suffix.lower()
        return "copy" + suffix * suffix[1:].isalnum()

    def _unpack(self, folder: Path) -> int:
        try:
            with self.archive.open() as file, ExitStack() as stack:
                limit = min(_MAX_EXPANSION * file.seek(0, 2), MAX_ARCHIVE_BYTES)
                file.seek(0)
                if not self.member:
                    stream = stack.enter_context(gzip.open(file))
                    return self._copy(stream, folder / self._copy_name(self.name), limit)
                archive = stack.enter_context(zipfile.ZipFile(file))
                beside = {str(PurePosixPath(self.member).with_suffix(end)) for end in _SIDECARS}
                names = [self.member, *beside.intersection(archive.namelist())]
                streams = {name: stack.enter_context(archive.open(name)) for name in names}
                return sum(
                    self._copy(stream, folder / self._copy_name(name), limit)
                    for name, stream in streams.items()
                )
        except (*DAMAGE, KeyError) as error:
            raise InputError(
                f"{self}: cannot be unpacked ({error}). If it is damaged, fetch it again."
            ) from None

    def _copy(self, stream: IO[bytes] | gzip.GzipFile, target: Path, limit: int) -> int:
        with target.open("wb", buffering=0) as copy:
            while piece := stream.read(2**22):
                if copy.tell() + len(piece) > limit:
                    raise InputError(f"{self}: expands past {size_text(limit)}. Unpack it first.")
                try:
                    copy.write(piece)
                except OSError as error:
                    raise unwritable(f"{tempfile.gettempdir()} (TMPDIR)", error) from None
            return copy.tell()


def _held_bytes() -> int:
    """Of all but the last few, which other threads may be about to open."""
    return sum(size for _, size in list(_unpacked.values())[:-4])


def zip_members(archive: Location) -> list[str]:
    """List the files of a zip; or none, if it is something else or is damaged."""
    try:
        if archive.read(0, 2) != b"PK":
            return []
        with archive.open() as file, zipfile.ZipFile(file) as opened:
            names = [entry.filename for entry in opened.infolist() if not entry.is_dir()]
    except DAMAGE:
        return []
    if len(names) > MAX_MEMBERS:
        raise InputError(f"{archive}: over the limit of {MAX_MEMBERS:,} files. Split it.")
    return sorted(name for name in names if not is_hidden(PurePosixPath(name)))
