"""Kolmogorov–Smirnov and Anderson–Darling tests of a fit.

Their tables hold only for known parameters, so p-values come from refitting simulated samples.
"""

from functools import partial

import numpy as np
import xarray as xr

from evgrid.arrays import Data, as_array
from evgrid.diagnostics.record import Record, check_replicates, for_each_record, probabilities
from evgrid.errors import InputError, suggestion
from evgrid.margins.fit import fit_samples

NAMES = ("ks", "ad", "ks_p", "ad_p", "n_failed")


def goodness_of_fit(
    extremes: Data,
    dim: str,
    distribution: str = "gev",
    *,
    replicates: int = 999,
    seed: int = 0,
) -> xr.Dataset:
    """Test the maximum-likelihood "gev" of maxima, or "gpd" of excesses, along `dim`.

    Where values are tied, the simulated samples are rounded as the data seem to be. Coarse
    rounding makes the tests lenient.

    Returns
    -------
    The statistics `ks` (D) and `ad` (A²), their p-values `ks_p` and `ad_p`, and `n_failed`, the
    refits with no optimum, which are left out. A site without a fit has NaN.
    """
    if distribution not in ("gev", "gpd"):
        remedy = suggestion(distribution, ("gev", "gpd"))
        raise InputError(f"Unknown distribution '{distribution}'. {remedy}")
    check_replicates(replicates)
    extremes = as_array(extremes, dim)
    tests = partial(record_tests, replicates=replicates, seed=seed)
    table = for_each_record(tests, {"row": len(NAMES)}, extremes, dim, distribution == "gev")
    return xr.Dataset({name: table.isel(row=i) for i, name in enumerate(NAMES)})


def record_tests(record: Record, replicates: int, seed: int) -> np.ndarray:
    """In the order of `NAMES`."""
    if not record.is_fitted:
        return np.full(len(NAMES), np.nan)
    observed = _statistics(record.probabilities(np.sort(record.values)))
    samples = _simulated_like(record, replicates, seed)
    refits = fit_samples(samples, record.is_gev).estimates
    fitted = np.isfinite(refits[:, 2])
    simulated = _statistics(probabilities(samples[fitted], refits[fitted], record.is_gev))
    p_values = (1 + np.sum(simulated >= observed[:, None], axis=1)) / (1 + fitted.sum())
    return np.array([*observed, *p_values, replicates - fitted.sum()])


def _statistics(ascending: np.ndarray) -> np.ndarray:
    size = ascending.shape[-1]
    p, middles = ascending.clip(1e-12, 1 - 1e-12), (np.arange(size) + 0.5) / size
    ks = np.abs(p - middles).max(axis=-1) + 0.5 / size
    return np.array([ks, -size - 2 * np.log(p * (1 - p[..., ::-1])) @ middles])


def _simulated_like(record: Record, replicates: int, seed: int) -> np.ndarray:
    samples = record.simulated(replicates, seed)
    distinct, counts = np.unique(record.values, return_counts=True)
    if counts.max() == 1:
        return samples
    # Between tied values, since a record in tenths of an inch may hold a stray finer reading.
    tied = distinct[counts > 1]
    step = np.diff(tied if len(tied) > max(2, len(distinct) / 3) else distinct).min()
    if record.is_gev:
        return distinct[0] + step * np.round((samples - distinct[0]) / step)
    # Rounding moves the threshold: to half a step under the least excess that can be recorded.
    least = distinct[0] - step * max(np.ceil(distinct[0] / step - 1e-6) - 1, 0)
    unrounded = Record(record.values - least + step / 2, False)
    samples = unrounded.simulated(replicates, seed) if unrounded.is_fitted else samples
    return least + step * np.floor(samples / step)
