"""Delimited text as people save it: any usual encoding, separator and decimal mark."""

import codecs
import csv
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from evgrid.errors import InputError, listing

MAX_BYTES = 2 * 1024**3
MISSING_WORDS = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a", "-", "--", "nd"})
_HEADER_WITHIN = 60
_BINARY_SIGNATURES = (
    b"PK\x03\x04",
    b"\xd0\xcf\x11\xe0",
    b"\x89HDF",
    b"CDF\x01",
    b"CDF\x02",
    b"PAR1",
)


def key_of(name: str) -> str:
    """A column name without case, accents or punctuation."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.sub(r"[\W_]+", "_", plain.lower()).strip("_")


def read_utf8(path: Path, limit: int = MAX_BYTES) -> bytes:
    """The text of a plain or gzipped file, as UTF-8 with plain line ends."""
    try:
        with path.open("rb") as file:
            zipped = file.peek(2)[:2] == b"\x1f\x8b"
            stream = gzip.GzipFile(fileobj=file) if zipped else file
            pieces, size = [], 0 if zipped else path.stat().st_size
            while size <= limit and (piece := stream.read(2**24)):
                pieces.append(piece)
                size += len(piece) * zipped
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read ({error}). Give a whole text file.") from None
    if size > limit:
        raise InputError(f"{path}: over the limit of {limit / 1024**2:,.0f} MB of text. Split it.")
    data = b"".join(pieces)
    if data.startswith(_BINARY_SIGNATURES):
        raise InputError(f"{path}: this is not a text file. Save it as CSV.")
    data = _as_utf8(path, data)
    if b"\0" in data:
        raise InputError(f"{path}: this is not a text file, or it is damaged. Save it as CSV.")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _as_utf8(path: Path, data: bytes) -> bytes:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2] and data[:64].count(0) > len(data[:64]) // 3:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    elif data.isascii():
        return data
    else:
        try:
            return data.decode("utf-8-sig").encode()
        except UnicodeDecodeError:
            encoding = "cp1252"
        # A run of such bytes is another script, or UTF-8 mixed in: names would be garbled.
        if (odd := re.search(rb"[\x80-\xff]{4}|\xc3[\x80-\xbf]", data)) and b"\0" not in data:
            line = data.count(b"\n", 0, odd.start()) + 1
            raise InputError(
                f"{path}, line {line}: the file's encoding is neither UTF-8 nor Western European. "
                "Save it as UTF-8."
            )
    return data.decode(encoding, errors="replace").encode()


@dataclass(frozen=True)
class Column:
    """Each distinct text once, and each row's index into them: long records repeat themselves."""

    name: str
    texts: pd.Index
    codes: np.ndarray

    def strings(self) -> np.ndarray:
        return self.texts.to_numpy(dtype=object)[self.codes]


