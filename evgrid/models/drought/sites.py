"""Each site's own fit and forecast."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from evgrid.events.droughts import DroughtRecords
from evgrid.margins.levels import LevelRequest
from evgrid.models.drought.bootstrap import fit_mark
from evgrid.models.drought.forecast.layers import forecast_layers
from evgrid.models.drought.forecast.training import Forecasters
from evgrid.models.drought.layers import law_layers, threshold_layers
from evgrid.status import Status

MONTHLY, FORECASTER = "fitted_monthly", "fitted_forecaster"
RECENT = "fitted_recent"  # the last fitted year, and the months added after it


@dataclass(frozen=True)
class SiteFitter:
    families: dict[str, str]  # by mark
    forecasters: Forecasters
    request: LevelRequest
    units: str
    seed: int

    def __call__(self, extremes: xr.Dataset) -> xr.Dataset:
        records = DroughtRecords.of(extremes)
        status, usable = records.status, records.threshold_status == Status.OK
        fits = [
            fit_mark(records, mark, name, status == Status.OK, self.seed)
            for mark, name in self.families.items()
        ]
        status = np.where(
            np.any([fit.fell_back for fit in fits], axis=0), Status.FALLBACK_FIT, status
        )
        layers = law_layers([fit.laws for fit in fits], status, self.request, self.units)
        layers.update(threshold_layers(np.where(usable, records.thresholds, np.nan), self.units))
        packed = self.forecasters.packed(records, extremes["site"].to_numpy())
        settings, interval = self.forecasters.settings, self.request.interval
        layers.update(forecast_layers(records, usable, packed, settings, interval))
        about = {"long_name": "monthly totals", "first_month": records.first_month}
        about["given_monthly"] = int(extremes.attrs.get("given_monthly", True))
        layers[MONTHLY] = (("month", "site"), records.totals.T, about | {"units": self.units})
        layers[FORECASTER] = (("forecaster", "site"), packed, {"long_name": "forecast model"})
        return layers.assign(_record_layers(records, usable))


def _record_layers(records: DroughtRecords, usable: np.ndarray) -> dict[str, xr.Variable]:
    found = records.droughts.at(~records.negligible)
    between = records.recurrences(found, found.middle)
    known = np.isfinite(between) & usable[found.site]
    count, months = (
        np.bincount(found.site[known], w, len(records)) for w in (None, between[known])
    )
    censored = np.bincount(found.site[found.censored], minlength=len(records))
    columns = {
        "n": (records.counts * usable, "whole droughts", "1"),
        "n_censored": (censored * usable, "droughts that touch a gap or an end", "1"),
        "n_filled": (records.imputed.sum(axis=1), "filled months", "1"),
        "years": (records.years, "years that have a signal", "year"),
        "site_recurrence_rate": (
            12 * count / np.where(count, months, np.nan),
            "one over the mean time between droughts",
            "year-1",
        ),
    }
    return {
        name: xr.Variable("site", values, {"long_name": long_name, "units": units})
        for name, (values, long_name, units) in columns.items()
    }
