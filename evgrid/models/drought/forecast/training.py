"""Fit a study's forecasters: one for all of its sites, or one at each."""

from dataclasses import dataclass, replace

import numpy as np

from evgrid.cluster.runner import Runner
from evgrid.errors import InputError
from evgrid.events.droughts import DroughtRecords
from evgrid.events.episodes import SPELLS, Episodes, find_episodes
from evgrid.margins.fit import MIN_COUNT
from evgrid.models.drought.forecast.covariates import Rows, climate_of, rows_of, with_outlook
from evgrid.models.drought.forecast.forecaster import Forecaster, packed_size
from evgrid.models.drought.forecast.skill import HeldOut, crossing, held_out
from evgrid.models.drought.sample import SAMPLE_SITES, Sample
from evgrid.status import Status
from evgrid.study_drought import Forecast

ERAS = 10


@dataclass(frozen=True)
class Course:
    """The episodes that are forecast, and each site's `State` in its last month."""

    records: DroughtRecords
    settings: Forecast

    def episodes(self) -> tuple[Episodes, np.ndarray]:
        pooling = SPELLS if self._of_spells else self.records.pooling
        return find_episodes(self.records.signal, self._origins, pooling)

    def rows(self, found: Episodes, usual: np.ndarray) -> Rows:
        """Intensities are in gaps between the thresholds, so that sites can be pooled."""
        records = self.records
        levels = np.vstack([self._origins, np.diff(records.thresholds, axis=0)])
        climate = climate_of(usual)
        remission = 0 if self._of_spells else records.pooling.remission
        rows = rows_of(records.signal, levels, found)
        return with_outlook(rows, records.filled, climate, records.thresholds[0], remission)

    def training_rows(self) -> Rows:
        found = self.episodes()[0]
        usable = self.records.threshold_status[found.site] == Status.OK
        return self.rows(found.at(usable & ~found.censored), self.records.totals)

    @property
    def _of_spells(self) -> bool:
        return self.settings.episodes == "spells"

    @property
    def _origins(self) -> np.ndarray:
        return self.records.thresholds[[0, 0] if self._of_spells else [0, 1]]


@dataclass(frozen=True)
class Forecasters:
    """`known` is by site, or under −1 for all. Without it, each site is fitted when it is met."""

    settings: Forecast
    known: dict[int, np.ndarray] | None

    def packed(self, records: DroughtRecords, sites: np.ndarray) -> np.ndarray:
        """Over (number, site). NaN where there is none."""
        out = np.full((packed_size(self.settings), len(sites)), np.nan, np.float32)
        if self.known is None:
            for own in _by_site(Course(records, self.settings).training_rows()):
                model = Forecaster.fitted(own, self.settings, own.episode)
                out[:, own.site[0]] = model.packed(self.settings)
        elif -1 in self.known:
            out[:, records.counts > 0] = self.known[-1][:, None]  # where none has ended, none may
        else:
            for i, site in enumerate(sites.tolist()):
                out[:, i] = self.known.get(site, np.nan)
        return out


def _by_site(rows: Rows) -> list[Rows]:
    """Of the sites that have enough episodes."""
    groups = np.split(np.arange(len(rows.site)), np.flatnonzero(np.diff(rows.site)) + 1)
    return [rows.at(own) for own in groups if np.sum(rows.remaining[own] == 0) >= MIN_COUNT]


def _eras(rows: Rows) -> np.ndarray:
    """Stretches of time with as many episodes in each. Neighbours share their droughts, so leaving
    out one site's episode alone would leave it in."""
    starts = rows.first[rows.remaining == 0]
    return np.searchsorted(np.quantile(starts, np.arange(1, ERAS) / ERAS), rows.first)


def _validated(rows: Rows, settings: Forecast) -> tuple[np.ndarray, HeldOut]:
    folds = _eras(rows) if np.ptp(rows.site) else rows.episode
    found = held_out(rows, settings, folds)
    model = replace(Forecaster.fitted(rows, settings, folds), cutoff=crossing(found))
    return model.packed(settings), found


def train(sample: Sample, settings: Forecast, runner: Runner) -> tuple[Forecasters, HeldOut | None]:
    """With the forecasts of the sample's episodes, each made without it."""
    if settings.is_stepwise and not sample.is_whole:
        raise InputError(
            f"model.forecast: `stepwise` takes up to {SAMPLE_SITES:,} sites. Name the terms, or "
            "leave them to the default."
        )
    rows = Course(sample.records, settings).training_rows()
    if settings.pooled:
        # Copies of one drought at many sites are still one drought.
        is_enough = len(np.unique(rows.first // 12)) >= MIN_COUNT and np.ptp(_eras(rows)) > 0
        parts, sites = [rows] * bool(is_enough), [-1] * bool(is_enough)
    else:
        parts = _by_site(rows)
        sites = [int(sample.sites[own.site[0]]) for own in parts]
    if not parts:
        return Forecasters(settings, {} if settings.pooled or sample.is_whole else None), None
    packed, found = zip(*runner.map("Fitting forecasts", _validated, parts, settings), strict=True)
    known = dict(zip(sites, packed, strict=True)) if settings.pooled or sample.is_whole else None
    return Forecasters(settings, known), HeldOut.joined(list(found))
