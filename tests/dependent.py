"""Max-stable problems, for the tests and the benchmarks."""

import numpy as np
import pandas as pd

from evgrid.dependence.empirical import plotting_positions
from evgrid.dependence.forms import CORRELATED, Form
from evgrid.dependence.process import Process
from evgrid.dependence.simulation import simulate
from evgrid.models.interface import Places, Terrain
from evgrid.models.max_stable.account import parameters_of
from evgrid.models.max_stable.fitting import Sample, fit_choice
from evgrid.models.max_stable.records import pair_up
from evgrid.models.max_stable.trend import Design
from evgrid.study_max_stable import Choice, Trend

NINE = np.array(
    [
        [-99.11764, 19.38441],
        [-99.11959, 19.42461],
        [-99.20414, 19.32515],
        [-99.03032, 19.53297],
        [-99.14999, 19.31448],
        [-99.20460, 19.52908],
        [-99.17717, 19.60254],
        [-99.07388, 19.36079],
        [-99.09659, 19.65822],
    ]
)
XY = Trend(location=["x", "y"], scale=["x", "y"])


def process(family, correlation="powered-exponential", time=None, **values):
    form = Form(family, correlation if family in CORRELATED else None, time)
    return Process(form, {"nugget": 0.0} | values)


def drawn(truth, positions, count, seed, steps=1):
    """Unit Fréchet values over (site, block); `steps` blocks in a row make a replicate."""
    points = np.column_stack(
        [np.tile(positions, (steps, 1)), np.arange(steps).repeat(len(positions))]
    )
    values = simulate(truth, points, count, np.random.default_rng(seed))
    return values.reshape(-1, len(positions)).T


def ranked(values):
    return -np.log(-np.log(plotting_positions(values)))


def sample_of(values, positions, steps=1, lags=0, covariates=None, paired=True):
    """Positions are planar, and serve as the covariates x and y."""
    runs = values.reshape(len(values), -1, steps)
    values = np.pad(runs, [(0, 0), (0, 0), (0, lags)], constant_values=np.nan)
    values = values.reshape(len(values), -1)
    points = np.pad(100 * positions, [(0, 0), (0, 1)])
    pairs = pair_up(values, positions, points, lags, None).pairs if paired else None
    places = Places(points, positions if covariates is None else covariates)
    return Sample(values, np.arange(runs.shape[1]).repeat(steps + lags), pairs, places)


def fitted(form, sample, trend=None, **fixed):
    """The nugget is 0 unless it is given; None fits it."""
    fixed = {k: v for k, v in ({"nugget": 0.0} | fixed).items() if v is not None}
    names = ("x", "y", "alt")[: sample.sites.covariates.shape[1]]
    terrain = Terrain(sample.sites, names, sample.sites.covariates)
    design = trend and Design.of(trend, terrain, sample.values)
    return fit_choice(Choice(form, fixed, trend), design, sample)


def table_of(fit, interval=0.9):
    return parameters_of(fit, interval, False)


def swiss(reference):
    """The maxima over (site, year); x and y in km; and these with the altitude."""
    maxima = pd.read_csv(reference / "inputs/swiss_rain.csv").filter(regex="^S").to_numpy().T
    stations = pd.read_csv(reference / "inputs/swiss_stations.csv").iloc[:, 1:].to_numpy(float)
    return maxima, stations[:, :2], stations
