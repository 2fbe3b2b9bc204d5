"""Workbooks, Parquet and JSON, turned into the CSV that they would be saved as."""

import csv
import datetime
import io
import json
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import IO, Any
from unicodedata import normalize

from evgrid.errors import InputError, size_text
from evgrid.text import Unrecognised

MAX_SHEET_CELLS = 30_000_000  # a sheet is held whole, from A1 to its last cell
MAX_WORKBOOK_BYTES = 10**9
MAX_JSON_BYTES = 2 * 10**8
_BLOCK_CELLS = 1_000_000


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return not {"xl/workbook.xml", "content.xml"}.isdisjoint(archive.namelist())


@contextmanager
def _reading(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, GeneratorExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        reason = str(error).strip().split("\n")[0][:200]
        raise InputError(
            f"{name}: cannot be read as {kind} ({reason}). Save it again, or as CSV."
        ) from None


def sheets(
    name: str, file: IO[bytes], archive: zipfile.ZipFile | None
) -> Iterator[tuple[str, list[str], Iterator[bytes]]]:
    """Each visible sheet with any cells: its name, those of all the sheets, and its text."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    if archive:
        _check_extent(name, archive)
    file.seek(0)
    with _reading(name, "a workbook"):
        book = CalamineWorkbook.from_filelike(file)
        shown = [
            sheet.name
            for sheet in book.sheets_metadata
            if (sheet.typ, sheet.visible) == (SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible)
        ]
    for title in shown:
        with _reading(name, "a workbook"):
            sheet = book.get_sheet_by_name(title)
        if sheet.start is not None:
            yield title, shown, _sheet_blocks(name, sheet)


def _check_extent(name: str, archive: zipfile.ZipFile) -> None:
    if sum(entry.file_size for entry in archive.infolist()) > MAX_WORKBOOK_BYTES:
        raise InputError(
            f"{name}: expands past the limit of {size_text(MAX_WORKBOOK_BYTES)} for a workbook. "
            "Save it as CSV."
        )
    filled_cell = re.compile(rb'c [^>]*?\br="([A-Z]{1,9})(\d{1,12})"[^>]*(?<!/)>')
    for member in archive.namelist():
        if not member.startswith("xl/worksheets/"):
            continue
        rows, last_column, rest = 0, b"", b""
        with archive.open(member) as file:
            while piece := file.read(2**22):
                if cells := filled_cell.findall(rest + piece):
                    letters, numbers = map(set, zip(*cells, strict=True))
                    last_column = max(last_column, *letters, key=lambda text: (len(text), text))
                    rows = max(rows, *map(int, numbers))
                rest = piece[-200:]
        columns = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(last_column)))
        if rows * columns > MAX_SHEET_CELLS:
            raise InputError(
                f"{name}: a sheet reaches to {last_column.decode()}{rows}, past the limit of "
                f"{MAX_SHEET_CELLS:,} cells. Delete stray cells, or save it as CSV."
            )


def _sheet_blocks(name: str, sheet: Any) -> Iterator[bytes]:
    with _reading(name, "a workbook"):
        rows = sheet.to_python(skip_empty_area=False)
        # A station or a year is often written once, and merged down over its rows.
        for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:
            for row in rows[top + 1 : bottom + 1] if left < len(rows[0]) else []:
                row[left] = rows[top][left] if _is_label(rows[top][left], left) else row[left]
    remaining = iter(rows)
    while block := list(islice(remaining, max(_BLOCK_CELLS // len(rows[0]), 1))):
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(_cell_text, row) for row in block)
        yield text.getvalue().encode()


def _is_label(cell: Any, column: int) -> bool:
    """A merged measurement is no reading of each of its rows."""
    is_year = isinstance(cell, int | float) and cell == int(cell) and cell > 1000 and column < 3
    return is_year or isinstance(cell, str | datetime.date)


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        text = f"{cell:.15g}"
        # With a fourth decimal, 1.234 cannot be taken for a thousand and more.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, datetime.datetime):  # fractions of a day are not exact
        return (cell + datetime.timedelta(seconds=0.5)).isoformat(timespec="seconds")
    if isinstance(cell, datetime.timedelta):  # as 24:00 is
        return "{}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    return normalize("NFC", " ".join(str(cell).replace("\0", "").splitlines()))


def parquet_blocks(name: str, file: IO[bytes]) -> Iterator[bytes]:
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    with _reading(name, "Parquet"):
        source = pyarrow.parquet.ParquetFile(file)
        fields = {}
        for field in source.schema_arrow:
            if pa.types.is_nested(field.type) or pa.types.is_binary(field.type):
                continue
            if not field.name.startswith("__index_level_"):
                fields[field.name] = field.name
            elif pa.types.is_temporal(field.type):  # pandas's unnamed index
                fields[field.name] = "date"
        if (cells := source.metadata.num_rows * len(fields)) > 10**9:
            raise InputError(f"{name}: its {cells:,} cells are over the limit of 10⁹. Split it.")
        rows = max(_BLOCK_CELLS // max(len(fields), 1), 1)
        for number, batch in enumerate(source.iter_batches(rows, columns=list(fields))):
            table = pa.Table.from_batches([batch]).rename_columns(list(fields.values()))
            options = pyarrow.csv.WriteOptions(include_header=not number)
            pyarrow.csv.write_csv(table, text := io.BytesIO(), options)
            plain = text.getvalue().decode(errors="replace").replace("\0", "")
            yield normalize("NFC", plain).encode()


def json_blocks(name: str, blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Convert the longest list of records in a JSON text, or its longest set of columns."""
    content = bytearray()
    for block in blocks:
        content += block
        if len(content) > MAX_JSON_BYTES:
            raise InputError(
                f"{name}: over the limit of {size_text(MAX_JSON_BYTES)} for JSON. Save it as CSV."
            )
    try:
        tables = list(_tables_in(json.loads(content)))
    except (ValueError, RecursionError) as error:
        raise Unrecognised(
            f"{name}: is not whole JSON ({str(error)[:200]}). If it is cut short, fetch it again."
        ) from None
    if not tables:
        raise Unrecognised(f"{name}: this JSON holds no list of records. Save them as CSV.")
    records = max(tables, key=len)
    names = list(dict.fromkeys(key for record in records for key in record))
    if len(names) * len(records) > MAX_SHEET_CELLS:
        raise InputError(f"{name}: over the limit of {MAX_SHEET_CELLS:,} cells. Save it as CSV.")
    rows: Iterator[list[Any]] = ([record.get(key) for key in names] for record in records)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        ["" if cell is None else _cell_text(cell) for cell in row] for row in chain([names], rows)
    )
    yield text.getvalue().encode(errors="replace")


def _tables_in(node: Any) -> Iterator[list[dict[str, Any]]]:
    if isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
        yield node
    elif isinstance(node, dict):
        columns = {key: item for key, item in node.items() if isinstance(item, list)}
        if len(columns) > 1 and len({len(column) for column in columns.values()}) == 1:
            rows = zip(*columns.values(), strict=True)
            yield [dict(zip(columns, row, strict=True)) for row in rows]
        for item in node.values():
            yield from _tables_in(item)
