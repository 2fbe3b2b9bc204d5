"""Correlation functions of x, a distance above zero over the range, with their derivatives."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import hyp0f1

from evgrid.spatial.covariance import matern

_ORDER_STEP = 1e-4  # a Bessel function's derivative in its order has no closed form


class Correlation(NamedTuple):
    """`slopes` are by parameter; under "x" is the one in log x."""

    value: np.ndarray
    slopes: dict[str, np.ndarray]


def _powered_exponential(x: np.ndarray, values: Mapping[str, float], sloped: bool) -> Correlation:
    order, logs = values["smoothness"], np.log(x)
    power = np.exp(order * logs)
    value = np.exp(-power)
    if not sloped:
        return Correlation(value, {})
    return Correlation(value, {"x": -order * power * value, "smoothness": -logs * power * value})


def _generalised_cauchy(x: np.ndarray, values: Mapping[str, float], sloped: bool) -> Correlation:
    order, power, logs = values["smoothness"], values["power"], np.log(x)
    raised = np.exp(power * logs)
    base = np.log1p(raised)
    value = np.exp(-order / power * base)
    if not sloped:
        return Correlation(value, {})
    in_x = -order * value * raised / (1 + raised)
    in_power = (order * value * base / power + in_x * logs) / power
    return Correlation(value, {"x": in_x, "smoothness": -value * base / power, "power": in_power})


def _cauchy(x: np.ndarray, values: Mapping[str, float], sloped: bool) -> Correlation:
    doubled = {"smoothness": 2 * values["smoothness"], "power": 2.0}
    value, slopes = _generalised_cauchy(x, doubled, sloped)
    return Correlation(value, slopes and {"x": slopes["x"], "smoothness": 2 * slopes["smoothness"]})


def _matern(x: np.ndarray, values: Mapping[str, float], sloped: bool) -> Correlation:
    order = values["smoothness"]
    if not sloped:
        return Correlation(matern(x, order), {})
    in_order = _in_order(lambda nu: matern(x, nu), order)
    return Correlation(matern(x, order), {"x": -x * matern(x, order, 1), "smoothness": in_order})


def _bessel(x: np.ndarray, values: Mapping[str, float], sloped: bool) -> Correlation:
    order, quarter = values["smoothness"], -(x.clip(max=1e4) ** 2) / 4

    def at(nu: float) -> np.ndarray:
        return hyp0f1(nu + 1, quarter)

    if not sloped:
        return Correlation(at(order), {})
    slopes = {"x": 2 * quarter / (order + 1) * at(order + 1), "smoothness": _in_order(at, order)}
    return Correlation(at(order), slopes)


def _in_order(function: Callable[[float], np.ndarray], order: float) -> np.ndarray:
    step = _ORDER_STEP * max(order, 0.1)
    return (function(order + step) - function(order - step)) / (2 * step)


CORRELATIONS = {
    "powered-exponential": _powered_exponential,
    "matern": _matern,
    "cauchy": _cauchy,
    "bessel": _bessel,
    "generalised-cauchy": _generalised_cauchy,
}
