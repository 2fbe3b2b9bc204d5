"""Do the bounds hold in every kind of terrain? Set EVGRID_DATA first.

A few gauges of a dense network are fitted, with no raster given. At each other gauge with 40 years
or more, the map's 2-year level is set against the gauge's median, allowing for the median's own
error, and its predictive 50-year level against the gauge's maxima. Relief is the range of heights
in the 3 × 3 cells of 5′ around the gauge. The priors on terrain were learnt in other regions.

    python benchmarks/thinned.py [DRAWS]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import rasterio
from real_data import DATA, maxima_study, opened
from scipy.ndimage import maximum_filter, minimum_filter
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from evgrid.cluster.runner import Inline
from evgrid.events.bands import whole
from evgrid.events.yearly import Yearly
from evgrid.margins.levels import LEVEL_LAYERS, LevelRequest
from evgrid.models.interface import Context
from evgrid.models.kriged.model import fit_kriged
from evgrid.spatial.geometry import to_lon_lat
from evgrid.status import Status
from evgrid.study import Kriged

CASES = [("australia", 120), ("australia", 400), ("us-northeast", 60), ("us-northeast", 120)]
SOUTH_EAST = (143, -39.2, 154, -26)
CLASSES = [0, 60, 200, 400, np.inf]


def study_within(box):
    """The Australian gauges between a west, south, east and north."""
    stations = pd.read_csv(DATA / "australia" / "stations.csv")
    inside = stations.lon.between(box[0], box[2]) & stations.lat.between(box[1], box[3])
    study = maxima_study("australia", boundary=None)
    study["observations"]["only"] = stations.station[inside].tolist()
    return study


def relief_at(points):
    with rasterio.open(DATA / "elevation-global" / "elevation_5min.tif") as raster:
        heights = raster.read(1, masked=True).filled(0)
        cells = rasterio.transform.rowcol(raster.transform, *to_lon_lat(points))
    return (maximum_filter(heights, 3) - minimum_filter(heights, 3))[cells]


@cache
def dense(name):
    ready = {"observations": {"dataset": name}, "grid": {"covariates": {}}}
    with opened(study_within(SOUTH_EAST) if name == "australia" else ready) as study:
        return whole(study.bands), study.terrain, relief_at(study.terrain.sites.points)


def thinned(name, count, draw):
    """A row for each gauge that was left out."""
    threadpool_limits(1)
    extremes, terrain, relief = dense(name)
    kept = np.sort(np.random.default_rng([count, draw]).choice(len(relief), count, replace=False))
    few = replace(terrain, sites=terrain.sites[kept], stations=None)
    context = Context(LevelRequest((2, 50)), "mm", 0, Inline(), [], few)
    bands = [extremes.isel(site=kept).assign_coords(site=np.arange(count))]
    maxima = Yearly.of(extremes).maxima
    years = np.isfinite(maxima).sum(axis=1)
    others = np.setdiff1d(np.flatnonzero(years >= 40), kept)
    layers = fit_kriged(bands, Kriged(), context).surface.layers(terrain.sites[others])
    maxima, years, logs = (
        maxima[others],
        years[others],
        np.log(layers[list(LEVEL_LAYERS)].isel(return_period=0)),
    )
    claimed = (logs.return_level_upper - logs.return_level_lower).to_numpy() / (2 * ndtri(0.95))
    error = np.log(np.nanmedian(maxima, axis=1)) - logs.return_level.to_numpy()
    exceeded = maxima > layers.return_level_predictive[1].to_numpy()[:, None]
    table = {
        "relief": pd.cut(relief[others], CLASSES, right=False),
        "held": np.abs(error) < ndtri(0.95) * np.sqrt(claimed**2 + 0.42**2 / years),
        "bias": -error,
        "squared": error**2,
        "claimed": claimed,
        "exceeded": exceeded.sum(axis=1),
        "expected": years / 50,
        "flagged": layers.status.to_numpy() == Status.EXTRAPOLATED,
    }
    return pd.DataFrame(table)


if __name__ == "__main__":
    draws = int(sys.argv[1]) if sys.argv[1:] else 20
    print("| Network | Relief | Gauges | Held | Bias | Error | Claimed | 50-year | Flagged |")
    with ProcessPoolExecutor() as pool:
        for name, count in CASES:
            table = pd.concat(pool.map(thinned, [name] * draws, [count] * draws, range(draws)))
            for relief, rows in table.groupby("relief"):
                mean = rows.drop(columns="relief").mean()
                print(
                    f"| {name}, {count} | {relief} | {len(rows) // draws:,} | {mean.held:.0%} | "
                    f"{mean.bias:+.1%} | {mean.squared**0.5:.3f} | {mean.claimed:.3f} | "
                    f"{mean.exceeded / mean.expected:.2f} | {mean.flagged:.0%} |",
                    flush=True,
                )
