"""Split lines of delimited text into cells."""

import io
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv

from evgrid.errors import InputError
from evgrid.ingest.ledger import Origin
from evgrid.ingest.tables.table import role_key
from evgrid.text import key_of

SPACES = r"\s+"
DITTO = "″"
_ROW = re.compile(r"\d{4}.*[,;\t| ]\"?[-+]?\d|\d[,;\t|].*\d{4}")  # a date or year, and a number
_NARROW = 32
Cells = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Header:
    skipped: int  # the lines before the first row
    names: list[str]
    separator: str
    optional: int = 0  # with spaces between cells, how many of the last may be absent
    roles: Mapping[int, str] = field(default_factory=dict)  # see `Table.role`

    def has(self, keys: Collection[str]) -> bool:
        return bool(self.positions(keys))

    def positions(self, keys: Collection[str]) -> list[int]:
        names = (self.roles.get(i, name) for i, name in enumerate(self.names))
        return [i for i, name in enumerate(names) if key_of(name) in keys or role_key(name) in keys]


def cells_of(origin: Origin, header: Header, block: bytes, line: int, breaks: int) -> Cells:
    """The distinct texts, codes over (column, row), and line numbers from `line` on.

    There may be more columns than the header has.
    """
    if (len(header.names) + 2) * breaks > 10 * len(block) + 10**7:
        raise InputError(
            f"{origin.at(line)}: most rows are far shorter than the header. Fill them."
        )
    if cells := _regular(header, block, line, breaks):
        return cells
    return _ragged(origin, header, _without_ditto_marks(header, block), line, breaks)


def _without_ditto_marks(header: Header, block: bytes) -> bytes:
    """Keep a ditto mark from opening a quoted cell, which would swallow the rows below it."""
    if b'"' not in block:
        return block
    gap = rb"\s" if header.separator == SPACES else re.escape(header.separator.encode())
    alone = re.compile(rb'((?:^|%b) *)"(?= *(?:$|%b))' % (gap, gap))
    lines, is_open = block.split(b"\n"), False
    for number, text in enumerate(lines):
        if not is_open and text.count(b'"') == len(alone.findall(text)) > 0:
            following = lines[number + 1 : number + 2]
            if not any(following) or _ROW.search(following[0].decode()):
                lines[number] = alone.sub(rb"\1" + DITTO.encode(), text)
        is_open ^= bool(lines[number].count(b'"') % 2)
    return b"\n".join(lines)


def _regular(header: Header, block: bytes, line: int, breaks: int) -> Cells | None:
    """Several times faster, if every line is one whole row."""
    if header.separator == SPACES or (b'"' in block and (b' "' in block or block.count(b'"') % 2)):
        return None
    names = list(map(str, range(len(header.names))))
    coded = dict.fromkeys(names, pa.dictionary(pa.int32(), pa.string()))
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(block),
            pyarrow.csv.ReadOptions(column_names=names, block_size=len(block) + 1),
            pyarrow.csv.ParseOptions(delimiter=header.separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=coded, check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != breaks + (not block.endswith(b"\n")):
        return None
    columns = [column.combine_chunks() for column in table.columns]
    raw = pa.concat_arrays([pa.array([""], pa.string()), *(c.dictionary for c in columns)])
    texts = pyarrow.compute.utf8_trim_whitespace(raw).dictionary_encode()
    renumbered, start = texts.indices.to_numpy(), 1
    codes = np.empty((len(names), len(table)), np.int32)
    for row, column in zip(codes, columns, strict=True):
        np.take(renumbered[start:], column.indices.to_numpy(), out=row, mode="clip")
        start += len(column.dictionary)
    distinct = texts.dictionary.to_numpy(zero_copy_only=False)
    return distinct, codes, np.arange(line, line + len(table))


def _ragged(origin: Origin, header: Header, block: bytes, line: int, breaks: int) -> Cells:
    width = len(header.names) + 2
    ruler = (" " if header.separator == SPACES else header.separator).join(['""'] * width)
    try:
        frame = pd.read_csv(
            io.BytesIO(ruler.encode() + b"\n" + block),
            sep=header.separator,
            header=None,
            dtype="category" if width <= _NARROW else object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        if found := re.search(r"Expected \d+ fields in line (\d+), saw (\d+)", str(error)):
            raise uneven_row(origin, header, int(found[1]) + line - 2, int(found[2])) from None
        row = re.search(r"row (\d+)", str(error))
        place = origin.at(int(row[1]) + line - 1) if row else origin
        raise InputError(f"{place}: a quotation mark is never closed. Remove it.") from None
    if width <= _NARROW:
        columns = [column.array for _, column in frame.items()]
        raw = np.concatenate([column.categories.to_numpy(object) for column in columns])
        starts = np.cumsum([0, *(len(column.categories) for column in columns[:-1])])
        codes = np.stack([column.codes[1:] for column in columns], dtype=np.int32)
        codes += starts[:, None].astype(np.int32)
    else:
        flat, raw = pd.factorize(frame.to_numpy().T.ravel())
        codes = flat.reshape(width, -1)[:, 1:]
    lines = np.arange(line, line + codes.shape[1])
    if codes.shape[1] < breaks + (not block.endswith(b"\n")):  # some cells span lines
        extra = np.array([text.count("\n") for text in raw])[codes].sum(axis=0)
        lines += np.cumsum(extra) - extra
        _check_no_rows_within(origin, raw, codes, lines)
    renumbered, texts = pd.factorize(np.array([text.strip() for text in raw], object))
    return texts, renumbered.astype(np.int32)[codes], lines


def _check_no_rows_within(
    origin: Origin, texts: np.ndarray, codes: np.ndarray, lines: np.ndarray
) -> None:
    def holds_rows(text: str) -> bool:
        below = text.split("\n")[1:]
        rows = [
            line for line in below if _ROW.search(line) and re.search(r"[,;\t|].*[,;\t|]|^\d", line)
        ]
        return len(rows) > len(below) / 2

    swallowing = np.array([("\n" in text) and holds_rows(text) for text in texts])[codes].any(
        axis=0
    )
    if swallowing.any():
        raise InputError(
            f"{origin.at(lines[swallowing.argmax()])}: a quotation mark opens a cell that takes in "
            "the rows below it. Remove that mark, and the one that closes it."
        )


def uneven_row(origin: Origin, header: Header, line: int, count: int) -> InputError:
    remedy = (
        "Remove the extra separator, or put the cell in quotes."
        if count > len(header.names)
        else "Fill in the missing cells; if the file is cut short, fetch it again."
    )
    return InputError(
        f"{origin.at(line)}: {count} cells, where {len(header.names)} are due. {remedy}"
    )
