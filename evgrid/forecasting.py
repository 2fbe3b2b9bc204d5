"""Forecast another month from a drought result, and write the result again with it."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import numpy as np
import xarray as xr
import yaml
from threadpoolctl import threadpool_limits

from evgrid.cluster.runner import Runner
from evgrid.errors import InputError
from evgrid.events.bands import in_site_order, map_bands
from evgrid.events.droughts import DroughtRecords, month_text
from evgrid.ingest.new_months import read_new_months
from evgrid.ingest.sources import source_files
from evgrid.models.drought.forecast.layers import forecast_layers
from evgrid.models.drought.forecast.training import Forecasters, train
from evgrid.models.drought.layers import is_drought
from evgrid.models.drought.sample import sample_of
from evgrid.models.drought.sites import FORECASTER, MONTHLY
from evgrid.results import folder
from evgrid.results.forecast_folder import RECENT, write_forecast
from evgrid.results.result import Result, open_result
from evgrid.results.store import open_group
from evgrid.results.workspace import workspace
from evgrid.status import Status
from evgrid.storage import Location
from evgrid.study import Study
from evgrid.study_drought import Drought, Droughts, Forecast

if TYPE_CHECKING:
    from distributed import Client

Path = str | os.PathLike[str]
_OPEN_MONTHS = 12  # at the end of the fitted record, whose gaps new files may still fill
_BAND_SITES = 2048
_THRESHOLDS = ["threshold", "recovery_threshold"]


def forecast(
    result: Path,
    output: Path | None = None,
    client: "Client | None" = None,
    *,
    month: str | None = None,
    add: Path | Sequence[Path] = (),
) -> Result:
    """Give a drought result the forecast of another month, from the data up to that month alone.

    A month after the fitted record is forecast without refitting. For an earlier one, the
    thresholds and the regressions are fitted again without what came later. Return levels stay.

    Parameters
    ----------
    output
        Another folder for the new result. By default it replaces `result`.
    month
        Such as "2005-09". By default the last that has data.
    add
        Files of new months, like those of the study. The result keeps them.
    """
    paths = [add] if isinstance(add, str | os.PathLike) else add
    target = Location.of(result if output is None else output)
    return write_month(
        Location.of(result), target, month, [os.fspath(p) for p in paths], Runner(client)
    )


def write_month(
    source: Location, output: Location, month: str | None, paths: list[str], runner: Runner
) -> Result:
    wanted = None if month is None else _month_number(month)
    if not is_drought(open_result(source.url).sites):
        raise InputError(
            f"{source} has no forecasts. Run a study with `events: {{kind: droughts}}`."
        )
    source = source.parent if source.name == folder.STORE else source
    output = output.parent if output.name == folder.STORE else output
    study = Study.model_validate(yaml.safe_load((source / "study.yaml").read()))
    assert isinstance(study.events, Droughts) and isinstance(study.model, Drought)
    given = study.observations.series(0).model_copy(update={"path": paths})
    files, notes = source_files(given), list[str]()
    folder.check_destination(output, files, (folder.DROUGHT,))
    runner.require([source / folder.STORE])
    with threadpool_limits(1, "blas"), workspace(output, uuid4().hex) as space:
        runner.share(space.depot)
        sites = open_group(source / folder.STORE, "sites")
        first, fitted = sites[MONTHLY].first_month, sites.sizes["month"]
        kept = max(fitted - _OPEN_MONTHS, 0)
        recent = (sites[RECENT] if RECENT in sites else sites[MONTHLY][kept:]).to_numpy().T
        if files:
            how = (sites[MONTHLY].units, first + kept, study.events.completeness, notes)
            numbers, totals = read_new_months(given, files, sites, *how)
            recent = _merged(recent, numbers - first - kept, totals, files[0], notes)
        count = kept + recent.shape[1] if wanted is None else wanted - first + 1
        if not 0 < count <= kept + recent.shape[1]:
            raise InputError(
                f"month: {month} is outside the record, which runs from {month_text(first)} to "
                f"{month_text(first + kept + recent.shape[1] - 1)}. New months come with --add."
            )
        stored = _StoredMonths(source / folder.STORE, sites.sizes["site"], study.events, count)
        layers = _forecast(
            stored, recent, fitted, study.model.forecast, study.interval, runner, notes
        )
        said = {"month": month_text(first + count - 1), "warnings": notes}
        said["fitted_to"] = month_text(first + min(count, fitted) - 1)
        write_forecast(source, space, study, layers, recent, said, runner)
    return open_result(output.url)


def _month_number(text: str) -> int:
    if not (found := re.fullmatch(r"(\d{4})-(0?[1-9]|1[0-2])(-\d\d)?", str(text).strip())):
        raise InputError(f"month is '{text}'. Write it as 2005-09.")
    return 12 * int(found[1]) + int(found[2]) - 1


def _merged(
    recent: np.ndarray, places: np.ndarray, totals: np.ndarray, file: Location, notes: list[str]
) -> np.ndarray:
    """What is stored stays as it is."""
    seen = np.isfinite(totals).any(axis=0)
    places, totals = places[seen], totals[:, seen]
    if (longer := places.max(initial=0) + 1 - recent.shape[1]) > 1200:
        raise InputError(f"{file} runs over 100 years past the record. Check its dates.")
    merged = np.pad(recent, [(0, 0), (0, max(longer, 0))], constant_values=np.nan)
    stored = merged[:, places]
    if not np.any(np.isnan(stored) & np.isfinite(totals)):
        notes.append(f"{file.name} has no whole month that the result lacks.")
    if differing := np.sum(np.abs(stored - totals) > 1e-4 * np.abs(stored)):
        notes.append(
            f"{differing:,} values in {file.name} differ from those stored, which are kept. To "
            "revise the record, run the study again."
        )
    merged[:, places] = np.where(np.isnan(stored), totals, stored)
    return merged


@dataclass(frozen=True)
class _StoredMonths:
    """`Bands` of a result's fitted record, up to so many `months`."""

    store: Location
    sites: int
    settings: Droughts
    months: int

    def __len__(self) -> int:
        return -(-self.sites // _BAND_SITES)

    def __getitem__(self, band: int) -> xr.Dataset:
        rows = slice(band * _BAND_SITES, (band + 1) * _BAND_SITES)
        own = open_group(self.store, "sites").isel(site=rows, month=slice(self.months))
        layers: dict[str, Any] = {name: own[name].variable for name in (FORECASTER, *_THRESHOLDS)}
        layers["monthly"] = (("site", "month"), np.ascontiguousarray(own[MONTHLY].to_numpy().T))
        about = {"first_month": own[MONTHLY].first_month, "settings": self.settings}
        return xr.Dataset(layers, {"site": np.arange(self.sites)[rows]}, about)


def _forecast(
    stored: _StoredMonths,
    recent: np.ndarray,
    fitted: int,
    settings: Forecast,
    interval: float,
    runner: Runner,
    notes: list[str],
) -> xr.Dataset:
    if stored.months < fitted:
        forecasters, found = train(sample_of(stored, runner), settings, runner)
        if not found:
            notes.append("Up to that month there were too few droughts to fit a forecast.")
        parts = map_bands(runner, "Forecasting", _refitted, stored, forecasters, interval)
    else:
        wanted = recent[:, : stored.months - max(fitted - _OPEN_MONTHS, 0)]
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
    totals = np.hstack([fitted.totals[:, :-_OPEN_MONTHS], recent[sites]])
    records = replace(fitted, totals=totals, given_thresholds=thresholds)
    usable, packed = np.isfinite(thresholds[0]), extremes[FORECASTER].to_numpy()
    layers = forecast_layers(records, usable, packed, settings, interval, fitted.totals)
    return layers.assign_coords(site=sites)
