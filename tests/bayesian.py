"""The `bayes` model called directly, and the theses' settings. The benchmarks use these too."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
import yaml
from scipy.spatial.distance import cdist
from scipy.special import expit
from scipy.stats import genextreme, genpareto

from evgrid.cluster.runner import Inline
from evgrid.events.extraction import make_reducer, without_short_records
from evgrid.events.reduction import reduce_in_memory
from evgrid.events.samples import samples_of
from evgrid.margins.levels import LevelRequest
from evgrid.models.bayes.likelihood import evaluated, packed
from evgrid.models.bayes.model import prepared
from evgrid.models.bayes.posterior import Draws, quantities
from evgrid.models.bayes.warmup import find_guide, start_chain
from evgrid.models.interface import Context, Places, Terrain
from evgrid.spatial.geometry import to_km
from evgrid.spatial.grid import WGS84, project
from evgrid.study import Maxima, Peaks
from evgrid.study_bayes import Bayes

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
    extremes = extremes_of(rain.to_numpy(), pd.to_datetime(rain.index.astype(str)))
    return extremes, settings, context_of(lon, lat, crs="EPSG:21781")


def thesis(number):
    """The model in that example of docs/bayes.md."""
    text = (Path(__file__).parents[1] / "docs/bayes.md").read_text(encoding="utf-8")
    return yaml.safe_load(re.findall(r"```yaml\n(events:.*?)```", text, re.DOTALL)[number])["model"]


def gaussian_field(random, positions, sill, length, nugget=0.0):
    covariance = sill * np.exp(-cdist(positions, positions) / length)
    root = np.linalg.cholesky(covariance + (nugget + 1e-12) * np.eye(len(positions)))
    return root @ random.standard_normal(len(positions))


def daily_peaks(random, days, chance, scale, shape):
    """Over (day, site): 45 mm plus a GPD excess with the given chance, and else 2 mm."""
    wet = random.random((days, len(scale))) < chance
    day, site = np.nonzero(wet)
    rain = np.full(wet.shape, 2.0)
    shapes = np.broadcast_to(shape, len(scale))[site]
    rain[day, site] = 45 + genpareto.rvs(shapes, 0, scale[site], random_state=random)
    return rain


def honduras(seed):
    """Like the case study: 59 gauges, 41 seasons, model 3 with model A. And its truth."""
    random, times = np.random.default_rng(seed), pd.date_range("1972", "2012-12-31")
    lon, lat = random.uniform([-89, 13.2], [-84, 15.9], (59, 2)).T
    positions = np.column_stack([lon, lat])
    covariates = {"elevation": random.uniform(0, 1500, 59)}
    covariates["mean"] = 1500 + 400 * gaussian_field(random, positions, 1, 1)
    slope, shape, chance = -5e-4, 0.1176, 0.0212
    scale = np.exp(
        3.3 + slope * covariates["elevation"] + gaussian_field(random, positions, 0.08, 1.2)
    )
    events = Peaks(kind="peaks", threshold=45, separation="1h", months=[5, 6, 7, 8, 9, 10, 11])
    extremes = extremes_of(daily_peaks(random, len(times), chance, scale, shape), times, events)
    level = 45 + scale / shape * ((25 * 214 * chance) ** shape - 1)
    context = context_of(lon, lat, covariates, LevelRequest((25,), 0.95, "recurrence"), seed)
    return (
        extremes,
        thesis(0) | {"covariates": ["mean", "elevation"]},
        context,
        (slope, shape, level),
    )


def calibration_ranks(is_peaks, replicates, first=0):
    """Simulation-based calibration on six sites: draw the truth from the prior, and data from the
    truth. Where the truth falls among the posterior's draws, from 0 to 1, must be uniform."""
    lon, lat = np.random.default_rng(0).uniform(0, 1, (2, 6))
    positions, context = np.column_stack([lon, lat]), context_of(lon, lat)
    priors = {"scale": (2.5, 0.3, 0.05), "shape": (0.1, 0.1, 0.003)}
    priors |= {"rate": (-5, 0.2, 0.05)} if is_peaks else {"location": (30, 3, 9)}
    fields = {
        key: {"intercept": {"normal": [mean, sd]}, "nugget": False}
        | {"sill": {"inverse_gamma": [4, 3 * sill]}, "range": {"gamma": [3, 0.2]}}
        for key, (mean, sd, sill) in priors.items()
    }
    if not is_peaks:
        fields["location"]["link"] = "identity"
    settings, model, ranks = Bayes(**AS_IN_THE_THESES, distance="degrees", **fields), None, []
    times = pd.date_range("2000", periods=2922 if is_peaks else 15, freq="D" if is_peaks else "YS")
    for seed in range(first, first + replicates):
        random, truth, true = np.random.default_rng([is_peaks, seed]), {}, {}
        for key, (mean, sd, sill) in priors.items():
            own = random.normal(mean, sd), 3 * sill / random.gamma(4), random.gamma(3, 0.2)
            true[key] = own[0] + gaussian_field(random, positions, *own[1:])
            name = {"scale": "log_scale", "rate": "logit_rate"}.get(key, key)
            terms = (f"{name}.{term}" for term in ("intercept", "sill", "range_degrees"))
            truth |= dict(zip(terms, own, strict=True))
        scale, shape = np.exp(true["scale"]), true["shape"]
        if is_peaks:
            rain = daily_peaks(random, len(times), expit(true["rate"]), scale, shape)
            extremes = extremes_of(rain, times, Peaks(kind="peaks", threshold=45, separation="1h"))
        else:
            rain = genextreme.rvs(-shape, true["location"], scale, (15, 6), random_state=random)
            extremes = extremes_of(rain, times)
        model = model or prepared(extremes, settings, context)[0]  # only the data change
        values, counts, extents = packed(samples_of(extremes[0]))
        data = model.problem.data._replace(values=values, counts=counts, extents=extents)
        problem = replace(model.problem, data=data)
        guide, pilot = find_guide(problem, seed)
        draws = Draws.of(
            start_chain(0, problem, guide, pilot, seed).run(problem, guide, 99, 4), model
        )
        found = {
            name: (each.draws < truth[name]).sum()
            for name, each in quantities(draws, model).items()
        }
        at_sites = np.array([true[field.key] for field in model.margin.fields])
        for index, field in enumerate(model.margin.fields):
            found[f"{field.name} at a site"] = (
                draws.values[:, index, 0] < at_sites[index, 0]
            ).sum()
        *others, own = (evaluated(data, each)[0].sum() for each in (*draws.values, at_sites))
        found["log-likelihood"] = (np.array(others) < own).sum()
        ranks.append({name: (rank + random.random()) / 100 for name, rank in found.items()})
    return pd.DataFrame(ranks)
