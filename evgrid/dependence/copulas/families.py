"""Six extreme-value copulas, C(u, v) = exp(−ℓ(x, y)) with x = −log u and y = −log v.

They are fitted in three bounded *coordinates*, of which the first is the tail dependence χ, so
that 0 is independence in every family. The asymmetric logistic's are the χ of its logistic part,
ψ₁ and ψ₂; the t-EV's second is 1/ν.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from evgrid.compiled import inlined, kernel, vector_exp, vector_log
from evgrid.dependence.copulas.tails import student_constant, tail, tail_point

FAMILIES = ("gumbel", "galambos", "husler-reiss", "tawn", "asymmetric-logistic", "t-ev")
GUMBEL, GALAMBOS, HUSLER_REISS, TAWN, ASYMMETRIC, STUDENT = range(6)
PARAMETERS = (
    ("theta",),
    ("delta",),
    ("eta",),
    ("alpha",),
    ("theta", "psi_1", "psi_2"),
    ("nu", "rho"),
)
# Over (family, lower or upper, coordinate). The asymmetric logistic's likelihood is unbounded as
# θ grows, so θ stops at 10.
BOUNDS = np.array(
    [
        *[[[0, 0, 0], [0.99, 0, 0]]] * 3,
        [[0, 0, 0], [0.5, 0, 0]],
        [[0, 0.01, 0.01], [2 - 2**0.1, 1, 1]],
        [[0, 0.02, 0], [0.99, 2, 0]],
    ]
)
Natural = tuple[float, float, float, float]
Exponent = tuple[float, float, float, float]

_STRETCH = np.linspace(-6, 6, 97)
_LOGITS, _LOGIT_STEPS = 0.06 * np.sinh(_STRETCH), 0.06 * np.cosh(_STRETCH) / 8


@kernel
def natural(family: int, chi: float, second: float, third: float) -> Natural:
    """The family's `PARAMETERS`, then constants that follow from them. All 0 is independence."""
    if not chi > 1e-12:
        return 0.0, 0.0, 0.0, 0.0
    if family == GALAMBOS:
        return -math.log(2) / math.log(chi), 0.0, 0.0, 0.0
    if family == HUSLER_REISS:
        return 1 / tail_point(chi / 2, np.inf, 0.0), 0.0, 0.0, 0.0
    if family == TAWN:
        return 2 * chi, 0.0, 0.0, 0.0
    if family == STUDENT:
        dof = 1 / second + 1
        constant = student_constant(dof)
        ratio = tail_point(chi / 2, dof, constant) ** 2 / dof
        rho = (1 - ratio) / (1 + ratio)
        return 1 / second, rho, math.sqrt(dof / ratio) * (1 + ratio) / 2, constant
    theta = math.log(2) / math.log(2 - chi)
    if family == GUMBEL:
        return theta, 1.0, 1.0, 0.0
    return theta, second, third, math.log(second / third)


@inlined
def logistic(p: Natural, x: float, y: float, log_ratio: float) -> Exponent:
    """`exponent` of the two logistic families, in a form that vectorises."""
    theta, first, second = p[0], p[1] * x, p[2] * y
    gap = log_ratio + p[3]
    lesser = vector_exp(-theta * abs(gap))
    joined = (first if gap > 0 else second) * vector_exp(vector_log(1 + lesser) * (1 / theta))
    share = joined / ((1 + lesser) * x * y)
    along_x, along_y = (
        share * y * (1.0 if gap > 0 else lesser),
        share * x * (lesser if gap > 0 else 1.0),
    )
    value = (x - first) + (y - second) + joined
    return value, 1 - p[1] + along_x, 1 - p[2] + along_y, (theta - 1) * along_x * along_y / joined


@inlined
def _galambos(delta: float, x: float, y: float, log_ratio: float) -> Exponent:
    gap = delta * abs(log_ratio)
    soft = math.log1p(math.exp(-gap))
    shared = min(x, y) * math.exp(-soft / delta)
    lesser = -math.expm1(-(1 + 1 / delta) * soft)
    greater = math.exp(-(1 + 1 / delta) * (soft + gap))
    mixed = (1 + delta) * (1 - lesser) * greater / shared
    if log_ratio > 0:
        return x + y - shared, 1 - greater, lesser, mixed
    return x + y - shared, lesser, 1 - greater, mixed


