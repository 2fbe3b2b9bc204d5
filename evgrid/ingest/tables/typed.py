"""Workbooks and Parquet, turned into the CSV that they would be saved as."""

import csv
import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO, Any

from evgrid.errors import InputError, size_text

MAX_SHEET_CELLS = 30_000_000  # a sheet is held whole, from A1 to its last cell
MAX_WORKBOOK_BYTES = 10**9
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
) -> Iterator[tuple[str, bool, Iterator[bytes]]]:
    """Each visible sheet with any cells: its name, whether it is the only one, and its text."""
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
            yield title, len(shown) == 1, _sheet_blocks(name, sheet)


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
    return " ".join(str(cell).replace("\0", "").splitlines())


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
            yield text.getvalue().decode(errors="replace").replace("\0", "").encode()
