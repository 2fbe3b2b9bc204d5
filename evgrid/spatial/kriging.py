"""Ordinary and universal kriging of one variable, with a known error at each site."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.optimize import minimize
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from evgrid.errors import InputError, suggestion
from evgrid.spatial.covariance import FAMILIES, Covariance
from evgrid.spatial.geometry import SAME_PLACE_KM, axis_names, positions
from evgrid.spatial.prediction import Predictor
from evgrid.spatial.sample import Sample, columns, sample_of
from evgrid.spatial.system import KrigingSystem, deviance

MAX_SITES = 10_000
_BATCH_VALUES = 2**18  # targets × sites at a time: small enough to stay in cache


def krige(
    values: xr.DataArray,
    targets: xr.Dataset | xr.DataArray,
    *,
    covariance: str = "exponential",
    sill: float | None = None,
    range_km: float | None = None,
    nugget: float | None = None,
    smoothness: float = 1.5,
    error_variance: xr.DataArray | float = 0.0,
    covariates: Sequence[str] = (),
) -> xr.Dataset:
    """The best linear unbiased prediction of a field, and its variance.

    Parameters
    ----------
    values
        Over one dimension, with coordinates `lon` and `lat` in degrees, or `x` and `y` in km
        (or in the `units` that they state).
    targets
        Anything with the same coordinates, such as a grid's axes. A target with a NaN is NaN.
    covariance
        With h = distance/`range_km`: "exponential", exp(−h); "gaussian", exp(−h²); "spherical",
        zero from h = 1; "matern", which is (1 + h)exp(−h) at `smoothness` 1.5.
    sill, range_km, nugget
        Those left out are estimated by restricted maximum likelihood. The sill excludes the
        nugget. The nugget belongs to the field, so a site without error is reproduced exactly.
    error_variance
        Of each site's value. It is filtered out of the prediction.
    covariates
        Coordinates of both `values` and `targets` that form a linear trend: universal kriging.

    Returns
    -------
    `prediction` and `variance` over the targets, with the covariance used in the attributes.
    Over many targets, rounding may reach about 3e-5 of the variance, and of the values' spread.
    It warns of merged sites, of redundant covariates, and of no spatial structure.
    """
    if covariance not in FAMILIES:
        raise InputError(f"Unknown covariance '{covariance}'. {suggestion(covariance, FAMILIES)}")
    given = np.array([sill, range_km, nugget], float)
    if np.any(given < 0) or range_km == 0 or sill == nugget == 0 or not 0 < smoothness <= 20:
        raise InputError("sill, range_km and smoothness (up to 20) are positive; nugget may be 0.")
    axes = axis_names(values, targets)
    sample = sample_of(values, axes, covariates, error_variance)
    if len(sample.values) > MAX_SITES:
        raise InputError(f"krige solves for at most {MAX_SITES:,} sites at once. Split the region.")
    sample = _merged(sample)
    trend = _Trend(sample.covariates)
    design, distances = trend.design(sample.covariates), cdist(sample.points, sample.points)
    if np.isnan(given).any():
        asked, given = given, _estimated(given, covariance, smoothness, sample, design, distances)
        if np.isnan(asked[0]) and given[0] == 0:
            warnings.warn(
                "No spatial structure was found: away from the sites the prediction is the trend.",
                stacklevel=2,
            )
    model = Covariance(covariance, (given[0],), (given[1],), given[2], smoothness)
    matrix = model.between(distances) + np.diag(model.nugget + sample.error_variance)
    system = KrigingSystem(matrix, sample.values, design, np.zeros(design.shape[1]))

    wanted = columns(targets, [*axes, *covariates])
    table = np.stack([column.to_numpy().ravel() for column in wanted], axis=1).astype(float)
    result = np.full((2, len(table)), np.nan)
    valid = np.flatnonzero(np.isfinite(table).all(axis=1))
    batch = max(_BATCH_VALUES // len(sample.values), 256)
    predictor = Predictor(system, model, sample.points, sample.values.std())
    predict = predictor.at if len(valid) > batch else predictor.exactly
    for start in range(0, len(valid), batch):
        rows = table[valid[start : start + batch]]
        points = positions(axes, rows[:, 0], rows[:, 1])
        result[:, valid[start : start + batch]] = predict(points, trend.design(rows[:, 2:]))
    prediction, variance = result.reshape(2, *wanted[0].shape)
    units = {key: values.attrs[key] for key in ("units",) if key in values.attrs}
    dims = wanted[0].dims
    return xr.Dataset(
        {"prediction": (dims, prediction, units), "variance": (dims, variance)},
        coords={name: c for name, c in targets.coords.items() if set(c.dims) <= set(dims)},
        attrs={"covariance": covariance}
        | dict(zip(("sill", "range_km", "nugget"), given.tolist(), strict=True)),
    )


class _Trend:
    """An intercept, and the combinations of covariates that the sites can tell apart."""

    def __init__(self, covariates: np.ndarray) -> None:
        self.centre = covariates.mean(axis=0)
        spread = np.where(np.ptp(covariates, axis=0) > 0, covariates.std(axis=0), np.inf)
        _, sizes, directions = np.linalg.svd(
            (covariates - self.centre) / spread, full_matrices=False
        )
        independent = sizes > 1e-7 * np.sqrt(len(covariates))
        self.basis = directions[independent].T / spread[:, None]
        if independent.sum() < covariates.shape[1]:
            warnings.warn(
                "The covariates are constant or collinear at the sites; the trend leaves out what "
                "the sites cannot tell apart.",
                stacklevel=3,
            )

    def design(self, covariates: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(covariates)), (covariates - self.centre) @ self.basis])


def _merged(sample: Sample) -> Sample:
    """Sites within a metre of each other as one, weighted by precision."""
    count, group = connected_components(cdist(sample.points, sample.points) < SAME_PLACE_KM)
    if count == len(group):
        return sample
    warnings.warn(
        f"{len(group) - count} sites share a position with another and were merged with it.",
        stacklevel=3,
    )
    precision = 1 / np.maximum(sample.error_variance, 1e-150)
    total = np.bincount(group, precision)
    share = precision / total[group]
    first = np.unique(group, return_index=True)[1]
    values = np.bincount(group, share * sample.values)
    return Sample(sample.points[first], values, sample.covariates[first], 1 / total)


def estimated_covariance(points: np.ndarray, values: np.ndarray) -> Covariance:
    """The exponential covariance that ordinary kriging would use."""
    size = len(values)
    sample = Sample(points, values, np.empty((size, 0)), np.zeros(size))
    distances = np.maximum(cdist(points, points), SAME_PLACE_KM * (1 - np.eye(size)))
    unknown, design = np.full(3, np.nan), np.ones((size, 1))
    sill, length, nugget = _estimated(unknown, "exponential", 0, sample, design, distances)
    return Covariance("exponential", (sill,), (length,), nugget)


def _estimated(
    given: np.ndarray,
    family: str,
    smoothness: float,
    sample: Sample,
    design: np.ndarray,
    distances: np.ndarray,
) -> np.ndarray:
    """Fill the NaN among sill, range and nugget."""
    if len(sample.values) < design.shape[1] + 4:
        raise InputError("Too few sites to estimate a covariance. Give sill, range_km and nugget.")
    residuals = sample.values - design @ np.linalg.lstsq(design, sample.values)[0]
    variance = max(residuals.var(), 1e-24 * np.mean(sample.values**2), 1e-100)
    units, free = np.array([variance, distances.max(), variance]), np.isnan(given)

    def filled(logs: np.ndarray) -> np.ndarray:
        parameters = given.copy()
        parameters[free] = units[free] * np.exp(logs)
        return parameters

    def misfit(sill: float, length: float, nugget: float) -> float:
        matrix = Covariance(family, (sill,), (length,), nugget, smoothness).between(distances)
        return deviance(matrix + np.diag(nugget + sample.error_variance), residuals, design)

    starts = [np.log([0.8, length, 0.2])[free] for length in (0.03, 0.1, 0.3, 1.0)]
    bounds = np.log([[1e-6, 1e3], [1e-3, 10], [1e-8, 10]])[free]
    start = min(starts, key=lambda logs: misfit(*filled(logs)))
    best = minimize(lambda logs: misfit(*filled(logs)), start, method="L-BFGS-B", bounds=bounds)
    if free[0] and free[2]:
        flat = minimize(
            lambda log: misfit(0, 1, variance * np.exp(log[0])), [0.0], bounds=[(-18, 3)]
        )
        if flat.fun - best.fun < 2 * np.log(len(residuals)):  # Schwarz's rule, two parameters
            return np.array([0.0, filled(best.x)[1], variance * np.exp(flat.x[0])])
    return filled(best.x)
