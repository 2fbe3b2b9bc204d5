"""The upper tail of the normal and of Student's distribution, for use inside kernels."""

import math

import numpy as np

from evgrid.compiled import kernel


@kernel
def student_constant(dof: float) -> float:
    return math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2) - 0.5 * math.log(math.pi)


@kernel
def _beta_fraction(a: float, b: float, x: float) -> float:
    """The continued fraction of the incomplete beta function (DLMF 8.17.22)."""
    top_before, top, bottom_before, bottom, change = 0.0, 1.0, 1.0, 1.0, 1.0
    for m in range(200):
        odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
        top_before, bottom_before = top + odd * top_before, bottom + odd * bottom_before
        top, bottom = top_before + even * top, bottom_before + even * bottom
        change *= odd * even
        if abs(change) <= 1e-16 * abs(top * bottom_before):
            break
    return top / bottom


@kernel
def tail(t: float, dof: float, constant: float) -> tuple[float, float]:
    """The chance above `t`, and the density there. An infinite `dof` is the normal."""
    if dof == np.inf:
        return 0.5 * math.erfc(t / math.sqrt(2)), math.exp(-t * t / 2) / math.sqrt(2 * math.pi)
    half, total = dof / 2, dof + t * t
    x, rest = dof / total, t * t / total
    power = math.exp(constant + half * math.log(x))
    if x < (half + 1) / (half + 2.5):
        beyond = power * math.sqrt(rest) * _beta_fraction(half, 0.5, x) / dof
    else:
        beyond = 0.5 - power * math.sqrt(rest) * _beta_fraction(0.5, half, rest)
    return beyond if t > 0 else 1 - beyond, power / math.sqrt(total)


@kernel
def tail_point(chance: float, dof: float, constant: float) -> float:
    """The inverse of `tail`, for a chance under a half."""
    t = math.sqrt(-1.6 * math.log(2 * chance))
    for _ in range(100):
        above, density = tail(t, dof, constant)
        step = math.log(above / chance) * above / density
        t += step
        if abs(step) < 1e-9 * (1 + t):
            break
    return t
