"""Simulation-based calibration, and coverage and ranking on networks like the Honduran one."""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import kstest
from threadpoolctl import threadpool_limits

from evgrid.models.bayes.model import fit_bayes
from evgrid.study_bayes import Bayes

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from bayesian import calibration_ranks, honduras

RANKS, NETWORKS, RANKINGS = 1000, 200, 30
SHORT = {"chains": 2, "max_draws": 400}


def covered(seed):
    extremes, model, context, (slope, shape, level) = honduras(seed)
    fitted = fit_bayes(extremes, Bayes(**model | SHORT), context)
    found = [fitted.parameters[name] for name in ("log_scale.per_elevation", "shape.mean")]
    inside = [
        each["lower"] < truth < each["upper"]
        for each, truth in zip(found, (slope, shape), strict=True)
    ]
    sites = fitted.at_sites(extremes[0])
    return *inside, (
        (sites.return_level_lower < level) & (sites.return_level_upper > level)
    ).mean().item()


def ranked_first(seed):
    """Whether each criterion prefers model 3 or 4."""
    extremes, model, context, _ = honduras(seed)
    fitted = fit_bayes(extremes, Bayes(**model | SHORT, compare=True), context)
    table = (
        pd.DataFrame(fitted.tables["comparison"]).query("stage == 'sizes'").set_index("candidate")
    )
    table = table[~table.index.str.startswith("study")]
    best = {name: table[name].idxmax() for name in ("held_out_gain", "log_marginal_likelihood")}
    best |= {name: table[name].idxmin() for name in ("dic", "waic")}
    return {name: "elevation" in candidate for name, candidate in best.items()}


if __name__ == "__main__":
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for is_peaks in (False, True):
            ranks = pd.concat(
                pool.map(partial(calibration_ranks, is_peaks, 100), range(0, RANKS, 100))
            )
            least = min(kstest(ranks[name], "uniform").pvalue for name in ranks)
            print(
                f"Ranks, peaks={is_peaks}: least p of {ranks.shape[1]} {least:.3f}",
                flush=True,
            )
        shares = np.mean(list(pool.map(covered, range(NETWORKS))), axis=0)
        print(
            "95% intervals cover: slope {:.1%}, shape {:.1%}, level {:.1%}".format(*shares),
            flush=True,
        )
        print(
            f"Model 3 or 4 first, of {RANKINGS}:",
            pd.DataFrame(pool.map(ranked_first, range(RANKINGS))).sum().to_dict(),
        )
