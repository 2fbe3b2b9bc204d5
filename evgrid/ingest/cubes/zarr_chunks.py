"""Decompress large Zarr chunks straight into one reused buffer.

Zarr allocates and copies each chunk twice, which takes as long as decompressing it. Whatever is
not plain bytes under at most one common compressor is left to Zarr.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numcodecs
import numpy as np
import zarr

from evgrid.storage import Location

_WORTHWHILE_BYTES = 2**18  # for smaller chunks, Zarr's concurrent requests matter more


def chunk_reader(array: zarr.Array, folder: Location) -> Callable[[tuple[slice, ...]], np.ndarray]:
    """What the function returns lasts until its next call."""
    codec = _compressor(array.metadata.to_dict())
    if codec is False or math.prod(array.chunks) * array.dtype.itemsize < _WORTHWHILE_BYTES:
        return lambda index: np.asarray(array[index])
    buffer = np.empty(array.chunks, array.dtype)
    joined = np.empty(0, array.dtype)

    def decode(chunk: tuple[int, ...]) -> None:
        try:
            content = (folder / array.metadata.encode_chunk_key(chunk)).read()
        except FileNotFoundError:
            buffer[...] = array.fill_value or 0
            return
        if codec is None:
            buffer[...] = np.frombuffer(content, array.dtype).reshape(array.chunks)
        elif _decoded_size(codec, content) == buffer.nbytes:
            codec.decode(content, out=buffer)
        else:  # a stream of unknown or wrong length, which must not leave old values in place
            buffer[...] = np.frombuffer(codec.decode(content), array.dtype).reshape(array.chunks)

    def read(index: tuple[slice, ...]) -> np.ndarray:
        nonlocal joined
        shape = [span.stop - span.start for span in index]
        axes = [_pieces(span, size) for span, size in zip(index, array.chunks, strict=True)]
        pieces = [tuple(zip(*piece, strict=True)) for piece in itertools.product(*axes)]
        if len(pieces) == 1:
            decode(pieces[0][0])
            return buffer[pieces[0][1]]
        if joined.size < math.prod(shape):
            joined = np.empty(math.prod(shape), array.dtype)
        values = joined[: math.prod(shape)].reshape(shape)
        for chunk, inside, place in pieces:
            decode(chunk)
            values[place] = buffer[inside]
        return values

    return read


def _pieces(span: slice, size: int) -> list[tuple[int, slice, slice]]:
    """Each chunk along an axis, the part of it that is wanted, and where that goes."""
    pieces = []
    for chunk in range(span.start // size, -(-span.stop // size)):
        low, high = max(span.start, chunk * size), min(span.stop, (chunk + 1) * size)
        inside = slice(low - chunk * size, high - chunk * size)
        pieces.append((chunk, inside, slice(low - span.start, high - span.start)))
    return pieces


def _compressor(metadata: dict[str, Any]) -> Any:
    """None if there is none, and False for chunks that only Zarr can decode."""
    if metadata["zarr_format"] == 2:
        plain = metadata["order"] == "C" and not metadata["filters"]
        name = (metadata["compressor"] or {}).get("id")
    else:
        first, *rest = metadata["codecs"]
        little = first.get("configuration", {}).get("endian", "little") == "little"
        plain = first["name"] == "bytes" and little and len(rest) <= 1
        name = rest[0]["name"] if rest else None
    if not plain or name not in (None, "zstd", "blosc"):
        return False
    return name and numcodecs.get_codec({"id": name})


def _decoded_size(codec: Any, content: bytes) -> int | None:
    """From the header of a Blosc buffer, or of a Zstandard frame (RFC 8878)."""
    if codec.codec_id == "blosc":
        if len(content) < 16 or int.from_bytes(content[12:16], "little") != len(content):
            raise ValueError("its length is not what its header says")
        return int.from_bytes(content[4:8], "little")
    if len(content) < 10 or content[4] & 0b11000011 != 0b10000000:  # a 4-byte size, no dictionary
        return None
    start = 5 if content[4] & 0b100000 else 6
    return int.from_bytes(content[start : start + 4], "little")