@dataclass(frozen=True)
class Table:
    path: Path
    columns: dict[str, Column]
    lines: np.ndarray

    def find(self, keys: Collection[str]) -> Column | None:
        """The column named by the earliest of `keys`."""
        by_key = {key_of(name): column for name, column in reversed(self.columns.items())}
        return next((by_key[key] for key in keys if key in by_key), None)

    def error_at(self, column: Column, bad: np.ndarray, problem: str) -> InputError:
        """An error at the first row whose text is marked in `bad`, a mask over `column.texts`."""
        return self.error_in_rows(column, np.asarray(bad)[column.codes], problem)

    def error_in_rows(self, column: Column, bad: np.ndarray, problem: str) -> InputError:
        """An error at the first row marked in `bad`."""
        row = int(np.argmax(bad))
        text = column.texts[column.codes[row]][:60]
        return InputError(
            f"{self.path}, line {self.lines[row]}, column '{column.name}': {text!r} {problem}"
        )

    def numbers(self, column: Column) -> np.ndarray:
        """The column's value in each row, NaN where it is empty."""
        values, bad = self._parse(column)
        if bad.any():
            raise self.error_at(
                column,
                bad,
                "is not a number. Correct it, or leave the cell empty if it is missing.",
            )
        return values[column.codes]

    def share_of_numbers(self, column: Column) -> float:
        """Among the rows that are not empty."""
        has_digit = np.asarray(column.texts.str.match(r"[-+−]?[.,]?\d"))
        filled = ~column.texts.str.lower().isin(MISSING_WORDS)
        return has_digit[column.codes].sum() / max(filled[column.codes].sum(), 1)

    @cached_property
    def _decimal_mark(self) -> str | None:
        marks = {_evident_mark(column.texts) for column in self.columns.values()} - {None}
        return marks.pop() if len(marks) == 1 else None

    def _parse(self, column: Column) -> tuple[np.ndarray, np.ndarray]:
        texts = column.texts.str.replace("−", "-")
        grouped = np.asarray(texts.str.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"))
        mark = _evident_mark(texts) or self._decimal_mark
        if mark is None and grouped.any():
            raise self.error_at(
                column,
                grouped,
                "could hold a decimal comma or a thousands separator. Write it without the comma.",
            )
        if mark == ",":
            grouped = np.asarray(texts.str.fullmatch(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"))
            texts = texts.where(~grouped, texts.str.replace(".", "")).str.replace(",", ".")
        elif grouped.any():
            texts = texts.where(~grouped, texts.str.replace(",", ""))
        empty = texts.str.lower().isin(MISSING_WORDS)
        valid = np.asarray(
            texts.str.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
        )
        values = np.full(len(texts), np.nan)
        values[valid] = texts[valid].to_numpy(dtype=object).astype(float)
        return values, ~empty & ~np.isfinite(values)


def _evident_mark(texts: pd.Index) -> str | None:
    """The decimal mark, if some number could not be using it to group thousands."""
    for mark, other in (".,", ",."):
        m, o = re.escape(mark), re.escape(other)
        decimal = rf"[-+]?(?![1-9]\d{{0,2}}{m}\d{{3}}$)(\d*|\d{{1,3}}({o}\d{{3}})+){m}\d+$"
        if any(map(re.compile(decimal).match, texts)):
            return mark
    return None


def read_table(path: Path, keys: Collection[str], wanted: str) -> Table:
    """Read from the header, the first line with a column named in `keys`; titles are skipped."""
    data = read_utf8(path)
    skipped, offset, separator = _find_header(path, data, keys, wanted)
    buffer = io.BytesIO(data)
    buffer.seek(offset)
    try:
        frame = pd.read_csv(
            buffer,
            sep=separator,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        if found := re.search(r"Expected (\d+) fields in line (\d+), saw (\d+)", str(error)):
            raise InputError(
                f"{path}, line {int(found[2]) + skipped}: {found[3]} cells, where the header has "
                f"{found[1]}. Remove the extra separator, or put the cell in quotes."
            ) from None
        row = re.search(r"row (\d+)", str(error))
        place = f", line {int(row[1]) + skipped + 1}" if row else ""
        raise InputError(f"{path}{place}: a quotation mark is never closed. Remove it.") from None
    factorised = (pd.factorize(column.to_numpy()) for _, column in frame.items())
    cells = [(pd.Index(texts, dtype=object).str.strip(), codes) for codes, texts in factorised]
    keep = np.zeros(len(frame), bool)
    for texts, codes in cells:
        keep |= np.asarray(texts != "")[codes]
    keep[0] = False
    keep &= ~np.asarray(cells[0][0].str.match(r"#( |$)"))[cells[0][1]]
    if not keep.any():
        raise InputError(f"{path}: there are no rows under the header. Check the file.")
    columns: dict[str, Column] = {}
    for position, (texts, codes) in enumerate(cells):
        name, codes = texts[codes[0]], codes[keep]
        used = np.bincount(codes, minlength=len(texts)) > 0
        renumbered, distinct = pd.factorize(texts.where(used, texts[codes[0]]))
        if name in columns:
            raise InputError(f"{path}, line {skipped + 1}: two columns are '{name}'. Rename one.")
        if name:
            columns[name] = Column(
                name, distinct.astype(object), renumbered.astype(np.int32)[codes]
            )
        elif position and (distinct != "").any():  # an unnamed first column is a row number
            raise InputError(f"{path}, line {skipped + 1}: column {position + 1} needs a name.")
    return Table(path, columns, np.flatnonzero(keep) + skipped + 1)


def _find_header(
    path: Path, data: bytes, keys: Collection[str], wanted: str
) -> tuple[int, int, str]:
    """The header's line index, its byte offset, and the separator."""
    lines = data[: 2**24].split(b"\n", _HEADER_WITHIN)[:_HEADER_WITHIN]
    offset, candidates = 0, []
    for index, line in enumerate(lines):
        for separator in ",;\t|":
            try:
                cells = next(csv.reader([line.decode(errors="replace")], delimiter=separator), [])
            except csv.Error:
                continue
            names = [key_of(cell) for cell in cells if cell.strip()]
            if len(names) > 1 and not line.startswith(b"# ") and any(n in keys for n in names):
                candidates.append((-len(names), index, offset, separator))
        offset += len(line) + 1
    if not candidates:
        start = next((line for line in lines if line.strip()), None)
        if start is None:
            raise InputError(f"{path}: the file is empty. Give a table with a header row.")
        raise InputError(
            f"{path}: found no header row with {wanted} ({listing(keys, 4)}). The file starts "
            f"with {start[:70].decode(errors='replace')!r}. Add or rename that column, and "
            "separate columns with commas, semicolons or tabs."
        )
    return min(candidates)[1:]
