"""Maximum likelihood for many sites: standardise, start from moments, take damped Newton steps."""

import numpy as np

from evgrid.compiled import inlined, kernel, summing_kernel, vector_exp
from evgrid.margins.likelihood import LANES, Terms, likelihood_terms, with_hazards
from evgrid.margins.lmoments import approximate_gev_shape, from_weighted_sums, gev_location_scale
from evgrid.status import Status

Triple = tuple[float, float, float]
Symmetric = tuple[float, float, float, float, float, float]

# Under −1 the likelihood has no maximum. Outside the regular range, either the standard errors
# (Smith 1985) or the distribution's mean do not exist.
SHAPE_RANGE = (-1.0, 2.0)
REGULAR_SHAPES = (-0.5, 1.0)
_MAX_STEPS = 100
DECREMENT_TOLERANCE = 1e-7
UNFITTED = 255  # in place of a status
_RANKED = 64  # the start ranks at most this many values, since ranking is quadratic


@inlined
def invert(h: Symmetric, damping: float) -> tuple[Triple, Symmetric]:
    """The leading minors of h + damping·I, which are positive if it is, and its inverse."""
    a, b, c, d, e, f = h[0] + damping, h[1], h[2], h[3] + damping, h[4], h[5] + damping
    minors = (
        d * f - e * e,
        c * e - b * f,
        b * e - c * d,
        a * f - c * c,
        b * c - a * e,
        a * d - b * b,
    )
    determinant = a * minors[0] + b * minors[1] + c * minors[2]
    k = 1.0 / determinant
    return (a, minors[5], determinant), (
        minors[0] * k,
        minors[1] * k,
        minors[2] * k,
        minors[3] * k,
        minors[4] * k,
        minors[5] * k,
    )


@inlined
def constrain(
    terms: Terms, shape: float, is_gev: bool, prior: tuple[float, float]
) -> tuple[float, Triple, Symmetric]:
    """Add the shape penalty, and uncouple the parameters that are held fixed."""
    value, g0, g1, g2, h00, h01, h02, h11, h12, h22 = terms
    (mean, precision), zero = prior, 0.0 * shape  # of the terms' own type
    if not is_gev:
        g0, h00, h01, h02 = zero, zero + 1.0, zero, zero
    if np.isinf(precision):
        g2, h02, h12, h22 = zero, zero, zero, zero + 1.0
    else:
        value += 0.5 * precision * (shape - mean) * (shape - mean)
        g2 += precision * (shape - mean)
        h22 += precision
    return value, (g0, g1, g2), (h00, h01, h02, h11, h12, h22)


@inlined
def newton_step(inverse: Symmetric, g: Triple) -> tuple[Triple, float]:
    """With twice the gain that it promises."""
    step = (
        -(inverse[0] * g[0] + inverse[1] * g[1] + inverse[2] * g[2]),
        -(inverse[1] * g[0] + inverse[3] * g[1] + inverse[4] * g[2]),
        -(inverse[2] * g[0] + inverse[4] * g[1] + inverse[5] * g[2]),
    )
    return step, -(step[0] * g[0] + step[1] * g[1] + step[2] * g[2])


@inlined
def _are_positive(minors: Triple) -> bool:
    return minors[0] > 0.0 and minors[1] > 0.0 and minors[2] > 0.0


