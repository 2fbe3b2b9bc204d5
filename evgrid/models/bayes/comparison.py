"""Fit simpler and richer models than the study's, and score them all alike.

The criteria take sites as independent, so every candidate is fitted without the adjustment for
shared storms. Sizes and rates are then separate stages, and one run serves a candidate of each.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gammaln, logsumexp

from evgrid.cluster.runner import Inline, Runner
from evgrid.margins.distribution import variate_of
from evgrid.models.bayes.chains import Sampled, sample
from evgrid.models.bayes.covariates import Covariates
from evgrid.models.bayes.held_out import left_out
from evgrid.models.bayes.likelihood import RATE, evaluated
from evgrid.models.bayes.specification import Specification, specify
from evgrid.models.kriged.surface import KrigedSurface
from evgrid.study_bayes import Bayes, Latent

STUDY = "study"
_DRAWS, _IMPORTANCE_DRAWS = 1000, 24


@dataclass(frozen=True)
class _Scored:
    criteria: dict[str, Any]
    held_out: np.ndarray  # each site's log predictive density


def _candidates(settings: Bayes, model: Specification) -> dict[str, Bayes]:
    """The theses' ladder: a constant, a field, and the field with each covariate and with all."""
    terrain, varied = (
        model.covariates.terrain,
        ("scale", "rate" if model.margin.is_peaks else "location"),
    )
    names = settings.covariates
    if names is None:
        names = list(terrain.given_names)
    ladder: dict[str, list[str] | None] = {"constant": None, "field": []}
    ladder |= {
        f"field + {' + '.join(own)}": own for own in (*([name] for name in names), names) if own
    }
    plain = settings.model_copy(update={"shared_storms": False})

    def rung(key: str, covariates: list[str] | None) -> Latent:
        form = "constant" if covariates is None else "spatial"
        return plain.latent(key).model_copy(
            update={"form": form, "covariates": covariates or [], "regions": None}
        )

    found = {
        name: plain.model_copy(update={key: rung(key, covariates) for key in varied})
        for name, covariates in ladder.items()
    }
    other = rung("shape", None if plain.latent("shape").form == "spatial" else [])
    return {
        STUDY: plain,
        **found,
        f"{STUDY}, {other.form} shape": plain.model_copy(update={"shape": other}),
    }


def _pointwise(model: Specification, values: np.ndarray, site: int) -> list[np.ndarray]:
    """Log densities over (draw, term) of one site's sizes, and for peaks of its count."""
    data, margin = model.problem.data, model.margin
    base, log_scale, shape, log_rate = margin.parameters(values[..., site].T)[..., None]
    location = (np.exp(base) if margin.logged else base) * data.is_gev
    count, trials = data.counts[site], data.trials[site]
    y = variate_of(shape, (data.values[site, :count] - location) / np.exp(log_scale))
    with np.errstate(invalid="ignore", over="ignore"):
        sizes = -log_scale - (1 + shape) * y - data.is_gev * np.exp(-y)
        if count and (gaps := data.hazard_weights[site] != 0).any():
            z = (data.hazard_levels[site, gaps] - location) / np.exp(log_scale)
            hazards = np.exp(-variate_of(shape, z)) @ data.hazard_weights[site, gaps]
            sizes -= hazards[:, None] / count  # shared out among the site's terms
    if data.is_gev:
        return [sizes]
    chance = np.exp(log_rate) / margin.per_year
    ways = gammaln(trials + 1) - gammaln(count + 1) - gammaln(trials - count + 1)
    return [
        sizes,
        (ways + count * np.log(chance) + (trials - count) * np.log1p(-chance))[
            :, : int(trials > 0)
        ],
    ]


def information_criteria(model: Specification, values: np.ndarray) -> list[dict[str, Any]]:
    """Of each stage, from the fields over (draw, field, site)."""
    stages = 1 + model.margin.is_peaks
    totals, (at_mean, waic, terms) = np.zeros((stages, len(values))), np.zeros((3, stages))
    with_mean = np.concatenate([values, values.mean(axis=0, keepdims=True)])
    for site in range(values.shape[-1]):
        for stage, logs in enumerate(_pointwise(model, with_mean, site)):
            logs, at_mean[stage] = logs[:-1], at_mean[stage] + logs[-1].sum()
            totals[stage] += logs.sum(axis=1)
            waic[stage] -= (
                2 * (logsumexp(logs, axis=0) - np.log(len(logs)) - logs.var(axis=0, ddof=1)).sum()
            )
            terms[stage] += logs.shape[1]
    mean, variance = totals.mean(axis=1), totals.var(axis=1, ddof=1)
    found = {
        "log_marginal_likelihood": mean - variance * (np.log(terms) - 1),
        "aicm": 2 * (mean - variance),
        "dic": 2 * at_mean - 4 * mean,
        "waic": waic,
    }
    return [
        {
            name: float(own[stage]) if np.isfinite(own[stage]) else None
            for name, own in found.items()
        }
        for stage in range(stages)
    ]


