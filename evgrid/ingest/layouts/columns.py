"""Tell the columns that are stations from row numbers, ids, durations and other variables."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from evgrid.errors import InputError, listing
from evgrid.events.timeline import DAY
from evgrid.ingest.layouts.measures import WET_NAME
from evgrid.ingest.quantities import named_in
from evgrid.ingest.screening.values import CODES
from evgrid.ingest.stations import STATION_KEYS
from evgrid.ingest.steps import usual_gap
from evgrid.ingest.tables.dates import row_times
from evgrid.ingest.tables.table import Column, Table, matching, role_key
from evgrid.study import Observations
from evgrid.text import key_of

_ROW_NUMBER = re.compile(
    r"|(s|sl|sr|serial|row|rec|record)?_?(n|no|nr|num|number|numero)|row|record|index|idx|fid|"
    r"objectid|unnamed_0|item|lfd_nr"
)
_DURATION = re.compile(
    r"([a-z]+_?)*?(?P<count>\d+)(_\d+)?_?(?P<unit>m|min|mins|minutes?|h|hrs?|hours?|d|days?|dias?)?"
    r"(_mm|_in|_mm_h)?"
)
_USUAL_DURATIONS = {
    1,
    2,
    3,
    4,
    5,
    6,
    8,
    9,
    10,
    12,
    15,
    16,
    18,
    20,
    24,
    30,
    32,
    36,
    45,
    48,
    72,
    90,
    96,
}
_A_DAY = (4, 8, 24, 48, 96, 144, 288)  # readings
_ENOUGH_ROWS = 100  # to judge a gauge by its dry days


def counts_rows(column: Column) -> bool:
    """Say whether it holds 1, 2, 3 and so on; or, under a fitting name, any rising count."""
    if len(column.texts) < max(len(column.codes), 3):
        return False
    if not matching(column.texts[:20], r"\d{1,9}(\.0*)?").all():
        return False
    numbers = pd.to_numeric(column.strings(), errors="coerce")
    if _ROW_NUMBER.fullmatch(key_of(column.name)):
        return bool((np.diff(numbers) > 0).all())
    return len(numbers) >= 10 and numbers[0] <= 1 and bool((np.diff(numbers) == 1).all())


def is_constant(column: Column) -> bool:
    """Recognise an id or a code that is written on every row. A dead gauge's filler is not one."""
    if len(column.texts) > 1 or len(column.codes) < 10:
        return False
    text = column.texts[0]
    return text.isdecimal() and float(text) > 0 and float(text) not in CODES


def check_are_stations(
    table: Table, positions: Sequence[int], is_rain: bool, source: Observations
) -> None:
    """Refuse columns that no station table lists, if they seem to be something else."""
    names = [table.names[i] for i in positions]
    if len(names) < 2:
        return
    if _are_durations(table, positions):
        raise InputError(
            f"{table.origin}: the columns {listing(names)} seem to be durations, not stations. "
            f"Choose one with `variable`, such as --variable '{names[-1]}'. If they are stations, "
            "list them in a station table (--stations)."
        )
    wet = _only_rain_among(table, positions) if is_rain and len(names) <= 50 else None
    # A wet place has no dry month, so only days and hours can show it.
    if wet and usual_gap(np.abs(np.diff(row_times(table, source.date_format)))) <= DAY:
        raise InputError(
            f"{table.origin}: the columns {listing(names)} seem to be different variables, since "
            f"some are never dry. Choose the rain with `variable`, likely --variable '{wet}'. If "
            "they are stations, list them in a station table (--stations)."
        )


def _numbers(table: Table, positions: Sequence[int]) -> np.ndarray:
    cells = table.stacked(positions)
    return table.parse(cells)[0][cells.codes]


