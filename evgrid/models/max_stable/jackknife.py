"""The errors of a process that was fitted to margins from the same records.

The sandwich takes those margins as known, and can then be three times too small. So each replicate
is left out in turn, the margins are found again, and the fit moves by one Newton step. The
same steps show the bias, which for the ranks of a short record can be as large as the error.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from evgrid.dependence.pairwise import Pairwise
from evgrid.models.max_stable.fitting import Fit, Sample
from evgrid.models.max_stable.transforms import by_own_fit, by_ranks

_GROUPS, _VALUES = (20, 60), 200_000_000  # replicates go together if there are many, or many pairs


def with_margins_errors(fit: Fit, sample: Sample, ranked: bool) -> Fit:
    if not (sample.pairs and fit.sound.any()):
        return fit
    affordable = np.clip(_VALUES // (len(sample.pairs) * len(sample.replicates)), *_GROUPS)
    count = min(fit.replicates, int(affordable))
    groups = sample.replicates * count // fit.replicates
    pairwise, process = Pairwise(sample.pairs, np.isfinite(sample.values)), fit.process
    each = _left_out(sample.values, groups, ranked)
    gradients = pairwise.gradients(process, each, fit.coordinates.names)
    steps = gradients @ fit.coordinates.jacobian(process) @ fit.naive
    bias = steps.sum(axis=0)
    steps -= bias / count
    # A step with one group fewer is longer, by count / (count − 1).
    return replace(
        fit, covariance=steps.T @ steps * count / (count - 1), bias=bias, replicates=count
    )


def _left_out(logs: np.ndarray, groups: np.ndarray, ranked: bool) -> Iterator[np.ndarray]:
    """Fitted margins, kriged ones too, are moved as far as a site's own GEV moves."""
    whole = None if ranked else by_own_fit(logs)
    for group in np.unique(groups):
        rest = np.where(groups == group, np.nan, logs)
        if whole is None:
            yield by_ranks(rest)
        else:
            yield rest + np.nan_to_num(by_own_fit(rest) - whole, posinf=0, neginf=0)
