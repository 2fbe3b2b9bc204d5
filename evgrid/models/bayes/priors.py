"""Each hyperparameter's prior, as the log of its value at even steps of its normal score."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from evgrid.models.bayes.sampler import REACH
from evgrid.study_bayes import Latent, Positive

SCORES = np.linspace(-REACH, REACH, 2401)
_RANGE_SD = 1.2
_NUGGET_SHARE = 0.2
_MOST_LOG_VARIANCE = 16.0  # over a field's usual one; more could not be factorised


def _logs(law: Any) -> np.ndarray:
    tail = ndtr(-np.abs(SCORES))
    return np.log(np.where(SCORES < 0, law.ppf(tail), law.isf(tail)).clip(1e-100, 1e100))


def _given(prior: Positive) -> np.ndarray:
    from scipy import stats  # slow to import

    if prior.uniform:
        return _logs(stats.uniform(prior.uniform[0], np.ptp(prior.uniform)))
    if prior.gamma:
        return _logs(stats.gamma(prior.gamma[0], scale=prior.gamma[1]))
    if prior.inverse_gamma:
        return _logs(stats.invgamma(prior.inverse_gamma[0], scale=prior.inverse_gamma[1]))
    assert prior.log_normal
    return np.log(prior.log_normal[0]) + prior.log_normal[1] * SCORES


def _shrinking(mean_sd: float) -> np.ndarray:
    """A variance whose root is exponential, which shrinks a field towards none."""
    tail = ndtr(-np.abs(SCORES))
    return 2 * np.log(mean_sd * np.where(SCORES < 0, -np.log1p(-tail), -np.log(tail)))


def prior_tables(settings: Latent, spread: float, typical: float) -> np.ndarray:
    """Of the sill, the range and the nugget if there is one. `spread` is the field's usual one."""
    lengths = np.log(typical) + _RANGE_SD * SCORES
    if settings.range or settings.decay:
        lengths = (
            _given(settings.range)
            if settings.range
            else -_given(settings.decay or Positive())[::-1]
        )
    most = 2 * np.log(spread) + _MOST_LOG_VARIANCE
    sills = _given(settings.sill).clip(max=most) if settings.sill else _shrinking(spread)
    return np.array([sills, lengths, *[_shrinking(_NUGGET_SHARE * spread)] * settings.nugget])


def has_limit(table: np.ndarray) -> bool:
    return bool(np.ptp(table[SCORES > 8]) < 1e-6)


def reaches_zero(table: np.ndarray) -> bool:
    """Whether it keeps much weight however near zero: its lowest value is then vastly small."""
    return bool(np.median(table) - table[0] > 60)


def values_at(tables: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Sill, range and nugget along the last axis, as `scores` have them."""
    values = np.zeros(scores.shape)
    for i, table in enumerate(tables):
        values[..., i] = np.exp(np.interp(scores[..., i], SCORES, table))
    return values
