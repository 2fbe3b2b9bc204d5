"""The time axis of a file, as whole seconds in its own calendar."""

import re
from dataclasses import dataclass

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from evgrid.errors import InputError

_EPOCH = "seconds since 1970-01-01"
_SECONDS = {
    "d|days?": 86400.0,
    "h|hrs?|hours?": 3600.0,
    "min|mins|minutes?": 60.0,
    "s|secs?|seconds?": 1.0,
    "milliseconds?": 1e-3,
    "microseconds?": 1e-6,
    "nanoseconds?": 1e-9,
}
_CALENDARS = {"gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}


@dataclass(frozen=True)
class Times:
    dim: str | None  # None for a file of one moment
    seconds: np.ndarray  # since 1970 began
    calendar: str


def time_variable(dataset: xr.Dataset, dims: tuple[str, ...]) -> str | None:
    """The variable that dates the values over `dims`."""
    found = [
        (not v.ndim or v.size == 1, "valid" not in str(name), name not in dims, str(name))
        for name, v in dataset.variables.items()
        if v.ndim <= 1 and set(v.dims) <= set(dims)
        if " since " in str(v.attrs.get("units", "")) or str(name).lower() == "year"
        if "reference_time" not in str(v.attrs.get("standard_name")) or name in dims
    ]
    return min(found)[-1] if found else None


def read_times(source: str, dataset: xr.Dataset, name: str) -> Times:
    variable = dataset.variables[name]
    dim = str(variable.dims[0]) if variable.ndim else None
    values = np.atleast_1d(variable.to_numpy())
    codes = [
        variable.attrs[key] for key in ("_FillValue", "missing_value") if key in variable.attrs
    ]
    # Zarr's default fill value, 0, is also an ordinary time.
    blank = ~(np.abs(values.astype(float)) < 9.2e18) | np.isin(values, [c for c in codes if c])
    if blank.any() or not values.size:
        raise InputError(f"{source}: `{name}` lacks some of its times. Fetch the file again.")
    if " since " not in str(variable.attrs.get("units", "")):
        years = (values.astype(int) - 1970).astype("datetime64[Y]")
        return Times(dim, years.astype("datetime64[s]").astype(np.int64), "standard")
    bounds = dataset.variables.get(variable.attrs.get("bounds"))
    if bounds is not None and bounds.size == 2 * values.size:
        start, end = np.sort(bounds.to_numpy().reshape(-1, 2)).T
        if np.array_equal(end, values):  # stamped as it ends, 31 December would count for January
            values = start
    calendar = str(variable.attrs.get("calendar", "standard")).lower()
    calendar = _CALENDARS.get(calendar, calendar)
    unit, _, origin = variable.attrs["units"].strip().partition(" since ")
    try:
        if unit.lower() in ("month", "months"):
            return Times(dim, _of_months(values, origin), "standard")
        length = next(v for form, v in _SECONDS.items() if re.fullmatch(form, unit.lower()))
        first = cftime.num2date(0, f"seconds since {origin}", calendar)
        offset = cftime.date2num(first, _EPOCH, calendar)
    except (StopIteration, ValueError, TypeError):
        raise InputError(
            f"{source}: `{name}` is in '{variable.attrs['units']}', calendar '{calendar}', which "
            "cannot be read. Give times in units such as 'days since 1950-01-01'."
        ) from None
    # Fractions of a day are rarely exact, least of all in float32.
    noise = float(np.spacing(np.abs(values).max())) * length if values.dtype.kind == "f" else 0
    grain = 1 if unit.lower().startswith("s") or not noise else 60 if noise < 30 else 1800
    seconds = np.round((values * np.float64(length) + offset) / grain).astype(np.int64) * grain
    return Times(dim, seconds, "standard" if calendar == "proleptic_gregorian" else calendar)


def _of_months(counts: np.ndarray, origin: str) -> np.ndarray:
    """CF's month is a twelfth of a year, but files that use it mean the calendar's."""
    first = cftime.num2date(0, f"seconds since {origin}", "360_day")
    months = np.floor(counts + 1e-3).astype(np.int64) + 12 * (first.year - 1970) + first.month - 1
    return months.astype("datetime64[M]").astype("datetime64[s]").astype(np.int64)


def time_index(seconds: np.ndarray, calendar: str) -> pd.Index:
    if calendar == "standard":
        return pd.DatetimeIndex(seconds.astype("datetime64[s]"))
    return xr.CFTimeIndex(cftime.num2date(seconds, _EPOCH, calendar))
