"""The log densities of pairs of unit Fréchet values, with their derivatives, summed over pairs.

With u = log z and l = u₂ − u₁, every family has V = P₁/z₁ + P₂/z₂, where P₁ = G(l) and P₂ = G(−l)
for its own G, and the density exp(−V)·(P₁P₂ + z₂·G′(l)) / (z₁z₂)². Rows come as u and as e = 1/z.
The factor (z₁z₂)⁻² is left to the caller.
"""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from evgrid.compiled import inlined, kernel, summing_kernel, vector_exp, vector_log
from evgrid.dependence.student import CELLS_A_UNIT, FIRST, LAST

GAUSSIAN, SCHLATHER, EXTREMAL_T = range(3)
_VALUE, _IN_FIRST, _IN_SECOND, _IN_U1, _IN_U2 = range(5)
_MOST_CORRELATION = 1 - 1e-10
_LOG_ROOT_2PI = float(np.log(2 * np.pi) / 2)
_MILLS_SCALE = 5.0


def _mills_series() -> np.ndarray:
    """(x + 5)·Φ(−x)/φ(x) as a polynomial in (x − 5)/(x + 5), highest power first."""

    def scaled(t: np.ndarray) -> np.ndarray:
        x = _MILLS_SCALE * (1 + t) / (1 - t)
        return (x + _MILLS_SCALE) * np.sqrt(np.pi / 2) * erfcx(x / np.sqrt(2))

    return np.array(
        Chebyshev.interpolate(scaled, 19).convert(kind=Polynomial).coef[::-1], order="C"
    )


_MILLS = _mills_series()


@inlined
def _mills(x: float) -> float:
    """Φ(−x)/φ(x) for x ≥ 0, to about 1e-13."""
    inverse = 1 / (x + _MILLS_SCALE)
    t = (x - _MILLS_SCALE) * inverse
    square, odd, even = t * t, 0.0, 0.0
    for k in range(0, 20, 2):
        odd, even = odd * square + _MILLS[k], even * square + _MILLS[k + 1]
    return (odd * t + even) * inverse


@kernel
def _gaussian(
    u1: np.ndarray, u2: np.ndarray, e1: np.ndarray, e2: np.ndarray, a: float, out: np.ndarray
) -> None:
    """Where Φ(v) is small, the sum in the density is kept in units of φ(v), which may underflow."""
    per_a = 1 / a
    for m in range(u1.size):
        rising = u2[m] >= u1[m]
        low, high = (e1[m], e2[m]) if rising else (e2[m], e1[m])
        w = a / 2 + abs(u2[m] - u1[m]) * per_a
        v, z_low = a - w, 1 / low
        log_density = -v * v / 2 - _LOG_ROOT_2PI
        at_v = vector_exp(max(log_density, -300.0))
        at_w, mills = at_v * high * z_low, _mills(abs(v))
        p_w = 1 - at_w * _mills(w)
        p_v, g_v, unit = (mills, 1.0, at_v) if v < 0 else (1 - at_v * mills, at_v, 1.0)
        cross = z_low * g_v * per_a
        total = p_w * p_v + cross
        per_total, v_low, v_high = 1 / total, p_w * low, p_v * unit * high
        out[_VALUE, m] = vector_log(total) + (log_density if v < 0 else 0.0) - v_low - v_high
        in_a = (at_w * v * p_v + p_w * g_v * w - cross * (v * w + 1)) * per_a
        out[_IN_FIRST, m] = in_a * per_total - at_w * low
        in_gap = (at_w * p_v - p_w * g_v + cross * v) * per_a * per_total
        in_low, in_high = v_low + cross * per_total - in_gap, v_high + in_gap
        out[_IN_U1, m], out[_IN_U2, m] = (in_low, in_high) if rising else (in_high, in_low)