def _are_durations(table: Table, positions: Sequence[int]) -> bool:
    found = [_DURATION.fullmatch(key_of(table.names[i])[:24]) for i in positions[:40]]
    labels = [label for label in found if label]
    if len(labels) < max(len(found) - 1, 2):
        return False
    counts = [int(label["count"]) for label in labels]
    if not all(count in _USUAL_DURATIONS or count % 60 == 0 for count in counts):
        return False
    # "Hill 30m" may be a gauge, and so may 1, 2 and 3. Depths that always rise are not.
    if all(label["unit"] not in (None, "m", "d") for label in labels):
        return True
    changes = np.diff(_numbers(table, [i for i, f in zip(positions, found, strict=False) if f]))
    rises, falls = np.count_nonzero(changes > 0), np.count_nonzero(changes < 0)
    is_counted = counts == list(range(counts[0], counts[0] + len(counts)))
    has_units = any(label["unit"] for label in labels)
    is_ordered = rises + falls >= 10 and min(rises, falls) <= 0.02 * (rises + falls)
    return bool(is_ordered) and (has_units or not is_counted)


def _only_rain_among(table: Table, positions: Sequence[int]) -> str | None:
    """Name a column that comes in bursts, as rain does, if another is smooth and never zero."""
    if len(table.lines) < _ENOUGH_ROWS:
        return None
    values = np.ma.masked_invalid(_numbers(table, positions))
    values[(values < -60) | np.isin(values, CODES)] = np.ma.masked
    variation = np.ma.filled(values.std(axis=0) / np.abs(values).mean(axis=0), np.nan)
    dry = np.ma.filled(np.mean(values == 0, axis=0), 1)
    filled = values.count(axis=0) > 0.9 * len(values)
    varied = np.array([len(table.column(i).texts) > 10 for i in positions])
    is_smooth = (dry < 0.03) & ((variation < 0.7) | (np.mean(values < 0, axis=0) > 0.1))
    likely = [table.names[i] for i, each in zip(positions, variation, strict=True) if each > 1.3]
    if not (likely and (filled & varied & is_smooth).any()):
        return None
    named = [name for name in likely if named_in(name) or WET_NAME.fullmatch(role_key(name))]
    return (named or likely)[0]


def check_one_row_a_time(
    table: Table, times: Collection[int], keys: Sequence[int | None], others: Sequence[int]
) -> None:
    """Refuse a table whose rows repeat a time and a station, if another column tells them apart.

    `keys` are any further columns by which rows are known to differ.
    """
    table = table.take(np.arange(min(len(table.lines), 50_000)))
    station = table.position(STATION_KEYS)
    rows = np.zeros(len(table.lines), np.int64)
    for position in {*times, *keys, station} - {None}:
        rows = pd.factorize(rows * len(table.texts) + table.codes[position])[0]
    repeats = len(rows) - rows.max() - 1
    if repeats < max(0.05 * len(rows), 2):
        return
    for column in sorted(map(table.column, others[:200]), key=lambda column: len(column.texts)):
        labels = len(column.texts)
        left = len(rows) - len(pd.unique(rows * labels + column.codes))
        # Measurements differ too, but no time has most of their values.
        if left > 0.02 * repeats or not 1 < labels <= 5 * np.bincount(rows).max():
            continue
        name, first = column.name, column.texts[column.codes[0]]
        remedy = f"one with `select`, such as --select '{name}={first}'"
        if (
            matching(column.texts, r"([01]?\d|2[0-4])(:?[0-5]\d){0,2}( ?UTC)?").all()
            and labels in _A_DAY
        ):
            clock = ",".join([*(table.names[i] for i in sorted(times)), name])
            remedy = f"If they are times of day, set --time-column '{clock}'"
        elif station is None:
            remedy = f"If they are stations, set --station-column '{name}'; if not, choose {remedy}"
        else:
            remedy = f"Choose {remedy}"
        raise InputError(
            f"{table.origin}: times repeat, once for each label of column '{name}' "
            f"({listing(column.texts, 4)}). {remedy}."
        )
