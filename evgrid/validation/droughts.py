"""Cross-validate droughts' levels. A year's extreme is the largest drought dated in it, or 0.

Every fold keeps each station's thresholds, which say what a drought is.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from evgrid.cluster.runner import Inline
from evgrid.events.bands import in_site_order, map_bands
from evgrid.events.droughts import MARKS, DroughtRecords
from evgrid.events.yearly import Yearly
from evgrid.models.drought.model import fit_levels
from evgrid.models.drought.sites import SiteFitter
from evgrid.models.interface import Context
from evgrid.study_drought import Drought
from evgrid.validation.baselines import Baselines
from evgrid.validation.folds import Candidate, Fold, Levels, Visible, without_sites
from evgrid.validation.scoring import ESTIMATE, LADDER, SCORED, SCORED_RUNGS, STUDY

RANKS = "own ranks"


def as_extremes(sample: xr.Dataset, mark: str) -> xr.Dataset:
    """As peaks over 0. A year with a censored drought, or without a signal, is not scored."""
    records, (sites, years) = DroughtRecords.of(sample), sample["exposure"].shape
    year_of = records.year_of_month
    exposure = (
        np.isfinite(records.signal) @ (year_of[:, None] == np.arange(years)).astype(float) / 12
    )
    cut, whole = records.droughts.at(records.droughts.censored), records.whole
    exposure[cut.site, year_of[cut.middle]] = 0
    largest = np.zeros((sites, years))
    np.maximum.at(largest, (whole.site, year_of[whole.middle]), getattr(whole, mark))
    tables = {
        "value": (("site", "event"), largest),
        "used": (("site", "event"), largest > 0),
        "event_year": (("site", "event"), np.tile(np.arange(years), (sites, 1))),
        "exposure": (("site", "year"), exposure),
        "threshold": ("site", np.zeros(sites)),
        "long_enough": ("site", records.threshold_status == 0),
    }
    return xr.Dataset(tables, {"site": sample["site"].to_numpy()})


def _marked(extremes: xr.Dataset, years: np.ndarray) -> xr.Dataset:
    return extremes.assign_attrs(visible_years=years)


def _levels(layers: xr.Dataset, name: str) -> np.ndarray:
    """Over (mark, period, site). In a period too short for a drought, the level is 0."""
    return layers[name].fillna(0).where(layers["rate"].notnull()).to_numpy()


def _own_levels(extremes: xr.Dataset, fitter: SiteFitter) -> xr.Dataset:
    levels = _levels(fitter(extremes), "return_level")[:, SCORED_RUNGS]
    return xr.Dataset({"level": (("mark", "period", "site"), levels)}, {"site": extremes["site"]})


def predict_droughts(fold: Fold, study: Candidate, seed: int) -> list[Levels]:
    """For each mark, over (period, scored site)."""
    assert isinstance(study.settings, Drought)
    visible, runner = ~np.isin(study.years, [] if fold.years is None else fold.years), Inline()
    hidden = study.sample.isel(site=fold.scored(study)[0])
    terrain, numbers = without_sites(study.terrain, fold.sites)
    bands = Visible(study.bands, numbers, visible, _marked)
    fitted = fit_levels(bands, study.settings, Context(LADDER, "", seed, runner, [], terrain))
    if numbers is None:
        layers = (fitted.surface.at_sites if fitted.surface else fitted.fitter)(
            _marked(hidden, visible)
        )
        others = [{RANKS: _ranked(as_extremes(hidden, mark), visible)} for mark in MARKS]
    elif fitted.surface and terrain and study.terrain:
        targets = study.terrain.sites[hidden["site"].to_numpy()]
        layers = fitted.surface.layers(targets)
        own = in_site_order(map_bands(runner, "", _own_levels, bands, fitted.fitter))["level"]
        others = [Baselines(terrain.sites.points, each).at(targets.points) for each in own.values]
    else:
        return [{} for _ in MARKS]
    both = (_levels(layers, name) for name in ("return_level_predictive", "return_level"))
    return [
        {STUDY: predictive, ESTIMATE: estimate[SCORED_RUNGS]} | more
        for predictive, estimate, more in zip(*both, others, strict=True)
    ]


def _ranked(extremes: xr.Dataset, visible: np.ndarray) -> np.ndarray:
    """The quantiles of each site's own yearly extremes."""
    maxima, chances = Yearly.of(extremes).maxima[:, visible], 1 - 1 / np.array(SCORED.periods)
    maxima[np.isnan(maxima).all(axis=1)] = 0
    return np.nanquantile(maxima, chances, axis=1, method="weibull")


def by_mark(study: Candidate) -> list[Candidate]:
    """Each as it is scored."""
    return [replace(study, sample=as_extremes(study.sample, mark)) for mark in MARKS]
