"""Dependence as the records show it. Values are over (..., block), with NaN for gaps."""

import numpy as np
from scipy.stats import rankdata


def plotting_positions(values: np.ndarray) -> np.ndarray:
    """Rank / (n + 1); ties share their mean rank."""
    known = np.isfinite(values)
    ranks = rankdata(np.where(known, values, np.inf), axis=-1)
    return np.where(known, ranks / (known.sum(axis=-1, keepdims=True) + 1), np.nan)


def madogram(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The F-madogram (Cooley, Naveau and Poncet, 2006) of probabilities."""
    return np.nanmean(np.abs(first - second), axis=-1) / 2


def coefficient_of_madogram(value: np.ndarray) -> np.ndarray:
    return (1 + 2 * value) / (1 - 2 * value)


def madogram_of_coefficient(coefficient: np.ndarray) -> np.ndarray:
    return (coefficient - 1) / (2 * coefficient + 2)


def extremal_coefficient(first: np.ndarray, second: np.ndarray, above: float = 0.0) -> np.ndarray:
    """Of probabilities, from the blocks whose larger one is `above` (Schlather and Tawn, 2003)."""
    larger = np.maximum(first, second)
    return (larger > above).sum(axis=-1) / np.nansum(-np.log(np.maximum(larger, above)), axis=-1)