def _held_out_densities(model: Specification, sampled: Sampled, seed: int) -> np.ndarray:
    """Over (stage, site): the exact likelihood, averaged over what the other sites predict.

    The average is taken by importance sampling from that prediction times the guide's likelihood.
    """
    data, guide, random = model.problem.data, sampled.guide, np.random.default_rng(seed)
    is_rate = np.array([field.role == RATE for field in model.margin.fields])
    stages, found = [own for own in (~is_rate, is_rate) if own.any()], []
    centres = guide.centres.reshape(len(is_rate), -1).T
    for mean, covariance in left_out(model, guide, sampled.draws):
        covariance *= is_rate == is_rate[:, None]
        prior = np.linalg.inv(covariance)
        tilted = np.linalg.inv(prior + guide.precisions)
        middle = mean + np.einsum("iab,ibc,ic->ia", tilted, guide.precisions, centres - mean)
        root = np.linalg.cholesky(tilted)
        normals = random.standard_normal((_IMPORTANCE_DRAWS, len(is_rate)))
        draws = middle + np.einsum("iab,sb->sia", root, normals)
        logs = np.array([evaluated(data, each.T)[0] for each in draws])[:, : len(stages)]
        penalty = (draws - mean) * np.einsum("iab,sib->sia", prior, draws - mean)
        narrowing = np.log(
            np.einsum("iaa->ia", root) / np.einsum("iaa->ia", np.linalg.cholesky(covariance))
        )
        ratios = narrowing + (normals[:, None] ** 2 - penalty) / 2
        logs += np.stack([ratios[..., own].sum(axis=-1) for own in stages], axis=1)
        found.append(logsumexp(logs, axis=0) - np.log(_IMPORTANCE_DRAWS))
    return logsumexp(found, axis=0) - np.log(len(found))


def _score(
    settings: Bayes, extremes: xr.Dataset, kriged: KrigedSurface, covariates: Covariates, seed: int
) -> list[_Scored]:
    model = specify(settings, extremes, kriged, covariates)
    sampled = sample(model, settings.chains, settings.max_draws, seed, Inline())
    criteria = information_criteria(model, sampled.draws.pooled(_DRAWS).values)
    # An outlier's miss would outweigh all the rest.
    ordinary = ~model.peculiar.any(axis=0) & (model.problem.data.counts > 0)
    held_out = _held_out_densities(model, sampled, seed)[:, ordinary]
    return [
        _Scored(c | {"converged": sampled.converged}, h)
        for c, h in zip(criteria, held_out, strict=True)
    ]


def compare(
    settings: Bayes,
    model: Specification,
    extremes: xr.Dataset,
    kriged: KrigedSurface,
    seed: int,
    runner: Runner,
) -> list[dict[str, Any]]:
    """A row for each stage and candidate, from the best held-out score down."""
    candidates, shared = _candidates(settings, model), (extremes, kriged, model.covariates, seed)

    def form(settings: Bayes) -> tuple[object, ...]:
        fields = specify(settings, *shared[:3]).margin.fields
        return tuple((field.terms, field.tables is None) for field in fields)

    forms = {name: form(each) for name, each in candidates.items()}
    distinct = dict(zip(forms.values(), candidates.values(), strict=True))
    scored = runner.map("Comparing models", _score, distinct.values(), *shared)
    found = {name: scored[list(distinct).index(own)] for name, own in forms.items()}
    rows = []
    for stage, label in enumerate(("sizes", "rates") if model.margin.is_peaks else ("maxima",)):
        own = []
        for name, stages in found.items():
            if label != "rates" or not name.endswith(" shape"):
                gains = stages[stage].held_out - found[STUDY][stage].held_out
                own.append(
                    {"stage": label, "candidate": name, **stages[stage].criteria}
                    | {"held_out_gain": _finite(gains.sum())}
                    | {"held_out_gain_se": _finite(np.sqrt(len(gains) * gains.var(ddof=1)))}
                )
        rows += sorted(
            own, key=lambda row: np.inf if row["held_out_gain"] is None else -row["held_out_gain"]
        )
    return rows


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
