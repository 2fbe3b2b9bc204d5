"""One site's extremes with their maximum-likelihood fit, and the way from an array to each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import xarray as xr

from evgrid.errors import InputError
from evgrid.margins.distribution import growth, probability_at, variate_at, variate_of
from evgrid.margins.fit import Fits, fit_samples

MAX_REPLICATES = 100_000


@dataclass(frozen=True)
class Record:
    """Maxima, or excesses over `threshold`, in order of time. `rate` counts them a year."""

    values: np.ndarray
    is_gev: bool
    threshold: float = 0.0
    rate: float = 1.0

    @cached_property
    def fit(self) -> Fits:
        return fit_samples(self.values, self.is_gev)

    @property
    def is_fitted(self) -> bool:
        return bool(np.isfinite(self.fit.nll))

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        location, scale, shape = self.fit.estimates
        return location + scale * growth(shape, variate_at(probabilities, self.is_gev))

    def levels(self, variates: np.ndarray) -> np.ndarray:
        """Over the threshold, at yearly variates; NaN where they would lie under it."""
        (location, scale, shape), own = self.fit.estimates, variates + np.log(self.rate)
        return np.where(self.is_gev | (own > 0), location + scale * growth(shape, own), np.nan)

    def probabilities(self, values: np.ndarray) -> np.ndarray:
        return probabilities(values, self.fit.estimates, self.is_gev)

    def simulated(self, replicates: int, seed: int) -> np.ndarray:
        """Sorted samples of this size from the fit. They owe nothing to any other site."""
        location, scale, shape = self.fit.estimates
        return location + scale * growth(
            shape, _variates(replicates, len(self.values), self.is_gev, seed)
        )


def probabilities(values: np.ndarray, estimates: np.ndarray, is_gev: bool) -> np.ndarray:
    location, scale, shape = np.moveaxis(estimates, -1, 0)[..., None]
    return probability_at(variate_of(shape, (values - location) / scale), is_gev)


@lru_cache(4)
def _variates(replicates: int, size: int, is_gev: bool, seed: int) -> np.ndarray:
    uniform = np.random.default_rng(seed).uniform(1e-300, 1, (replicates, size))
    return variate_at(np.sort(uniform), is_gev)


def check_replicates(replicates: int) -> None:
    if not 19 <= replicates <= MAX_REPLICATES:
        raise InputError(f"replicates is {replicates}; give from 19 to {MAX_REPLICATES:,}.")


def for_each_record(
    function: Callable[[Record], np.ndarray],
    sizes: dict[str, int],
    data: xr.DataArray,
    dim: str,
    is_gev: bool,
    threshold: xr.DataArray | float = 0.0,
    rate: xr.DataArray | float = 1.0,
) -> xr.DataArray:
    """`function` returns an array of `sizes`. Dask input stays lazy."""

    def of_row(row: np.ndarray, threshold: float, rate: float) -> np.ndarray:
        return function(Record(row[np.isfinite(row)].astype(float), is_gev, threshold, rate))

    return xr.apply_ufunc(
        of_row,
        data if data.chunks is None else data.chunk({dim: -1}),
        threshold,
        rate,
        input_core_dims=[[dim], [], []],
        output_core_dims=[list(sizes)],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": sizes},
        keep_attrs=False,
    )
