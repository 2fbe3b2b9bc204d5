"""The time axis of a file, as whole seconds in its own calendar."""

import re
from dataclasses import dataclass

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from evgrid.errors import InputError, suggestion
from evgrid.ingest.cubes.name_dates import date_in
from evgrid.ingest.steps import MAX_STEPS
from evgrid.storage import Location
from evgrid.study import Observations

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
_JULIAN_DAYS, _JULIAN_1970 = "Julian days", 2440587.5
_TIME_NAME = re.compile(r"(valid_)?(date|time|datetime|day)s?|t", re.IGNORECASE)
_START_ATTRIBUTES = ("time_coverage_start", "BeginDate", "RangeBeginningDate", "start_date")
_CALENDARS = {"gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}


@dataclass(frozen=True)
class Times:
    dims: tuple[str, ...]  # none for a file of one moment, and two for a run of forecasts
    seconds: np.ndarray  # since 1970 began
    calendar: str = "standard"
    bounds: int | None = None  # the seconds that a value covers, if the file says


def time_variable(dataset: xr.Dataset, dims: tuple[str, ...]) -> str | None:
    """Name the variable that dates the values over `dims`."""
    found = [
        (v.size == 1, not _units_of(v), "valid" not in str(name), name not in dims, str(name))
        for name, v in dataset.variables.items()
        if v.ndim <= (2 if "valid" in str(name) else 1) and set(v.dims) <= set(dims)
        if _units_of(v) or str(name).lower() == "year" or _is_written_time(str(name), v)
        if "reference_time" not in str(v.attrs.get("standard_name")) or name in dims
    ]
    return min(found)[-1] if found else None


def _units_of(variable: xr.Variable) -> str:
    """Return CF's units of time, also where the origin is only in the variable's description."""
    units = str(variable.attrs.get("units", "")).strip()
    if " since " in units:
        return units
    if units.lower() in ("julian_day", "julian day", "julian days"):
        return _JULIAN_DAYS
    origin = date_in(str(variable.attrs.get("long_name", "")))
    is_length = any(re.fullmatch(form, units.lower()) for form in _SECONDS)
    return f"{units} since {origin}" if origin and is_length else ""


def _is_written_time(name: str, variable: xr.Variable) -> bool:
    """Recognise times such as 20200131.5, or as text."""
    if " as %" in str(variable.attrs.get("units", "")):
        return True
    if not (variable.size and _TIME_NAME.fullmatch(name)):
        return False
    first = variable[(0,) * variable.ndim].to_numpy().item()
    return bool(re.match(r"(1[89]|2[0-2])\d\d-?[01]\d", str(first)))


def times_of(
    location: Location, dataset: xr.Dataset, name: str, source: Observations, statements: list[str]
) -> Times:
    """Date a variable's values by its coordinates, or else by the file's attributes or name."""
    dims = tuple(map(str, dataset.variables[name].dims))
    clock = source.time_column[0] if source.time_column else time_variable(dataset, dims)
    if clock and clock not in dataset.variables:
        raise InputError(
            f"{location}: there is no variable `{clock}`. Correct `time_column` (--time-column). "
            + suggestion(clock, map(str, dataset.variables))
        )
    # WRF's XTIME counts minutes in single precision, which its text does not.
    if "Times" in dataset.variables and clock in (None, "XTIME"):
        clock = "Times"
    if clock:
        return _with_leads(dataset, clock, read_times(location.url, dataset, clock), dims)
    stated = (str(dataset.attrs[key]) for key in _START_ATTRIBUTES if key in dataset.attrs)
    start = None if source.date_format else date_in(next(stated, "").replace(" ", "T"))
    named = date_in(location.name, source.date_format)
    # An attribute may give the day alone, and the name its hour too.
    is_named = named and (not start or start.date() == named.date()) and named >= (start or named)
    where = "names" if is_named else "attributes"
    if not (start := named if is_named else start):
        raise InputError(
            f"{location}: `{name}` has no time coordinate, with units such as 'days since "
            "1950-01-01', and the file's name has no date such as 20200131. Name the times' "
            "variable with `time_column` (--time-column), or the name's form with `date_format` "
            "(--date-format). Give a fixed field, such as elevation, as a covariate."
        )
    statements.append(f"The times were taken from the files' {where}.")
    return Times((), np.array([start], "datetime64[s]").astype(np.int64))


def _with_leads(dataset: xr.Dataset, clock: str, times: Times, dims: tuple[str, ...]) -> Times:
    """Add each forecast step to the time at which its forecast began."""
    if "reference_time" not in str(dataset.variables[clock].attrs.get("standard_name")):
        return times
    for lead in dataset.variables.values():
        units = str(lead.attrs.get("units", "")).lower()
        length = next((size for form, size in _SECONDS.items() if re.fullmatch(form, units)), None)
        is_own = lead.ndim <= 1 and set(lead.dims) <= set(dims) - set(times.dims)
        if lead.attrs.get("standard_name") == "forecast_period" and length and is_own:
            later = np.round(lead.to_numpy().ravel() * length).astype(np.int64)
            seconds = (times.seconds[:, None] + later).ravel()
            return Times((*times.dims, *map(str, lead.dims)), seconds, times.calendar)
    return times


def read_times(source: str, dataset: xr.Dataset, name: str) -> Times:
    variable = dataset.variables[name]
    if variable.size > MAX_STEPS:
        raise InputError(
            f"{source}: its {variable.size:,} time steps exceed the limit of {MAX_STEPS:,}. Split "
            "it."
        )
    dims, values = tuple(map(str, variable.dims)), variable.to_numpy().ravel()
    if variable.dtype == "S1":
        dims, values = dims[:-1], variable.to_numpy().copy().view(f"S{variable.shape[-1]}").ravel()
    if values.dtype.kind not in "fiu":
        return Times(dims, _written_times(source, name, values))
    codes = [
        variable.attrs[key] for key in ("_FillValue", "missing_value") if key in variable.attrs
    ]
    # Zarr's default fill value, 0, is also an ordinary time.
    blank = ~(np.abs(values.astype(float)) < 9.2e18) | np.isin(values, [c for c in codes if c])
    if blank.any() or not values.size:
        raise InputError(
            f"{source}: it cannot be read (`{name}` lacks some of its times). Fetch it again."
        )
    if not (units := _units_of(variable)):
        return Times(dims, _written_times(source, name, values))
    if units == _JULIAN_DAYS:
        values, units = values - _JULIAN_1970, "days since 1970-01-01"
    bounds, covered = dataset.variables.get(variable.attrs.get("bounds")), 0.0
    if bounds is not None and bounds.size == 2 * values.size:
        start, end = np.sort(bounds.to_numpy().reshape(-1, 2)).T
        covered = float(np.median(end - start))
        if np.array_equal(end, values):  # stamped as it ends, 31 December would count for January
            values = start
    calendar = str(variable.attrs.get("calendar", "standard")).lower()
    calendar = _CALENDARS.get(calendar, calendar)
    unit, _, origin = units.partition(" since ")
    try:
        if unit.lower() in ("month", "months"):
            return Times(dims, _of_months(values, origin))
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
    calendar = "standard" if calendar == "proleptic_gregorian" else calendar
    width = 60 * round(covered * length / 60) if 0 < covered < 1e15 else 0
    return Times(dims, seconds, calendar, width or None)


def _written_times(source: str, name: str, values: np.ndarray) -> np.ndarray:
    """Convert years, text, and numbers such as 20200131 or 20200131.5."""
    fractions = np.zeros(len(values), np.int64)
    if values.dtype.kind in "fiu":
        if values.max() < 10_000 and values.min() > (0 if name.lower() == "year" else 1500):
            years = (values.astype(int) - 1970).astype("datetime64[Y]")
            return years.astype("datetime64[s]").astype(np.int64)
        fractions = 60 * np.round(values % 1 * 1440).astype(np.int64)
        values = values.astype(np.int64)
    texts = [
        v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values.tolist()
    ]
    dates = [date_in(text.replace(" ", "T")) for text in texts]
    if None in dates:
        raise InputError(
            f"{source}: `{name}` holds {texts[dates.index(None)][:40]!r}, which is no date. Give "
            "it units such as 'days since 1950-01-01'."
        )
    return np.array(dates, "datetime64[s]").astype(np.int64) + fractions


def _of_months(counts: np.ndarray, origin: str) -> np.ndarray:
    """CF's month is a twelfth of a year, but files that use it mean the calendar's."""
    first = cftime.num2date(0, f"seconds since {origin}", "360_day")
    months = np.floor(counts + 1e-3).astype(np.int64) + 12 * (first.year - 1970) + first.month - 1
    return months.astype("datetime64[M]").astype("datetime64[s]").astype(np.int64)


def time_index(seconds: np.ndarray, calendar: str) -> pd.Index:
    if calendar == "standard":
        return pd.DatetimeIndex(seconds.astype("datetime64[s]"))
    return xr.CFTimeIndex(cftime.num2date(seconds, _EPOCH, calendar))
