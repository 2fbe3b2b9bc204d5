"""The `kriged` model, from extremes to a surface."""

from dataclasses import dataclass, replace
from functools import partial
from operator import call

import numpy as np
from scipy.spatial.distance import pdist

from evgrid.cluster.runner import Runner
from evgrid.events.bands import Bands
from evgrid.models.interface import Context, Fitted, Terrain
from evgrid.models.kriged import account
from evgrid.models.kriged.cokriging import Cokriging
from evgrid.models.kriged.field_covariance import Block
from evgrid.models.kriged.hyperparameters import (
    Posterior,
    Prior,
    field_posterior,
    likeliest_covariance,
    log_evidence_of_nugget,
)
from evgrid.models.kriged.latent import Latent
from evgrid.models.kriged.network import Network, Trend
from evgrid.models.kriged.observing import observe_fields
from evgrid.models.kriged.outliers import odd_beyond, screen
from evgrid.models.kriged.patches import (
    LIKELIHOOD_BLOCK,
    WHOLE_SITES,
    Patches,
    compact_groups,
    shuffled,
    training_blocks,
)
from evgrid.models.kriged.pooled_shape import shape_offset
from evgrid.models.kriged.surface import KrigedFields, KrigedSurface
from evgrid.spatial.geometry import SAME_PLACE_KM
from evgrid.study import Kriged

_COUPLING_SD = 0.4
# The odds, as a log, that rain follows the terrain, before the gauges are heard. They are
# high because gauges in the valleys cannot speak for the mountains.
_LOG_ODDS_OF_TERRAIN = 2.0
_LOG_COST_OF_OUTLIER = 5.0  # about one site in 150 is one


@dataclass(frozen=True)
class _Learning:
    """What all fields are learnt with."""

    family: str
    typical_km: float
    limit: float  # in deviations: a site that departs further from the others is an outlier
    seed: int

    def prior(self, network: Network, index: int) -> Prior:
        field, trend = network.latent.fields[index], network.trend
        rugged = field.follows_terrain and network.rugged
        return Prior(self.family, field.spread, self.typical_km, bool(trend.main), rugged)


@dataclass(frozen=True)
class _Learnt:
    """Of one field. The arrays are over all sites."""

    posterior: Posterior
    departures: np.ndarray
    peculiar: np.ndarray
    plain_log_evidence: float  # with the outliers taken as any other site

    @property
    def log_evidence(self) -> float:
        """With the outliers set apart, at a cost for each, if that explains the data better."""
        apart = self.posterior.log_evidence - _LOG_COST_OF_OUTLIER * np.count_nonzero(self.peculiar)
        return max(float(apart), self.plain_log_evidence)


def fit_kriged(extremes: Bands, settings: Kriged, context: Context) -> Fitted:
    terrain = context.terrain
    assert terrain is not None
    latent = observe_fields(extremes, terrain.sites.points, context.runner)
    family = "powered" if settings.covariance == "auto" else settings.covariance
    network, learning = _network_of(latent, terrain, family, context.seed)
    runner = context.runner
    network, first = _learn_first_field(network, terrain, learning, runner)
    jobs = [
        partial(_learn_scale, first),
        *(partial(_learn_field, i) for i in range(2, len(latent.fields))),
    ]
    (coupling, second), *others = runner.map(
        "Fitting the other fields", call, jobs, network, learning
    )
    network, learnt = _uncoupled(network, coupling[0]), [first, second, *others]
    posteriors = [each.posterior for each in learnt]
    surface = KrigedSurface(
        **vars(_solved(network, learnt)), request=context.request, units=context.units
    )
    surface.shape_offset = shape_offset(surface, extremes, runner)
    flat = log_evidence_of_nugget(_blocks(network, 0), latent.fields[0].spread)
    log_bayes_factor = first.plain_log_evidence - flat
    context.notes.extend(account.notes_on(surface, terrain, log_bayes_factor))
    in_use = terrain.covariate_names if network.trend.terrain_columns else terrain.given_names
    return Fitted(
        surface.at_sites,
        account.METHOD,
        surface,
        account.parameters_of(surface, posteriors, coupling, terrain.covariate_names),
        account.scores_of(surface, log_bayes_factor),
        partial(account.variograms_of, surface),
        covariates=in_use,
    )


