"""Forecast a month from the record that a result keeps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from evgrid.cluster.runner import Runner
from evgrid.events.bands import in_site_order, map_bands
from evgrid.events.droughts import DroughtRecords
from evgrid.models.drought.forecast.layers import forecast_layers
from evgrid.models.drought.forecast.training import Forecasters, train
from evgrid.models.drought.sample import sample_of
from evgrid.models.drought.sites import FORECASTER, MONTHLY, RECENT
from evgrid.results.store import open_group
from evgrid.status import Status
from evgrid.storage import Location
from evgrid.study_drought import Droughts, Forecast

OPEN_MONTHS = 12  # at the end of the fitted record, whose gaps new files may still fill
_BAND_SITES = 2048
_THRESHOLDS = ["threshold", "recovery_threshold"]


@dataclass(frozen=True)
class StoredMonths:
    """`Bands` of a result's fitted record, or of its first `months`."""

    store: Location
    settings: Droughts
    sites: int
    first_month: int
    fitted: int
    months: int | None = None

    @classmethod
    def of(cls, store: Location, settings: Droughts) -> "StoredMonths":
        totals = open_group(store, "sites")[MONTHLY]
        return cls(store, settings, totals.sizes["site"], totals.first_month, len(totals))

    @property
    def first_recent(self) -> int:
        return self.first_month + max(self.fitted - OPEN_MONTHS, 0)

    def last_fitted(self, months: int) -> np.ndarray:
        return open_group(self.store, "sites")[MONTHLY][-months:].to_numpy().T

    def recent(self) -> np.ndarray:
        """Over (site, month), from `first_recent` on."""
        sites = open_group(self.store, "sites")
        return sites[RECENT].to_numpy().T if RECENT in sites else self.last_fitted(OPEN_MONTHS)

    def __len__(self) -> int:
        return -(-self.sites // _BAND_SITES)

    def __getitem__(self, band: int) -> xr.Dataset:
        rows = slice(band * _BAND_SITES, (band + 1) * _BAND_SITES)
        own = open_group(self.store, "sites").isel(site=rows, month=slice(self.months))
        layers: dict[str, Any] = {name: own[name].variable for name in (FORECASTER, *_THRESHOLDS)}
        layers["monthly"] = (("site", "month"), np.ascontiguousarray(own[MONTHLY].to_numpy().T))
        about = {"first_month": own[MONTHLY].first_month, "settings": self.settings}
        return xr.Dataset(layers, {"site": np.arange(self.sites)[rows]}, about)


def forecast_month(
    stored: StoredMonths,
    recent: np.ndarray,
    month: int,
    settings: Forecast,
    interval: float,
    runner: Runner,
    notes: list[str],
) -> xr.Dataset:
    if (months := month - stored.first_month + 1) < stored.fitted:
        stored = replace(stored, months=months)
        forecasters, found = train(sample_of(stored, runner), settings, runner)
        if not found:
            notes.append("Up to that month there were too few droughts to fit a forecast.")
        parts = map_bands(runner, "Forecasting", _refitted, stored, forecasters, interval)
    else:
        wanted = recent[:, : month - stored.first_recent + 1]
        parts = map_bands(runner, "Forecasting", _as_fitted, stored, wanted, settings, interval)
    return in_site_order(parts).drop_vars("site")


def _refitted(extremes: xr.Dataset, forecasters: Forecasters, interval: float) -> xr.Dataset:
    records, sites = DroughtRecords.of(extremes), extremes["site"].to_numpy()
    usable, packed = records.threshold_status == Status.OK, forecasters.packed(records, sites)
    layers = forecast_layers(records, usable, packed, forecasters.settings, interval)
    return layers.assign_coords(site=sites)


def _as_fitted(
    extremes: xr.Dataset, recent: np.ndarray, settings: Forecast, interval: float
) -> xr.Dataset:
    fitted, sites = DroughtRecords.of(extremes), extremes["site"].to_numpy()
    thresholds = extremes[_THRESHOLDS].to_dataarray().to_numpy().astype(np.float32)
    totals = np.hstack([fitted.totals[:, :-OPEN_MONTHS], recent[sites]])
    records = replace(fitted, totals=totals, given_thresholds=thresholds)
    usable, packed = np.isfinite(thresholds[0]), extremes[FORECASTER].to_numpy()
    layers = forecast_layers(records, usable, packed, settings, interval, fitted.totals)
    return layers.assign_coords(site=sites)
