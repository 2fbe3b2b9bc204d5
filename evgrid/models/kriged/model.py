"""The `kriged` model, from extremes to a surface."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist
from scipy.special import ndtri

from evgrid.errors import InputError, listing
from evgrid.margins.levels import LevelRequest
from evgrid.models import extrapolation
from evgrid.models.interface import Context, Fitted, Places
from evgrid.models.kriged.cokriging import Cokriging
from evgrid.models.kriged.hyperparameters import Posterior, field_posterior
from evgrid.models.kriged.latent import observe_fields
from evgrid.models.kriged.network import Network, Trend
from evgrid.models.layers import level_layers
from evgrid.models.site import fit_sites
from evgrid.spatial.covariance import Covariance
from evgrid.spatial.kriging import SAME_PLACE_KM
from evgrid.status import Status
from evgrid.study import Kriged, Site

MAX_SITES = 2500


@dataclass
class KrigedSurface:
    network: Network
    covariances: tuple[Covariance, ...]
    request: LevelRequest
    units: str

    def __getstate__(self) -> dict[str, Any]:
        """Each worker solves the system for itself: that is quicker than sending it."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def cokriging(self) -> Cokriging:
        return Cokriging(self.network, self.covariances)

    @cached_property
    def reach(self) -> extrapolation.Extrapolation:
        return extrapolation.Extrapolation(self.network.places[self.network.latent.fitted])

    def layers(self, places: Places, gauged: bool = False) -> xr.Dataset:
        parameters = self.network.latent.link.parameters(*self.cokriging.predict(places, gauged))
        distance = self.reach.at(places)
        status = np.where(distance > 1, Status.EXTRAPOLATED, Status.OK)
        if gauged:
            status = np.where(self.network.latent.fitted, Status.OK, Status.RECORD_UNUSED)
        layers = level_layers(parameters, status, self.request, self.units, plug_in=False)
        return layers.assign(extrapolation=("site", distance, extrapolation.ATTRIBUTES))


def fit_kriged(extremes: xr.Dataset, settings: Kriged, context: Context) -> Fitted:
    terrain = context.terrain
    assert terrain is not None
    if len(terrain.sites) > MAX_SITES:
        raise InputError(f"`kriged` takes at most {MAX_SITES:,} stations. Split the region.")
    own = fit_sites(extremes, Site(kind="site"), context)
    latent = observe_fields(extremes, terrain.sites.points)
    trend = Trend.over(terrain.sites.covariates[latent.fitted], terrain.map_covariates)
    network = Network(terrain.sites, latent, trend)
    posteriors = context.runner.map(
        "Fitting fields", _posterior, range(len(latent.fields)), network, settings, context.seed
    )
    covariances = tuple(posterior.covariance for posterior in posteriors)
    surface = KrigedSurface(network, covariances, context.request, context.units)
    context.notes.extend(_notes(extremes, network, posteriors[0]))
    sites = surface.layers(terrain.sites, gauged=True).assign(n=own["n"])
    sites = sites.assign({f"site_{name}": own[name] for name in own.data_vars if name != "n"})
    parameters = _parameters(surface, posteriors, terrain.covariate_names)
    scores = {"log_bayes_factor_spatial": float(posteriors[0].log_bayes_factor)}
    return Fitted(sites, surface, parameters, scores)


def _posterior(index: int, network: Network, settings: Kriged, seed: int) -> Posterior:
    points = network.places.points[network.latent.fitted]
    typical_km = max(float(np.median(pdist(points))) / 2, SAME_PLACE_KM)
    spread = network.latent.fields[index].spread
    return field_posterior(network.blocks(index), settings.covariance, spread, typical_km, seed)


def _notes(extremes: xr.Dataset, network: Network, leading: Posterior) -> list[str]:
    notes, ids = [], extremes["station"].to_numpy()
    if twins := sorted(KDTree(network.places.points).query_pairs(SAME_PLACE_KM)):
        pairs = listing(f"{ids[i]} and {ids[j]}" for i, j in twins)
        notes.append(f"Some stations share a position ({pairs}) and are treated as noisy repeats.")
    if leading.log_bayes_factor < np.log(3):
        notes.append(
            "No spatial structure was found: near gauges are no more alike than far ones. The map "
            "says little beyond the regional mean and any covariates' trend."
        )
    return notes


def _parameters(
    surface: KrigedSurface, posteriors: list[Posterior], covariate_names: tuple[str, ...]
) -> dict[str, dict[str, float]]:
    """Each field's mean (at the gauges' mean covariates), slopes per unit, and hyperparameters."""
    network, system = surface.network, surface.cokriging.system
    tails = 0.5 + np.array([0, -0.5, 0.5]) * surface.request.interval
    scaling = np.concatenate([[1], 1 / network.trend.spread])
    estimates = system.coefficients.reshape(len(posteriors), -1) * scaling
    estimates[:, 0] += network.means
    deviations = (
        np.sqrt(system.coefficient_covariance.diagonal()).reshape(estimates.shape) * scaling
    )
    terms = ["mean", *(f"per_{name}" for name in covariate_names)]
    table = {}
    for i, (field, posterior) in enumerate(zip(network.latent.fields, posteriors, strict=True)):
        for term, estimate, sd in zip(terms, estimates[i], deviations[i], strict=True):
            table[f"{field.name}.{term}"] = _entry(estimate + sd * ndtri(tails), float(sd))
        for term, draws in zip(("sd", "range_km", "nugget_sd"), posterior.draws.T, strict=True):
            quantiles = np.quantile(draws, tails, weights=posterior.weights, method="inverted_cdf")
            sd = np.sqrt(np.cov(draws, aweights=posterior.weights, ddof=0))
            table[f"{field.name}.{term}"] = _entry(quantiles, float(sd))
    return table


def _entry(quantiles: np.ndarray, sd: float) -> dict[str, float]:
    estimate, lower, upper = quantiles.tolist()
    return {"estimate": estimate, "sd": sd, "lower": lower, "upper": upper}
