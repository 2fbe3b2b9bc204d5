"""Effective draws per CPU second on SpatialExtremes' Swiss problem, on one core.

SpatialExtremes cannot be installed here, so its rate is scaled from a machine on which both it and
`evd::fgev` were timed. Needs Rscript with evd, and the reference folder under EVGRID_SHARED.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
from fits import with_evd
from scipy.stats import genextreme
from threadpoolctl import threadpool_limits

from evgrid.models.bayes.model import prepared
from evgrid.models.bayes.posterior import Draws, quantities
from evgrid.models.bayes.warmup import find_guide, start_chain
from evgrid.models.mixing import mixing

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from bayesian import swiss

LATENT_ESS_A_SECOND, EVD_FITS_A_SECOND = 4.9, 270
CHAINS, DRAWS, ROUNDS = 4, 2500, 5


def timed(problem, seed, draws):
    """Everything from the extremes on, warm-up included; and the least ESS of any quantity."""
    began = time.process_time()
    model = prepared(*problem)[0]
    guide, pilot = find_guide(model.problem, seed)
    chains = [start_chain(i, model.problem, guide, pilot, seed) for i in range(CHAINS)]
    found = Draws.of(np.array([chain.run(model.problem, guide, draws) for chain in chains]), model)
    seconds = time.process_time() - began
    named = np.stack([each.draws for each in quantities(found, model).values()], axis=-1)
    return seconds, min(mixing(named)[1].min(), mixing(found.values)[1].min())


if __name__ == "__main__":
    threadpool_limits(1)
    problem = swiss(Path(os.environ.get("EVGRID_SHARED", "../shared")) / "reference", "log")
    timed(problem, 0, 50)
    samples, rows = genextreme.rvs(-0.1, 30, 10, (600, 50), random_state=0), []
    for seed in range(ROUNDS):
        evd_rate, (seconds, ess) = with_evd(samples, "gev")[0], timed(problem, seed, DRAWS)
        theirs = LATENT_ESS_A_SECOND * evd_rate / EVD_FITS_A_SECOND
        rows.append((evd_rate, theirs, ess / seconds, ess / seconds / theirs))
    for label, column in zip(
        ("evd fits", "their ESS", "our ESS", "ratio"), np.transpose(rows), strict=True
    ):
        print(f"{label}: {np.median(column):.1f} ({column.min():.1f} to {column.max():.1f})")
