"""Predict one kriged variable at many places.

Single precision halves the work. So each place is predicted in that, with an estimate of the
rounding, and again in double precision wherever it could matter.
"""

import numpy as np
from scipy.linalg.blas import dtrmm, strmm
from scipy.spatial.distance import cdist

from evgrid.compiled import kernel
from evgrid.spatial.covariance import Covariance, correlation
from evgrid.spatial.geometry import SAME_PLACE_KM
from evgrid.spatial.system import KrigingSystem

_TOLERANCE = 1e-5  # of the variance, and for the prediction, of the values' standard deviation
_FAINTEST = 1e-12  # numbers near underflow would slow every product a hundredfold


@kernel
def _lags(points: np.ndarray, sites: np.ndarray, farthest: float, out: np.ndarray) -> None:
    """`sites` are over (axis, site)."""
    x, y, z = sites[0], sites[1], sites[2]
    for row in range(points.shape[0]):
        a, b, c, own = points[row, 0], points[row, 1], points[row, 2], out[row]
        for i in range(own.size):
            square = (x[i] - a) ** 2 + (y[i] - b) ** 2 + (z[i] - c) ** 2
            own[i] = np.sqrt(np.float32(square if square < farthest**2 else farthest**2))


class Predictor:
    """For a `model` of one structure. `spread` is the values' standard deviation."""

    def __init__(
        self, system: KrigingSystem, model: Covariance, sites: np.ndarray, spread: float
    ) -> None:
        self._system, self._model, self._sites = system, model, sites
        self._axes = np.ascontiguousarray(self._in_ranges(sites).T)
        # These are free of units, so that nothing leaves single precision's range.
        self._unit = np.sqrt(model.variance)
        whitener = system.whitener * (model.sills[0] / self._unit)
        weights = (
            np.column_stack([system.weights / self._unit, system.design_weights]) * model.sills[0]
        )
        self._whitener = np.asfortranarray(whitener * (np.abs(whitener) > _FAINTEST), np.float32)
        self._weights = weights.astype(np.float32)
        of_variance = max(np.linalg.norm(whitener, axis=0).max(), np.abs(weights[:, 1:]).max())
        of_mean = np.abs(weights[:, 0]).max() * self._unit / (spread or self._unit)
        self._rounding = (
            np.finfo(np.float32).eps / _TOLERANCE * np.array([[of_variance], [of_mean]])
        )

    def _in_ranges(self, points: np.ndarray) -> np.ndarray:
        scaled = np.zeros((len(points), 3))
        scaled[:, : points.shape[1]] = points / self._model.ranges[0]
        return scaled

    def at(self, points: np.ndarray, design: np.ndarray) -> np.ndarray:
        """The prediction and its variance."""
        model, lags = self._model, np.empty((len(points), len(self._sites)), np.float32)
        farthest = (-np.log(_FAINTEST)) ** (0.5 if model.family == "gaussian" else 1)
        _lags(self._in_ranges(points), self._axes, farthest, lags)
        is_site = lags.min(axis=1) * model.ranges[0] < SAME_PLACE_KM
        cross = correlation(model.family, lags, model.smoothness).astype(np.float32, copy=False)
        errors = self._rounding * np.sqrt(np.vecdot(cross, cross))
        weighted = (cross @ self._weights).astype(float)
        weighted[:, 0] *= self._unit
        white = strmm(1.0, self._whitener, cross.T, lower=1, overwrite_b=1).T
        found = self._finished(
            design, weighted, model.variance * np.vecdot(white, white).astype(float)
        )
        is_sure = (errors[0] < found[1] / model.variance) & (errors[1] < 1) & ~is_site
        if not is_sure.all():
            found[:, ~is_sure] = self.exactly(points[~is_sure], design[~is_sure])
        return found

    def exactly(self, points: np.ndarray, design: np.ndarray) -> np.ndarray:
        system, model, distances = self._system, self._model, cdist(points, self._sites)
        cross = model.between(distances)
        if model.nugget and distances.min() < SAME_PLACE_KM / 2:
            cross[distances < SAME_PLACE_KM / 2] += model.nugget
        weighted = np.column_stack([cross @ system.weights, cross @ system.design_weights])
        white = dtrmm(1.0, system.whitener, cross.T, lower=1, overwrite_b=1).T
        return self._finished(design, weighted, np.vecdot(white, white))

    def _finished(
        self, design: np.ndarray, weighted: np.ndarray, explained: np.ndarray
    ) -> np.ndarray:
        system, unexplained = self._system, design - weighted[:, 1:]
        of_trend = np.vecdot(unexplained @ system.coefficient_covariance, unexplained)
        variance = np.maximum(self._model.variance - explained + of_trend, 0.0)
        return np.array([design @ system.coefficients + weighted[:, 0], variance])
