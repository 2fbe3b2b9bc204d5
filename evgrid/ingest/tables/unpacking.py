"""From a file to its documents, by content: through compression, archives and workbooks."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from evgrid.errors import InputError, size_text
from evgrid.ingest.ledger import Ledger, Origin
from evgrid.ingest.tables.document import Document
from evgrid.ingest.tables.typed import is_workbook, json_blocks, parquet_blocks, sheets
from evgrid.text import utf8_blocks

MAX_BYTES = 2 * 10**9  # of one file, once expanded
MAX_ARCHIVE_BYTES = 50 * 10**9
MAX_MEMBERS = 100_000
MAX_EXPANSION = 200  # records shrink 5 to 50 times
MAX_DEPTH = 3
_FREE_BYTES = 10**8  # so little may expand by any factor
_HELD_BYTES = 5 * 10**8  # a workbook or archive within another is held in memory
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
DAMAGE = (
    *(OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError),
    *(RuntimeError, UnicodeError),  # from zipfile: a password, an unknown method, a garbled name
)
_JSON = re.compile(rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"')
_RECORDS_IN_JSON = re.compile(rb'"(fecha|date|time|datetime|timestamp)"\s*:', re.IGNORECASE)
_NO_RECORDS = frozenset(
    """
    .md .rst .pdf .doc .docx .html .htm .xml .json .yaml .yml .png .jpg .jpeg .tif .tiff .img .vrt
    .ovr .qml .qgz .dbf .shx .prj .cpg .qmd .sbn .sbx .py .r .ipynb .sh .ini .db .log
    """.split()
)


def is_hidden(path: PurePosixPath) -> bool:
    return any(part.startswith((".", "~$", "__MACOSX")) and part != ".." for part in path.parts)


def may_hold_records(path: PurePosixPath, read_start: Callable[[], bytes] = bytes) -> bool:
    """For a name within a folder or an archive: not a picture, a sidecar or a system's litter.

    Most JSON is settings, so only its first bytes can speak for it.
    """
    if path.suffix.lower() == ".json" and not is_hidden(path):
        return bool(_RECORDS_IN_JSON.search(start := read_start())) and b'"Feature' not in start
    return not is_hidden(path) and path.suffix.lower() not in _NO_RECORDS


@dataclass(frozen=True)
class _Place:
    name: str
    path: PurePosixPath
    packed_bytes: int  # of the outermost file
    encoding: str | None
    ledger: Ledger
    depth: int = 0
    in_archive: bool = False

    def within(self, member: str | None = None) -> "_Place":
        if self.depth >= MAX_DEPTH:
            raise InputError(f"{self.name}: packed over {MAX_DEPTH} levels deep. Unpack it.")
        inner = replace(self, depth=self.depth + 1)
        if member is None:
            return inner
        name = f"{self.name}/{member}"
        return replace(inner, name=name, path=PurePosixPath(member), in_archive=True)

    def document(self, origin: Origin, blocks: Iterator[bytes], **sheet: Any) -> Document:
        return Document(origin, self.path, blocks, in_archive=self.in_archive, **sheet)


def documents(path: Path, encoding: str | None, ledger: Ledger) -> Iterator[Document]:
    """Nothing is written to disk, so no member's name is ever used as a path."""
    if not path.exists():
        raise InputError(f"{path}: no such file. Check the path.")
    with _reading(str(path)), path.open("rb") as file:
        size = path.stat().st_size
        place = _Place(str(path), PurePosixPath(path.as_posix()), size, encoding, ledger)
        yield from _unpacked(place, file, size, [0])


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        raise InputError(
            f"{name}: cannot be read ({error}). If it is damaged or cut short, fetch it again."
        ) from None


class _Metered(io.RawIOBase):
    """Stops at the limits, whatever sizes an archive declares. `total` is shared by its members."""

    def __init__(self, place: _Place, stream: IO[bytes], total: list[int]) -> None:
        self._place, self._stream, self._total = place, stream, total

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with _reading(self._place.name):
            data = self._stream.read(len(buffer))
        self._total[0] += len(data)
        _check_expansion(self._place, self._total[0])
        buffer[: len(data)] = data
        return len(data)


def _check_expansion(place: _Place, size: int) -> None:
    if size > min(max(MAX_EXPANSION * place.packed_bytes, _FREE_BYTES), MAX_ARCHIVE_BYTES):
        raise InputError(
            f"{place.name}: expands past the limit of {MAX_EXPANSION} times its size, or "
            f"{size_text(MAX_ARCHIVE_BYTES)}. If it really holds records, unpack it first."
        )


