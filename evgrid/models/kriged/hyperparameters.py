"""The posterior of a field's covariance parameters, by importance sampling.

The field is then kriged with its covariance averaged over that posterior. A linear predictor's
mean squared error is linear in the covariance, so this one has the least error averaged over the
hyperparameters, and its kriging variance is that average. The best-fitting covariance alone
would often put a weak field's variance at zero, and the bounds would be too narrow.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logsumexp, softmax

from evgrid.models.kriged import learnt_priors
from evgrid.models.kriged.field_covariance import Block, FieldCovariance
from evgrid.models.kriged.importance import Target, find_mode, importance_sample
from evgrid.spatial.covariance import Covariance
from evgrid.spatial.system import deviance

_NUGGET_SHARE = 0.2  # of the field's prior spread
_RANGE_PRIOR_SD = 1.2
_POWER_PRIOR_SD = 1.6  # of the logit of power − 1, which leaves the power about uniform
_STRETCH_SHARE, _STRETCH_PRIOR_SD = 0.04, 1.5  # of the typical distance, and on a log scale
_STRUCTURES = 3
_MOUNTAINOUS = 1.2  # a ruggedness over the reference: a relief of about 550 m

Hyperparameters = dict[str, np.ndarray]


@dataclass(frozen=True)
class Prior:
    """Of one field's covariance. `spread` is the prior mean of its standard deviation, and
    `typical_km` a distance between the sites."""

    family: str
    spread: float
    typical_km: float
    stretched: bool = False  # whether a contrast in the covariates counts as distance
    rugged: bool = False  # whether it has a local part that grows with the ruggedness

    def _table(self) -> dict[str, tuple[float, float]]:
        """A normal prior's mean and deviation for each unbounded parameter. With NaN for the
        deviation, it is the log of an exponential variable, and the first is its mean's log."""
        # The same practical reach, whatever the family calls its range.
        reach = self.typical_km * {"matern": 0.5, "spherical": 2.5}.get(self.family, 1.0)
        table = {
            "sd": (np.log(self.spread), np.nan),
            "range_km": (np.log(reach), _RANGE_PRIOR_SD),
            "nugget_sd": (np.log(_NUGGET_SHARE * self.spread), np.nan),
        }
        if self.family == "powered":
            table["power"] = (0.0, _POWER_PRIOR_SD)
        if self.family == "powered" and self.stretched:
            table["covariate_km"] = (np.log(_STRETCH_SHARE * self.typical_km), _STRETCH_PRIOR_SD)
        if self.rugged:
            mean, deviation = learnt_priors.LOG_LOCAL_SD
            table["local_sd"] = (mean + np.log(self.spread / learnt_priors.SPREAD), deviation)
            table["local_range_km"] = learnt_priors.LOG_LOCAL_RANGE
            table["growth_with_ruggedness"] = learnt_priors.GROWTH
        return table

    def target(self, blocks: list[Block]) -> tuple[Target, np.ndarray]:
        """The posterior given these sites, and a point to start from."""
        means, deviations = np.transpose(list(self._table().values()))

        def log_priors(point: np.ndarray) -> np.ndarray:
            normal = _log_normal(point - means, deviations)
            return np.where(np.isnan(deviations), _log_exponential(point, np.exp(means)), normal)

        def covariance(point: np.ndarray) -> FieldCovariance:
            return self._covariance({k: float(v) for k, v in self.natural(point).items()})

        return Target(blocks, covariance, log_priors), means - 0.6 * np.isnan(deviations)

    def natural(self, points: np.ndarray) -> Hyperparameters:
        """The hyperparameters in their own units, from unbounded ones along the last axis."""
        found = {}
        for (name, (mean, _)), column in zip(self._table().items(), points.T, strict=True):
            if name == "power":
                found[name] = 1 + expit(column)
            elif name == "growth_with_ruggedness":
                found[name] = column.clip(-3, 3)
            else:
                found[name] = np.exp(column.clip(mean - 12, mean + 12))
        return found

    def _covariance(self, values: dict[str, float]) -> FieldCovariance:
        stretch = values.get("covariate_km", 0.0)
        broad = Covariance(
            self.family,
            (values["sd"] ** 2,),
            (values["range_km"],),
            values["nugget_sd"] ** 2,
            powers=(values.get("power", 1.0),),
            stretch=stretch,
        )
        if not self.rugged:
            return FieldCovariance(broad)
        local = _local(values["local_sd"] ** 2, values["local_range_km"], stretch)
        return FieldCovariance(broad, local, values["growth_with_ruggedness"])


