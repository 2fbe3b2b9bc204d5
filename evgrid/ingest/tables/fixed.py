"""Tables whose columns are at fixed places in the line."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pandas as pd

from evgrid.errors import InputError
from evgrid.ingest.tables.document import Document
from evgrid.ingest.tables.table import Table


def fixed_tables(
    document: Document,
    spans: Mapping[str, tuple[int, int]],
    lengths: tuple[int, int],
    wanted: Callable[[str], bool] = bool,
) -> Iterator[Table]:
    """`lengths` are the least and most of a line without its trailing spaces."""
    first = 1
    for block in document.blocks():
        numbers, lines = [], []
        for number, line in enumerate(block.decode().split("\n"), first):
            if (line := line.rstrip()) and not lengths[0] <= len(line) <= lengths[1]:
                raise InputError(
                    f"{document.origin.at(number)}: {len(line)} characters, where {lengths[0]} to "
                    f"{lengths[1]} are due. The file is cut short or edited: fetch it again."
                )
            if line and wanted(line):
                numbers.append(number)
                lines.append(line)
        first += block.count(b"\n")
        if lines:
            yield Table(document.origin, list(spans), *_cells(lines, spans), np.array(numbers))


def _cells(lines: list[str], spans: Mapping[str, tuple[int, int]]) -> tuple[np.ndarray, np.ndarray]:
    width = max(stop for _, stop in spans.values())
    letters = np.array(lines, f"U{width}").view(np.uint32).reshape(len(lines), width)
    places, raw = np.array(list(spans.values())), list[str]()
    codes = np.empty((len(spans), len(lines)), np.int32)
    for size in np.unique(sizes := places[:, 1] - places[:, 0]):
        cut = letters[:, places[sizes == size, :1] + np.arange(size)]
        cells = np.ascontiguousarray(cut).view(f"U{size}").ravel()
        if size <= 7 and cut.max() < 256:  # short cells are told apart far faster as integers
            index, _ = pd.factorize((cut @ 256 ** np.arange(size)).ravel())
            distinct = np.empty(index.max() + 1, cells.dtype)
            distinct[index] = cells
        else:
            distinct, index = np.unique(cells, return_inverse=True)
        codes[sizes == size] = index.reshape(len(lines), -1).T + len(raw)
        raw += distinct.tolist()
    renumbered, texts = pd.factorize(np.array([text.strip() for text in raw], object))
    return texts, renumbered[codes]