@kernel
def _minimise(
    values: np.ndarray,
    count: int,
    extent: tuple[float, float],
    hazards: tuple[np.ndarray, np.ndarray],
    start: Triple,
    is_gev: bool,
    prior: tuple[float, float],
) -> tuple[bool, Triple, Symmetric, float]:
    """Whether it converged, the parameters, the inverse Hessian and the objective."""
    here, best = start, np.inf
    step, length, decrement = (0.0, 0.0, 0.0), 1.0, 0.0
    inverse = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    for _ in range(_MAX_STEPS):
        trial = (here[0] + length * step[0], here[1] + length * step[1], here[2] + length * step[2])
        terms = likelihood_terms(values, count, extent, trial, is_gev)
        terms = with_hazards(terms, hazards[0], hazards[1], trial)
        value, g, hessian = constrain(terms, trial[2], is_gev, prior)
        if not value < best - 1e-4 * length * decrement:
            length *= 0.5
            if length < 1e-8:
                break
            continue
        here, best = trial, value
        minors, inverse = invert(hessian, 0.0)
        definite, damping = _are_positive(minors), 0.05 * count
        while not _are_positive(minors) and damping < 1e30:
            minors, inverse = invert(hessian, damping)
            damping *= 4.0
        step, decrement = newton_step(inverse, g)
        if definite and decrement < DECREMENT_TOLERANCE:
            optimum = (here[0] + step[0], here[1] + step[1], here[2] + step[2])
            return True, optimum, inverse, best - 0.5 * decrement
        # Short steps keep the search from leaping over a local maximum to the unbounded edge.
        room = here[2] - SHAPE_RANGE[0] if step[2] < 0.0 else SHAPE_RANGE[1] - here[2]
        if room < 1e-3:
            break
        length = 1.0 / max(1.0, abs(step[1]), abs(step[2]) / min(0.25, 0.5 * room))
    return False, here, inverse, best


@summing_kernel
def _standardise(values: np.ndarray, count: int, low: float, high: float) -> tuple[float, float]:
    """Map [low, high] to [0, 1] in place, pad with zeros, and return the mean and the variance."""
    padded = (count + LANES - 1) // LANES * LANES
    for i in range(count, padded):
        values[i] = low
    total = squares = 0.0
    per_unit = 1.0 / (high - low)
    for i in range(padded):
        values[i] = (values[i] - low) * per_unit
        total += values[i]
        squares += values[i] * values[i]
    return total / count, squares / count - (total / count) ** 2


@summing_kernel
def _sample_lmoments(values: np.ndarray, count: int, keys: np.ndarray) -> Triple:
    """L-moments of up to `_RANKED` standardised values, ranked by counting, which vectorises."""
    stride = (count + _RANKED - 1) // _RANKED
    n = count // stride
    for i in range(_RANKED):
        # The index in the low bits breaks ties.
        keys[i] = np.int32(values[i * stride] * 2.0**24) * _RANKED + i if i < n else 2**31 - 1
    s0 = s1 = s2 = 0.0
    for i in range(n):
        rank, key = np.int32(0), keys[i]
        for j in range(_RANKED):
            rank = np.int32(rank + np.int32(keys[j] < key))
        x = values[i * stride]
        s0, s1, s2 = s0 + x, s1 + x * rank, s2 + x * rank * (rank - 1)
    return from_weighted_sums(s0, s1, s2, n)


@inlined
def _start(
    moments: Triple, shape: float, extent: tuple[float, float], is_gev: bool
) -> tuple[float, float, float]:
    """Parameters with the given shape that match the moments and support the data."""
    if is_gev:
        location, scale = gev_location_scale(moments[0], moments[1], min(shape, 0.7))
    else:
        location, scale = 0.0, moments[0] * (1.0 - min(shape, 0.7))
    needed = max(-shape * (extent[0] - location), -shape * (extent[1] - location))
    return location, np.log(max(scale, 1.1 * needed)), shape


