"""The joint models' speed: logistic fits beside R's evd, a grid, and a CrEnC posterior.

Needs Rscript with evd (Debian: r-cran-evd). The samples are simulated.
"""

import json
import tempfile
import timeit
from pathlib import Path

import numpy as np
import pandas as pd
from measure import fitted_in_r, run_study
from pairs import cube_study, level, logistic

from evgrid.dependence.copulas.crenc import Crenc
from evgrid.dependence.copulas.families import GUMBEL
from evgrid.dependence.copulas.fitting import fit_copula, paired_sample, starts
from evgrid.margins.fit import fit_samples
from evgrid.models.bivariate.uncertainty import curvature

SITES, R_SITES, PAIRS, ROUNDS = 5000, 100, 81, 7
R_SCRIPT = """
library(evd); x <- as.matrix(read.table(commandArgs(TRUE)[1]))
one <- function(v) tryCatch(fbvevd(matrix(v, ncol = 2))$deviance, error = function(e) Inf)
seconds <- system.time(result <- suppressWarnings(apply(x, 1, one)))[["elapsed"]]
cat(seconds, format(result, digits = 15))
"""


def deviances(samples):
    """Of margins and copula together, with the Hessian, as `fbvevd` finds them."""
    found, paired = [], np.ones(PAIRS, bool)
    for values, margins in zip(samples, fit_samples(samples, True).estimates, strict=True):
        sample = paired_sample((values - margins[:, :1]) / margins[:, 1:2], paired, margins[:, 2])
        peak = fit_copula(GUMBEL, sample, starts(GUMBEL, 0.3), margins[:, 2])
        curvature(peak, sample, margins[:, 2])
        found.append(2 * PAIRS * np.log(margins[:, 1]).sum() - 2 * peak.log_likelihood)
    return np.array(found)


def logistic_fits():
    """Each round times both in turn, since the machine's speed drifts."""
    sizes = logistic(1.6, (SITES, PAIRS), np.random.default_rng(0))
    samples = np.stack([level(sizes[i], i) for i in (0, 1)], axis=1)
    ours, rates, worse = deviances(samples), [], 0  # this also loads the kernels
    for chosen in np.arange(ROUNDS * R_SITES).reshape(ROUNDS, -1):
        seconds = timeit.timeit(lambda: deviances(samples), number=1)
        peer, theirs = fitted_in_r(R_SCRIPT, samples[chosen])
        rates.append((SITES / seconds, peer))
        worse += np.sum(~(ours[chosen] - theirs < 1e-5))
    (rate, peer), ratios = np.median(rates, axis=0), np.divide(*np.transpose(rates))
    print(
        f"logistic, {PAIRS} pairs: {rate:,.0f} fits/s, evd {peer:.1f}: {np.median(ratios):.0f} "
        f"times ({ratios.min():.0f} to {ratios.max():.0f}); evgrid's optimum is worse in {worse} "
        f"of {ROUNDS * R_SITES}"
    )
    return peer


def grid(folder, peer):
    rng = np.random.default_rng(1)
    storms = {"kind": "storms", "threshold": {"quantile": 0.97}, "separation": "0d"}
    for label, steps, freq, events in (
        ("50 maxima", 50, "YS", None),
        ("storms", 3652, "D", storms),
    ):
        values = np.empty((2, steps, 100, 100), "f")
        for row, theta in enumerate(np.linspace(1.1, 2.5, 100)):
            sizes = logistic(theta, (steps, 100), rng)
            values[:, :, row] = level(sizes[0], 0), level(sizes[1], 1)
        study = cube_study(folder / "in.zarr", values, freq) | {"events": events}
        seconds, megabytes = run_study(folder, study | {"return_periods": None})
        print(
            f"10,000 cells of {label}, six families: {seconds:.0f} s, {megabytes:,.0f} MB; evd's "
            f"logistic fits alone would take {10_000 / peer / seconds:.0f} times as long"
        )


def crenc(folder):
    for moment, weight, name in ((5, 1.88, "footrule"), (6, 3.5, "Kendall's")):
        above = Crenc(weight * np.eye(7)[[moment]]).draw(0, 180, np.random.default_rng(2))
        rain = np.zeros((3600, 2))
        rain[::20] = 20 * np.exp(0.83 * (1 - above.T**0.24) / 0.24)
        days = pd.date_range("1990-01-01", periods=len(rain), name="date")
        pd.DataFrame(rain, days, ["A", "B"]).to_csv(folder / "rain.csv")
        study = {
            "observations": {"path": "rain.csv", "units": "mm"},
            "events": {"kind": "storms", "threshold": 20},
            "model": {"kind": "poisson-copula", "pair": ["A", "B"], "copula": "crenc"},
        }
        seconds, _ = min(run_study(folder, study) for _ in range(2))  # the first may compile
        summary = json.loads((folder / "out/summary.json").read_text())
        chosen = [key for key in summary["parameters"] if key.startswith("alpha")]
        print(
            f"CrEnC, 180 events of {name} moment: {seconds:.0f} s, chose {chosen}, R̂ "
            f"{summary['scores']['max_rhat']:.3f}, ESS {summary['scores']['min_ess']:.0f}"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        grid(Path(name), logistic_fits())
        crenc(Path(name))
