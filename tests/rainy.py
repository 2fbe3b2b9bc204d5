"""Simulated monthly rain, and studies of it."""

from contextlib import contextmanager
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr
from simulated import without_pictures

from evgrid.events.droughts import DroughtRecords
from evgrid.study_drought import Droughts

# The thesis's rules worked by hand, with thresholds of 100 and 120.
WORKED = np.array(
    [[130, 95, 90, 105, 110, 80, 98, 125, 99, *[110] * 6, 97, *[110] * 7, 96, 130]], "f"
)
LEVELS = np.array([[100], [120]], "f")


def rain(sites, months, seed=0):
    return np.random.default_rng(seed).gamma(1.3, 30, (sites, months)).round(1).astype("f")


def records(totals, **keys):
    return DroughtRecords(
        np.array(totals, "f", ndmin=2), 12 * 1900, Droughts(kind="droughts", **keys)
    )


def months(count):
    return pd.date_range("1900-01", periods=count, freq="MS", name="time")


def gauges(folder, totals, names=None, **keys):
    """A study of stations along a diagonal."""
    names, along = names or [f"{i:02d}" for i in range(len(totals))], np.linspace(0, 1, len(totals))
    folder.mkdir(exist_ok=True)
    pd.DataFrame(totals.T, months(totals.shape[1]), names).to_csv(folder / "rain.csv")
    places = {"station": names, "lon": 10 + along, "lat": 45 + (3.7 * along) % 1}
    pd.DataFrame(places).to_csv(folder / "stations.csv", index=False)
    files = {"path": folder / "rain.csv", "stations": folder / "stations.csv", "units": "mm"}
    study = {"observations": files, "events": {"kind": "droughts"}, "return_periods": 100}
    return study | {"grid": {"resolution": 0.1}} | keys


def grid(totals, times=None, units="mm", **attributes):
    """Two rows of cells."""
    values = totals.T.reshape(totals.shape[1], 2, -1)
    axes = {"time": months(len(values)) if times is None else times, "lat": [46.0, 45.0]}
    axes["lon"] = np.arange(values.shape[2], dtype=float)
    return xr.DataArray(values, axes, name="pr", attrs={"units": units, **attributes})


@contextmanager
def briefly():
    """No pictures, and checks of two sites."""
    limits = dict.fromkeys(("stations", "cells"), (2, 2))
    with (
        without_pictures(),
        mock.patch.dict("evgrid.models.drought.account.LIMITS", limits),
    ):
        yield
