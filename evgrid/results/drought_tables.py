"""The stations' droughts and filled months, as tables."""

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.events.droughts import MARKS, DroughtRecords, month_text
from evgrid.results.folder import DROUGHT
from evgrid.results.tables import write_csv
from evgrid.status import Status, status_names
from evgrid.storage import Location


def write_droughts(extremes: xr.Dataset, stations: np.ndarray, folder: Location) -> list[str]:
    """Returns what to warn of."""
    records = DroughtRecords.of(extremes)
    filled = _filled_table(records, stations)
    for name, table in (
        ("events", _drought_table(records, stations)),
        (f"{DROUGHT}/filled", filled),
    ):
        with (folder / f"{name}.csv").writing() as path:
            write_csv(table, path)
    note = (
        f"{len(filled):,} missing months were filled from the months around them; "
        f"{DROUGHT}/filled.csv lists them. `events.fill_gaps: false` leaves them out."
    )
    return [note] if len(filled) else []


def _months(records: DroughtRecords, months: np.ndarray) -> list[str]:
    return [f"{month_text(records.first_month + month)}-01" for month in months.tolist()]


def _drought_table(records: DroughtRecords, stations: np.ndarray) -> pd.DataFrame:
    """A drought's `time` is its midpoint, and its `value` its deficit."""
    listed = records.threshold_status[records.droughts.site] == Status.OK
    found = records.droughts.at(listed)
    status = records.status[found.site]
    reasons = [found.censored, records.negligible[listed], status != Status.OK]
    reason = np.select(reasons, ["censored", "negligible", status_names(status)], "")
    dates = {"start": found.first, "end": found.last, "peak_time": found.worst}
    marks = {mark: getattr(found, mark) for mark in (*MARKS, "spells")}
    marks |= {mark: marks[mark].astype(np.float32) for mark in ("deficit", "peak")}
    return pd.DataFrame(
        {
            "station": stations[found.site],
            "time": _months(records, found.middle),
            "value": marks["deficit"],
            "used": reason == "",
            "threshold": records.thresholds[0, found.site],
            "reason": reason,
            **{name: _months(records, months) for name, months in dates.items()},
            **marks,
            "censored": found.censored,
            "filled_months": records.filled_months(found),
        }
    )


def _filled_table(records: DroughtRecords, stations: np.ndarray) -> pd.DataFrame:
    site, month = np.nonzero(records.imputed)
    return pd.DataFrame(
        {
            "station": stations[site],
            "time": _months(records, month),
            "value": records.filled[site, month],
        }
    )
