"""Keep the sheets and the rows that hold the wanted series."""

import numpy as np
import pandas as pd

from evgrid.errors import InputError, listing, suggestion
from evgrid.ingest.layouts.measures import kind_of_sheet
from evgrid.ingest.quantities import known_quantity
from evgrid.ingest.readings import NotHeld, Request
from evgrid.ingest.stations import STATION_KEYS
from evgrid.ingest.tables.dates import time_columns
from evgrid.ingest.tables.document import Document
from evgrid.ingest.tables.table import Table
from evgrid.text import key_of, same_label

SHEET = "sheet"
RANK_KEYS = ("nivelconsistencia", "nivel_consistencia", "consistency_level", "revision")


def sheet_variable(document: Document, names_stations: bool, request: Request) -> str | None:
    """Return the sheet's name if it is that of the variable, and refuse a sheet of another."""
    source, sheet = request.source, document.sheet
    if sheet is None or sheet in request.known:
        return None
    if wanted := source.selection.get(SHEET):
        if not any(same_label(sheet, label) for label in wanted):
            hint = suggestion(wanted[0], document.sheets)
            raise NotHeld(f"{document.origin} is not the sheet that `select` names. {hint}")
        return sheet if kind_of_sheet(sheet) else None
    kinds = {name: kind for name in document.sheets if (kind := kind_of_sheet(name))}
    quantity = known_quantity(source.variable or source.quantity or "")
    chosen = [name for name in document.sheets if key_of(name) == key_of(source.variable or "?")]
    is_named = bool(chosen)
    if not chosen and (quantity or not source.variable):
        chosen = [n for n in kinds if kinds[n] == (quantity.name if quantity else "precipitation")]
    if not (chosen or source.variable) and len(set(kinds.values())) > 1:
        raise InputError(
            f"{document.origin}: the sheets {listing(kinds)} seem to be variables, not stations. "
            f"Choose one with `variable`, such as --variable '{next(iter(kinds))}'."
        )
    if sheet in chosen:
        return sheet if len(chosen) == 1 else None
    if chosen and (is_named or sheet in kinds or not names_stations):
        raise NotHeld(f"{document.origin} is not of {chosen[0]}. Set `variable` (--variable).")
    return None


def selected_rows(table: Table, request: Request, seen: dict[str, dict[str, None]]) -> Table:
    """Apply `select`. `seen` gathers each column's labels, for the message if none fits."""
    for name, labels in request.source.selection.items():
        position = table.names.index(name) if name in table.names else None
        position = table.position([key_of(name)]) if position is None else position
        if position is None and name == SHEET:
            continue
        if position is None:
            raise InputError(
                f"{table.origin}: there is no column '{name}'. Correct `select` (--select). "
                + suggestion(name, filter(None, table.names))
            )
        column = table.column(position)
        seen.setdefault(name, {}).update(dict.fromkeys(column.texts[:100]))
        fits = [any(same_label(text, label) for label in labels) for text in column.texts]
        kept = np.array(fits, bool)[column.codes]
        request.ledger.routine["Rows that `select` left out"] += int(np.count_nonzero(~kept))
        table = table.take(kept)
    return table


def best_rows(table: Table, request: Request) -> Table:
    """Where a time is given both raw and checked, keep the row of the higher level."""
    if not (column := table.find(RANK_KEYS)) or len(column.texts) < 2:
        return table
    positions = {*time_columns(table), table.position(STATION_KEYS)} - {None}
    keys = [table.codes[position] for position in positions]
    ranks = pd.Series(table.numbers(column))
    lower = (ranks < ranks.groupby(keys).transform("max")).to_numpy()
    what = f"Rows that one with a higher '{column.name}' replaces"
    request.ledger.routine[what] += int(np.count_nonzero(lower))
    return table.take(~lower)
