"""Negative log-likelihood of the GEV and the GPD, with analytic gradient and Hessian.

With z = (x − μ)/σ and the reduced variate y = log(1 + ξz)/ξ, one value adds
log σ + (1 + ξ)y + exp(−y) for the GEV, and the same without the last term for the GPD.
Derivatives are in (μ, log σ, ξ). Shape ξ > 0 is a heavy tail.
"""

import numpy as np

from evgrid.compiled import inlined, summing_kernel, vector_exp, vector_log

# The value, three first derivatives, and the Hessian's upper triangle row by row.
Terms = tuple[float, float, float, float, float, float, float, float, float, float]

LANES = 8  # samples are padded to a multiple of this, so loops need no scalar remainder
_SERIES_BELOW = 0.02  # of |ξz|: the closed forms cancel badly under it


@inlined
def _reduced_series(z: float, shape: float) -> tuple[float, float, float]:
    """y and its first two derivatives in ξ, for small ξz."""
    v = -shape * z
    y = 1 + v * (1 / 2 + v * (1 / 3 + v * (1 / 4 + v * (1 / 5 + v * (1 / 6 + v * (1 / 7))))))
    first = 1 / 2 + v * (2 / 3 + v * (3 / 4 + v * (4 / 5 + v * (5 / 6 + v * (6 / 7)))))
    second = 2 / 3 + v * (6 / 4 + v * (12 / 5 + v * (20 / 6 + v * (30 / 7))))
    return z * y, -z * z * first, z * z * z * second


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
    f = f_z = f_z_z = f_k = f_zz = f_zz_z = f_zz_z2 = f_zk = f_zk_z = f_kk = 0.0
    for i in range((count + LANES - 1) // LANES * LANES):
        weight = 1.0 if i < count else 0.0
        z = (values[i] - location) * precision
        y_z = 1.0 / (1.0 + shape * z)
        if near_zero:
            y, y_k, y_kk = _reduced_series(z, shape)
        else:
            y = vector_log(1.0 + shape * z) * per_shape
            y_k = (z * y_z - y) * per_shape
            y_kk = -(z * z * y_z * y_z + 2.0 * y_k) * per_shape
        tail = weight * vector_exp(-y) if is_gev else 0.0
        slope = weight * (1.0 + shape) - tail
        d_z = slope * y_z
        d_zz = (tail - shape * slope) * y_z * y_z
        d_zk = (weight + tail * y_k - d_z * z) * y_z
        f += weight * (1.0 + shape) * y + tail
        f_z += d_z
        f_z_z += d_z * z
        f_k += weight * y + slope * y_k
        f_zz += d_zz
        f_zz_z += d_zz * z
        f_zz_z2 += d_zz * z * z
        f_zk += d_zk
        f_zk_z += d_zk * z
        f_kk += (2.0 * weight + tail * y_k) * y_k + slope * y_kk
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
