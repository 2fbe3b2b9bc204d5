"""How kernels are compiled, and the `log` and `exp` that let their loops vectorise."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable, so compile in memory
        return numba.njit(**options)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Serial, free of the GIL and cached on disk. NaN and infinity keep their meaning."""
    return _compile(function, fastmath={"contract"})


def summing_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be reordered, which is what lets them vectorise."""
    return _compile(function, fastmath={"contract", "reassoc"})


def inlined(function: Callable[..., Any]) -> Any:
    """A helper for inner loops, where a call would stop vectorisation."""
    options: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(fastmath={"contract"}, error_model="numpy", **options)(function)


_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


@inlined
def vector_log(x: float) -> float:
    """Natural logarithm of a positive, finite, normal number, to about 1e-15."""
    bits = np.float64(x).view(np.int64) - _SQRT_HALF_BITS
    exponent = np.float64(np.int32(bits >> 52))
    mantissa = np.int64((bits & 0xFFFFFFFFFFFFF) + _SQRT_HALF_BITS).view(np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    s4 = s2 * s2
    s8 = s4 * s4
    low = (2.0 + s2 * (2 / 3)) + s4 * (2 / 5 + s2 * (2 / 7))
    high = (2 / 9 + s2 * (2 / 11)) + s4 * (2 / 13 + s2 * (2 / 15)) + s8 * (2 / 17)
    return exponent * (_LN2_HIGH + _LN2_LOW) + s * (low + s8 * high)


@inlined
def vector_exp(x: float) -> float:
    """Exponential of a number that is not NaN, to about 1e-14; it saturates beyond ±700."""
    x = x if x > -700.0 else -700.0
    x = x if x < 700.0 else 700.0
    k = np.floor(x * 1.4426950408889634 + 0.5)
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1.0 + r) + r2 * (1 / 2 + r * (1 / 6))
    middle = (1 / 24 + r * (1 / 120)) + r2 * (1 / 720 + r * (1 / 5040))
    high = (1 / 40320 + r * (1 / 362880)) + r2 * (1 / 3628800 + r * (1 / 39916800))
    power = np.int64((np.int64(np.int32(k)) + 1023) << 52).view(np.float64)
    return (low + r4 * (middle + r4 * high)) * power
