"""Readings from a long table, a wide table or a file of one station."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from evgrid.errors import InputError, listing, suggestion
from evgrid.ingest.dates import CALENDAR_KEYS, TIME_KEYS, row_times
from evgrid.ingest.stations import LAT_KEYS, LON_KEYS, STATION_KEYS, station_frame, station_ids
from evgrid.ingest.text import Column, Table, key_of, read_table

_DESCRIPTIVE_KEYS = ("name", "elevation", "altitude")
_FLAG = re.compile(r"(\w+_)?(\w?flags?|qc|quality)(_\w+)?")


@dataclass(frozen=True)
class Series:
    """One station's rows in one file."""

    station: str
    path: Path
    lines: np.ndarray
    seconds: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class Records:
    series: list[Series]
    variable: str | None
    positions: pd.DataFrame | None = None
    flags: tuple[str, ...] = ()


def read_records(
    path: Path, known_stations: Collection[str], variable: str | None, date_format: str | None
) -> Records:
    table = read_table(path, TIME_KEYS, "a date or year column")
    seconds = row_times(table, date_format)
    ids = station_ids(table)
    others = [c for name, c in table.columns.items() if key_of(name) not in CALENDAR_KEYS]
    if ids is None:
        stem = re.sub(r"(\.(csv|tsv|txt|dat))?(\.gz)?$", "", path.name, flags=re.IGNORECASE)
        if _is_wide(others, stem, known_stations, variable):
            wide = [Series(c.name, path, table.lines, seconds, table.numbers(c)) for c in others]
            return Records(wide, variable)
    described = (*STATION_KEYS, *LON_KEYS, *LAT_KEYS, *_DESCRIPTIVE_KEYS)
    flags = [c for c in others if _FLAG.fullmatch(key_of(c.name))]
    not_values = {*described, *(key_of(c.name) for c in flags)}
    column = _value_column(table, [c for c in others if key_of(c.name) not in not_values], variable)
    values = table.numbers(column)
    filled_flags = tuple(c.name for c in flags if (c.texts != "").any())
    if ids is None:
        series = [Series(stem, path, table.lines, seconds, values)]
        return Records(series, column.name, flags=filled_flags)
    order = np.argsort(ids.codes, kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(ids.codes))[:-1])
    series = [
        Series(station, path, table.lines[rows], seconds[rows], values[rows])
        for station, rows in zip(ids.texts, groups, strict=True)
    ]
    positions = None
    if not len(known_stations) and table.find(LON_KEYS) and table.find(LAT_KEYS):
        positions = station_frame(table, [c for c in others if key_of(c.name) in described])
    return Records(series, column.name, positions, filled_flags)


def _is_wide(
    columns: list[Column], stem: str, known_stations: Collection[str], variable: str | None
) -> bool:
    if any(column.name in known_stations for column in columns):
        return True
    if stem in known_stations or key_of(variable or "") in (key_of(c.name) for c in columns):
        return False
    return sum(not _FLAG.fullmatch(key_of(column.name)) for column in columns) > 1


def _value_column(table: Table, candidates: list[Column], variable: str | None) -> Column:
    if variable:
        if column := table.columns.get(variable) or table.find([key_of(variable)]):
            return column
        remedy = suggestion(variable, [c.name for c in candidates] or table.columns)
        raise InputError(f"{table.path}: there is no column '{variable}'. {remedy}")
    if len(candidates) > 1:
        candidates = [c for c in candidates if table.share_of_numbers(c) > 0.5]
    if not candidates:
        raise InputError(
            f"{table.path}: found no column of values among {listing(table.columns)}. Add one, or "
            "name it with `variable` (--variable)."
        )
    if len(candidates) > 1:
        raise InputError(
            f"{table.path}: several columns hold numbers ({listing(c.name for c in candidates)}). "
            "Choose one with `variable` (--variable)."
        )
    return candidates[0]
