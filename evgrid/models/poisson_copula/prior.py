"""The region of (ξ, β) that an expert's statements allow, for the GPD of log(x / threshold).

At any one ξ, each statement bounds β from one side, so the region is a table of two limits.
"""

from collections.abc import Iterator

import numpy as np

from evgrid.margins.distribution import growth
from evgrid.study_joint import Prior

ALMOST_NEVER = 1e-4  # times a year
_NODES = 129


class EmptyPrior(Exception):
    """It names the statement that leaves nothing."""


def _limits(
    prior: Prior, level: float, rate: float, shapes: np.ndarray
) -> Iterator[tuple[str, np.ndarray | float, np.ndarray | float]]:
    """Each statement's least and greatest β, over the reference `level` that has that `rate`."""

    def scale(value: float, period: float) -> np.ndarray:
        """With which `value` has that period."""
        excess, variate = np.log(value / level), np.log(rate * period)
        if variate <= 0:  # the period's level is under the reference
            return np.full(len(shapes), np.inf if excess > 0 else 0)
        return excess / growth(shapes, variate)

    yield "`scale`", prior.scale[0], prior.scale[1]
    if prior.attainable:
        yield "`attainable`", -np.minimum(shapes, 0) * np.log(prior.attainable / level), np.inf
    if prior.almost_impossible:
        yield "`almost_impossible`", 0, scale(prior.almost_impossible, 1 / ALMOST_NEVER)
    for number, belief in enumerate(prior.beliefs, 1):
        values, periods = (np.resize(each, 2) for each in (belief.level, belief.return_period))
        yield f"belief {number}", scale(values[0], periods[1]), scale(values[1], periods[0])


def region(prior: Prior, threshold: float, rate: float) -> np.ndarray:
    """Over (ξ, least β or greatest β; node). Without a `reference`, the statements are taken at
    the site's own threshold and rate."""
    level = prior.reference.level if prior.reference else threshold
    rate = 1 / prior.reference.return_period if prior.reference else rate
    assert prior.shape
    shapes = np.linspace(prior.shape[0], prior.shape[1], 8 * _NODES)
    for _ in range(2):
        low, high, said = np.zeros(len(shapes)), np.full(len(shapes), np.inf), list[str]()
        for name, least, greatest in _limits(prior, level, rate, shapes):
            low, high = np.maximum(low, least), np.minimum(high, greatest)
            if np.sum(low < high) < 2:
                raise EmptyPrior(f"{name} cannot hold beside {', '.join(['`shape`', *said])}")
            said.append(name)
        table = np.array([shapes, low, high])
        table[1:] = np.maximum(table[1:] + shapes * np.log(threshold / level), 1e-6)
        if len(allowed := shapes[table[1] < table[2]]) < 2:
            raise EmptyPrior(f"it leaves no value over the threshold, {threshold:g}")
        shapes = np.linspace(allowed[0], allowed[-1], _NODES)
    return table
