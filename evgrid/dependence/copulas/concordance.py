"""Rank measures of two samples, and a test of their independence."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from evgrid.compiled import summing_kernel

REPLICATES = 1000
_SETTLED_SIZE = 200  # from which the statistic's null distribution no longer changes


def mean_ranks(rows: np.ndarray) -> np.ndarray:
    """As SciPy's `rankdata`, whose checks take longer than a copula's fit."""
    pairs = zip(np.sort(rows), rows, strict=True)
    return np.array(
        [(own.searchsorted(row) + own.searchsorted(row, "right") + 1) / 2 for own, row in pairs]
    )


@summing_kernel
def kendall(first: np.ndarray, second: np.ndarray) -> float:
    """τ-b, which allows for ties."""
    agreeing = untied_first = untied_second = 0.0
    for i in range(first.size):
        for j in range(i):
            one, other = np.sign(first[i] - first[j]), np.sign(second[i] - second[j])
            agreeing += one * other
            untied_first += one * one
            untied_second += other * other
    return agreeing / np.sqrt(untied_first * untied_second)


def chance_of_lower_tau(tau: float, count: int) -> float:
    """Under independence."""
    return float(ndtr(tau / np.sqrt(2 * (2 * count + 5) / (9 * count * (count - 1)))))


def rank_measures(pairs: np.ndarray) -> dict[str, float]:
    """Of values over (2, event). Each is 1 for identical rankings."""
    (r, s), n = mean_ranks(pairs), pairs.shape[1]
    top = n + 1
    measures = {
        "spearman": 12 * r @ s / (n * (n * n - 1)) - 3 * top / (n - 1),
        "blest": (2 * n + 1 - 12 * (1 - r / top) ** 2 @ s / n) / (n - 1),
        "symmetrised-blest": (6 * (r * s) @ (4 - (r + s) / top) / (n * top) - 4 * n - 5) / (n - 1),
        "gini": np.sum(np.abs(top - r - s) - np.abs(r - s)) / (n * n // 2),
        "blomqvist": 2 * np.mean((r > top / 2) == (s > top / 2)) - 1,
        "footrule": 1 - 3 * np.abs(r - s).sum() / (n * n - 1),
        "kendall": kendall(r, s),
    }
    return {name: float(value) for name, value in measures.items()}


@summing_kernel
def cramer_von_mises(first: np.ndarray, second: np.ndarray) -> float:
    """Genest and Rémillard's statistic of independence, from ranks."""
    n = first.size
    products = row_products = total_first = total_second = 0.0
    for i in range(n):
        row_first = row_second = 0.0
        for j in range(n):
            one, other = n - max(first[i], first[j]), n - max(second[i], second[j])
            products += one * other
            row_first += one
            row_second += other
        row_products += row_first * row_second
        total_first += row_first
        total_second += row_second
    return (products - 2 * row_products / n + total_first * total_second / n**2) / n**3


@lru_cache(_SETTLED_SIZE)
def null_statistics(count: int) -> np.ndarray:
    rng, ranks = np.random.default_rng(count), np.arange(1.0, count + 1)
    return np.array([cramer_von_mises(ranks, rng.permutation(ranks)) for _ in range(REPLICATES)])


def independence_p(pairs: np.ndarray) -> float:
    statistic = cramer_von_mises(*mean_ranks(pairs))
    null = null_statistics(min(pairs.shape[1], _SETTLED_SIZE))
    return float((np.sum(null >= statistic) + 0.5) / (REPLICATES + 1))
