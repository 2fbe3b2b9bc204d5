"""One text to be read, wherever it came from."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import PurePosixPath
from unicodedata import normalize

from evgrid.ingest.ledger import Origin
from evgrid.text import line_breaks

HEAD_LINES = 100
_LONGEST_TITLE = 1000
_SUFFIXES = r"(\.(csv|tsv|txt|dat|dly|xlsx?|xlsm|ods|parquet|pq|json))?(\.(gz|bz2|xz))?$"


@dataclass
class Document:
    """It can be read once, and only until the next document is asked for."""

    origin: Origin
    path: PurePosixPath  # of the file, or of the member within its archive
    _blocks: Iterator[bytes]
    sheet: str | None = None
    sheets: Sequence[str] = ()  # all those of its workbook
    in_archive: bool = False
    remarks: int = 0  # the lines among its rows that were comments, rulers or the header again

    @property
    def only_sheet(self) -> bool:
        return len(self.sheets) < 2

    @property
    def stem(self) -> str:
        return re.sub(_SUFFIXES, "", normalize("NFC", self.path.name), flags=re.IGNORECASE)

    @cached_property
    def _first(self) -> bytes:
        first = b""
        while line_breaks(first[: 2**22]) < _LONGEST_TITLE and len(first) < 2**22:
            if (block := next(self._blocks, None)) is None:
                break
            first += block
        return first

    @cached_property
    def head(self) -> list[str]:
        """The first lines, by which a format is recognised."""
        return [line.decode() for line in self._first.split(b"\n", HEAD_LINES)[:HEAD_LINES]]

    def look_further(self) -> bool:
        """Lengthen the head, for a table with a long title. Say whether there was more."""
        before = len(self.head)
        lines = self._first.split(b"\n", _LONGEST_TITLE)[:_LONGEST_TITLE]
        self.head = [line.decode() for line in lines]
        return len(self.head) > before

    @property
    def first_line(self) -> str:
        return next((line for line in self.head if line.strip()), "")

    def blocks(self, skipped: int = 0) -> Iterator[bytes]:
        """UTF-8 in whole lines, after the first `skipped` lines of the head."""
        parts = self._first.split(b"\n", skipped)
        return filter(None, chain(parts[skipped:], self._blocks))
