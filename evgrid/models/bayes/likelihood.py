"""Each site's log-likelihood, in terms of the fields' values there."""

from typing import NamedTuple

import numpy as np

from evgrid.compiled import kernel
from evgrid.margins.likelihood import LANES, likelihood_terms, with_hazards

BASE, SCALE, SHAPE, RATE = range(4)  # the roles; the base is the location, or the threshold
LINKS = (
    "identity",
    "log",
    "relative",
    "logit",
)  # the third is log scale less a multiple of log base
IDENTITY, LOG, RELATIVE, LOGIT = range(4)


class Data(NamedTuple):
    """For peaks the base, if it is a field, is observed with a normal error."""

    values: np.ndarray  # maxima or excesses, over (site, event) and padded
    counts: np.ndarray
    extents: np.ndarray
    hazard_levels: np.ndarray  # these two are the `Hazards` of years with gaps
    hazard_weights: np.ndarray
    trials: np.ndarray
    observed: np.ndarray
    precisions: np.ndarray
    fields: np.ndarray  # the field of each role, or −1
    links: np.ndarray
    coupling: float  # that multiple
    is_gev: bool
    power: float


def packed(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `values`, `counts` and `extents` of samples that hold NaN."""
    counts = np.isfinite(samples).sum(axis=1)
    extents = np.nan_to_num([np.fmin.reduce(samples, axis=1), np.fmax.reduce(samples, axis=1)]).T
    values = extents[:, :1].repeat(counts.max() // LANES * LANES + LANES, axis=1)
    values[np.arange(values.shape[1]) < counts[:, None]] = samples[np.isfinite(samples)]
    return values, counts, np.ascontiguousarray(extents)


@kernel
def site_likelihoods(
    data: Data, fields: np.ndarray, terms: np.ndarray, slopes: np.ndarray, curvatures: np.ndarray
) -> None:
    """From `fields` over (field, site), fill the `terms` of the sizes and of the rate, over
    (2, site); their `slopes`; and minus their `curvatures`, over (site, field, field).

    The links' own curvature is left out, as it only guides proposals. Off support a term is −∞.
    """
    base, scale, shape, rate = data.fields[0], data.fields[1], data.fields[2], data.fields[3]
    shared = data.coupling
    terms[:], slopes[:], curvatures[:] = 0.0, 0.0, 0.0
    for i in range(fields.shape[1]):
        curvature = curvatures[i]
        if rate >= 0:
            logit, trials = fields[rate, i], data.trials[i]
            chance = 1 / (1 + np.exp(-logit))
            terms[1, i] = data.counts[i] * logit + trials * np.log1p(-chance)
            slopes[rate, i] = data.counts[i] - trials * chance
            curvature[rate, rate] = trials * chance * (1 - chance)
        if base >= 0 and not data.is_gev:
            miss = data.observed[i] - fields[base, i]
            terms[0, i] = -0.5 * data.precisions[i] * miss * miss
            slopes[base, i], curvature[base, base] = data.precisions[i] * miss, data.precisions[i]
        if scale < 0:
            continue
        # Each `by_` is the slope of the location or the log scale in a field.
        location, by_base, log_scale, by_scale = 0.0, 0.0, fields[scale, i], 1.0
        if data.is_gev:
            location, by_base = fields[base, i], 1.0
            if data.links[BASE] == LOG:
                location = by_base = np.exp(location)
        if data.links[SCALE] == RELATIVE:
            log_scale += shared * fields[base, i]
        elif data.links[SCALE] == IDENTITY:
            log_scale, by_scale = np.log(log_scale), 1 / log_scale
        if not (fields[shape, i] > -1 and abs(log_scale) < 200):
            terms[0, i] = -np.inf
        elif data.counts[i]:
            extent, at = (
                (data.extents[i, 0], data.extents[i, 1]),
                (location, log_scale, fields[shape, i]),
            )
            own = likelihood_terms(data.values[i], data.counts[i], extent, at, data.is_gev)
            f, m, s, k, mm, ms, mk, ss, sk, kk = with_hazards(
                own, data.hazard_levels[i], data.hazard_weights[i], at
            )
            terms[0, i] -= f
            slopes[scale, i], slopes[shape, i] = -s * by_scale, -k
            curvature[scale, scale], curvature[shape, shape] = ss * by_scale**2, kk
            curvature[scale, shape] = curvature[shape, scale] = sk * by_scale
            if base >= 0:
                slopes[base, i] -= m * by_base + s * shared
                curvature[base, base] += mm * by_base**2 + (2 * ms * by_base + ss * shared) * shared
                with_scale = (ms * by_base + ss * shared) * by_scale
                curvature[base, scale] = curvature[scale, base] = with_scale
                curvature[base, shape] = curvature[shape, base] = mk * by_base + sk * shared


def evaluated(data: Data, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What `site_likelihoods` fills."""
    count, sites = fields.shape
    found = np.empty((2, sites)), np.empty((count, sites)), np.empty((sites, count, count))
    site_likelihoods(data, np.ascontiguousarray(fields), *found)
    return found
