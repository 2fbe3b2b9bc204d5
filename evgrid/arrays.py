"""Take what a notebook has at hand, pandas or NumPy or xarray, as the DataArray that the API
needs."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.errors import InputError, listing, suggestion

Data = xr.DataArray | xr.Dataset | pd.Series | pd.DataFrame | np.ndarray


def as_array(data: Any, dim: str | None = None) -> xr.DataArray:
    """Convert `data`. Where it has no name for its rows, they become `dim`.

    A DataFrame's columns become the dimension `site`, unless they have a name of their own.
    """
    if isinstance(data, xr.Dataset):
        names = [name for name, variable in data.items() if variable.ndim]
        if len(names) != 1:
            raise InputError(f"This Dataset holds {listing(names) or 'nothing'}. Pass one of them.")
        data = data[names[0]]
    elif isinstance(data, pd.Series | pd.DataFrame):
        data = _from_pandas(data, dim)
    elif isinstance(data, np.ndarray | list | tuple):
        data = _from_numpy(data, dim)
    if not isinstance(data, xr.DataArray):
        raise InputError(f"Give a DataArray, a Series or a DataFrame, not a {type(data).__name__}.")
    if data.dtype.kind not in "fiub":
        raise InputError(f"The values must be numbers, not {data.dtype}. Convert them with astype.")
    if dim is not None and dim not in data.dims:
        raise InputError(f"No dimension '{dim}'. {suggestion(dim, map(str, data.dims))}")
    return data


def _from_pandas(data: pd.Series | pd.DataFrame, dim: str | None) -> xr.DataArray:
    if isinstance(data, pd.DataFrame):
        dated = [name for name, kind in data.dtypes.items() if kind.kind == "M"]
        data = data.set_index(dated[0]) if len(dated) == 1 else data
    if isinstance(data.index, pd.MultiIndex):
        if isinstance(data, pd.DataFrame) or not data.index.is_unique:
            raise InputError("Give a table with a column for each site, or a Series of each once.")
        return xr.DataArray.from_series(data)
    index = data.index.to_timestamp() if isinstance(data.index, pd.PeriodIndex) else data.index
    if index.inferred_type == "date":
        index = pd.DatetimeIndex(index)
    try:
        values = data.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(
            "The table must hold only numbers, with a column for each site. Pivot a long one first."
        ) from None
    rows = dim or str(index.name or "time")
    coords = {rows: index.rename(rows)}
    if isinstance(data, pd.Series):
        return xr.DataArray(values, coords, [rows], data.name, data.attrs)
    columns = str(data.columns.name or "site")
    coords[columns] = pd.Index(data.columns.to_flat_index(), name=columns, tupleize_cols=False)
    return xr.DataArray(values, coords, [rows, columns], attrs=data.attrs)


def _from_numpy(data: Any, dim: str | None) -> xr.DataArray:
    try:
        values: np.ndarray = np.ma.filled(np.ma.asarray(data, float), np.nan)
    except (TypeError, ValueError):
        raise InputError("The values must be numbers.") from None
    if values.ndim != 1:
        raise InputError("An array of several sites needs named dimensions. Give a DataArray.")
    return xr.DataArray(values, dims=[dim or "index"])


def time_dimensions(data: xr.DataArray) -> list[str]:
    dated = pd.DatetimeIndex | xr.CFTimeIndex
    return [str(dim) for dim in data.dims if isinstance(data.indexes.get(dim), dated)]


def years_spanned(index: pd.Index) -> float:
    """Measure from the first date to the last, which may be further than a Timedelta reaches."""
    first, last = index[0], index[-1]
    return last.year - first.year + (last.month - first.month + (last.day - first.day) / 31) / 12


def blocks_per_year(maxima: xr.DataArray, dim: str) -> xr.DataArray | float:
    """Count the maxima of a year from their dates.

    The coordinate that `block_maxima` leaves outlives resampling and selecting, so it stands only
    where the dates agree with it, or where there are none.
    """
    stated = maxima.coords.get("blocks_per_year", 1.0)
    index = maxima.indexes.get(dim)
    if index is None or not len(index) or not index.is_unique or np.ndim(stated):
        return stated
    if dim not in time_dimensions(maxima):
        is_numbered = index.dtype.kind in "iu" and "year" in dim.lower()
        return 1.0 if is_numbered else stated
    index = index.sort_values()
    years = years_spanned(index)
    if years < 2:
        return stated
    if len(index) <= years + 2:  # they may be dated by the day on which they fell
        return stated if 1 < float(stated) < 2 else 1.0
    months = 12 * np.asarray(index.year) + np.asarray(index.month)
    if np.diff(months).all() and np.ptp(np.asarray(index.day)) <= 3:
        return float(len(np.unique(months % 12)))
    # Blocks of days do not fill a year, and those that are cut short are left out.
    counted = float(np.bincount(np.asarray(index.year)).max())
    return stated if counted - 1 <= float(stated) <= counted + 2 else counted
