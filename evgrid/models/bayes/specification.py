"""From a study's settings and the kriged fit to a problem for the sampler."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist
from scipy.special import logit

from evgrid.errors import InputError
from evgrid.models.bayes.covariates import Covariates, typical_distance
from evgrid.models.bayes.fields import Field, Margin, make_field
from evgrid.models.bayes.likelihood import BASE, LINKS, RATE, SCALE, SHAPE, Data, packed
from evgrid.models.bayes.priors import SCORES
from evgrid.models.bayes.sampler import Prior
from evgrid.models.bayes.storms import shared_errors
from evgrid.models.bayes.warmup import Problem
from evgrid.models.kriged.surface import KrigedSurface
from evgrid.models.site import samples_of
from evgrid.study import Bayes, Latent


@dataclass(frozen=True)
class Specification:
    """The problem's loadings are the trends' terms, then outliers' own, then shared errors."""

    margin: Margin
    covariates: Covariates
    problem: Problem
    peculiar: np.ndarray  # over (field, site): an outlier's own variance
    shared_from: int
    implausible: list[str]  # the study's priors that are far from anything in the data


def _links(settings: Bayes, kriged: KrigedSurface, varies: bool) -> dict[str, tuple[int, str]]:
    """Each field's role and link. `varies` tells if the sites' thresholds differ."""
    link = kriged.network.latent.link
    key = "threshold" if link.is_peaks else "location"
    if link.is_peaks and not varies and settings.threshold:
        raise InputError("model.threshold: all sites have one threshold, so it is no field.")
    chosen, base = {}, None
    if varies or not link.is_peaks:
        base = settings.latent(key).link or ("log" if link.logged else "identity")
        if base == "log" and not link.logged:
            raise InputError(f"model.{key}.link: it comes near or under zero. Use `identity`.")
        chosen[key] = (BASE, base)
    scale = settings.latent("scale").link or ("relative" if base == "log" else "log")
    if scale == "relative" and base != "log":
        raise InputError(f"model.scale.link: `relative` needs a {key} field with the link `log`.")
    chosen |= {"scale": (SCALE, scale), "shape": (SHAPE, "identity")}
    return chosen | ({"rate": (RATE, "logit")} if link.is_peaks else {})


