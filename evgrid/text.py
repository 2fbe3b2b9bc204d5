"""Text as people save it, brought to UTF-8 with plain line ends, a block at a time."""

import codecs
import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np

from evgrid.errors import InputError, size_text

BLOCK_BYTES = 2**23
MAX_LINE_BYTES = 2**24
_BINARY = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x89HDF", b"CDF\x01", b"CDF\x02", b"PAR1", b"%PDF")
# What Excel saves as "CSV", "CSV (MS-DOS)" and "CSV (Macintosh)" in western Europe and America.
_WESTERN = ("cp1252", "cp850", "mac_roman")
_USUAL = frozenset("áéíóúñüçàèìòùâêîôûãõäöëïßøåæÁÉÍÓÚÑÜÇÀÈÂÊÔÃÕÄÖØÅÆ°ºª²³©")


class Unrecognised(InputError):
    """Not a file of records or stations at all, so one in a folder may be passed over."""


@lru_cache(2**16)
def key_of(name: str) -> str:
    """A column name without case, accents or punctuation."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.sub(r"[\W_]+", "_", plain.lower()).strip("_")


def same_label(text: str, label: str) -> bool:
    """Compare a label in a file with one that a user typed: 3 is 3.0, and case does not count."""
    try:
        return math.isclose(float(text), float(label), rel_tol=1e-6 if "." in text else 0)
    except ValueError:
        return text.casefold() == label.casefold()


def line_breaks(block: bytes) -> int:
    """Ten times as fast as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


def read_utf8(path: Path, limit: int) -> bytes:
    """The whole of a small file."""
    try:
        if path.stat().st_size > limit:
            raise InputError(f"{path}: over the limit of {limit / 2**20:g} MB. Shorten it.")
        with path.open("rb") as file:
            return b"".join(utf8_blocks(str(path), file))
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error}). Give a whole text file.") from None


def utf8_blocks(
    name: str,
    stream: IO[bytes],
    encoding: str | None = None,
    on_guess: Callable[[str, str], None] | None = None,
) -> Iterator[bytes]:
    """Whole lines. `encoding` is for text that is not Unicode; without it a code page is guessed,
    and `on_guess` is told which, and a word as it then reads."""
    first = stream.read(BLOCK_BYTES)
    if first.startswith(_BINARY):
        raise Unrecognised(f"{name}: this is not a text file. Save it as CSV.")
    pieces: Iterator[bytes] = chain([first], iter(lambda: stream.read(BLOCK_BYTES), b""))
    if wide := _wide_encoding(first):
        pieces = (text.encode() for text in codecs.iterdecode(pieces, wide, errors="replace"))
    line, settled = 1, None
    for block in _whole_lines(name, pieces):
        if b"\0" in block:
            problem = InputError if line > 1 or block.count(b"\n", 0, 4096) > 40 else Unrecognised
            line += block.count(b"\n", 0, block.index(0))
            raise problem(
                f"{name}, line {line}: this is not a text file, or it is damaged. Save it as CSV."
            )
        if not block.isascii():
            if settled is None:
                settled = "utf-8" if _is_utf8(block) else encoding
            if settled is None:
                settled, word = _guessed(name, block, line)
                if on_guess:
                    on_guess(settled, word)
            try:
                text = block.decode(settled, "replace" if settled == "cp1252" else "strict")
            except UnicodeDecodeError as error:
                raise _foreign(name, block, error.start, line, f"not {settled} here") from None
            block = unicodedata.normalize("NFC", text.replace("\ufeff", "")).encode()
        line += line_breaks(block)
        yield block


def _wide_encoding(start: bytes) -> str | None:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if 0 in start[:2] and start[:64].count(0) > len(start[:64]) // 3:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return None


def _whole_lines(name: str, pieces: Iterator[bytes]) -> Iterator[bytes]:
    def plain(data: bytes) -> bytes:
        data = data.replace(b"\r\n", b"\n") if b"\r" in data else data
        return re.sub(rb"\r+\n|\r", b"\n", data) if b"\r" in data else data

    rest = next(pieces, b"")
    for piece in pieces:
        # A last \r may be half of a line end.
        end = rest.rfind(b"\n") + 1 or rest.rfind(b"\r", 0, -1) + 1
        if end:
            yield plain(rest[:end])
        elif len(rest) > MAX_LINE_BYTES:
            raise Unrecognised(
                f"{name}: a line is over the limit of {size_text(MAX_LINE_BYTES)}. Give a table."
            )
        rest = rest[end:] + piece
    if rest := rest.rstrip(b"\x1a"):  # DOS's end of file
        yield plain(rest)


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _guessed(name: str, block: bytes, line: int) -> tuple[str, str]:
    """The Western code page in which the most words look like words, and one of them."""
    # A run of such bytes is another script, or UTF-8 mixed in: names would be garbled.
    if odd := re.search(rb"[\x80-\xff]{4}|\xc3[\x80-\xbf]", block):
        raise _foreign(name, block, odd.start(), line, "neither UTF-8 nor Western European")
    start = next(re.finditer(rb"[\x80-\xff]", block)).start()
    sample = block[max(start - 40, 0) : start + 2**20]
    words = [
        w for w in dict.fromkeys(re.findall(rb"[A-Za-z\x80-\xff]+", sample)) if not w.isascii()
    ]

    def plausible(code_page: str) -> int:
        texts = [word.decode(code_page, "replace") for word in words]
        return sum(
            all(c.isascii() or c in _USUAL for c in text.removeprefix("µg"))
            + (text.isupper() or text[1:] == text[1:].lower())
            for text in texts
        )

    best = max(_WESTERN, key=plausible)
    return best, words[0].decode(best, "replace")[:40]


def _foreign(name: str, block: bytes, offset: int, line: int, problem: str) -> InputError:
    line += block.count(b"\n", 0, offset)
    return InputError(
        f"{name}, line {line}: the file's encoding is {problem}. Save it as UTF-8, or name a "
        "table's with `encoding` (--encoding), such as cp1251."
    )
