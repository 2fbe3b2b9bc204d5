"""A scratch file of numbered sections of arrays, of which a reader fetches only its own.

It holds a table of offsets, then for each section a checksum and arrays in NumPy's format.
"""

import io
import zlib
from collections.abc import Iterable

import numpy as np

from evgrid.errors import ResumableError
from evgrid.storage import STAGING, Location


def write_sections(location: Location, count: int, sections: Iterable[list[np.ndarray]]) -> None:
    with location.writing() as path, path.open("wb") as file:
        offsets = [file.seek(8 * (count + 1))]
        for arrays in sections:
            content = io.BytesIO()
            for array in arrays:
                np.lib.format.write_array(content, array, allow_pickle=False)
            file.write(zlib.crc32(content.getbuffer()).to_bytes(4))
            file.write(content.getbuffer())
            offsets.append(file.tell())
        file.seek(0)
        file.write(np.array(offsets, "<i8").tobytes())


def read_section(location: Location, number: int) -> list[np.ndarray]:
    try:
        start, stop = np.frombuffer(location.read(8 * number, 8 * number + 16), "<i8").tolist()
        content = location.read(start, stop)
    except (FileNotFoundError, ValueError):
        content = b""
    if len(content) < 4 or zlib.crc32(memoryview(content)[4:]).to_bytes(4) != content[:4]:
        raise ResumableError(
            f"{location}: this scratch file is damaged. Delete {STAGING}, and rerun."
        )
    stream, arrays = io.BytesIO(content), []
    stream.seek(4)
    while stream.tell() < len(content):
        arrays.append(np.lib.format.read_array(stream, allow_pickle=False))
    return arrays
