"""How often the `kriged` model's 90% bounds hold the true 100-year level at ungauged places.

Simulated: 60 gauges with 15 to 60 yearly maxima, and 25 ungauged places, in 300 × 300 km. The
true fields have a Gaussian covariance, which is not the model's. The model is called directly,
since writing a result folder for every replicate would take most of the time.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr
from threadpoolctl import threadpool_limits

from evgrid.cluster.runner import Runner
from evgrid.events.extraction import without_short_records
from evgrid.events.maxima import MaximaReducer
from evgrid.events.reduction import reduce_in_memory
from evgrid.events.timeline import Timeline
from evgrid.margins.levels import LevelRequest
from evgrid.models.interface import Context, Places, Terrain
from evgrid.models.kriged.model import fit_kriged
from evgrid.study import Kriged

GAUGES, UNGAUGED, YEARS, REPLICATES = 60, 25, 60, 80


def replicate(generator, shared_storms):
    points = generator.uniform(0, 300, (GAUGES + UNGAUGED, 3)) * [1, 1, 0]
    distances, identity = cdist(points, points), np.eye(len(points))
    root = np.linalg.cholesky(np.exp(-((distances / 80) ** 2)) + 0.03 * identity)
    fields = root @ generator.standard_normal((len(points), 3))
    location = 40 * np.exp(0.25 * fields[:, 0])
    scale, shape = 0.3 * location * np.exp(0.08 * fields[:, 1]), 0.1 + 0.02 * fields[:, 2]
    storms = np.linalg.cholesky(0.3 * identity + 0.7 * np.exp(-distances / 200))
    normal = generator.standard_normal((YEARS, len(points)))
    gumbel = -np.log(-log_ndtr(normal @ storms.T if shared_storms else normal))
    maxima = (location + scale * np.expm1(shape * gumbel) / shape)[:, :GAUGES]
    maxima[np.arange(YEARS)[:, None] < generator.integers(0, YEARS - 14, GAUGES)] = np.nan
    reducer = MaximaReducer(
        Timeline(pd.date_range("1961", periods=YEARS, freq="YS")), "1y", 1, False
    )
    extremes = reduce_in_memory(xr.DataArray(maxima), reducer)
    extremes = without_short_records(extremes, 5).assign_coords(site=np.arange(GAUGES))
    places = Places(points, np.empty((len(points), 0)))
    terrain = Terrain(places[:GAUGES], (), places.covariates)
    context = Context(LevelRequest((100,)), "mm", 0, Runner(), [], terrain)
    layers = fit_kriged([extremes], Kriged(), context).surface.layers(places[GAUGES:])
    truth = (location + scale * np.expm1(-shape * np.log(-np.log(0.99))) / shape)[GAUGES:]
    level, lower, upper = (layers[f"return_level{s}"][0] / truth for s in ("", "_lower", "_upper"))
    return ((lower < 1) & (upper > 1)).mean(), np.log(level).mean(), (upper - lower).mean()


if __name__ == "__main__":
    threadpool_limits(1)
    for shared in (False, True):
        generator = np.random.default_rng(0)
        runs = 100 * np.array([replicate(generator, shared) for _ in range(REPLICATES)])
        mean, error = runs.mean(axis=0), runs.std(axis=0) / np.sqrt(REPLICATES)
        print(
            f"{'shared' if shared else 'independent'} storms: coverage {mean[0]:.1f} ± "
            f"{error[0]:.1f}%, bias {mean[1]:+.1f} ± {error[1]:.1f}%, width {mean[2]:.0f}%"
        )
