"""events.csv: every extreme that was found at the stations."""

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.events.pairing import margins_of
from evgrid.results.tables import write_csv
from evgrid.storage import Location


def write_events(
    extremes: xr.Dataset,
    stations: np.ndarray,
    times: list[np.ndarray],
    variables: list[str],
    folder: Location,
) -> None:
    """Of two variables, each event has a row for each, which says why if it has no value."""
    margins = margins_of(extremes)
    listed = np.any([np.isfinite(margin["value"]) for margin in margins], axis=0)
    tables = [
        _rows(margin, listed, stations, own) for margin, own in zip(margins, times, strict=True)
    ]
    for table, other, name in zip(tables, tables[::-1], variables, strict=False):
        table["time"] = table["time"].where(table["value"].notna(), other["time"])
        table["variable"], table["event"] = name, listed.cumsum(axis=1)[listed]
        table["paired"] = extremes["paired"].to_numpy()[listed]
    with (folder / "events.csv").writing() as path:
        write_csv(pd.concat(tables).sort_index(kind="stable"), path)


def _rows(
    extremes: xr.Dataset, listed: np.ndarray, stations: np.ndarray, times: np.ndarray
) -> pd.DataFrame:
    def column(name: str) -> np.ndarray:
        return extremes[name].to_numpy()[listed]

    site, sign = np.nonzero(listed)[0], -1 if extremes.lower_tail else 1
    table = pd.DataFrame(
        {
            "station": stations[site],
            "time": times[column("step")],
            "value": sign * column("value"),
            "used": column("used"),
        }
    )
    reason, found = np.where(table["used"], "", "short_record"), table["value"].notna()
    if "threshold" in extremes:
        table["threshold"] = sign * extremes["threshold"].to_numpy()[site]
    else:
        table["coverage"] = column("coverage").round(4)
        admitted = column("share") > 0 if "share" in extremes else column("complete")
        reason = np.where(admitted, reason, "incomplete_block")
    if "observed" in extremes:
        absent = np.where(column("observed"), "below_threshold", "not_observed")
        if "duration" in extremes:
            absent = np.where(column("observed") & (column("duration") > 0), "too_brief", absent)
        reason = np.where(found, reason, absent)
    table["reason"] = reason
    if "share" in extremes:
        table["risk_share"] = column("share").round(4)
    if "duration" in extremes:
        for name, steps in (("start", "first_step"), ("end", "last_step")):
            table[name] = pd.Series(times[column(steps)]).where(found)
        table["duration_hours"], table["total"] = (
            column("duration"),
            (sign * column("total")).round(9),
        )
    return table
