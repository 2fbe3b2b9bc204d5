"""Find a document's header, and the rows under it."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from evgrid.errors import InputError, listing
from evgrid.ingest.tables.cells import SPACES, Cells, Header, cells_of, uneven_row
from evgrid.ingest.tables.document import Document
from evgrid.ingest.tables.table import Table, compacted, matching
from evgrid.text import Unrecognised, line_breaks

SEPARATORS = (",", ";", "\t", "|", SPACES)
MAX_COLUMNS = 100_000
_REMARK = re.compile(r"#( .*)?|[-=_]{4,}", re.DOTALL)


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


def no_header(document: Document, wanted: str, keys: Collection[str], remedy: str) -> Unrecognised:
    if not document.first_line:
        return Unrecognised(f"{document.origin}: the file is empty. Give a table with a header.")
    return Unrecognised(
        f"{document.origin}: found no header row with {wanted} ({listing(keys, 4)}). It starts "
        f"with {document.first_line[:70]!r}. {remedy}"
    )


def check_names(document: Document, header: Header, used: Iterable[int] | None = None) -> None:
    """Refuse a name that two columns have, if one of them is `used`; by default all are."""
    counts = Counter(header.names)
    for name in header.names if used is None else (header.names[i] for i in used):
        if name and counts[name] > 1:
            raise InputError(
                f"{document.origin.at(header.skipped)}: two columns are '{name}'. Rename one, or "
                "name them all anew with `columns` (--columns)."
            )


def tables(document: Document, header: Header) -> Iterator[Table]:
    """The rows under the header, a block at a time; not blank ones, remarks or the header again."""
    if len(header.names) > MAX_COLUMNS:
        raise InputError(f"{document.origin}: over the limit of {MAX_COLUMNS:,} columns. Split it.")
    habits: dict[str, Any] = {"roles": dict(header.roles)}
    empty = True
    for cells in _split_ahead(document, header):
        table = _tidied(Table(document.origin, header.names, *cells, habits), header, document)
        if len(table.lines):
            empty = False
            yield table
    if empty:
        raise no_rows(document)


def _split_ahead(document: Document, header: Header) -> Iterator[Cells]:
    """One block is split on another thread while the one before it is used."""
    line, waiting = header.skipped + 1, list[Future[Cells]]()
    with ThreadPoolExecutor(1) as pool:
        for block in _whole_rows(document.blocks(header.skipped)):
            if b"#" in block:  # a remark may hold separators and quotes
                block, remarks = re.subn(rb"(?m)^# .*", b"", block)
                document.remarks += remarks
            breaks = line_breaks(block)
            waiting.append(pool.submit(cells_of, document.origin, header, block, line, breaks))
            line += breaks
            if len(waiting) > 1:
                yield waiting.pop(0).result()
    yield from (future.result() for future in waiting)


def whole_table(document: Document, header: Header) -> Table:
    parts = list(tables(document, header))
    renumbered, texts = pd.factorize(np.concatenate([part.texts for part in parts]))
    starts = np.cumsum([0, *(len(part.texts) for part in parts[:-1])])
    codes = [renumbered[part.codes + start] for part, start in zip(parts, starts, strict=True)]
    lines = np.concatenate([part.lines for part in parts])
    return Table(document.origin, header.names, texts, np.hstack(codes), lines, parts[0].habits)


def no_rows(document: Document) -> Unrecognised:
    return Unrecognised(f"{document.origin}: there are no rows under the header. Check the file.")


def _whole_rows(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """A block that ends within a quoted cell takes in the next one."""
    for block in blocks:
        yield block + next(blocks, b"") if b'"' in block and block.count(b'"') % 2 else block


def _tidied(table: Table, header: Header, document: Document) -> Table:
    width, blank = len(header.names), np.argmax(table.texts == "")
    filled = table.codes != blank
    first = table.column(0)
    keep = filled.any(axis=0)
    if (unbegun := keep & ~filled[0]).any():  # a row of nothing but another kind's separators
        rest, codes = compacted(table.texts, table.codes[:, unbegun])
        keep[unbegun] = ~matching(rest, r"[,;|\s]*")[codes].all(axis=0)
    filled_rows = np.count_nonzero(keep)
    keep &= ~first.rows_of(matching(first.texts, _REMARK))
    for row in np.flatnonzero(first.rows_of(first.texts == header.names[0]) & keep).tolist():
        if table.texts[table.codes[1, row]] == header.names[1]:  # files were joined
            if table.row(row)[:width] != header.names:
                place = table.origin.at(table.lines[row])
                raise InputError(f"{place}: a different header begins. Give each table a file.")
            keep[row] = False
    document.remarks += int(filled_rows - np.count_nonzero(keep))
    uneven = filled[width:].any(axis=0)
    if header.separator == SPACES:  # no telling which cell is the absent one
        uneven |= ~filled[width - 1 - header.optional]
    if (uneven := uneven & keep).any():
        row = int(uneven.argmax())
        raise uneven_row(
            table.origin, header, table.lines[row], np.flatnonzero(filled[:, row])[-1] + 1
        )
    about = (table.origin, table.names, table.texts)
    return Table(*about, table.codes[:width], table.lines, table.habits).take(keep)
