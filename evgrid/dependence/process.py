"""A max-stable process with its parameters, and what it says of any two places.

The Gaussian families (Smith, Brown–Resnick) describe a pair by a = √(2γ), with γ the semivariogram.
The others do so by a correlation ρ, and by the degrees of freedom or the storms' overlap δ.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtr

from evgrid.dependence.correlations import CORRELATIONS
from evgrid.dependence.forms import Form

Slopes = dict[str, np.ndarray]
_TOUCHING = 1e-12


class Terms(NamedTuple):
    """a or ρ, and δ or the degrees of freedom, of each pair; and their slopes by parameter."""

    first: np.ndarray
    second: np.ndarray
    first_slopes: Slopes
    second_slopes: Slopes


@dataclass(frozen=True)
class Process:
    """Its methods take offsets over (..., axis), whose last axis is east, north and lag."""

    form: Form
    values: Mapping[str, float]

    @property
    def is_gaussian(self) -> bool:
        return self.form.correlation is None

    @property
    def dof(self) -> float:
        return self.values.get("dof", 1.0)

    def terms(self, offsets: np.ndarray, sloped: bool = False) -> Terms:
        apart = np.hypot(offsets[..., 0], offsets[..., 1])
        same = (apart == 0) & (offsets[..., 2] == 0)
        apart = np.maximum(apart, _TOUCHING)
        if self.is_gaussian:
            variogram, slopes = self._variogram(offsets, apart, sloped)
            a = np.sqrt(2 * variogram)
            slopes = {name: slope / a for name, slope in slopes.items()}
            return Terms(np.where(same, 0, a), np.ones(a.shape), slopes, {})
        correlation, slopes = self._correlation(apart, np.abs(offsets[..., 2]), sloped)
        second, second_slopes = self._second(apart)
        return Terms(np.where(same, 1, correlation.clip(max=1)), second, slopes, second_slopes)

    def extremal_coefficient(self, offsets: np.ndarray) -> np.ndarray:
        """From 1, for places whose extremes always come together, to 2 for independent ones."""
        first, second, *_ = self.terms(offsets)
        if self.is_gaussian:
            return 2 * ndtr(first / 2)
        if "dof" in self.values:
            return 2 * stdtr(self.dof + 1, np.sqrt((self.dof + 1) * (1 - first) / (1 + first)))
        return 2 - second * (1 - np.sqrt((1 - first) / 2))

    @property
    def far_coefficient(self) -> float:
        """What the extremal coefficient tends to with distance."""
        if self.is_gaussian or "diameter" in self.values:
            return 2.0
        return float(2 * stdtr(self.dof + 1, np.sqrt(self.dof + 1)))

    def _variogram(
        self, offsets: np.ndarray, apart: np.ndarray, sloped: bool
    ) -> tuple[np.ndarray, Slopes]:
        values, slopes = self.values, {}
        if self.form.family == "smith":
            east, north = offsets[..., 0], offsets[..., 1]
            first, cross, second = (values[name] for name in ("cov11", "cov12", "cov22"))
            determinant = first * second - cross**2
            p = (second * east - cross * north) / determinant
            q = (first * north - cross * east) / determinant
            variogram = (p * east + q * north) / 2
            if sloped:
                slopes = {"cov11": -p * p / 2, "cov12": -p * q, "cov22": -q * q / 2}
        else:
            logs = np.log(apart / values["range"])
            variogram = np.exp(values["smoothness"] * logs)
            if sloped:
                in_range = -values["smoothness"] / values["range"] * variogram
                slopes = {"range": in_range, "smoothness": logs * variogram}
        return variogram + values["nugget"], slopes and slopes | {"nugget": np.ones(apart.shape)}

    def _correlation(
        self, apart: np.ndarray, lags: np.ndarray, sloped: bool
    ) -> tuple[np.ndarray, Slopes]:
        values, kept = self.values, 1 - self.values["nugget"]
        x, fading = apart / values["range"], np.ones(1)
        if self.form.time:
            logs = np.log(np.where(lags > 0, lags / values["time_range"], 1))
            age = np.exp(values["time_smoothness"] * logs) * (lags > 0)
            fading = np.exp(-age) if self.form.time == "separable" else 1 / (1 + age)
            interaction = values.get("interaction", 0.0)
            x = x * fading ** (interaction / 2)
        value, own = CORRELATIONS[str(self.form.correlation)](x, values, sloped)
        if not sloped:
            return kept * fading * value, {}
        slopes = {name: kept * fading * slope for name, slope in own.items()}
        correlation, in_x = kept * fading * value, slopes.pop("x")
        slopes |= {"range": -in_x / values["range"], "nugget": -fading * value}
        if self.form.time:
            in_age = -correlation
            if self.form.time == "gneiting":
                in_age = (in_age - interaction / 2 * in_x) * fading
                slopes["interaction"] = -np.log1p(age) / 2 * in_x
            slopes["time_range"] = -values["time_smoothness"] / values["time_range"] * age * in_age
            slopes["time_smoothness"] = logs * age * in_age
        return correlation, slopes

    def _second(self, apart: np.ndarray) -> tuple[np.ndarray, Slopes]:
        ones = np.ones(apart.shape)
        if "diameter" not in self.values:
            return self.dof * ones, {"dof": ones} if "dof" in self.values else {}
        x = (apart / self.values["diameter"]).clip(max=1)
        chord = x * np.sqrt(1 - x * x)
        overlap = 2 / np.pi * (np.arccos(x) - chord)  # of two discs
        return overlap, {"diameter": 4 / np.pi * chord / self.values["diameter"]}


def both_exceed(coefficient: np.ndarray, frechet: np.ndarray | float) -> np.ndarray:
    """The chance that two places both exceed a unit Fréchet level in one block."""
    alone = -np.expm1(-1 / frechet)
    return alone**2 + np.exp(-2 / frechet) * np.expm1((2 - coefficient) / frechet)
