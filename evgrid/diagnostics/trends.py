"""Mann and Kendall's test for a trend and Pettitt's for a break, at many sites at once."""

import numpy as np
import xarray as xr
from scipy.special import kolmogorov, ndtr

from evgrid.arrays import Data, as_array
from evgrid.errors import InputError
from evgrid.margins.fit import MIN_COUNT

NAMES = ("slope", "trend_p", "break_year", "break_p")
MAX_VALUES = 5000
_OVERSHOOT = 0.5826  # of a random walk over a boundary, in steps (Siegmund's correction)


def trend_tests(maxima: Data, dim: str) -> xr.Dataset:
    """Test the yearly values along `dim`, whose coordinate is years or dates, skipping NaN.

    The values are taken as independent, so give yearly maxima, not a daily or seasonal series.

    Returns
    -------
    `slope` (Sen's, a year) with `trend_p` (Mann–Kendall); `break_year`, the first after the
    likeliest step, with `break_p` (Pettitt); and `trend_q` and `break_q`, the false discovery rates
    over all the sites (Benjamini–Hochberg). A site with under 10 values has NaN.
    """
    maxima = as_array(maxima, dim)
    if maxima.sizes[dim] > MAX_VALUES:
        raise InputError(f"'{dim}' has over {MAX_VALUES:,} values. Give yearly maxima.")
    maxima = maxima.sortby(dim) if dim in maxima.coords else maxima
    times = maxima[dim]
    years = times if times.dtype.kind in "fiu" else times.dt.decimal_year
    table = xr.apply_ufunc(
        series_tests,
        maxima if maxima.chunks is None else maxima.chunk({dim: -1}),
        years,
        input_core_dims=[[dim], [dim]],
        output_core_dims=[["row"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"row": len(NAMES)}},
        keep_attrs=False,
    ).compute()
    tests = xr.Dataset({name: table.isel(row=i) for i, name in enumerate(NAMES)})
    for test in ("trend", "break"):
        tests[f"{test}_q"] = tests[f"{test}_p"].copy(
            data=discovery_rates(tests[f"{test}_p"].values)
        )
    return tests


def series_tests(values: np.ndarray, years: np.ndarray) -> np.ndarray:
    """In the order of `NAMES`."""
    known = np.isfinite(values)
    values, years, size = values[known].astype(float), years[known], int(known.sum())
    if size < MIN_COUNT:
        return np.full(len(NAMES), np.nan)
    rises, spans = values - values[:, None], years - years[:, None].astype(float)
    signs, later = np.sign(rises), spans > 0
    if not signs.any() or not later.any():
        return np.array([0.0, 1.0, np.nan, 1.0])
    ties = np.unique(values, return_counts=True)[1]
    variance = (
        size * (size - 1) * (2 * size + 5) - np.sum(ties * (ties - 1) * (2 * ties + 5))
    ) / 18
    trend_p = 2 * ndtr(-max(abs(signs[later].sum()) - 1, 0) / np.sqrt(variance))
    centred_ranks = signs.sum(axis=0)
    bridge = np.abs(np.cumsum(centred_ranks)[:-1]) / (centred_ranks.std(ddof=1) * np.sqrt(size))
    break_p = kolmogorov(bridge.max() + _OVERSHOOT / np.sqrt(size))
    slope = np.median(rises[later] / spans[later])
    return np.array([slope, trend_p, np.floor(years[bridge.argmax() + 1]), break_p])


def discovery_rates(p_values: np.ndarray) -> np.ndarray:
    """The least false discovery rate at which each test is a discovery. NaN is no test."""
    flat, rates = p_values.ravel(), np.full(p_values.size, np.nan)
    order = np.argsort(flat)[: np.isfinite(flat).sum()]
    scaled = flat[order] * len(order) / np.arange(1, len(order) + 1)
    rates[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return rates.reshape(p_values.shape)
