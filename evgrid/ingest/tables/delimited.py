"""Find a document's header, and split the lines under it into cells."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from evgrid.errors import InputError, listing
from evgrid.ingest.ledger import Origin
from evgrid.ingest.tables.document import Document
from evgrid.ingest.tables.table import Table, role_key
from evgrid.ingest.text import Unrecognised, key_of

SPACES = r"\s+"
SEPARATORS = (",", ";", "\t", "|", SPACES)
MAX_COLUMNS = 100_000
_NARROW = 32
_REMARK = re.compile(r"#( .*)?|[-=_]{4,}", re.DOTALL)


@dataclass(frozen=True)
class Header:
    skipped: int  # the lines before the first row
    names: list[str]
    separator: str
    optional: int = 0  # with spaces between cells, how many of the last may be absent

    def has(self, keys: Collection[str]) -> bool:
        return any(key_of(name) in keys or role_key(name) in keys for name in self.names)


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def find_header(
    document: Document, accepts: Callable[[Header], bool], least: int = 2
) -> Header | None:
    """The fullest line that `accepts` takes, and so not a title that shares a word with it.

    It has at `least` so many names.
    """
    candidates: list[tuple[tuple[bool, bool, int, int], Header]] = []
    for index, line in enumerate(document.head):
        if least > 1 and not re.search(r"[^\W\d_]{2}", line[:10_000]):
            continue
        for separator in SEPARATORS:
            if separator != SPACES and separator not in line:
                continue
            names = split(line.removeprefix("# "), separator)
            header = Header(index + 1, names, separator)
            count = sum(map(bool, names))
            if count < least or not accepts(header):
                continue
            doubtful = separator == SPACES or line.startswith("# ")
            if not doubtful or _next_row_fits(document, header):
                candidates.append(((doubtful, separator == SPACES, -count, index), header))
    return min(candidates, key=lambda pair: pair[0])[1] if candidates else None


def _next_row_fits(document: Document, header: Header) -> bool:
    row = next((line for line in document.head[header.skipped :] if line.strip()), "")
    cells = split(row, header.separator)
    numeric = sum(bool(re.match(r"[-+]?\d", cell)) for cell in cells)
    return len(cells) == len(header.names) and numeric >= 2


def no_header(document: Document, wanted: str, keys: Collection[str]) -> Unrecognised:
    if not document.first_line:
        return Unrecognised(f"{document.origin}: the file is empty. Give a table with a header.")
    return Unrecognised(
        f"{document.origin}: found no header row with {wanted} ({listing(keys, 4)}). It starts "
        f"with {document.first_line[:70]!r}. Add or rename that column, and separate columns with "
        "commas, semicolons or tabs."
    )


def check_names(document: Document, header: Header) -> None:
    seen = set()
    for name in filter(None, header.names):
        if name in seen:
            place = document.origin.at(header.skipped)
            raise InputError(f"{place}: two columns are '{name}'. Rename one.")
        seen.add(name)


def tables(document: Document, header: Header) -> Iterator[Table]:
    """The rows under the header, a block at a time; not blank ones, remarks or the header again."""
    if len(header.names) > MAX_COLUMNS:
        raise InputError(f"{document.origin}: over the limit of {MAX_COLUMNS:,} columns. Split it.")
    line, habits = header.skipped + 1, dict[str, Any]()
    for block in _whole_rows(document.blocks(header.skipped)):
        texts, codes, lines = _cells(document.origin, header, block, line)
        line += block.count(b"\n")
        table = _tidied(Table(document.origin, header.names, texts, codes, lines, habits), header)
        if len(table.lines):
            yield table


def whole_table(document: Document, header: Header) -> Table:
    parts = list(tables(document, header))
    if not parts:
        raise no_rows(document)
    renumbered, texts = pd.factorize(np.concatenate([part.texts for part in parts]))
    starts = np.cumsum([0, *(len(part.texts) for part in parts[:-1])])
    codes = [renumbered[part.codes + start] for part, start in zip(parts, starts, strict=True)]
    lines = np.concatenate([part.lines for part in parts])
    return Table(document.origin, header.names, texts, np.hstack(codes), lines)


def no_rows(document: Document) -> Unrecognised:
    return Unrecognised(f"{document.origin}: there are no rows under the header. Check the file.")


def _whole_rows(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """A block that ends within a quoted cell takes in the next one."""
    for block in blocks:
        yield block + next(blocks, b"") if b'"' in block and block.count(b'"') % 2 else block


def _cells(
    origin: Origin, header: Header, block: bytes, line: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Texts, codes with two more columns than the header has, and line numbers."""
    width, breaks = len(header.names) + 2, block.count(b"\n")
    if width * breaks > 10 * len(block) + 10**7:
        raise InputError(
            f"{origin.at(line)}: most rows are far shorter than the header. Fill them."
        )
    if b"#" in block:  # a remark may hold separators and quotes
        block = re.sub(rb"(?m)^# .*", b"", block)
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
            raise _uneven(origin, header, int(found[1]) + line - 2, int(found[2])) from None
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
    renumbered, texts = pd.factorize(np.array([text.strip() for text in raw], object))
    return texts, renumbered.astype(np.int32)[codes], lines


def _tidied(table: Table, header: Header) -> Table:
    width, blank = len(header.names), np.argmax(table.texts == "")
    filled = table.codes != blank
    first = table.column(0)
    keep = filled.any(axis=0)
    keep &= ~np.array([bool(_REMARK.fullmatch(text)) for text in first.texts], bool)[first.codes]
    for row in np.flatnonzero((first.texts == header.names[0])[first.codes] & keep).tolist():
        if table.texts[table.codes[1, row]] == header.names[1]:  # files were joined
            if table.row(row)[:width] != header.names:
                place = table.origin.at(table.lines[row])
                raise InputError(f"{place}: a different header begins. Give each table a file.")
            keep[row] = False
    uneven = filled[width:].any(axis=0)
    if header.separator == SPACES:  # no telling which cell is the absent one
        uneven |= ~filled[width - 1 - header.optional]
    if (uneven := uneven & keep).any():
        row = int(uneven.argmax())
        raise _uneven(
            table.origin, header, table.lines[row], np.flatnonzero(filled[:, row])[-1] + 1
        )
    about = (table.origin, table.names, table.texts)
    return Table(*about, table.codes[:width], table.lines, table.habits).take(keep)


def _uneven(origin: Origin, header: Header, line: int, count: int) -> InputError:
    remedy = (
        "Remove the extra separator, or put the cell in quotes."
        if count > len(header.names)
        else "Fill in the missing cells; if the file is cut short, fetch it again."
    )
    return InputError(
        f"{origin.at(line)}: {count} cells, where {len(header.names)} are due. {remedy}"
    )
