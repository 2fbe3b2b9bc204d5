"""Do the bounds of droughts hold, and have the forecasts any skill?

`python drought_checks.py [sites] [maps] [skill]`. The last needs EVGRID_DATA.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from rainfall import CLIMATES, rain, true_levels
from scipy.spatial.distance import cdist

from evgrid.catalog import data_root
from evgrid.cluster.runner import Inline
from evgrid.events.droughts import MARKS, DroughtRecords
from evgrid.margins.levels import LevelRequest
from evgrid.models.drought.bootstrap import fit_mark
from evgrid.models.drought.forecast.forecaster import Forecaster
from evgrid.models.drought.forecast.skill import HeldOut, skill_of
from evgrid.models.drought.forecast.training import Course, train
from evgrid.models.drought.model import fit_drought
from evgrid.models.drought.sample import Sample
from evgrid.models.drought.selection import USUAL
from evgrid.models.interface import Context, Places, Terrain
from evgrid.spatial.geometry import to_km
from evgrid.study_drought import Drought, Droughts, Forecast

EVENTS, REQUEST = Droughts(kind="droughts"), LevelRequest((25, 100), 0.9, "recurrence")


def long_run(climate):
    return DroughtRecords(rain(climate, 1, 1_200_000, np.random.default_rng(0)), 0, EVENTS)


def said(levels, truth):
    """From (mark, estimate or bound, case) and (mark, case)."""
    held = np.mean((levels[:, 1] <= truth) & (truth <= levels[:, 2]), axis=1)
    over, ratio = np.mean(truth > levels[:, 2], axis=1), np.median(levels[:, 0] / truth, axis=1)
    rows = zip(MARKS, held, over, ratio, strict=True)
    return "; ".join(f"{m} {h:.0%} held, {o:.0%} over, ×{r:.2f}" for m, h, o, r in rows)


def sites(count=1000):
    """The truth is that of each site's own thresholds."""
    for climate in CLIMATES:
        signal = long_run(climate).signal
        for years in (60, 100):
            records = DroughtRecords(
                rain(climate, count, 12 * years, np.random.default_rng(1)), 0, EVENTS
            )
            fitted = records.status == 0
            truth = [true_levels(signal, own, [100])[:, 0] for own in records.thresholds.T[fitted]]
            fits = (fit_mark(records, mark, USUAL[mark], fitted, 0) for mark in MARKS)
            levels = np.array([fit.laws.levels(REQUEST)[0][:3, 1, fitted] for fit in fits])
            print(f"{climate}, {years} years, 100-year level: {said(levels, np.transpose(truth))}")


def maps(networks=60, gauges=50, places=20):
    """Gauges of 30 to 90 years in a square of 800 km. Rain is correlated over 300 km."""
    for climate in CLIMATES:
        run, found, truths = long_run(climate), [], []
        unit = true_levels(run.signal, run.thresholds, [100])
        for seed in range(networks):
            rng = np.random.default_rng(seed)
            points = to_km(*rng.uniform(0, 7.2, (2, gauges + places)))
            distances = cdist(points, points)
            wetness = np.exp(
                np.linalg.cholesky(0.1 * np.exp(-distances / 400))
                @ rng.standard_normal(len(points))
            )
            shared = 0.85 * np.exp(-distances / 300) + 0.15 * np.eye(len(points))
            totals = (rain(climate, len(points), 1080, rng, shared) * wetness[:, None])[:gauges]
            totals[np.arange(1080) < rng.integers(0, 720, (gauges, 1))] = np.nan
            band = xr.Dataset(
                {"monthly": (("site", "month"), totals.astype("f"))},
                {"site": np.arange(gauges)},
                {"first_month": 0, "settings": EVENTS},
            )
            everywhere = Places(points, np.empty((len(points), 0)))
            terrain = Terrain(everywhere[:gauges], (), everywhere.covariates)
            context = Context(REQUEST, "mm", 0, Inline(), [], terrain)
            layers = fit_drought([band], Drought(kind="drought"), context).surface.layers(
                everywhere[gauges:]
            )
            found.append([layers[f"return_level{end}"][:, 1] for end in ("", "_lower", "_upper")])
            truths.append(unit * wetness[gauges:] ** np.array([[0], [1], [1]]))
        print(f"{climate}, ungauged: {said(np.dstack(found).swapaxes(0, 1), np.hstack(truths))}")


def skill(last_year=1979):
    """All is fitted to the earlier years, thresholds too, and scored on the later."""
    file = data_root() / "monthly-precipitation-us-divisions/precip_monthly_inches.csv.gz"
    totals = np.ascontiguousarray(pd.read_csv(file, index_col=0).to_numpy("f").T)
    early = DroughtRecords(totals[:, : 12 * (last_year - 1894)].copy(), 12 * 1895, EVENTS)
    whole = replace(early, totals=totals, given_thresholds=early.thresholds)
    thesis = {"remaining": ["deft", "estimax", "dimaxt"], "ending": ["intt"]}
    for label, settings in {
        "the default": Forecast(),
        "the default terms, at each site": Forecast(pooled=False),
        "the thesis's smallest terms, pooled": Forecast(**thesis),
        "stepwise at each site": Forecast(remaining="stepwise", ending="stepwise"),
    }.items():
        course, parts = Course(whole, settings), []
        found = course.episodes()[0]
        later = course.rows(
            found.at(~found.censored & (found.first >= early.totals.shape[1])), early.totals
        )
        seen, sites = Course(early, settings).training_rows(), np.arange(len(early))
        sample = Sample(sites, early, is_whole=True)
        pooled = train(sample, settings, Inline())[0].known[-1] if settings.pooled else None
        for site in np.unique(later.site):
            own, rows = seen.at(seen.site == site), later.at(later.site == site)
            model = (
                Forecaster.unpacked(pooled)
                if settings.pooled
                else Forecaster.fitted(own, settings, own.episode)
            )
            constants = (seen.remaining.mean(), np.mean(seen.remaining == 0))
            pairs = zip((model.remaining, model.ending), constants, strict=True)
            parts.append(
                HeldOut(
                    rows, *(np.array([m.mean(rows), np.full(len(rows.site), c)]) for m, c in pairs)
                )
            )
        scores = skill_of(HeldOut.joined(parts), 0.9)
        print(label, {name: round(value, 3) for name, value in scores.items() if "sum" not in name})


if __name__ == "__main__":
    for part in sys.argv[1:] or ("sites", "maps", "skill"):
        globals()[part]()