@kernel
def exponent(family: int, p: Natural, x: float, y: float, log_ratio: float) -> Exponent:
    """ℓ, ∂ℓ/∂x, ∂ℓ/∂y and −∂²ℓ/∂x∂y. `log_ratio` is log(x/y)."""
    if p[0] == 0:
        return x + y, 1.0, 1.0, 0.0
    if family in (GUMBEL, ASYMMETRIC):
        return logistic(p, x, y, log_ratio)
    if family == GALAMBOS:
        return _galambos(p[0], x, y, log_ratio)
    if family == TAWN:
        t = y / (x + y)
        mixed = 2 * p[0] * t * (1 - t) / (x + y)
        return x + y - p[0] * x * t, 1 - p[0] * t * t, 1 - p[0] * (1 - t) ** 2, mixed
    if family == HUSLER_REISS:
        dof, slope = np.inf, p[0] / 2
        first, second = 1 / p[0] + slope * log_ratio, 1 / p[0] - slope * log_ratio
    else:
        dof, root = p[0] + 1, math.exp(log_ratio / p[0])
        first, second, slope = p[2] * (root - p[1]), p[2] * (1 / root - p[1]), p[2] * root / p[0]
    (along_x, density), along_y = tail(-first, dof, p[3]), tail(-second, dof, p[3])[0]
    return x * along_x + y * along_y, along_x, along_y, density * slope / y


@kernel
def _exponents(
    families: np.ndarray, coordinates: np.ndarray, x: np.ndarray, y: np.ndarray, out: np.ndarray
) -> None:
    for i, family in enumerate(families):
        p = natural(family, coordinates[i, 0], coordinates[i, 1], coordinates[i, 2])
        for j in range(x.shape[1]):
            found = exponent(family, p, x[i, j], y[i, j], math.log(x[i, j] / y[i, j]))
            out[0, i, j], out[1, i, j], out[2, i, j], out[3, i, j] = found


def exponents(family: ArrayLike, coordinates: np.ndarray, x: ArrayLike, y: ArrayLike) -> np.ndarray:
    """`exponent` over (term, *copulas, point), for `coordinates` over (*copulas, 3)."""
    copulas = coordinates.shape[:-1]
    shape = np.broadcast_shapes((*copulas, 1), np.shape(x), np.shape(y))
    first, second = (
        np.clip(np.broadcast_to(each, shape), 1e-30, 700.0).reshape(-1, shape[-1])
        for each in (x, y)
    )
    families = np.broadcast_to(family, copulas).astype(np.int64).ravel()
    out = np.empty((4, *first.shape))
    arrays = (np.require(a, float, ["C", "W"]) for a in (coordinates.reshape(-1, 3), first, second))
    _exponents(families, *arrays, out)
    return out.reshape(4, *shape)


def copula(family: int, coordinates: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.exp(-exponents(family, coordinates, -np.log(u), -np.log(v))[0])


def both_above(
    family: ArrayLike, coordinates: np.ndarray, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    """From the chances that each is above its level. Nothing large cancels, however rare."""
    with np.errstate(divide="ignore"):
        x, y = (np.clip(-np.log1p(-chance), 1e-30, 300) for chance in (first, second))
    shared = np.maximum(x + y - exponents(family, coordinates, x, y)[0], 0)
    return np.minimum(first * second + np.exp(-x - y) * np.expm1(shared), np.minimum(first, second))


def pickands(family: ArrayLike, coordinates: np.ndarray, t: np.ndarray) -> np.ndarray:
    """A(t) = ℓ(1 − t, t)."""
    return exponents(family, coordinates, 1 - t, t)[0]


def tail_dependence(family: ArrayLike, coordinates: np.ndarray) -> np.ndarray:
    return 2 - 2 * pickands(family, coordinates, np.array([0.5]))[..., 0]


def kendall_tau(family: ArrayLike, coordinates: np.ndarray) -> np.ndarray:
    """1 − ∫ ℓx·ℓy / A² dt, on nodes that crowd towards the middle and the ends."""
    t = 1 / (1 + np.exp(-_LOGITS))
    value, along_x, along_y, _ = exponents(family, coordinates, 1 - t, t)
    return (1 - along_x * along_y / value**2) @ (t * (1 - t) * _LOGIT_STEPS)


def named_parameters(family: int, coordinates: np.ndarray) -> dict[str, float]:
    """As the literature writes them."""
    chi, second, third = map(float, coordinates)
    values = natural(family, max(chi, 2e-12), second, third)
    if chi <= 0 and family in (GALAMBOS, HUSLER_REISS, TAWN):
        values = (0.0,)
    return dict(zip(PARAMETERS[family], values, strict=False))
