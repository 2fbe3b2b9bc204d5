"""Is the whole map too high or too low? Set EVGRID_DATA first.

The shift is the mean log ratio of the model's level at the sites to the sites' own, which share the
sampling error of the years observed but owe nothing to kriging. On simulated networks, whose
dispersion rises or falls with their wetness, the ratio to the truth is given too.

    python benchmarks/shift.py [REPLICATES [kriged | bayes]]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from calibration import SETTINGS, drawn
from real_data import DATA, opened
from scipy.spatial.distance import cdist
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

from evgrid.cluster.runner import Inline
from evgrid.events.bands import whole
from evgrid.events.extraction import make_reducer, without_short_records
from evgrid.events.reduction import reduce_in_memory
from evgrid.margins.distribution import growth
from evgrid.margins.levels import LevelRequest
from evgrid.models import MODELS
from evgrid.models.interface import Context, Places, Terrain
from evgrid.models.layers import stored_parameters
from evgrid.models.residuals import check_residuals
from evgrid.models.site import site_layers
from evgrid.study import Maxima, Peaks, Site

REQUEST = LevelRequest((2, 10))
GAUGES, YEARS = {"kriged": 250, "bayes": 100}, 20


def at_sites(model, extremes, terrain):
    """The model's layers, and the shift of each level."""
    settings = SETTINGS[model]
    context = Context(REQUEST, "mm", 0, Inline(), [], terrain)
    layers = MODELS[settings.kind].fit([extremes], settings, context).at_sites(extremes)
    own = site_layers(extremes, Site(kind="site", method="lmoments"), REQUEST, "mm")
    return layers, np.log(layers["return_level"] / own["return_level"]).mean("site").to_numpy()


def climate_model(run, kind):
    threadpool_limits(1)
    path = DATA / "climate-model-samples" / f"racmo_iberia_djf_{run}.nc"
    study = {"observations": {"path": str(path)}, "events": {"kind": kind}, "model": {}}
    with opened(study) as study:
        return at_sites("kriged", whole(study.bands), study.terrain)[1]


def simulated(model, kind, slope, number):
    """The log of the dispersion has this `slope` on that of the location."""
    threadpool_limits(1)
    generator = np.random.default_rng([number, slope > 0])
    points = generator.uniform(0, 300, (GAUGES[model], 3)) * [1, 1, 0]
    distances = cdist(points, points)
    wetness = 0.35 * drawn(generator, np.exp(-((distances / 80) ** 1.5)))[:, 0]
    location, scale = 40 * np.exp(wetness), 12 * np.exp((1 + slope) * wetness)
    times = pd.date_range("1981", f"{1980 + YEARS}-12-31", freq="YS" if kind == "maxima" else "D")
    storms = np.linalg.cholesky(0.1 * np.eye(len(points)) + 0.9 * np.exp(-distances / 600))
    below = ndtr(generator.standard_normal((len(times), len(points))) @ storms.T)
    values = location + scale * growth(0.1, -np.log(-np.log(below) * len(times) / YEARS))
    events = Maxima() if kind == "maxima" else Peaks(kind="peaks")
    reducer = make_reducer(events, times, list(range(1, 13)), [])
    extremes = without_short_records(reduce_in_memory(xr.DataArray(values.clip(0.1)), reducer), 5)
    places = Places(points, np.empty((len(points), 0)))
    terrain = Terrain(places, (), places.covariates)
    layers, shift = at_sites(model, extremes.assign_coords(site=np.arange(len(points))), terrain)
    truth = location + scale * growth(0.1, REQUEST.variates[:, None])
    held = (layers["return_level_lower"] < truth) & (layers["return_level_upper"] > truth)
    bias = np.log(layers["return_level"] / truth).mean("site")
    warnings = check_residuals(extremes, stored_parameters(layers)[0])[1]
    return *shift, *bias, *held.mean("site"), bool(warnings)


if __name__ == "__main__":
    replicates = int(sys.argv[1]) if sys.argv[1:] else 60
    model = sys.argv[2] if sys.argv[2:] else "kriged"
    print("| Data | Events | Shift, 2 and 10 years | Bias | Coverage | Warned of a misfit |")
    with ProcessPoolExecutor() as pool:
        cases = list(product(("historical", "rcp85"), ("maxima", "peaks"))) * (model == "kriged")
        for case, job in [(case, pool.submit(climate_model, *case)) for case in cases]:
            print("| RACMO, {} | {} | {:+.1%}, {:+.1%} | | | |".format(*case, *job.result()))
        for slope, kind in product((-0.5, 0.5), ("maxima", "peaks")):
            jobs = [pool.submit(simulated, model, kind, slope, n) for n in range(replicates)]
            means = np.mean([job.result() for job in jobs], axis=0)
            cells = "{:+.1%}, {:+.1%} | {:+.1%}, {:+.1%} | {:.0%}, {:.0%} | {:.0%}".format(*means)
            print(f"| Dispersion {'rising' if slope > 0 else 'falling'} | {kind} | {cells} |")
