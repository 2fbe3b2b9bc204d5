"""Fit the GEV or the GPD at every site of an array."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from evgrid.arrays import Data, as_array, blocks_per_year
from evgrid.errors import InputError, suggestion
from evgrid.margins import lmoments, newton, quick
from evgrid.status import flag_attributes

SHAPE_CONVENTION = "shape > 0 is a heavy tail"
METHODS = ("mle", "penalized", "lmoments")
PENALTY_SD = 0.2
MIN_COUNT = 10
RENAMED = "_label"  # ends a dimension that has the name of one of a fit's variables
_NAMES = ("location", "scale", "shape", "covariance", "nll", "n", "status")
_RATE = "blocks_per_year"


class Fits(NamedTuple):
    """Location, scale and shape over the last axis. The GPD's location is 0."""

    estimates: np.ndarray
    covariances: np.ndarray
    nll: np.ndarray
    counts: np.ndarray
    statuses: np.ndarray


class Hazards(NamedTuple):
    """Terms Σ weight · −log F(level) to add to each site's negative log-likelihood of the GEV.

    A value that is known only to lie under a level has the weight 1 there, and no density. The
    maximum of a share s of a year has its density, and the weight s − 1. Both arrays are over
    (site, term), with weights of 0 as padding. A level must lie within the site's values.
    """

    levels: np.ndarray
    weights: np.ndarray

    @classmethod
    def none(cls, sites: int) -> "Hazards":
        return cls(np.empty((sites, 0)), np.empty((sites, 0)))


def fit_samples(
    samples: np.ndarray,
    is_gev: bool,
    method: str = "mle",
    shape: float | None = None,
    min_count: int = MIN_COUNT,
    hazards: Hazards | None = None,
) -> Fits:
    """Fit along the last axis. `shape` is held fixed, or is the centre of the penalty."""
    sites = samples.shape[:-1]
    size = int(np.prod(sites))
    rows = np.require(samples.reshape(size, samples.shape[-1]), np.float64, ["C", "W"])
    if not is_gev and np.fmin.reduce(rows, axis=None, initial=0.0) < 0:
        raise InputError("An excess is negative. Pass value − threshold, for values above it only.")
    fits = Fits(
        np.empty((size, 3)),
        np.empty((size, 3, 3)),
        np.empty(size),
        np.zeros(size, np.int32),
        np.full(size, newton.UNFITTED, np.uint8),
    )
    if method == "lmoments":
        fits.estimates[:] = fits.covariances[:] = fits.nll[:] = np.nan
        ascending = np.sort(np.where(np.isfinite(rows), rows, np.nan), axis=1)
        fixed = np.nan if shape is None else float(shape)
        lmoments.fit_sorted_rows(ascending, is_gev, fixed, min_count, *fits[:2], *fits[3:])
    else:
        precision = PENALTY_SD**-2 if method == "penalized" else 0.0 if shape is None else np.inf
        given = (is_gev, (float(shape or 0.0), precision), min_count)
        if precision < np.inf:
            quick.fit_ordinary_rows(rows, *given, *fits)
        hazards = hazards or Hazards.none(size)
        fits.statuses[hazards.weights.any(axis=1)] = newton.UNFITTED  # `quick` knows no hazards
        newton.fit_rows(rows, *map(np.ascontiguousarray, hazards), *given, *fits)
    return Fits(*(array.reshape(sites + array.shape[1:]) for array in fits))


def fit_gev(
    maxima: Data,
    dim: str,
    *,
    method: str = "mle",
    shape: float | None = None,
    min_count: int = MIN_COUNT,
) -> xr.Dataset:
    """Fit F(x) = exp(−[1 + ξ(x − μ)/σ]^(−1/ξ)) along `dim`, skipping NaN.

    Shape ξ > 0 is a heavy tail; SciPy's `genextreme` has c = −ξ. Dask input stays lazy.

    Parameters
    ----------
    method
        "mle", plain maximum likelihood; "penalized", with a normal penalty of standard deviation
        0.2 on the shape; or "lmoments".
    shape
        Holds the shape fixed, so 0 fits the Gumbel. With "penalized" it is the penalty's centre.
    min_count
        Sites with fewer values are not fitted.

    Returns
    -------
    `location`, `scale`, `shape`, `covariance` (observed information; jackknife for L-moments),
    `nll` (NaN for L-moments), `n` and `status`. A site that fails has NaN and a non-zero status.
    A dimension that has one of these names, such as `location`, is `location_label` here.
    """
    return _fit(maxima, dim, True, method, shape, min_count)


def fit_gpd(
    excesses: Data,
    dim: str,
    *,
    method: str = "mle",
    shape: float | None = None,
    min_count: int = MIN_COUNT,
) -> xr.Dataset:
    """Fit F(x) = 1 − (1 + ξx/σ)^(−1/ξ) to excesses over a known threshold.

    Arguments and results are those of `fit_gev`, without `location`.
    """
    return _fit(excesses, dim, False, method, shape, min_count)


def _fit(
    given: Data, dim: str, is_gev: bool, method: str, shape: float | None, min_count: int
) -> xr.Dataset:
    data = as_array(given, dim)
    if is_gev and not np.array_equal(rate := blocks_per_year(data, dim), data.coords.get(_RATE, 1)):
        data = data.assign_coords({_RATE: rate})
    clashing = ({*data.dims, *data.coords} - {dim}) & {*_NAMES[not is_gev :]}
    data = data.rename({name: f"{name}{RENAMED}" for name in clashing})
    if method not in METHODS:
        raise InputError(f"Unknown method '{method}'. {suggestion(method, METHODS)}")
    if shape is not None and not -1 < shape < 1:
        raise InputError(f"shape is {shape}; give a value between -1 and 1.")
    if min_count < 4:
        raise InputError(f"min_count is {min_count}; a fit needs at least 4 values.")
    estimates, covariance, nll, count, status = xr.apply_ufunc(
        fit_samples,
        data if data.chunks is None else data.chunk({dim: -1}),
        kwargs={"is_gev": is_gev, "method": method, "shape": shape, "min_count": min_count},
        input_core_dims=[[dim]],
        output_core_dims=[["parameter"], ["parameter", "parameter_2"], [], [], []],
        dask="parallelized",
        output_dtypes=[float, float, float, np.int32, np.uint8],
        dask_gufunc_kwargs={"output_sizes": {"parameter": 3, "parameter_2": 3}},
        keep_attrs=False,
    )
    first = 0 if is_gev else 1
    names = ["location", "scale", "shape"]
    fit = xr.Dataset({names[i]: estimates.isel(parameter=i) for i in range(first, 3)})
    fit["covariance"] = covariance[..., first:, first:]
    fit = fit.assign(nll=nll, n=count, status=status.assign_attrs(flag_attributes()))
    for name in names[first:2]:
        fit[name].attrs = {key: data.attrs[key] for key in ("units",) if key in data.attrs}
    fit["shape"].attrs = {"units": "1", "comment": SHAPE_CONVENTION}
    fit.attrs = {
        "distribution": "gev" if is_gev else "gpd",
        "method": method,
        "shape_convention": SHAPE_CONVENTION,
    }
    return fit.assign_coords(parameter=names[first:], parameter_2=names[first:])
