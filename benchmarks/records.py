"""Levels from awkward records, beside the truth: 1,000 simulated lone sites a row, of 40 years."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from evgrid.events.extraction import make_reducer, without_short_records
from evgrid.events.reduction import reduce_in_memory
from evgrid.margins.levels import LevelRequest
from evgrid.models.site import site_layers
from evgrid.study import Maxima, Peaks, Site

SITES, REQUEST = 1000, LevelRequest((100,))
DAYS, YEARS = pd.date_range("1981", "2020-12-31"), pd.date_range("1981", "2020", freq="YS")
RANDOM = np.random.default_rng(0)


def row(label, values, events, truth):
    times = DAYS if len(values) == len(DAYS) else YEARS
    reducer = make_reducer(events, times, list(range(1, 13)), [])
    extremes = without_short_records(reduce_in_memory(xr.DataArray(values), reducer), 5)
    layers = site_layers(extremes, Site(kind="site"), REQUEST, "").isel(return_period=0)
    error = np.log(layers.return_level / truth)
    held = (layers.return_level_lower < truth) & (truth < layers.return_level_upper)
    print(f"| {label} | {error.median():+.1%} | {np.abs(error).median():.1%} | {held.mean():.0%} |")


if __name__ == "__main__":
    print("| Record | Median bias | Median error | Coverage |")
    law = stats.genextreme(-0.1, 50, 15)
    risk = np.where(DAYS.month.isin([9, 10, 11]), 0.9 / 91, 0.1 / 274.25)[:, None]
    variates = np.log(risk) + RANDOM.gumbel(size=(len(DAYS), SITES))
    rain, truth = (50 + 150 * np.expm1(0.1 * variates)).clip(0), law.isf(0.01)
    row("Maxima, whole", rain, Maxima(), truth)
    # Each year has an even chance of an outage of one to nine months.
    starts, lengths = RANDOM.integers([[[0]], [[30]]], [[[365]], [[270]]], (2, len(YEARS), SITES))
    lengths *= RANDOM.random(lengths.shape) < 0.5
    year = DAYS.year - 1981
    rain[(DAYS.day_of_year.to_numpy()[:, None] - starts[year]) % 365 < lengths[year]] = np.nan
    row("With outages", rain, Maxima(), truth)
    row("With outages, `completeness: 0.8`", rain, Maxima(completeness=0.8), truth)
    wet = RANDOM.random((len(YEARS), SITES)) > 0.3
    row("30% rainless years", wet * law.rvs(wet.shape, RANDOM), Maxima(), law.isf(0.01 / 0.7))
    wind = 7 * RANDOM.weibull(2, (len(DAYS), SITES))
    truth = 7 * np.sqrt(np.log(365.25) + REQUEST.variates[0])
    row("Peaks of wind", wind, Peaks(kind="peaks"), truth)
    row("Rounded to whole m/s", wind.round(), Peaks(kind="peaks"), truth)