@dataclass(frozen=True)
class Posterior:
    draws: Hyperparameters
    weights: np.ndarray
    covariance: FieldCovariance
    log_evidence: float


def _log_exponential(log_value: np.ndarray, mean: np.ndarray | float) -> np.ndarray:
    """The density of the log of an exponential variable, which shrinks a field towards none."""
    return log_value - np.log(mean) - np.exp(np.minimum(log_value, 20)) / mean


def _log_normal(value: np.ndarray, sd: np.ndarray) -> np.ndarray:
    return -0.5 * (value / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))


def _local(sill: float, range_km: float, stretch: float) -> Covariance:
    return Covariance("powered", (sill,), (range_km,), 0.0, powers=(1.0,), stretch=stretch)


def field_posterior(blocks: list[Block], prior: Prior, seed: int) -> Posterior:
    points, log_weights = importance_sample(*prior.target(blocks), seed)
    draws, weights = prior.natural(points), softmax(log_weights)
    broad = _averaged(prior.family, draws, weights)
    covariance = _with_local(broad, draws, weights) if prior.rugged else FieldCovariance(broad)
    return Posterior(draws, weights, covariance, logsumexp(log_weights) - np.log(len(points)))


def likeliest_covariance(blocks: list[Block], prior: Prior) -> FieldCovariance:
    """At the posterior's mode, for steps that the doubt about it would hardly change."""
    target, start = prior.target(blocks)
    return target.covariance(find_mode(target, start)[0])


def log_evidence_of_nugget(blocks: list[Block], spread: float) -> float:
    """As a posterior's `log_evidence`, for a field that has no spatial structure."""
    logs, step = np.linspace(np.log(spread) - 7, np.log(spread) + 2, 60, retstep=True)
    densities = _log_exponential(logs, spread)
    for i, nugget in enumerate(np.exp(2 * logs)):
        for block in blocks:
            matrix = block.known + nugget * np.eye(len(block.values))
            densities[i] -= 0.5 * deviance(matrix, block.values)
    return float(logsumexp(densities) + np.log(step))


def _with_local(broad: Covariance, draws: Hyperparameters, weights: np.ndarray) -> FieldCovariance:
    """Add a local part that has the posterior mean variance on hills and in mountains."""
    variances = weights * (draws["local_sd"] ** 2 + draws["nugget_sd"] ** 2)
    rise = variances @ np.exp(2 * draws["growth_with_ruggedness"] * _MOUNTAINOUS) / variances.sum()
    sills = weights * draws["local_sd"] ** 2
    range_km = sills.sum() / (sills @ (1 / draws["local_range_km"]))
    local = _local(float(sills.sum()), float(range_km), broad.stretch)
    return FieldCovariance(broad, local, float(np.log(rise) / (2 * _MOUNTAINOUS)))


def _averaged(family: str, draws: Hyperparameters, weights: np.ndarray) -> Covariance:
    """The posterior mean covariance, as a few structures that each carry an equal variance."""
    order = np.argsort(draws["range_km"])
    ordered = {name: values[order] for name, values in draws.items()}
    variance = weights[order] * ordered["sd"] ** 2
    cumulative = np.concatenate([[0], np.cumsum(variance)]) / variance.sum()
    edges = np.linspace(0, 1, _STRUCTURES + 1)
    shares = np.diff(np.clip(cumulative, edges[:-1, None], edges[1:, None]), axis=1) * _STRUCTURES
    ranges = 1 / (shares @ (1 / ordered["range_km"]))  # keeps the slope at the origin
    sills = (float(variance.sum()) / _STRUCTURES,) * _STRUCTURES
    nugget = float(weights @ draws["nugget_sd"] ** 2)
    if family != "powered":
        return Covariance(family, sills, tuple(ranges), nugget)
    # Each structure takes the mean correlation of its draws at its range, and at a sixth of it.
    lags = ranges * np.array([[1], [1 / 6]])
    correlations = np.exp(-((lags[..., None] / ordered["range_km"]) ** ordered["power"]))
    far, near = -np.log(np.sum(correlations * shares, axis=-1))
    powers = np.minimum(np.log(far / near) / np.log(6), 2)
    ranges = lags[1] * near ** (-1 / powers)
    stretch = float(np.sum(variance * ordered.get("covariate_km", 0.0)) / variance.sum())
    return Covariance(family, sills, tuple(ranges), nugget, powers=tuple(powers), stretch=stretch)