def _check_size(name: str, size: int, limit: int = MAX_BYTES) -> None:
    if size > limit:
        raise InputError(f"{name}: over the limit of {size_text(limit)} for one file. Split it.")


def _unpacked(place: _Place, file: Any, size: int, total: list[int]) -> Iterator[Document]:
    def inner(within: _Place, stream: IO[bytes], size: int = 0) -> Iterator[Document]:
        metered = io.BufferedReader(_Metered(within, stream, total), 2**16)
        return _unpacked(within, metered, size, total)

    start = file.peek(512)[:512]
    for magic, decompressor in _DECOMPRESSORS.items():
        if start.startswith(magic):
            if file.seekable() and size > _FREE_BYTES / 1100:  # deflate expands no further
                _check_first_expansion(place, decompressor, file)
            yield from inner(place.within(), decompressor(file))
            return
    if start[257:262] == b"ustar":
        with tarfile.open(fileobj=file, mode="r|") as tar:
            for count, entry in enumerate(tar):
                _check_members(place, count)
                if entry.isfile() and may_hold_records(PurePosixPath(entry.name)):
                    member = tar.extractfile(entry)
                    assert member
                    yield from inner(place.within(entry.name), member, entry.size)
    elif start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with zipfile.ZipFile(file := _seekable(place, file)) as archive:
            entries = sorted(archive.infolist(), key=lambda entry: entry.filename)
            _check_members(place, len(entries))
            _check_expansion(place, total[0] + sum(entry.file_size for entry in entries))
            if is_workbook(archive):
                yield from _sheets(place, file, archive)
                return
            for each in entries:
                read_start = partial(member_start, archive, each)
                if not each.is_dir() and may_hold_records(PurePosixPath(each.filename), read_start):
                    with archive.open(each) as member:
                        yield from inner(place.within(each.filename), member, each.file_size)
    elif start.startswith(b"\xd0\xcf\x11\xe0"):
        yield from _sheets(place, _seekable(place, file), None)
    elif start.startswith(b"PAR1"):
        blocks = parquet_blocks(place.name, _seekable(place, file))
        yield place.document(Origin(place.name, "row"), _limited(place.name, blocks))
    elif _JSON.match(start):
        yield place.document(Origin(place.name, "row"), json_blocks(place.name, _text(place, file)))
    else:
        _check_size(place.name, size)
        yield place.document(Origin(place.name), _limited(place.name, _text(place, file)))


def member_start(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    with archive.open(entry) as member:
        return member.read(1024)


def _check_first_expansion(
    place: _Place, decompressor: Callable[[IO[bytes]], Any], file: IO[bytes]
) -> None:
    """Refuses a file that begins by expanding too much, before any of it is parsed."""
    stream, size = decompressor(file), 0
    while size <= _FREE_BYTES and (piece := stream.read(2**20)):
        size += len(piece)
        if size < MAX_EXPANSION / 4 * (file.tell() - 2**17):
            break
        _check_expansion(replace(place, packed_bytes=file.tell()), size)
    file.seek(0)


def _check_members(place: _Place, count: int) -> None:
    if count > MAX_MEMBERS:
        raise InputError(f"{place.name}: over the limit of {MAX_MEMBERS:,} files. Split it.")


def _seekable(place: _Place, file: IO[bytes]) -> IO[bytes]:
    if file.seekable():
        return file
    held = io.BytesIO()
    while piece := file.read(2**24):
        _check_size(place.name, held.tell() + len(piece), _HELD_BYTES)
        held.write(piece)
    held.seek(0)
    return held


def _limited(name: str, blocks: Iterator[bytes]) -> Iterator[bytes]:
    size = 0
    for block in blocks:
        _check_size(name, size := size + len(block))
        yield block


def _text(place: _Place, file: IO[bytes]) -> Iterator[bytes]:
    def guessed(code_page: str, word: str) -> None:
        place.ledger.note(
            f"Text that is not Unicode was read as {code_page}, so that {{}} appears. If that is "
            "garbled, set `encoding` (--encoding).",
            repr(word),
        )

    with _reading(place.name):
        yield from utf8_blocks(place.name, file, place.encoding, guessed)


def _sheets(place: _Place, file: IO[bytes], archive: zipfile.ZipFile | None) -> Iterator[Document]:
    for name, names, blocks in sheets(place.name, file, archive):
        origin = Origin(f"{place.name}, sheet '{name}'", "row")
        yield place.document(origin, blocks, sheet=name, sheets=names)