@inlined
def keep_fit(
    site: int,
    optimum: Triple,
    v: Symmetric,
    scaling: tuple[float, float],
    is_gev: bool,
    fixed: bool,
    estimates: np.ndarray,
    covariances: np.ndarray,
) -> None:
    """From the optimum and inverse Hessian of values with that origin and unit."""
    (location, log_scale, shape), (origin, unit) = optimum, scaling
    scale = unit * vector_exp(log_scale)
    estimates[site, 0], estimates[site, 1], estimates[site, 2] = (
        origin + unit * location,
        scale,
        shape,
    )
    covariances[site, 0, 0] = v[0] * unit * unit if is_gev else 0.0
    covariances[site, 0, 1] = covariances[site, 1, 0] = v[1] * unit * scale
    covariances[site, 0, 2] = covariances[site, 2, 0] = v[2] * unit
    covariances[site, 1, 1] = v[3] * scale * scale
    covariances[site, 1, 2] = covariances[site, 2, 1] = v[4] * scale
    covariances[site, 2, 2] = 0.0 if fixed else v[5]


@kernel
def fit_rows(
    rows: np.ndarray,
    hazard_levels: np.ndarray,
    hazard_weights: np.ndarray,
    is_gev: bool,
    prior: tuple[float, float],
    min_count: int,
    estimates: np.ndarray,
    covariances: np.ndarray,
    objectives: np.ndarray,
    counts: np.ndarray,
    statuses: np.ndarray,
) -> None:
    """Fit each row whose status is `UNFITTED`, skipping what is not finite. One that fails is NaN.

    `prior` is the mean and precision of a normal penalty on the shape. Precision 0 is plain
    maximum likelihood, and infinity fixes the shape. The hazards are those of `fit.Hazards`.
    """
    values = np.empty(rows.shape[1] + LANES)
    levels = np.empty(hazard_levels.shape[1])
    keys = np.empty(_RANKED, np.int32)
    fixed = np.isinf(prior[1])
    for site in range(rows.shape[0]):
        if statuses[site] != UNFITTED:
            continue
        estimates[site], covariances[site], objectives[site] = np.nan, np.nan, np.nan
        count, low, high = np.int64(0), np.inf, -np.inf  # a plain 0 would compile callees twice
        for i in range(rows.shape[1]):
            x = rows[site, i]
            if np.isfinite(x):
                values[count] = x
                count += 1
                low, high = min(low, x), max(high, x)
        counts[site] = count
        if count < min_count:
            statuses[site] = Status.TOO_FEW_EVENTS.value if count else Status.NO_DATA.value
            continue
        if high - low <= 1e-12 * abs(high):
            statuses[site] = Status.CONSTANT.value
            continue
        origin = low if is_gev else 0.0
        unit, extent = high - origin, (0.0, 1.0)
        mean, variance = _standardise(values, count, origin, high)
        for i in range(levels.size):
            levels[i] = (hazard_levels[site, i] - origin) / unit
        # Ordinary moments stand in where L-moments cost more than they save, or ties ruin them.
        moments, shape = (mean, np.sqrt(variance) / 2.0, 0.0), 0.5 - 0.5 * mean * mean / variance
        if is_gev:
            lmoments = _sample_lmoments(values, count, keys)
            moments = lmoments if lmoments[1] > 1e-6 else moments
            shape = approximate_gev_shape(moments[2])
        shape = min(max(shape, -0.45), 0.7)
        for _ in range(2):
            start = _start(moments, prior[0] if fixed else shape, extent, is_gev)
            converged, optimum, v, objective = _minimise(
                values, count, extent, (levels, hazard_weights[site]), start, is_gev, prior
            )
            if converged or fixed:
                break
            shape = 0.0 if abs(shape) > 0.1 else 0.3
        shape = optimum[2]
        regular = REGULAR_SHAPES[0] <= shape <= REGULAR_SHAPES[1]
        if not converged:
            statuses[site] = (Status.NOT_CONVERGED if regular else Status.SHAPE_OUT_OF_RANGE).value
            continue
        statuses[site] = Status.OK.value if regular else Status.DOUBTFUL_SHAPE.value
        keep_fit(site, optimum, v, (origin, unit), is_gev, fixed, estimates, covariances)
        penalty = 0.0 if fixed else 0.5 * prior[1] * (shape - prior[0]) ** 2
        objectives[site] = objective - penalty + count * np.log(unit)
