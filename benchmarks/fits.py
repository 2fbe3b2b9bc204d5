"""Fits a second on one core, beside SciPy and R's evd, and how good each optimum is.

Needs Rscript with evd (Debian: r-cran-evd). The samples are simulated.
"""

import time
import timeit
import warnings

import numpy as np
import xarray as xr
from measure import fitted_in_r
from scipy import stats

import evgrid

SITES, R_SITES, SCIPY_SITES, ROUNDS = 200_000, 400, 20, 9
R_SCRIPT = """
library(evd); arguments <- commandArgs(TRUE); x <- as.matrix(read.table(arguments[1]))
fit <- if (arguments[2] == "gev") fgev else function(v) fpot(v, threshold = 0)
one <- function(v) tryCatch({f <- fit(v); c(f$deviance / 2, f$estimate["shape"])},
                            error = function(e) c(Inf, 0))
seconds <- system.time(result <- suppressWarnings(apply(x, 1, one)))[["elapsed"]]
cat(seconds, format(result, digits = 15))
"""


def with_evd(samples, family):
    rate, results = fitted_in_r(R_SCRIPT, samples, family)
    return rate, *results.reshape(-1, 2).T


def with_scipy(samples, family):
    law, fixed = (stats.genextreme, {}) if family == "gev" else (stats.genpareto, {"floc": 0})
    start = time.perf_counter()
    fits = [law.fit(sample, **fixed) for sample in samples]
    rate = len(samples) / (time.perf_counter() - start)
    nll = np.array([law.nnlf(fit, sample) for fit, sample in zip(fits, samples, strict=True)])
    return rate, nll, np.array(fits)[:, 0] * (-1 if family == "gev" else 1)


def compare(family, fit, samples):
    """Each round times all three in turn, since the machine's speed drifts."""
    data = xr.DataArray(samples, dims=("site", "event"))
    ours = fit(data, "event")["nll"].fillna(np.inf).to_numpy()  # this also loads the kernel
    for name, peer, count in (("evd", with_evd, R_SITES), ("SciPy", with_scipy, SCIPY_SITES)):
        rates, ratios, worse, better = [], [], 0, 0
        for first in range(0, ROUNDS * count, count):
            rates.append(SITES / np.median(timeit.repeat(lambda: fit(data, "event"), number=1)))
            peer_rate, nll, shape = peer(samples[first : first + count], family)
            ratios.append(rates[-1] / peer_rate)
            gap = ours[first : first + count] - nll
            worse += np.sum((gap > 1e-6) & (shape > -1))  # under -1 there is no optimum
            better += np.sum(gap < -0.01)
        print(
            f"{family}, {samples.shape[1]} values: {np.median(rates):,.0f} fits/s, "
            f"{np.median(ratios):,.0f} times {name} ({min(ratios):,.0f} to {max(ratios):,.0f}); of "
            f"{ROUNDS * count} optima, worse in {worse} and better by over 0.01 in {better}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    generator = np.random.default_rng(0)
    shapes = generator.uniform(-0.3, 0.4, (SITES, 1))
    maxima = 30 + 10 * np.expm1(shapes * generator.gumbel(size=(SITES, 50))) / shapes
    compare("gev", evgrid.fit_gev, maxima)
    excesses = 10 * np.expm1(shapes * generator.exponential(size=(SITES, 150))) / shapes
    compare("gpd", evgrid.fit_gpd, excesses)
