"""The `kriged` model, from extremes to a surface."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist
from scipy.special import ndtri

from evgrid.errors import listing
from evgrid.events.bands import Bands
from evgrid.models.interface import Context, Fitted, Terrain
from evgrid.models.kriged.cokriging import Cokriging
from evgrid.models.kriged.hyperparameters import Posterior, field_posterior
from evgrid.models.kriged.latent import observe_fields
from evgrid.models.kriged.network import Network, Trend
from evgrid.models.kriged.patches import WHOLE_SITES, Patches, shuffled, training_blocks
from evgrid.models.kriged.surface import KrigedSurface
from evgrid.spatial.kriging import SAME_PLACE_KM
from evgrid.study import Kriged


def fit_kriged(extremes: Bands, settings: Kriged, context: Context) -> Fitted:
    terrain = context.terrain
    assert terrain is not None
    points = terrain.sites.points
    latent = observe_fields(extremes, points, context.runner)
    trend = Trend.over(terrain.sites.covariates[latent.fitted], terrain.map_covariates)
    values = np.array([field.values for field in latent.fields])
    network = Network(terrain.sites, latent, trend, np.nanmean(values, axis=1))
    patches = Patches(points, np.flatnonzero(np.isfinite(values).any(axis=0)))
    spread_out = shuffled(np.flatnonzero(latent.fitted))[:WHOLE_SITES]
    typical_km = max(float(np.median(pdist(points[spread_out]))) / 2, SAME_PLACE_KM)
    lessons = [
        (index, [network[block] for block in training_blocks(points, np.flatnonzero(known))])
        for index, known in enumerate(np.isfinite(values))
    ]
    shared = (settings, typical_km, context.seed)
    posteriors = context.runner.map("Fitting fields", _posterior, lessons, *shared)
    covariances = tuple(posterior.covariance for posterior in posteriors)
    system = Cokriging(network[patches.overview()], covariances).system
    coefficients = system.coefficients, system.coefficient_covariance
    surface = KrigedSurface(
        network, patches, covariances, coefficients, context.request, context.units
    )
    context.notes.extend(_notes(terrain, posteriors[0]))
    parameters = _parameters(surface, posteriors, terrain.covariate_names)
    scores = {"log_bayes_factor_spatial": float(posteriors[0].log_bayes_factor)}
    return Fitted(surface.at_sites, surface, parameters, scores)


def _posterior(
    lesson: tuple[int, list[Network]], settings: Kriged, typical_km: float, seed: int
) -> Posterior:
    index, groups = lesson
    blocks, spread = [group.block(index) for group in groups], groups[0].latent.fields[index].spread
    return field_posterior(blocks, settings.covariance, spread, typical_km, seed)


def _notes(terrain: Terrain, leading: Posterior) -> list[str]:
    notes, ids, points = [], terrain.stations, terrain.sites.points
    if ids is not None:
        distances, nearest = KDTree(points).query(points, 2)
        close = np.flatnonzero(distances[:, 1] <= SAME_PLACE_KM)
        if twins := sorted({tuple(sorted(pair)) for pair in nearest[close].tolist()}):
            pairs = listing(f"{ids[i]} and {ids[j]}" for i, j in twins)
            notes.append(
                f"Some stations share a position ({pairs}) and are treated as noisy repeats."
            )
    if leading.log_bayes_factor < np.log(3):
        notes.append(
            "No spatial structure was found: near sites are no more alike than far ones. The map "
            "says little beyond the regional mean and any covariates' trend."
        )
    return notes


def _parameters(
    surface: KrigedSurface, posteriors: list[Posterior], covariate_names: tuple[str, ...]
) -> dict[str, dict[str, float]]:
    """Each field's mean (at the gauges' mean covariates), slopes per unit, and hyperparameters."""
    network, (coefficients, covariance) = surface.network, surface.coefficients
    tails = 0.5 + np.array([0, -0.5, 0.5]) * surface.request.interval
    scaling = np.concatenate([[1], 1 / network.trend.spread])
    estimates = coefficients.reshape(len(posteriors), -1) * scaling
    estimates[:, 0] += network.means
    deviations = np.sqrt(covariance.diagonal()).reshape(estimates.shape) * scaling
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
