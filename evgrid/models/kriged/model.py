"""The `kriged` model, from extremes to a surface."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial.distance import pdist

from evgrid.events.bands import Bands
from evgrid.models.interface import Context, Fitted, Terrain
from evgrid.models.kriged import account
from evgrid.models.kriged.cokriging import Cokriging
from evgrid.models.kriged.hyperparameters import Posterior, field_posterior
from evgrid.models.kriged.latent import Latent, observe_fields
from evgrid.models.kriged.network import Network, Trend
from evgrid.models.kriged.outliers import odd_beyond, screen
from evgrid.models.kriged.patches import (
    LIKELIHOOD_BLOCK,
    WHOLE_SITES,
    Patches,
    compact_groups,
    shuffled,
    training_blocks,
)
from evgrid.models.kriged.surface import KrigedFields, KrigedSurface
from evgrid.spatial.geometry import SAME_PLACE_KM
from evgrid.study import Kriged

_COUPLING_SD = 0.4


@dataclass(frozen=True)
class _Learnt:
    """Of one field. The arrays are over all sites."""

    posterior: Posterior
    departures: np.ndarray
    peculiar: np.ndarray


def fit_kriged(extremes: Bands, settings: Kriged, context: Context) -> Fitted:
    terrain = context.terrain
    assert terrain is not None
    latent = observe_fields(extremes, terrain.sites.points, context.runner)
    family = "powered" if settings.covariance == "auto" else settings.covariance
    network, shared = _network_of(latent, terrain, family, context.seed)
    runner, others = context.runner, [0, *range(2, len(latent.fields))]
    learnt = runner.map("Fitting fields", _learn_field, others, network, *shared)
    [(coupling, second)] = runner.map(
        "Fitting the scale", _learn_scale, learnt[:1], network, *shared
    )
    network = _uncoupled(network, coupling[0])
    learnt.insert(1, second)
    posteriors = [each.posterior for each in learnt]
    surface = KrigedSurface(
        **vars(_solved(network, learnt)), request=context.request, units=context.units
    )
    context.notes.extend(account.notes_on(surface, terrain, posteriors[0]))
    return Fitted(
        surface.at_sites,
        account.METHOD,
        surface,
        account.parameters_of(surface, posteriors, coupling, terrain.covariate_names),
        account.scores_of(surface, posteriors[0]),
        partial(account.variograms_of, surface),
    )


def krige_fields(
    latent: Latent, terrain: Terrain, seed: int
) -> tuple[KrigedFields, list[Posterior]]:
    """Fields that are alike only in their errors."""
    network, shared = _network_of(latent, terrain, "powered", seed)
    learnt = [_learn_field(index, network, *shared) for index in range(len(latent.fields))]
    return _solved(network, learnt), [each.posterior for each in learnt]


def _network_of(
    latent: Latent, terrain: Terrain, family: str, seed: int
) -> tuple[Network, tuple[str, float, float, int]]:
    """With what learning any of its fields needs."""
    values = np.array([field.values for field in latent.fields])
    trend = Trend.over(terrain, latent.fitted)
    spread_out = terrain.sites.points[shuffled(np.flatnonzero(latent.fitted))[:WHOLE_SITES]]
    typical_km = max(float(np.median(pdist(spread_out))) / 2, SAME_PLACE_KM)
    network = Network(terrain.sites, latent, trend, np.nanmean(values, axis=1))
    return network, (family, typical_km, odd_beyond(np.isfinite(values).sum()), seed)


def _solved(network: Network, learnt: list[_Learnt]) -> KrigedFields:
    known = np.isfinite([field.values for field in network.latent.fields]).any(axis=0)
    patches = Patches(network.places.points, np.flatnonzero(known))
    network = network.with_peculiar({index: each.peculiar for index, each in enumerate(learnt)})
    covariances = tuple(each.posterior.covariance for each in learnt)
    system = Cokriging(network[patches.overview()], covariances).system
    coefficients = system.coefficients, system.coefficient_covariance
    departures = np.array([each.departures for each in learnt])
    return KrigedFields(network, patches, covariances, coefficients, departures)


def _learn_scale(
    first: _Learnt, network: Network, family: str, typical_km: float, limit: float, seed: int
) -> tuple[tuple[float, float], _Learnt]:
    """The scale may follow the first field more or less closely than its transform supposes.

    So the slope of one on the other is found, with its deviation, and what it leaves is the field.
    """
    base, field = network.latent.fields[0].values - network.means[0], network.latent.fields[1]
    sound = np.flatnonzero(np.isfinite(field.values) & (first.peculiar == 0))
    groups = training_blocks(network.places.points, sound)
    blocks = [network[sites].block(1) for sites in groups]
    wider = [
        replace(block, known=block.known + _COUPLING_SD**2 * np.outer(base[sites], base[sites]))
        for block, sites in zip(blocks, groups, strict=True)
    ]
    covariance = field_posterior(wider, family, field.spread, typical_km, seed, False).covariance
    precision, total = _COUPLING_SD**-2, 0.0
    for block, sites in zip(blocks, groups, strict=True):
        weights = np.linalg.solve(block.matrix(covariance), base[sites])
        precision, total = precision + weights @ base[sites], total + weights @ block.values
    slope = total / precision
    learnt = _learn_field(1, _uncoupled(network, slope), family, typical_km, limit, seed)
    return (slope, precision**-0.5), learnt


def _uncoupled(network: Network, slope: float) -> Network:
    mixing = np.eye(len(network.means))
    mixing[1, 0] = -slope
    return replace(network, latent=network.latent.mixed(mixing))


def _learn_field(
    index: int, network: Network, family: str, typical_km: float, limit: float, seed: int
) -> _Learnt:
    field, points = network.latent.fields[index], network.places.points
    known = np.flatnonzero(np.isfinite(field.values))
    training = training_blocks(points, known)
    groups = compact_groups(points, known, LIKELIHOOD_BLOCK)

    def learn(seen: Network, wary: bool) -> _Learnt:
        blocks = [seen[sites].block(index) for sites in training]
        posterior = field_posterior(blocks, family, field.spread, typical_km, seed, index == 0)
        return screened(posterior, wary)

    def screened(posterior: Posterior, wary: bool) -> _Learnt:
        departures, peculiar = np.full(len(points), np.nan), np.zeros(len(points))
        for sites in groups:
            block = network[sites].block(index)
            departures[sites], peculiar[sites] = screen(block, posterior.covariance, limit, wary)
        return _Learnt(posterior, departures, peculiar)

    first = learn(network, wary=True)
    if not first.peculiar.any():
        return first
    if not first.peculiar[np.concatenate(training)].any():
        return screened(first.posterior, wary=False)
    second = learn(network.with_peculiar({index: first.peculiar}), wary=False)
    # Suspects who are all cleared were rightly in the first fit.
    return second if second.peculiar.any() else replace(second, posterior=first.posterior)
