"""L-moment estimates of the GEV and the GPD (Hosking 1990), with jackknife covariance."""

import math

import numpy as np

from evgrid.compiled import inlined, kernel
from evgrid.status import Status

_LN2, _LN3 = math.log(2.0), math.log(3.0)


@inlined
def from_weighted_sums(s0: float, s1: float, s2: float, n: int) -> tuple[float, float, float]:
    """l1, l2 and t3 from the sums of x, x·r and x·r(r − 1), where r is the rank from 0."""
    b0, b1, b2 = s0 / n, s1 / (n * (n - 1.0)), s2 / (n * (n - 1.0) * (n - 2.0))
    l2 = 2.0 * b1 - b0
    return b0, l2, (6.0 * b2 - 6.0 * b1 + b0) / l2


@inlined
def approximate_gev_shape(t3: float) -> float:
    """Hosking, Wallis and Wood's (1985) approximation."""
    c = 2.0 / (3.0 + t3) - _LN2 / _LN3
    return -(7.8590 + 2.9554 * c) * c


@inlined
def gev_location_scale(l1: float, l2: float, shape: float) -> tuple[float, float]:
    if abs(shape) < 1e-8:
        return l1 - np.euler_gamma * l2 / _LN2, l2 / _LN2
    gamma = math.gamma(1.0 - shape)
    scale = l2 * shape / (math.expm1(shape * _LN2) * gamma)
    return l1 - scale * (gamma - 1.0) / shape, scale


@kernel
def _parameters(
    moments: tuple[float, float, float], is_gev: bool, shape: float
) -> tuple[float, float, float]:
    """Location, scale and shape; a `shape` that is not NaN is held fixed."""
    l1, l2, t3 = moments
    if not is_gev:
        shape = 2.0 - l1 / l2 if np.isnan(shape) else shape
        return 0.0, l1 * (1.0 - shape), shape
    if np.isnan(shape):
        target = shape = approximate_gev_shape(t3)
        for _ in range(8):  # remove the approximation's own error by fixed-point steps
            if abs(shape) > 1e-12:
                implied = 2.0 * math.expm1(shape * _LN3) / math.expm1(shape * _LN2) - 3.0
                shape += target - approximate_gev_shape(implied)
    location, scale = gev_location_scale(l1, l2, shape)
    return location, scale, shape


@kernel
def fit_sorted_rows(
    rows: np.ndarray,
    is_gev: bool,
    fixed_shape: float,
    min_count: int,
    estimates: np.ndarray,
    covariances: np.ndarray,
    counts: np.ndarray,
    statuses: np.ndarray,
) -> None:
    """Fit each row, which is ascending with NaN last. The outputs come filled with NaN."""
    left_out = np.empty((rows.shape[1], 3))
    for site in range(rows.shape[0]):
        row = rows[site]
        n, s0, s1, s2 = 0, 0.0, 0.0, 0.0
        while n < row.size and not np.isnan(row[n]):
            s0, s1, s2 = s0 + row[n], s1 + row[n] * n, s2 + row[n] * n * (n - 1)
            n += 1
        counts[site] = n
        if n < min_count:
            statuses[site] = Status.TOO_FEW_EVENTS.value if n else Status.NO_DATA.value
            continue
        if row[1] == row[n - 1] or row[0] == row[n - 2]:
            statuses[site] = Status.CONSTANT.value
            continue
        estimate = _parameters(from_weighted_sums(s0, s1, s2, n), is_gev, fixed_shape)
        if not (-1.0 < estimate[2] < 1.0 and estimate[1] > 0.0):
            statuses[site] = Status.SHAPE_OUT_OF_RANGE.value
            continue
        above1 = above2 = 0.0  # what the sums lose as the larger values each drop one rank
        for i in range(n - 1, -1, -1):
            x = row[i]
            moments = from_weighted_sums(
                s0 - x, s1 - x * i - above1, s2 - x * i * (i - 1) - above2, n - 1
            )
            left_out[i, 0], left_out[i, 1], left_out[i, 2] = _parameters(
                moments, is_gev, fixed_shape
            )
            above1, above2 = above1 + x, above2 + 2.0 * x * (i - 1)
        for a in range(3):
            estimates[site, a] = estimate[a]
            mean = 0.0
            for i in range(n):
                mean += (left_out[i, a] - estimate[a]) / n
            for i in range(n):
                left_out[i, a] = (left_out[i, a] - estimate[a]) - mean
            for b in range(a + 1):
                total = 0.0
                for i in range(n):
                    total += left_out[i, a] * left_out[i, b]
                covariances[site, a, b] = covariances[site, b, a] = total * (n - 1.0) / n
        # A fitted end point inside the data calls observed values impossible.
        low, high = (row[0] - estimate[0]) / estimate[1], (row[n - 1] - estimate[0]) / estimate[1]
        supported = min(estimate[2] * low, estimate[2] * high) > -1.0
        regular = supported and abs(estimate[2]) <= 0.5
        statuses[site] = Status.OK.value if regular else Status.DOUBTFUL_SHAPE.value
