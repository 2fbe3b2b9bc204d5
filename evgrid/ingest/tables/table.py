"""Some rows of a table, as text; and their numbers, whatever the decimal mark."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from evgrid.errors import InputError
from evgrid.ingest.ledger import Origin
from evgrid.text import key_of

MISSING_WORDS = frozenset(
    """
    na n/a n.a. nan null none #n/a #n/d - -- --- – — nd n/d n.d. sd s/d nulo missing
    """.split()
) | {""}
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?")
    for mark, other in (".,", ",.")
}
_DECIMAL = {
    m: re.compile(rf"[-+]?(?![1-9]\d{{0,2}}\{m}\d{{3}}$)(\d*|\d{{1,3}}(\{o}\d{{3}})+)\{m}\d+$")
    for m, o in (".,", ",.")
}


NO_ROLE = "other"  # for a column that has a role's name, when another column has the role


def role_key(name: str) -> str:
    """The key of a column's name without its remarks, so that "Lat (°N)" is "lat"."""
    return key_of(re.sub(r"[(\[][^()\[\]]*[)\]]", "", name) if name[-1:] in ")]" else name)


def matching(texts: Iterable[str], pattern: str | re.Pattern[str]) -> np.ndarray:
    return np.fromiter(map(bool, map(re.compile(pattern).fullmatch, texts)), bool)


