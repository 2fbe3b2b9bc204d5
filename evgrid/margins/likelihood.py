"""Negative log-likelihood of the GEV and the GPD, with analytic gradient and Hessian.

With z = (x − μ)/σ and the reduced variate y = log(1 + ξz)/ξ, one value adds
log σ + (1 + ξ)y + exp(−y) for the GEV, and the same without the last term for the GPD.
Derivatives are in (μ, log σ, ξ). Shape ξ > 0 is a heavy tail.
"""

import numpy as np

from evgrid.compiled import inlined, kernel, summing_kernel, vector_exp, vector_log

# The value, three first derivatives, and the Hessian's upper triangle row by row.
Terms = tuple[float, float, float, float, float, float, float, float, float, float]

LANES = 8  # samples are padded to a multiple of this, so loops need no scalar remainder
_SERIES_BELOW = 0.02  # of |ξz|: the closed forms cancel badly under it


@inlined
def reduced_series(z: float, shape: float) -> tuple[float, float, float]:
    """y and its first two derivatives in ξ, for small ξz."""
    v = -shape * z
    y = 1 + v * (1 / 2 + v * (1 / 3 + v * (1 / 4 + v * (1 / 5 + v * (1 / 6 + v * (1 / 7))))))
    first = 1 / 2 + v * (2 / 3 + v * (3 / 4 + v * (4 / 5 + v * (5 / 6 + v * (6 / 7)))))
    second = 2 / 3 + v * (6 / 4 + v * (12 / 5 + v * (20 / 6 + v * (30 / 7))))
    return z * y, -z * z * first, z * z * z * second


@inlined
def closed_forms(z: float, y_z: float, log: float, per_shape: float) -> tuple[float, float, float]:
    """The same for any other, from y's slope in z and log(1 + ξz)."""
    y = log * per_shape
    y_k = (z * y_z - y) * per_shape
    return y, y_k, -(z * z * y_z * y_z + 2.0 * y_k) * per_shape


@inlined
def terms_of_value(
    z: float,
    y: float,
    y_z: float,
    y_k: float,
    y_kk: float,
    shape: float,
    weight: float,
    tail: float,
) -> Terms:
    """What one value adds to the sums. `tail` is its weighted exp(−y), or 0 for the GPD."""
    slope = weight * (1.0 + shape) - tail
    d_z = slope * y_z
    d_zz = (tail - shape * slope) * y_z * y_z
    d_zk = (weight + tail * y_k - d_z * z) * y_z
    return (
        weight * (1.0 + shape) * y + tail,
        d_z,
        d_z * z,
        weight * y + slope * y_k,
        d_zz,
        d_zz * z,
        d_zz * z * z,
        d_zk,
        d_zk * z,
        (2.0 * weight + tail * y_k) * y_k + slope * y_kk,
    )


@inlined
def terms_of_sums(sums: Terms, count: float, log_scale: float, precision: float) -> Terms:
    f, f_z, f_z_z, f_k, f_zz, f_zz_z, f_zz_z2, f_zk, f_zk_z, f_kk = sums
    return (
        f + count * log_scale,
        -f_z * precision,
        count - f_z_z,
        f_k,
        f_zz * precision * precision,
        (f_zz_z + f_z) * precision,
        -f_zk * precision,
        f_zz_z2 + f_z_z,
        -f_zk_z,
        f_kk,
    )


@summing_kernel
def likelihood_terms(
    values: np.ndarray,
    count: int,
    extent: tuple[float, float],
    parameters: tuple[float, float, float],
    is_gev: bool,
) -> Terms:
    """Terms of `values[:count]`, which lie within `extent`; the value is infinite off support.

    The padding after `count` must lie within `extent` too.
    """
    location, log_scale, shape = parameters
    precision = np.exp(-log_scale)
    lowest, highest = (extent[0] - location) * precision, (extent[1] - location) * precision
    if not (1.0 + shape * lowest > 1e-12 and 1.0 + shape * highest > 1e-12):
        return np.inf, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    near_zero = abs(shape) * max(-lowest, highest) < _SERIES_BELOW
    per_shape = 1.0 / shape
    a = b = c = d = e = f = g = h = j = k = 0.0
    for i in range((count + LANES - 1) // LANES * LANES):
        weight = 1.0 if i < count else 0.0
        z = (values[i] - location) * precision
        y_z = 1.0 / (1.0 + shape * z)
        if near_zero:
            y, y_k, y_kk = reduced_series(z, shape)
        else:
            y, y_k, y_kk = closed_forms(z, y_z, vector_log(1.0 + shape * z), per_shape)
        tail = weight * vector_exp(-y) if is_gev else 0.0
        own = terms_of_value(z, y, y_z, y_k, y_kk, shape, weight, tail)
        a, b, c, d, e = a + own[0], b + own[1], c + own[2], d + own[3], e + own[4]
        f, g, h, j, k = f + own[5], g + own[6], h + own[7], j + own[8], k + own[9]
    return terms_of_sums((a, b, c, d, e, f, g, h, j, k), count, log_scale, precision)


@inlined
def _added(first: Terms, second: Terms) -> Terms:
    a, b, c, d, e, f, g, h, j, k = first
    a, b, c, d, e = a + second[0], b + second[1], c + second[2], d + second[3], e + second[4]
    f, g, h, j, k = f + second[5], g + second[6], h + second[7], j + second[8], k + second[9]
    return a, b, c, d, e, f, g, h, j, k


@kernel
def with_hazards(
    terms: Terms, levels: np.ndarray, weights: np.ndarray, parameters: tuple[float, float, float]
) -> Terms:
    """Add to the GEV's terms those of Σ weight · −log F(level). The levels must be supported."""
    location, log_scale, shape = parameters
    precision = np.exp(-log_scale)
    for i in range(levels.size if np.isfinite(terms[0]) else 0):
        if weights[i] == 0.0:
            continue
        z = (levels[i] - location) * precision
        y_z = 1.0 / (1.0 + shape * z)
        if abs(shape * z) < _SERIES_BELOW:
            y, y_k, y_kk = reduced_series(z, shape)
        else:
            y, y_k, y_kk = closed_forms(z, y_z, vector_log(1.0 + shape * z), 1.0 / shape)
        sums = terms_of_value(z, y, y_z, y_k, y_kk, shape, 0.0, weights[i] * vector_exp(-y))
        terms = _added(terms, terms_of_sums(sums, 0.0, log_scale, precision))
    return terms


@summing_kernel
def likelihood_alone(
    row: np.ndarray, location: float, scale: float, shape: float, is_gev: bool
) -> float:
    """Of the finite values, which must be supported. The shape must not be very near to 0."""
    total, log_scale, slope, per_shape = 0.0, vector_log(scale), shape / scale, 1.0 / shape
    for i in range(row.size):
        present = abs(row[i]) < np.inf
        y = vector_log(1.0 + slope * (row[i] - location if present else 0.0)) * per_shape
        term = log_scale + (1.0 + shape) * y + (vector_exp(-y) if is_gev else 0.0)
        total += term if present else 0.0
    return total
