"""What ranks alone say of the tail: Pickands' function, χ and χ̄."""

import numpy as np

from evgrid.dependence.copulas.likelihood import Sample


def _least(sizes: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Over (t, event). It is exponential, with the rate A(t)."""
    with np.errstate(divide="ignore"):
        return np.minimum(sizes[0] / (1 - t[:, None]), sizes[1] / t[:, None])


def pickands_estimate(sizes: np.ndarray, t: np.ndarray, corrected: bool = True) -> np.ndarray:
    """Of A(t), from −log u over (2, event). Corrected, it is 1 at both ends."""
    first, second = sizes.mean(axis=1) - 1
    return 1 / (_least(sizes, t).mean(axis=1) - corrected * ((1 - t) * first + t * second))


def cfg_estimate(sizes: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The estimator of Capéraà, Fougères and Genest, which is 1 at both ends."""
    first, second = np.log(sizes).mean(axis=1)
    return np.exp((1 - t) * first + t * second - np.log(_least(sizes, t)).mean(axis=1))


def estimated_pickands(ranks: Sample, t: np.ndarray) -> np.ndarray:
    """CFG's for maxima. For peaks, Pickands' exponential is censored where either margin is."""
    sizes = np.exp(ranks.logs)
    if not ranks.rates[0]:
        return cfg_estimate(sizes, t)
    least, limit = _least(sizes, t), _least(sizes.max(axis=1, keepdims=True), t)
    return (least < limit) @ ranks.weights / (least @ ranks.weights)


def chi_curves(ranks: Sample, levels: np.ndarray, z: float) -> tuple[np.ndarray, np.ndarray]:
    """χ(q) and χ̄(q) of Coles, Heffernan and Tawn, over (lower, estimate or upper; level).

    The bounds are `z` standard errors away. The levels must be over any thresholds.
    """
    u, total = np.exp(-np.exp(ranks.logs)), ranks.weights.sum()
    under = (u.max(axis=0) < levels[:, None] - 1e-12) @ ranks.weights / total
    over = (u.min(axis=0) > levels[:, None] + 1e-12) @ ranks.weights / total
    ways, (log_under, log_over) = np.array([[-z], [0], [z]]), np.log([levels, 1 - levels])
    with np.errstate(divide="ignore", invalid="ignore"):
        chi = 2 - (np.log(under) + ways * np.sqrt((1 - under) / (total * under))) / log_under
        ratio = 2 * log_over / np.log(np.where(over > 0, over, np.nan))
        bar = ratio * (1 - ways * np.sqrt((1 - over) / (total * over)) / np.log(over)) - 1
        least_chi = 2 - np.log(np.maximum(2 * levels - 1, 0)) / log_under
        least_bar = 2 * log_over / np.log(np.maximum(1 - 2 * levels, 0)) - 1
    return chi.clip(least_chi, 1), bar.clip(least_bar, 1)
