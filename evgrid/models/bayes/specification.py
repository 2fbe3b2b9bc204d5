"""From a study's settings and the kriged fit to a problem for the sampler."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

from evgrid.events.samples import Samples
from evgrid.margins.fit import MIN_COUNT, Hazards
from evgrid.models.bayes.covariates import Covariates, typical_distance
from evgrid.models.bayes.fields import Field, Margin, make_field
from evgrid.models.bayes.likelihood import BASE, LINKS, SHAPE, Data, packed
from evgrid.models.bayes.links import linked_fields
from evgrid.models.bayes.priors import SCORES
from evgrid.models.bayes.sampler import Prior
from evgrid.models.bayes.storms import shared_errors
from evgrid.models.bayes.warmup import Problem
from evgrid.models.kriged.observing import common_threshold
from evgrid.models.kriged.surface import KrigedSurface
from evgrid.study_bayes import Bayes


@dataclass(frozen=True)
class Specification:
    """The problem's loadings are the trends' terms, then outliers' own, then shared errors."""

    margin: Margin
    covariates: Covariates
    problem: Problem
    peculiar: np.ndarray  # over (field, site): an outlier's own variance
    shared_from: int
    implausible: list[str]  # the study's priors that are far from anything in the data


def specify(
    settings: Bayes, extremes: xr.Dataset, kriged: KrigedSurface, covariates: Covariates
) -> Specification:
    latent, sites = kriged.network.latent, kriged.network.places
    is_peaks = latent.link.is_peaks
    per_year = extremes.steps_per_year if is_peaks else extremes.blocks_per_year
    thresholds = np.where(extremes["long_enough"], extremes.get("threshold", 0.0), np.nan)
    counts = extremes["used"].sum("event").to_numpy()
    common = common_threshold(extremes, thresholds, counts) if is_peaks else 0.0
    linked, coupling = linked_fields(settings, kriged, common is None, per_year)

    positions = covariates.positions(sites, covariates.at_sites)
    distances, typical = cdist(positions, positions), typical_distance(positions)
    fields = tuple(make_field(each, settings, covariates, typical) for each in linked)
    margin = Margin(fields, is_peaks, latent.link.lower_tail, common or 0.0, per_year, coupling)
    designs = [field.design(covariates.at_sites) for field in fields]

    slopes = np.stack([each.slopes for each in linked], axis=1)
    outliers = np.array([each.peculiar for each in latent.fields]) * settings.screen
    peculiar = np.einsum("ifk,ki->fi", slopes**2, outliers)
    peculiar[peculiar < 1e-12 * peculiar.max()] = 0  # mere rounding
    loadings = [
        block_diag(*(design * f.deviations for design, f in zip(designs, fields, strict=True))),
        np.diag(np.sqrt(peculiar.ravel()))[:, peculiar.ravel() > 0],
    ]
    shared_from, power = sum(part.shape[1] for part in loadings), 1.0
    if settings.shared_storms:
        # With each site's own slopes, a linear field's pattern would pass for a shared error.
        pooled = latent.errors.mixed(slopes.mean(axis=0))
        shared, power = shared_errors(pooled, cdist(sites.points, sites.points))
        loadings.append(shared)
    mean = np.concatenate([design @ f.means for design, f in zip(designs, fields, strict=True)])
    prior = Prior(mean, np.ascontiguousarray(np.hstack(loadings)), distances, *_spatial(fields))

    base_errors = np.sqrt(latent.errors.mixed(slopes.mean(axis=0), slopes).at_sites()[:, 0, 0])
    data = _data(margin, extremes, thresholds, base_errors, power)
    errors = np.array([each.errors for each in linked]) / np.sqrt(np.maximum(data.counts, 1))
    start = np.array([each.values * (each.role != SHAPE) for each in linked])
    implausible = [
        f"model.{field.key}.{key}"
        for field, design, each, own in zip(fields, designs, linked, errors, strict=True)
        for key in field.implausible(
            settings.latent(field.key), design, each.values, own, distances
        )
    ]
    problem = Problem(data, prior, start, errors)
    return Specification(margin, covariates, problem, peculiar, shared_from, implausible)


def _data(
    margin: Margin, extremes: xr.Dataset, thresholds: np.ndarray, errors: np.ndarray, power: float
) -> Data:
    """`thresholds` are NaN at sites that are not counted, and `errors` are theirs."""
    roles, links, counted = np.full(4, -1), np.zeros(4, int), np.isfinite(thresholds)
    for index, field in enumerate(margin.fields):
        roles[field.role], links[field.role] = index, LINKS.index(field.link)
    trials = counted * extremes["exposure"].sum("year").to_numpy() * margin.per_year
    observed, precisions = np.nan_to_num(thresholds, nan=1.0), np.zeros(len(counted))
    if margin.is_peaks and roles[BASE] >= 0:
        observed = np.log(observed) if margin.logged else observed
        precisions[counted] = errors[counted] ** -2
    samples = Samples.of(extremes)
    levels, weights = map(np.ascontiguousarray, samples.hazards or Hazards.none(len(counted)))
    # A gauge that is stuck at one value would draw its scale to zero.
    values = samples.values
    stuck = (np.fmin.reduce(values, axis=1) == np.fmax.reduce(values, axis=1)) & samples.is_gev
    values = np.where((stuck & (samples.sizes >= MIN_COUNT))[:, None], np.nan, values)
    seen = (*packed(values), levels, weights, trials, observed, precisions)
    return Data(*seen, roles, links, margin.coupling, not margin.is_peaks, power)


def _spatial(fields: tuple[Field, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A `Prior`'s `spatial`, `sizes` and `tables`."""
    given = {i: field.tables for i, field in enumerate(fields) if field.tables is not None}
    tables = np.zeros((len(given), 3, len(SCORES)))
    for padded, own in zip(tables, given.values(), strict=True):
        padded[: len(own)] = own
    return np.array(list(given), int), np.array([len(own) for own in given.values()], int), tables
