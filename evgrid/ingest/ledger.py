"""What reading set aside, assumed or passed over, gathered into a few sentences."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from evgrid.errors import listing


@dataclass(frozen=True)
class Origin:
    """A file, a member of an archive, or a sheet."""

    name: str
    unit: str = "line"

    def __str__(self) -> str:
        return self.name

    def at(self, line: int | np.integer, column: str = "") -> str:
        return f"{self.name}, {self.unit} {line}" + (f", column '{column}'" if column else "")


@dataclass
class _Tally:
    first: str
    count: int = 0
    largest: float = -np.inf


class Ledger:
    def __init__(self) -> None:
        self.formats: Counter[str] = Counter()
        self.routine: Counter[str] = (
            Counter()
        )  # counted for the account, and no cause for a warning
        self._statements: dict[str, dict[str, None]] = {}
        self._tallies: dict[str, _Tally] = {}
        self._notes: dict[str, dict[str, None]] = {}

    def note(self, text: str, *items: object) -> None:
        """Said once. The items of every such call are listed where `text` has {}."""
        self._notes.setdefault(text, {}).update(dict.fromkeys(map(str, items)))

    def state(self, text: str, *items: object) -> None:
        """Like `note`, for a guess that belongs in the account but is no cause for a warning."""
        self._statements.setdefault(text, {}).update(dict.fromkeys(map(str, items)))

    def tally(
        self, what: str, origin: Origin, lines: np.ndarray, values: np.ndarray | None = None
    ) -> None:
        """Count the readings on `lines`; `what` says what they are and what became of them."""
        if len(lines):
            largest = -np.inf if values is None else np.fmax.reduce(values, initial=-np.inf)
            self.count(what, origin.at(lines.min()), len(lines), largest)

    def count(self, what: str, first: str, count: int, largest: float) -> None:
        tally = self._tallies.setdefault(what, _Tally(first))
        tally.count, tally.largest = tally.count + count, max(tally.largest, largest)

    def warnings(self) -> list[str]:
        notes = _sentences(self._notes)
        for what, tally in self._tallies.items():
            largest = f", the largest {tally.largest:g}" if tally.largest > -np.inf else ""
            notes.append(f"{what}: {tally.count:,}{largest}. The first is in {tally.first}.")
        return notes

    def history(self) -> str:
        files = listing((f"{name} ({count:,})" for name, count in self.formats.items()), 12)
        routine = "".join(f" {what}: {count:,}." for what, count in self.routine.items() if count)
        return " ".join([f"Files read: {files}.{routine}", *_sentences(self._statements)])


def _sentences(said: dict[str, dict[str, None]]) -> list[str]:
    return [
        text.replace("{}", listing(items, 4), 1) if items else text for text, items in said.items()
    ]