@inlined
def _joined(
    e1: float, e2: float, p1: float, p2: float, slope: float, bend: float
) -> tuple[float, float, float, float, float, float]:
    """From G′(l) and the slope of its log: the value, and its slopes in u₁, u₂, P₁, P₂ and G′."""
    z2 = 1 / e2
    cross = z2 * slope
    total = p1 * p2 + cross
    per_total = 1 / total
    in_gap = (slope * p2 - p1 * cross * e1 + cross * bend) * per_total
    return (
        vector_log(total) - p1 * e1 - p2 * e2,
        p1 * e1 - in_gap,
        p2 * e2 + in_gap + cross * per_total,
        p2 * per_total - e1,
        p1 * per_total - e2,
        z2 * per_total,
    )


@kernel
def _schlather(e1: np.ndarray, e2: np.ndarray, rho: float, overlap: float, out: np.ndarray) -> None:
    rest = 1 - rho * rho
    for m in range(e1.size):
        r = e1[m] / e2[m]
        n1, n2 = r - rho, 1 - rho * r
        c = np.sqrt(n1 * n1 + rest)
        per_c = 1 / c
        half_cube = per_c * per_c * per_c / 2
        # 1 + n/c cancels when n is negative, so the smaller of G and 1 − G is found first.
        tail1, tail2 = (
            rest * per_c / (2 * (c + abs(n1))),
            rest * r * r * per_c / (2 * (c + abs(n2))),
        )
        p1, p2 = tail1 if n1 < 0 else 1 - tail1, tail2 if n2 < 0 else 1 - tail2
        slope, bend = r * rest * half_cube, 1 - 3 * r * n1 * per_c * per_c
        out[_VALUE, m], out[_IN_U1, m], out[_IN_U2, m], in_p1, in_p2, in_slope = _joined(
            e1[m],
            e2[m],
            1 - overlap + overlap * p1,
            1 - overlap + overlap * p2,
            overlap * slope,
            bend,
        )
        in_rho = in_slope * slope * (3 * r * per_c * per_c - 2 * rho / rest)
        out[_IN_FIRST, m] = overlap * (in_rho - (in_p1 * n2 + in_p2 * r * r * n1) * half_cube)
        out[_IN_SECOND, m] = in_p1 * (p1 - 1) + in_p2 * (p2 - 1) + in_slope * slope


@inlined
def _table_position(y: float) -> float:
    w = vector_log(abs(y) + np.sqrt(1 + y * y))
    return (min(max(w if y > 0 else -w, FIRST), LAST - 1e-9) - FIRST) * CELLS_A_UNIT


@inlined
def _hermite(table: np.ndarray, position: float, column: int) -> float:
    node = np.uint32(position)
    after, t = np.uint32(position + 1), position - node
    rise = table[after, column] - table[node, column]
    left, right = table[node, column + 2] - rise, table[after, column + 2] - rise
    return table[node, column] + t * (rise + (1 - t) * (left - t * (left + right)))


