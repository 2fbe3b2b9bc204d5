"""The list of a result's files, each with its size and CRC-32, by which damage is found.

Zarr reads an absent chunk as an empty one, so only such a list can tell that one was lost.
"""

import json
import zlib
from typing import NamedTuple

from evgrid.storage import Location

CHECKSUMS = "evgrid-checksums.json"
_PIECE_BYTES = 2**22


class Checksum(NamedTuple):
    size: int
    crc: int

    @classmethod
    def of_bytes(cls, content: bytes | memoryview) -> "Checksum":
        return cls(len(content), zlib.crc32(content))

    @classmethod
    def of_file(cls, file: Location) -> "Checksum":
        size = crc = 0
        with file.open() as opened:
            while piece := opened.read(_PIECE_BYTES):
                size, crc = size + len(piece), zlib.crc32(piece, crc)
        return cls(size, crc)


def write_checksums(folder: Location, names: list[str]) -> Checksum:
    """Return the checksum of the list itself, which ties it to the store's root."""
    sums = folder.each(lambda name: Checksum.of_file(folder / name), names)
    content = json.dumps(dict(zip(names, sums, strict=True)), separators=(",", ":")).encode()
    (folder / CHECKSUMS).write(content)
    return Checksum.of_bytes(content)


def parse_checksums(content: bytes) -> dict[str, Checksum]:
    return {name: Checksum(*pair) for name, pair in json.loads(content).items()}
