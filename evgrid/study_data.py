"""Observations that are in memory. They are saved to a temporary file, and read as any other."""

import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.errors import InputError, unwritable

_PREFIX = "evgrid-in-memory-"
_SAVED = re.compile(rf"[^\s'\"(]*{_PREFIX}\w+[/\\](data|stations)\.\w+")
_IN_MEMORY = (pd.DataFrame, pd.Series, xr.Dataset, xr.DataArray)


def without_saved_paths(text: str) -> str:
    """Name the key that the user gave, in place of the temporary file."""
    return _SAVED.sub(r"observations.\1", text)


@contextmanager
def saved_data(study: Any, write: bool = True) -> Iterator[Any]:
    """Yield the study with a `path` in place of its `data`. Bare data stand for a whole study."""
    if isinstance(study, _IN_MEMORY):
        study = {"observations": {"data": study}}
    given = study.get("observations") if isinstance(study, Mapping) else None
    held = (
        {k: v for k, v in given.items() if isinstance(v, _IN_MEMORY)}
        if isinstance(given, Mapping)
        else {}
    )
    if not held:
        yield study
        return
    assert given
    if wrong := held.keys() - {"data", "stations"}:
        raise InputError(f"observations.{min(wrong)}: give a pandas or xarray object as `data`.")
    if "data" in held and (given.get("path") or given.get("dataset")):
        raise InputError("observations: give only one of `data`, `path` and `dataset`.")
    with tempfile.TemporaryDirectory(prefix=_PREFIX, ignore_cleanup_errors=True) as folder:
        keys = {key: value for key, value in given.items() if key not in held}
        for key, data in held.items():
            is_table = isinstance(data, pd.DataFrame | pd.Series)
            if key == "stations" and not isinstance(data, pd.DataFrame):
                raise InputError("observations.stations: give a DataFrame of station, lon and lat.")
            path = Path(folder, f"{key}.parquet" if is_table else f"{key}.nc")
            keys["path" if key == "data" else key] = str(path)
            if write:
                _save(key, data, path)
        try:
            yield {**study, "observations": keys}
        except InputError as error:
            raise InputError(without_saved_paths(str(error))) from None


def _save(key: str, data: Any, path: Path) -> None:
    try:
        if isinstance(data, pd.DataFrame | pd.Series):
            _as_table(data, "station" if key == "stations" else "date").to_parquet(
                path, index=False
            )
        else:
            _as_dataset(data).to_netcdf(path, engine="netcdf4")
    except OSError as error:
        raise unwritable(f"{tempfile.gettempdir()} (TMPDIR)", error) from None
    except (TypeError, ValueError, NotImplementedError) as error:
        raise InputError(
            f"observations.{key} cannot be read ({str(error)[:200]}). Give plain numbers, text and "
            "dates, under names that differ."
        ) from None


def _as_table(data: pd.DataFrame | pd.Series, index_name: str) -> pd.DataFrame:
    """`index_name` is for an index that has none, and is no mere count of the rows."""
    table = data.to_frame(data.name or "value") if isinstance(data, pd.Series) else data
    if hasattr(table, "geometry") and hasattr(table, "crs"):  # a GeoDataFrame of stations
        points = table.geometry.to_crs(4326) if table.crs else table.geometry
        table = pd.DataFrame(table.drop(columns=points.name)).assign(lon=points.x, lat=points.y)
    if table.columns.nlevels > 1:  # the levels that tell the columns apart name the stations
        varied = [
            i
            for i, level in enumerate(table.columns.remove_unused_levels().levels)
            if len(level) > 1
        ]
        names = [" ".join(str(labels[i]) for i in varied or [-1]) for labels in table.columns]
        table = table.set_axis(names, axis="columns")
    index = table.index
    if index.nlevels == 1 and index.name is None:
        is_years = index.dtype.kind in "iu" and index.min() > 1000 and index.max() < 3000
        is_label = index.dtype.kind not in "iu" or (
            index_name == "station" and "station" not in table
        )
        name = "year" if is_years and index_name == "date" else index_name
        has_own = name in table or (
            any(kind.kind == "M" for kind in table.dtypes) and name == "date"
        )
        table = table.rename_axis(name) if (is_years or is_label) and not has_own else table
    is_named = any(table.index.names) and set(table.index.names).isdisjoint(table.columns)
    table = table.reset_index(drop=not is_named).rename(columns=str)
    return table.assign(**{name: _plain(table[name]) for name in table})


def _plain(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "fiuM":
        return column
    return column.astype(str).where(column.notna(), "")


def _as_dataset(data: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Packing that was read from a file may no longer suit the values, so it is dropped."""
    given = data if isinstance(data, xr.Dataset) else data.to_dataset(name=data.name or "value")
    dataset = given.unstack().copy()
    dataset.attrs = _plain_attributes(given.attrs)
    for variable in dataset.variables.values():
        mapping = {key: text for key, text in variable.encoding.items() if key == "grid_mapping"}
        variable.attrs = _plain_attributes(variable.attrs) | mapping
        variable.encoding = {}
        if "bounds" in variable.attrs and variable.dtype.kind in "MO":  # they must share its units
            variable.encoding = {"units": "seconds since 1970-01-01", "dtype": "float64"}
    return dataset


def _plain_attributes(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    kinds = (str, int, float, np.number, np.ndarray)
    return {
        str(key): value
        for key, value in attributes.items()
        if isinstance(value, kinds) and not isinstance(value, bool)
    }
