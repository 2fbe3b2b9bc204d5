"""How often a model's 90% bounds hold the true 100-year level at ungauged places.

Simulated: gauges with 15 to 60 years of record, and 40 ungauged places, in 300 × 300 km. No truth
is drawn from the model's own covariance. The model is called directly, since writing a result
folder for each replicate would take most of the time.

    python benchmarks/calibration.py [SHARE OF THE REPLICATES [kriged | bayes | unadjusted]]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist
from scipy.special import ndtr, stdtr
from threadpoolctl import threadpool_limits

from evgrid.cluster.runner import Inline
from evgrid.events.extraction import make_reducer, without_short_records
from evgrid.events.reduction import reduce_in_memory
from evgrid.margins.distribution import growth
from evgrid.margins.levels import LevelRequest
from evgrid.models import MODELS
from evgrid.models.interface import Context, Places, Terrain
from evgrid.study import Kriged, Maxima, Peaks
from evgrid.study_bayes import Bayes

UNGAUGED, YEARS, DEGREES = 40, 60, 8
REPLICATES = {30: 300, 60: 300, 300: 90}
SHORT = {"kind": "bayes", "chains": 2, "max_draws": 400}  # enough for a level's bounds
SETTINGS = {
    "kriged": Kriged(),
    "bayes": Bayes(**SHORT),
    "unadjusted": Bayes(**SHORT, shared_storms=False),
}
TIMES = {
    "maxima": pd.date_range("1961", periods=YEARS, freq="YS"),
    "peaks": pd.date_range("1961", f"{1960 + YEARS}-12-31"),
}


def smooth(generator, points):
    """A Gaussian covariance."""
    covariance = np.exp(-((cdist(points, points) / generator.uniform(50, 150)) ** 2))
    return drawn(generator, covariance + 0.02 * np.eye(len(points)))


def rough(generator, points):
    """A spherical covariance, three times as long one way, and a heavy-tailed nugget."""
    squeezed = points * [1.7, 0.57, 0]
    h = np.minimum(cdist(squeezed, squeezed) / generator.uniform(100, 300), 1)
    nugget = 0.25 * generator.standard_t(5, (len(points), 3))
    return 0.95 * drawn(generator, 1 - 1.5 * h + 0.5 * h**3) + nugget


def ridges(generator, points):
    """No random field at all: a slope, a ridge and a sharp front."""
    angles = generator.uniform(0, 2 * np.pi, (3, 1, 3))
    slope, ridge, front = (
        (points[:, :1] - 150) * np.cos(angles) + (points[:, 1:2] - 150) * np.sin(angles)
    ) + generator.uniform(-80, 80, (3, 1, 3))
    return slope / 150 + 1.7 * np.exp(-((ridge / 35) ** 2)) - 0.35 + 0.6 * np.tanh(front / 12)


TRUTHS = (smooth, rough, ridges)


def drawn(generator, covariance):
    return np.linalg.cholesky(covariance) @ generator.standard_normal((len(covariance), 3))


def true_parameters(generator, fields):
    """Each replicate has its own contrasts, from nearly flat to about those of Spain."""
    fields = fields * generator.uniform([0.1, 0.02, 0], [0.4, 0.2, 0.07])
    log_scale = generator.uniform(0.5, 1.3) * fields[:, 0] + fields[:, 1]
    shape = generator.uniform(0, 0.2) + fields[:, 2]
    return 40 * np.exp(fields[:, 0]), 12 * np.exp(log_scale), shape


def exceedance_chances(generator, points, steps, shared):
    """Shared storms follow a Student copula, so that the largest are shared too."""
    normal = generator.standard_normal((steps, len(points)))
    if not shared:
        return ndtr(normal)
    likeness = 0.3 * np.eye(len(points)) + 0.7 * np.exp(-cdist(points, points) / 200)
    student = normal @ np.linalg.cholesky(likeness).T
    student /= np.sqrt(generator.chisquare(DEGREES, (steps, 1)) / DEGREES)
    matter = student < (np.inf if steps == YEARS else -2)  # a day must be wet to be a peak
    chances = np.full(student.shape, 0.5)
    chances[matter] = stdtr(DEGREES, student[matter])
    return chances


def replicate(model, kind, gauges, shared, number):
    threadpool_limits(1)
    generator, times = np.random.default_rng([gauges, shared, number]), TIMES[kind]
    points = generator.uniform(0, 300, (gauges + UNGAUGED, 3)) * [1, 1, 0]
    location, scale, shape = true_parameters(generator, TRUTHS[number % 3](generator, points))
    chances = exceedance_chances(generator, points[:gauges], len(times), shared)
    variates = -np.log(-np.log1p(-chances) * len(times) / YEARS)
    values = location[:gauges] + scale[:gauges] * growth(shape[:gauges], variates)
    lengths = generator.integers(15, YEARS + 1, gauges)
    year = (times.year.to_numpy() - 1961)[:, None] - generator.integers(0, YEARS + 1 - lengths)
    values[(year < 0) | (year >= lengths)] = np.nan
    events = Maxima() if kind == "maxima" else Peaks(kind="peaks")
    reducer = make_reducer(events, times, list(range(1, 13)), [])
    extremes = without_short_records(reduce_in_memory(xr.DataArray(values), reducer), 5)
    places = Places(points, np.empty((len(points), 0)))
    terrain = Terrain(places[:gauges], (), places.covariates)
    context = Context(LevelRequest((100,)), "mm", 0, Inline(), [], terrain)
    bands, settings = [extremes.assign_coords(site=np.arange(gauges))], SETTINGS[model]
    fitted = MODELS[settings.kind].fit(bands, settings, context)
    layers = fitted.surface.layers(places[gauges:])
    truth = (location + scale * growth(shape, -np.log(-np.log(0.99))))[gauges:]
    level, lower, upper = (
        layers[f"return_level{end}"].to_numpy()[0] / truth for end in ("", "_lower", "_upper")
    )
    return ((lower < 1) & (upper > 1)).mean(), np.log(level).mean(), (upper - lower).mean()


def row(label, runs):
    mean, error = 100 * np.mean(runs, axis=0), 100 * np.std(runs, axis=0) / np.sqrt(len(runs))
    print(
        f"| {label} | {mean[0]:.1f} ± {error[0]:.1f}% | {mean[1]:+.1f} ± {error[1]:.1f}% | "
        f"{mean[2]:.0f}% |",
        flush=True,
    )


if __name__ == "__main__":
    share, by_truth = float(sys.argv[1]) if sys.argv[1:] else 1, [[] for _ in TRUTHS]
    model = sys.argv[2] if sys.argv[2:] else "kriged"
    sizes = {"kriged": REPLICATES, "bayes": (30, 60), "unadjusted": (60,)}[model]
    with ProcessPoolExecutor() as pool:
        for gauges, kind, shared in product(sizes, TIMES, (False, True)):
            cases = [
                (model, kind, gauges, shared, n) for n in range(round(share * REPLICATES[gauges]))
            ]
            runs = list(pool.map(replicate, *zip(*cases, strict=True)))
            row(f"{gauges} | {kind} | {'shared' if shared else 'independent'}", runs)
            for i, own in enumerate(by_truth):
                own += runs[i::3]
    for truth, runs in zip(TRUTHS, by_truth, strict=True):
        row(truth.__name__, runs)