@kernel
def _extremal_t(
    u1: np.ndarray,
    u2: np.ndarray,
    e1: np.ndarray,
    e2: np.ndarray,
    rho: float,
    dof: float,
    table: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """In several loops, so that all but the look-up vectorise."""
    per_s, per_dof = 1 / np.sqrt(1 - rho * rho), 1 / dof
    log_c, c_slope = table[-1, 0], table[-1, 1]
    for m in range(u1.size):
        r = vector_exp(min(max((u2[m] - u1[m]) * per_dof, -150.0), 150.0))
        work[0, m] = r
        work[1, m] = _table_position((r - rho) * per_s)
        work[2, m] = _table_position((1 / r - rho) * per_s)
    for m in range(u1.size):
        first, second = work[1, m], work[2, m]
        work[1, m], work[3, m] = _hermite(table, first, 0), _hermite(table, first, 1)
        work[2, m], work[4, m] = _hermite(table, second, 0), _hermite(table, second, 1)
    for m in range(u1.size):
        y1 = (work[0, m] - rho) * per_s
        work[1, m], work[2, m] = vector_exp(work[1, m]), vector_exp(work[2, m])
        work[5, m] = vector_log(1 + y1 * y1)
        work[6, m] = vector_exp(log_c - (dof / 2 + 1) * work[5, m])
    for m in range(u1.size):
        r, p1, p2, g1 = work[0, m], work[1, m], work[2, m], work[6, m]
        per_r, gap = 1 / r, -vector_log(r) * per_dof
        y1, y2 = (r - rho) * per_s, (per_r - rho) * per_s
        g2, fall = g1 * r * r * e1[m] / e2[m], -(dof + 2) * y1 / (1 + y1 * y1)
        slope = g1 * r * per_s * per_dof
        out[_VALUE, m], out[_IN_U1, m], out[_IN_U2, m], in_p1, in_p2, in_slope = _joined(
            e1[m], e2[m], p1, p2, slope, (1 + fall * r * per_s) * per_dof
        )
        in_log = in_slope * slope
        in_y1, in_y2 = in_p1 * g1 + in_log * fall, in_p2 * g2
        in_rho = in_y1 * (y1 * rho * per_s - 1) + in_y2 * (y2 * rho * per_s - 1)
        out[_IN_FIRST, m] = (in_rho + in_log * rho * per_s) * per_s
        out[_IN_SECOND, m] = (
            (in_y1 * r - in_y2 * per_r) * gap * per_s
            + in_p1 * p1 * work[3, m]
            + in_p2 * p2 * work[4, m]
            + in_log * (c_slope - work[5, m] / 2 + gap - per_dof)
        )


@summing_kernel
def sum_pairs(
    kind: int,
    pairs: np.ndarray,
    terms: np.ndarray,
    slopes: np.ndarray,
    table: np.ndarray,
    rows: np.ndarray,
    scores: np.ndarray,
    in_u: np.ndarray,
) -> float:
    """The log likelihood. Its slopes are added to `scores` and, unless it is empty, to `in_u`.

    `rows` are u, e and 1 where there is a value, over (3, site, block); `pairs` are two sites and
    a lag; `terms` are over (pair, 2) and their `slopes` over (pair, 2, parameter). `scores` are
    over (parameter, block), and `in_u` over (site, block).
    """
    blocks, total = rows.shape[2], 0.0
    out, work, both = np.zeros((5, blocks)), np.empty((7, blocks)), np.empty(blocks)
    for pair in range(len(pairs)):
        i, j, lag = pairs[pair, 0], pairs[pair, 1], pairs[pair, 2]
        count, first, second = blocks - lag, terms[pair, 0], terms[pair, 1]
        u1, u2 = rows[0, i, :count], rows[0, j, lag:]
        e1, e2 = rows[1, i, :count], rows[1, j, lag:]
        if kind == GAUSSIAN:
            _gaussian(u1, u2, e1, e2, max(first, 1e-6), out)
        elif kind == SCHLATHER:
            _schlather(e1, e2, min(first, _MOST_CORRELATION), second, out)
        else:
            _extremal_t(u1, u2, e1, e2, min(first, _MOST_CORRELATION), second, table, work, out)
        seen1, seen2, own = rows[2, i, :count], rows[2, j, lag:], 0.0
        for m in range(count):
            both[m] = seen1[m] * seen2[m]
            own += both[m] * out[_VALUE, m]
        total += own
        for k in range(len(scores)):
            along_first, along_second = slopes[pair, 0, k], slopes[pair, 1, k]
            for m in range(count):
                score = along_first * out[_IN_FIRST, m] + along_second * out[_IN_SECOND, m]
                scores[k, m] += both[m] * score
        if in_u.size:
            earlier, later = in_u[i, :count], in_u[j, lag:]
            for m in range(count):
                earlier[m] += both[m] * out[_IN_U1, m]
            for m in range(count):
                later[m] += both[m] * out[_IN_U2, m]
    return total
