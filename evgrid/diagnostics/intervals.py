"""Confidence intervals of one site's return levels, in the three classical ways."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr
from scipy.optimize import brentq
from scipy.special import ndtri

from evgrid.arrays import Data, as_array, blocks_per_year
from evgrid.diagnostics.profile import profile
from evgrid.diagnostics.record import Record, check_replicates, for_each_record
from evgrid.errors import InputError, suggestion
from evgrid.margins.distribution import growth
from evgrid.margins.fit import fit_samples
from evgrid.margins.levels import CONVENTIONS, LevelRequest
from evgrid.margins.likelihood import LANES
from evgrid.margins.newton import SHAPE_RANGE
from evgrid.status import Status, flag_attributes

METHODS = ("delta", "profile", "bootstrap")
_MOST_FAILED = 0.1
_DOUBLINGS = 40


def level_intervals(
    extremes: Data,
    dim: str,
    periods: Sequence[float],
    *,
    method: str = "profile",
    threshold: xr.DataArray | float | None = None,
    rate: xr.DataArray | float | None = None,
    interval: float = 0.9,
    convention: str = "annual",
    replicates: int = 999,
    seed: int = 0,
) -> xr.Dataset:
    """Maximum-likelihood levels of the maxima along `dim` or, given `threshold`, of the excesses.

    `threshold`, `rate`, `interval` and `convention` are those of `return_levels`.

    Parameters
    ----------
    method
        "profile", the levels that the likelihood ratio allows, with the rate held fixed; a bound
        that the data do not set is infinite. "delta", symmetric, and too low for long periods.
        "bootstrap", percentiles of refits to samples drawn from the fit.

    Returns
    -------
    `return_level`, `return_level_lower`, `_upper` and `status`, over `return_period`. The
    bootstrap adds `n_failed`, its refits with no optimum; above a tenth the bounds are NaN.
    """
    if method not in METHODS:
        raise InputError(f"Unknown method '{method}'. {suggestion(method, METHODS)}")
    check_replicates(replicates)
    extremes = as_array(extremes, dim)
    request = LevelRequest(tuple(np.atleast_1d(periods).tolist()), interval, convention)
    table = for_each_record(
        partial(record_intervals, request=request, method=method, replicates=replicates, seed=seed),
        {"row": 5, "return_period": len(request.periods)},
        extremes,
        dim,
        threshold is None,
        *threshold_and_rate(extremes, dim, threshold, rate),
    )
    units = {key: extremes.attrs[key] for key in ("units",) if key in extremes.attrs}
    names = ("return_level", "return_level_lower", "return_level_upper")
    result = xr.Dataset(
        {name: table.isel(row=i).assign_attrs(units) for i, name in enumerate(names)},
        {"return_period": ("return_period", list(request.periods), {"units": "year"})},
        {"method": method, "convention": CONVENTIONS[convention], "interval": interval},
    )
    result["status"] = table.isel(row=3).astype(np.uint8).assign_attrs(flag_attributes())
    if method == "bootstrap":
        result["n_failed"] = table.isel(row=4, return_period=0).astype(int)
    return result


def threshold_and_rate(
    extremes: xr.DataArray,
    dim: str,
    threshold: xr.DataArray | float | None,
    rate: xr.DataArray | float | None,
) -> tuple[xr.DataArray | float, xr.DataArray | float]:
    if threshold is not None and rate is None:
        raise InputError("Levels of excesses need rate= (peaks a year) as well as threshold=.")
    return (
        0.0 if threshold is None else threshold,
        blocks_per_year(extremes, dim) if rate is None else rate,
    )


def record_intervals(
    record: Record, request: LevelRequest, method: str, replicates: int = 999, seed: int = 0
) -> np.ndarray:
    """Rows, over the periods: the level, its two bounds, the status, and the failed refits."""
    table = np.full((5, len(request.periods)), np.nan)
    table[3], table[4] = record.fit.statuses, 0
    if not record.is_fitted:
        return table
    levels, z = record.levels(request.variates), ndtri(0.5 + request.interval / 2)
    defined = np.isfinite(levels)
    table[3, ~defined] = Status.PERIOD_TOO_SHORT
    levels, variates = levels[defined], request.variates[defined] + np.log(record.rate)
    if method == "bootstrap":
        bounds, table[4] = _bootstrap(record, variates, request.interval, replicates, seed)
    elif method == "delta":
        bounds = levels + np.array([[-z], [z]]) * _standard_errors(record, variates)
    else:
        ends = [[_profile_bound(record, variate, way) for variate in variates] for way in (-z, z)]
        bounds = np.reshape(ends, (2, -1))
    table[:3, defined] = record.threshold + np.vstack([levels, bounds])
    return table


def _standard_errors(record: Record, variates: np.ndarray) -> np.ndarray:
    _, scale, shape = record.fit.estimates
    by_shape = scale * (growth(shape + 1e-5, variates) - growth(shape - 1e-5, variates)) / 2e-5
    gradient = np.array([np.ones_like(variates), growth(shape, variates), by_shape])
    variance = np.einsum("ap,ab,bp->p", gradient, record.fit.covariances, gradient)
    of_rate = 0 if record.is_gev else (scale * np.exp(shape * variates)) ** 2 / len(record.values)
    return np.sqrt(variance + of_rate)


def _bootstrap(
    record: Record, variates: np.ndarray, interval: float, replicates: int, seed: int
) -> tuple[np.ndarray, int]:
    refits = fit_samples(record.simulated(replicates, seed), record.is_gev).estimates
    location, scale, shape = refits[np.isfinite(refits[:, 2])].T[..., None]
    if (failed := replicates - len(shape)) > _MOST_FAILED * replicates:
        return np.full((2, len(variates)), np.nan), failed
    if not record.is_gev:
        counts = np.random.default_rng([seed, 1]).poisson(len(record.values), shape.shape)
        variates = variates + np.log(np.maximum(counts, 1) / len(record.values))
    levels = location + scale * growth(shape, variates)
    return np.quantile(levels, 0.5 + np.array([-0.5, 0.5]) * interval, axis=0), failed


def _profile_bound(record: Record, variate: float, z: float) -> float:
    """Where the profile has risen by z²/2, on the side of `z`."""
    (location, scale, shape), count = record.fit.estimates, len(record.values)
    values = np.pad((record.values - location) / scale, (0, LANES), "edge")
    allowed = float(record.fit.nll) - count * np.log(scale) + z * z / 2
    centre = float(growth(shape, variate))
    error = float(_standard_errors(record, np.array(variate)[None])[0]) / scale

    def level_at(steps: float) -> float:
        """An excess stays positive."""
        if record.is_gev or z > 0:
            return centre + steps * z * error
        return centre * np.exp(max(steps * z * error / centre, -50))

    def surplus(steps: float) -> float:
        return min(profile(values, count, record.is_gev, level_at(steps), variate)[0] - allowed, 50)

    inside = 0.0
    for outside in 0.25 * 2.0 ** np.arange(_DOUBLINGS):
        if surplus(outside) > 0:
            if surplus(inside) > 0:  # the search over shapes missed the fit itself
                return np.nan
            level = level_at(brentq(surplus, inside, outside, xtol=1e-6))
            if profile(values, count, record.is_gev, level, variate)[1] < SHAPE_RANGE[1] - 1e-3:
                return location + scale * level
            break
        inside = outside
    return np.copysign(np.inf, z)
