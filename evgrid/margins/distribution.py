"""The GEV and the GPD as functions. Both are a + σ·growth(ξ, y) of a standard variate y, which is
Gumbel for the GEV and exponential for the GPD."""

import numpy as np

Number = np.ndarray | float


def _nonzero(shape: Number) -> np.ndarray:
    return np.where(np.abs(shape) < 1e-8, 1e-8, shape)


def growth(shape: Number, variate: Number) -> np.ndarray:
    """The standardised value at a variate."""
    return np.expm1(_nonzero(shape) * variate) / _nonzero(shape)


def variate_of(shape: Number, standardised: Number) -> np.ndarray:
    """The inverse of `growth`. Beyond the distribution's end it is infinite."""
    shape = _nonzero(shape)
    with np.errstate(divide="ignore"):
        return np.log1p(np.maximum(shape * standardised, -1)) / shape


def variate_at(probability: np.ndarray, is_gev: bool) -> np.ndarray:
    return -np.log(-np.log(probability)) if is_gev else -np.log1p(-probability)


def probability_at(variate: np.ndarray, is_gev: bool) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.exp(-np.exp(-variate)) if is_gev else -np.expm1(-variate)
