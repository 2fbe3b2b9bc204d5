"""The `bayes` model called directly, and the theses' settings. The benchmarks use these too."""

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.cluster.runner import Inline
from evgrid.events.extraction import make_reducer, without_short_records
from evgrid.events.reduction import reduce_in_memory
from evgrid.margins.levels import LevelRequest
from evgrid.models.interface import Context, Places, Terrain
from evgrid.spatial.geometry import to_km
from evgrid.spatial.grid import WGS84, project
from evgrid.study import Bayes, Maxima

AS_IN_THE_THESES = {"kind": "bayes", "shared_storms": False, "screen": False}


def extremes_of(values, times, events=None):
    """From values over (time, site)."""
    reducer = make_reducer(events or Maxima(), times, list(range(1, 13)), [])
    extremes = without_short_records(reduce_in_memory(xr.DataArray(values), reducer), 5)
    return [extremes.assign_coords(site=np.arange(values.shape[1]))]


def context_of(lon, lat, covariates=None, request=None, seed=0, crs=WGS84):
    covariates = covariates or {}
    values = np.reshape(list(covariates.values()), (len(covariates), len(lon))).T
    ids = np.array([f"S{i + 1:02d}" for i in range(len(lon))])
    terrain = Terrain(Places(to_km(lon, lat), values), tuple(covariates), values, ids, crs=crs)
    return Context(request or LevelRequest((100,)), "mm", seed, Inline(), [], terrain)


def swiss(reference, link):
    """The extremes, settings and context of SpatialExtremes' `latent` on its Swiss rain."""

    def field(sill, intercept=100, covariates=("x", "y")):
        priors = {"sill": {"inverse_gamma": [1, sill]}, "range": {"gamma": [5, 3]}}
        priors |= {"intercept": {"normal": [0, intercept]}, "slopes": {"normal": [0, 1]}}
        return priors | {"covariates": list(covariates), "nugget": False}

    rain = pd.read_csv(reference / "inputs/swiss_rain.csv", index_col="year")
    stations = pd.read_csv(reference / "inputs/swiss_stations.csv")
    lon, lat = project(1000 * stations.x_km, 1000 * stations.y_km, "EPSG:21781", WGS84)
    settings = Bayes(
        **AS_IN_THE_THESES,
        location=field(12) | {"link": "identity"},
        scale=field(1 if link == "identity" else 0.01) | {"link": link},
        shape=field(0.04, 1, ()),
    )
    extremes = extremes_of(rain.to_numpy(), pd.to_datetime(rain.index, format="%Y"))
    return extremes, settings, context_of(lon, lat, crs="EPSG:21781")