def krige_fields(
    latent: Latent, terrain: Terrain, seed: int
) -> tuple[KrigedFields, list[Posterior]]:
    """Krige fields that are alike only in their errors."""
    network, learning = _network_of(latent, terrain, "powered", seed)
    learnt = [_learn_field(index, network, learning) for index in range(len(latent.fields))]
    return _solved(network, learnt), [each.posterior for each in learnt]


def _network_of(
    latent: Latent, terrain: Terrain, family: str, seed: int
) -> tuple[Network, _Learning]:
    values = np.array([field.values for field in latent.fields])
    trend = Trend.over(terrain, latent.fitted)
    spread_out = terrain.sites.points[shuffled(np.flatnonzero(latent.fitted))[:WHOLE_SITES]]
    typical_km = max(float(np.median(pdist(spread_out))) / 2, SAME_PLACE_KM)
    network = Network(terrain.sites, latent, trend, np.nanmean(values, axis=1))
    return network, _Learning(family, typical_km, odd_beyond(np.isfinite(values).sum()), seed)


def _learn_first_field(
    network: Network, terrain: Terrain, learning: _Learning, runner: Runner
) -> tuple[Network, _Learnt]:
    """Learn it with a variance that follows the terrain, unless the gauges speak against that.

    Nobody asked for the world's elevation, so they may speak against it altogether.
    """
    networks = [network]
    if network.trend.terrain_columns:
        networks.insert(0, replace(network, rugged=True))
        if terrain.from_world:
            plain = Trend.over(terrain, network.latent.fitted, derived=False)
            networks.append(replace(network, trend=plain))
    learnt = runner.map("Fitting the first field", _learn_first, networks, learning)
    best = 0
    for simpler in range(1, len(learnt)):
        if learnt[simpler].log_evidence > learnt[best].log_evidence + _LOG_ODDS_OF_TERRAIN:
            best = simpler
    return networks[best], learnt[best]


def _learn_first(network: Network, learning: _Learning) -> _Learnt:
    return _learn_field(0, network, learning)


def _blocks(network: Network, index: int) -> list[Block]:
    known = np.flatnonzero(np.isfinite(network.latent.fields[index].values))
    return [network[sites].block(index) for sites in training_blocks(network.places.points, known)]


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
    first: _Learnt, network: Network, learning: _Learning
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
    covariance = likeliest_covariance(wider, learning.prior(network, 1))
    precision, total = _COUPLING_SD**-2, 0.0
    for block, sites in zip(blocks, groups, strict=True):
        weights = np.linalg.solve(block.matrix(covariance), base[sites])
        precision, total = precision + weights @ base[sites], total + weights @ block.values
    slope = total / precision
    learnt = _learn_field(1, _uncoupled(network, slope), learning)
    return (slope, precision**-0.5), learnt


def _uncoupled(network: Network, slope: float) -> Network:
    mixing = np.eye(len(network.means))
    mixing[1, 0] = -slope
    return replace(network, latent=network.latent.mixed(mixing))


def _learn_field(index: int, network: Network, learning: _Learning) -> _Learnt:
    points, prior = network.places.points, learning.prior(network, index)
    known = np.flatnonzero(np.isfinite(network.latent.fields[index].values))
    groups = compact_groups(points, known, LIKELIHOOD_BLOCK)
    naive = field_posterior(_blocks(network, index), prior, learning.seed)

    def screened(posterior: Posterior, wary: bool) -> _Learnt:
        departures, peculiar = np.full(len(points), np.nan), np.zeros(len(points))
        for sites in groups:
            block = network[sites].block(index)
            found = screen(block, posterior.covariance, learning.limit, wary)
            departures[sites], peculiar[sites] = found
        return _Learnt(posterior, departures, peculiar, naive.log_evidence)

    first = screened(naive, wary=True)
    if not first.peculiar.any():
        return first
    if not first.peculiar[np.concatenate(training_blocks(points, known))].any():
        return screened(naive, wary=False)
    blocks = _blocks(network.with_peculiar({index: first.peculiar}), index)
    second = screened(field_posterior(blocks, prior, learning.seed), wary=False)
    # Suspects who are all cleared were rightly in the first fit.
    return second if second.peculiar.any() else replace(second, posterior=naive)