def compacted(texts: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Without the texts that no code refers to."""
    used = np.zeros(len(texts), bool)
    used[codes] = True
    return texts[used], (np.cumsum(used, dtype=np.int32) - 1).take(codes)


@dataclass(frozen=True, eq=False)
class Column:
    """Each distinct text once, and each row's index into them: long records repeat themselves.

    Several columns taken as one have `codes` over (row, column).
    """

    names: Sequence[str]
    texts: np.ndarray
    codes: np.ndarray

    @property
    def name(self) -> str:
        return self.names[0]

    def strings(self) -> np.ndarray:
        return self.texts[self.codes]

    def among(self, words: Collection[str]) -> np.ndarray:
        """Which rows hold one of `words`, which are in lower case."""
        return self.rows_of(np.array([text.lower() in words for text in self.texts], bool))

    def rows_of(self, marked: np.ndarray) -> np.ndarray:
        """Turn a mask over the texts into one over the rows."""
        found = np.flatnonzero(marked)
        if len(found) > 1:
            return marked.take(self.codes)
        return self.codes == (int(found[0]) if len(found) else -1)  # ten times as fast

    def share_of_numbers(self) -> float:
        """Among the rows that are not empty."""
        numeric = matching(self.texts, r"[-+−]?[.,]?\d.*")[self.codes]
        return numeric.sum() / max(np.count_nonzero(~self.among(MISSING_WORDS)), 1)

    def holds_times(self) -> bool:
        """Say whether it holds dates or times of day, which begin as numbers do."""
        filled = [text for text in self.texts[:50] if text]
        timed = matching(filled, r"\d{1,4}([-/.])\w{1,3}\1\d{2,4}(?!\d).*|\d\d?:\d\d.*")
        grouped = matching(filled, _GROUPED[","])
        return bool(filled) and bool((timed & ~grouped).all())


@dataclass(frozen=True, eq=False)
class Table:
    origin: Origin
    names: list[str]
    texts: np.ndarray
    codes: np.ndarray  # over (column, row)
    lines: np.ndarray
    # What earlier rows of the same file have settled, such as the decimal mark.
    habits: dict[str, Any] = field(default_factory=dict)
    _columns: dict[int, Column] = field(default_factory=dict)

    def role(self, position: int) -> str:
        """Return the column's name, or the usual name of the role that it was given."""
        return self.habits.get("roles", {}).get(position, self.names[position])

    def assign_role(self, position: int, role: str) -> None:
        """Change a column's role, here and in the rest of the file."""
        self.habits.setdefault("roles", {})[position] = role
        self.habits.pop("positions", None)

    def position(self, keys: Iterable[str]) -> int | None:
        """Of the column named by the earliest of `keys`."""
        if "positions" not in self.habits:
            places = [(i, self.role(i)) for i in reversed(range(len(self.names)))]
            self.habits["positions"] = {
                k(name): i for k in (role_key, key_of) for i, name in places
            }
        return next(
            (self.habits["positions"][k] for k in keys if k in self.habits["positions"]), None
        )

    def find(self, keys: Iterable[str]) -> Column | None:
        position = self.position(keys)
        return None if position is None else self.column(position)

    def need(self, *keys: str) -> Column:
        if column := self.find(keys):
            return column
        raise InputError(f"{self.origin}: the column '{keys[0]}' is missing. Restore its header.")

    def column(self, position: int) -> Column:
        if position not in self._columns:
            texts, codes = compacted(self.texts, self.codes[position])
            self._columns[position] = Column([self.names[position]], texts, codes)
        return self._columns[position]

    def stacked(self, positions: Sequence[int]) -> Column:
        names = [self.names[position] for position in positions]
        if len(positions) == 1:
            one = self.column(positions[0])
            return Column(names, one.texts, one.codes[:, None])
        return Column(names, *compacted(self.texts, self.codes[list(positions)].T))

    def take(self, rows: np.ndarray) -> "Table":
        if rows.dtype == bool and rows.all():
            return self
        return replace(self, codes=self.codes[:, rows], lines=self.lines[rows], _columns={})

    def row(self, index: int) -> list[str]:
        return list(self.texts[self.codes[:, index]])

    def error_at(self, column: Column, bad: np.ndarray, problem: str) -> InputError:
        """An error at the first cell whose text is marked in `bad`, a mask over `column.texts`."""
        return self.error_in_rows(column, np.asarray(bad)[column.codes], problem)

    def error_in_rows(self, column: Column, bad: np.ndarray, problem: str) -> InputError:
        """An error at the first cell marked in `bad`."""
        cell = np.unravel_index(np.argmax(bad), bad.shape)
        name, text = (
            column.names[int(cell[1]) if bad.ndim > 1 else 0],
            column.texts[column.codes[cell]],
        )
        return InputError(f"{self.origin.at(self.lines[cell[0]], name)}: {text[:60]!r} {problem}")

    def numbers(self, column: Column, words: Mapping[str, float] = {}) -> np.ndarray:
        """The value of each cell, NaN where it is empty. `words` are in lower case."""
        values, bad = self.parse(column, words)
        if bad.any():
            problem = "is not a number. Correct it, or leave the cell empty if it is missing."
            raise self.error_at(column, bad, problem)
        return values.take(column.codes)

    def parse(
        self, column: Column, words: Mapping[str, float] = {}
    ) -> tuple[np.ndarray, np.ndarray]:
        """The value of each distinct text, and which of them are neither numbers nor empty."""
        texts = [
            text if text.isascii() and " " not in text else _tidy(text) for text in column.texts
        ]
        if mark := _evident_mark(texts):
            self.habits.setdefault("mark", mark)
        elif any(_GROUPED[m].fullmatch(text) for text in texts for m in ".,"):
            mark = self.habits.get("mark") or self._common_mark()
            if mark is None and (grouped := matching(texts, _GROUPED["."])).any():
                problem = "could hold a decimal comma or a thousands separator."
                raise self.error_at(column, grouped, f"{problem} Write it without the comma.")
            dotted = matching(texts, _GROUPED[","])
            if mark is None and dotted.any() and matching(texts, r"[1-9]\d\d").any():
                problem = "could hold a decimal point or a thousands separator."
                raise self.error_at(column, dotted, f"{problem} Write it as 1010 or as 1.0100.")
        mark, other = ",." if mark == "," else ".,"
        values, bad = np.full(len(texts), np.nan), np.zeros(len(texts), bool)
        for i, text in enumerate(texts):
            if other in text and _GROUPED[mark].fullmatch(text):
                text = text.replace(other, "")
            if (word := text.lower()) in words:
                values[i] = words[word]
            elif _NUMBER.fullmatch(text := text.replace(mark, ".")):
                values[i] = float(text)
            else:
                bad[i] = word not in MISSING_WORDS
        return values, bad | np.isinf(values)

    def _common_mark(self) -> str | None:
        marks = [mark for mark, form in _DECIMAL.items() if any(map(form.match, self.texts))]
        return marks[0] if len(marks) == 1 else None


def _tidy(text: str) -> str:
    """With a plain minus, and without spaces between thousands."""
    text = text.replace("−", "-")
    spaced = re.fullmatch(r"[-+]?\d{1,3}(\s\d{3})+([.,]\d*)?", text)
    return re.sub(r"\s", "", text) if spaced else text


def _evident_mark(texts: list[str]) -> str | None:
    """The decimal mark, if some number could not be using it to group thousands."""
    return next((mark for mark, form in _DECIMAL.items() if any(map(form.match, texts))), None)


def table_of(origin: Origin, names: list[str], cells: np.ndarray, lines: np.ndarray) -> Table:
    """From texts over (column, row)."""
    codes, texts = pd.factorize(np.asarray(cells, object).ravel())
    return Table(origin, names, texts, codes.reshape(len(names), -1), lines)