def _linked(
    links: dict[str, tuple[int, str]],
    canonical: np.ndarray,
    logged: bool,
    steps: float,
    coupling: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The fields over (field, site) at kriging's parameters, and their slopes in those."""
    values, slopes = (
        np.zeros((len(links), len(canonical))),
        np.zeros((len(canonical), len(links), 4)),
    )
    for index, (role, link) in enumerate(links.values()):
        values[index], slopes[:, index, role] = canonical[:, role], 1
        if link == "identity" and (role == SCALE or (role == BASE and logged)):
            values[index] = slopes[:, index, role] = np.exp(canonical[:, role])
        elif link == "relative":
            values[index] -= coupling * canonical[:, BASE]
            slopes[:, index, BASE] = -coupling
        elif link == "logit":
            values[index] = logit(np.minimum(np.exp(values[index]) / steps, 0.5))
    return values, slopes


def _usual(
    role: int, link: str, values: np.ndarray, scales: np.ndarray, varies: bool
) -> tuple[float, float]:
    """A field's mean and spread for its default priors: those of `kriged`, free of units."""
    if role == SHAPE:
        return 0.0, 0.04
    spread = {"log": 0.4, "relative": 0.15, "logit": 0.15 if varies else 0.7}.get(link)
    if spread is None:
        unit = np.median(values) if role == SCALE else 2 * max(values.std(), np.median(scales))
        spread = 0.4 * float(unit)
    return float(np.median(values)), spread


def specify(
    settings: Bayes, extremes: xr.Dataset, kriged: KrigedSurface, covariates: Covariates
) -> Specification:
    latent, sites = kriged.network.latent, kriged.network.places
    is_peaks, years = latent.link.is_peaks, extremes["exposure"].sum("year").to_numpy()
    counted, thresholds = extremes["long_enough"].to_numpy(), np.zeros(len(sites))
    trials, per_year = np.zeros(len(sites)), extremes.attrs.get("blocks_per_year", 0.0)
    if is_peaks:
        thresholds = extremes["threshold"].to_numpy()
        counted = counted & np.isfinite(thresholds)
        per_year = extremes.steps_per_year
        trials = counted * years * per_year
    varies = bool(np.ptp(thresholds[counted]) > 0)
    links = _links(settings, kriged, varies)

    canonical = latent.link.parameters(*kriged.fields(sites, np.arange(len(sites)))).mean
    coupling = float(latent.link.matrix[SCALE, BASE]) * (links["scale"][1] == "relative")
    start, slopes = _linked(links, canonical, latent.link.logged, per_year, coupling)
    to_fields, scales = slopes @ latent.link.matrix, np.exp(canonical[:, SCALE])
    errors = replace(latent.errors, loadings=to_fields @ latent.errors.loadings)

    positions = covariates.positions(sites, covariates.at_sites)
    names = settings.covariates
    names = list(covariates.terrain.covariate_names) if names is None else names
    fields = tuple(
        make_field(
            *(key, role, link, settings.latent(key)),
            _usual(role, link, values, scales, varies),
            *(covariates, names, typical_distance(positions)),
        )
        for (key, (role, link)), values in zip(links.items(), start, strict=True)
    )
    margin = Margin(
        fields, is_peaks, latent.link.lower_tail, thresholds[counted][0], per_year, coupling
    )

    outliers = np.array([each.peculiar for each in latent.fields]) * settings.screen
    peculiar = np.einsum("ifk,ki->fi", to_fields**2, outliers)
    # What kriging's own links pass on to a field can be too little to matter.
    peculiar[peculiar < 1e-12 * peculiar.max()] = 0
    designs = [field.design(covariates.at_sites) for field in fields]
    loadings = [
        block_diag(*(design * f.deviations for design, f in zip(designs, fields, strict=True))),
        np.diag(np.sqrt(peculiar.ravel()))[:, peculiar.ravel() > 0],
    ]
    shared_from, power = sum(part.shape[1] for part in loadings), 1.0
    if settings.shared_storms:
        # With each site's own slopes, a linear field's pattern would pass for a shared error.
        pooled = replace(errors, loadings=to_fields.mean(axis=0) @ latent.errors.loadings)
        shared, power = shared_errors(pooled, cdist(sites.points, sites.points))
        loadings.append(shared)
    mean = np.concatenate([design @ f.means for design, f in zip(designs, fields, strict=True)])
    prior = Prior(mean, np.hstack(loadings), cdist(positions, positions), *_spatial(fields))

    roles, codes = np.full(4, -1), np.zeros(4, int)
    for index, field in enumerate(fields):
        roles[field.role], codes[field.role] = index, LINKS.index(field.link)
    observed, precisions = np.where(counted, thresholds, 1.0), np.zeros(len(sites))
    if is_peaks and varies:
        observed = np.log(observed) if margin.logged else observed
        precisions[counted] = 1 / (errors.loadings[counted, 0] ** 2).sum(axis=1)
    values, counts, extents = packed(samples_of(extremes))
    seen = (values, counts, extents, trials, observed, precisions)
    data = Data(*seen, roles, codes, coupling, not is_peaks, power)

    # A change of one in the log scale, the shape or the log rate, or of one scale in the base.
    units = np.ones((len(sites), 4))
    units[:, BASE] = scales / np.exp(canonical[:, BASE]) if latent.link.logged else scales
    rough = np.sqrt(np.einsum("ifk,ik->fi", slopes**2, units**2) / np.maximum(counts, 1))
    implausible = [
        f"model.{field.key}.{key}"
        for field, design, values, errors_of in zip(fields, designs, start, rough, strict=True)
        for key in _implausible(
            field, settings.latent(field.key), design, values, errors_of, prior.distances
        )
    ]
    start[roles[SHAPE]] = 0
    problem = Problem(
        data, prior._replace(loadings=np.ascontiguousarray(prior.loadings)), start, rough
    )
    return Specification(margin, covariates, problem, peculiar, shared_from, implausible)


def _implausible(
    field: Field,
    given: Latent,
    design: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray,
    distances: np.ndarray,
) -> Iterator[str]:
    """Such a prior is likely in other units, which the posterior may hide by bending the rest."""
    middle = design.mean(axis=0)
    room = np.linalg.norm([*middle * field.deviations, values.std(), np.median(errors)])
    if (
        given.intercept not in (None, "flat")
        and abs(middle @ field.means - values.mean()) > 4 * room
    ):
        yield "intercept"
    if field.tables is not None and (given.range or given.decay) and distances.any():
        low, high = np.exp(np.interp([-1.645, 1.645], SCORES, field.tables[1]))
        if low > 20 * distances.max() or high < np.median(np.sort(distances, axis=1)[:, 1]) / 5:
            yield "range" if given.range else "decay"


def _spatial(fields: tuple[Field, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A `Prior`'s `spatial`, `sizes` and `tables`."""
    given = {i: field.tables for i, field in enumerate(fields) if field.tables is not None}
    tables = np.zeros((len(given), 3, len(SCORES)))
    for padded, own in zip(tables, given.values(), strict=True):
        padded[: len(own)] = own
    return np.array(list(given), int), np.array([len(own) for own in given.values()], int), tables
