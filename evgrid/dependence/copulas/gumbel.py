"""Gumbel's log-likelihood with exact derivatives, in one pass where differences take ten.

With x = eᵃ, y = eᵇ and V = eᵐ = (x^θ + y^θ)^(1/θ), an event adds −V; each exact value adds
(θ − 1)(a − m) + x, or the same in b and y; and two exact values also add log(V + θ − 1) − m.
"""

import math

import numpy as np

from evgrid.compiled import kernel, vector_exp, vector_log

_WIDEST_GAP = 600.0  # beyond it the density underflows; the general form puts a floor under it


@kernel
def gumbel_derivatives(
    chi: float, logs: np.ndarray, exact: np.ndarray, weights: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The sum, and each event's slopes and bends in a, b and χ. The sum is NaN on underflow."""
    theta, count = math.log(2) / math.log(2 - chi), weights.size
    rise = theta**2 / (math.log(2) * (2 - chi))  # of θ in χ
    curve, excess = rise * (2 * rise / theta + 1 / (2 - chi)), theta - 1
    out = np.empty((count, 10))
    for i in range(count):
        weight, has_a, has_b = weights[i], 1.0 * exact[0, i], 1.0 * exact[1, i]
        a, b = (logs[0, i] if weight else 0.0), (logs[1, i] if weight else 0.0)
        gap, known, both = a - b, has_a + has_b, has_a * has_b
        x, y, lesser = vector_exp(a), vector_exp(b), vector_exp(-theta * abs(gap))
        m = (a if gap > 0 else b) + vector_log(1 + lesser) * (1 / theta)
        v, greater = vector_exp(m), 1 / (1 + lesser)
        m_a = greater if gap > 0 else lesser * greater
        m_b, mixing, inverse = 1 - m_a, lesser * greater**2, 1 / (v + excess)
        m_t = (m_a * a + m_b * b - m) * (1 / theta)
        m_tt = (mixing * gap**2 - 2 * m_t) * (1 / theta)
        distance = has_a * (a - m) + has_b * (b - m)
        value = excess * distance + has_a * x + has_b * y - v + both * (vector_log(v + excess) - m)
        f_m = -excess * (known + both * inverse) - v
        f_mm, f_mt = both * v * excess * inverse**2 - v, -known - both * v * inverse**2
        f_t, along = distance + both * inverse + f_m * m_t, f_mm * m_t + f_mt
        f_tt = (along + f_mt) * m_t + f_m * m_tt - both * inverse**2
        shared, twist = f_m * theta * mixing, f_m * mixing * gap
        out[i, 0] = weight * value if theta * abs(gap) < _WIDEST_GAP else np.nan
        out[i, 1] = weight * (has_a * (excess + x) + f_m * m_a)
        out[i, 2] = weight * (has_b * (excess + y) + f_m * m_b)
        out[i, 3] = weight * f_t * rise
        out[i, 4] = weight * (has_a * x + f_mm * m_a**2 + shared)
        out[i, 5] = weight * (has_b * y + f_mm * m_b**2 + shared)
        out[i, 6] = weight * (f_tt * rise**2 + f_t * curve)
        out[i, 7] = weight * (f_mm * m_a * m_b - shared)
        out[i, 8] = weight * (has_a + along * m_a + twist) * rise
        out[i, 9] = weight * (has_b + along * m_b - twist) * rise
    total, slopes, bends = 0.0, np.empty((3, count)), np.empty((3, 3, count))
    for i in range(count):
        total += out[i, 0]
        for j in range(3):
            slopes[j, i], bends[j, j, i] = out[i, 1 + j], out[i, 4 + j]
            for k in range(j):
                bends[j, k, i] = bends[k, j, i] = out[i, 6 + j + k]
    return total, slopes, bends
