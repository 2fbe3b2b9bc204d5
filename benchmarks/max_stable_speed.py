"""The Swiss max-stable fits on one core, and whole runs and simulations of us-northeast on two.

SpatialExtremes cannot be installed here, so its times are scaled from a machine on which both it
and `evd::fgev` were timed. Needs Rscript with evd, EVGRID_DATA, and the reference folder under
EVGRID_SHARED.
"""

import json
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from fits import with_evd
from measure import measured, run_study
from scipy.stats import genextreme
from threadpoolctl import threadpool_limits

from evgrid.dependence.forms import Form
from evgrid.models.max_stable.jackknife import with_margins_errors

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from dependent import XY, fitted, ranked, sample_of, swiss

EVD_FITS_A_SECOND, ROUNDS = 270, 7
THEIR_SECONDS = {"unit_frechet": 0.61, "trend_surfaces": 5.6}
REFERENCE = Path(os.environ.get("EVGRID_SHARED", "../shared")) / "reference"


def timed(margins, maxima, positions, jackknife):
    """From the maxima to the estimates, their errors and the CLIC."""
    began, trend = time.process_time(), XY if margins == "trend_surfaces" else None
    sample = sample_of(maxima if trend else ranked(maxima), positions)
    fit = fitted(Form("schlather", "powered-exponential"), sample, trend)
    fit = with_margins_errors(fit, sample, True) if jackknife else fit
    return time.process_time() - began, -2 * fit.log_likelihood


def swiss_fits():
    maxima, positions, _ = swiss(REFERENCE)
    optima = json.loads((REFERENCE / "maxstable_swiss.json").read_text())
    samples = genextreme.rvs(-0.1, 30, 10, (600, 50), random_state=0)
    for case in (("unit_frechet", False), ("unit_frechet", True), ("trend_surfaces", False)):
        margins, rows = case[0], []
        deviance = timed(margins, maxima, positions, case[1])[1]
        for _ in range(ROUNDS):
            theirs = THEIR_SECONDS[margins] * EVD_FITS_A_SECOND / with_evd(samples, "gev")[0]
            ours = np.median([timed(margins, maxima, positions, case[1])[0] for _ in range(5)])
            rows.append((ours, theirs / ours))
        seconds, ratios = np.transpose(rows)
        print(
            f"{margins}{', with the jackknife' * case[1]}: {np.median(seconds):.3f} s, "
            f"{np.median(ratios):.1f} times ({ratios.min():.1f} to {ratios.max():.1f}); deviance "
            f"{deviance - optima[margins]['schlather_powexp']['deviance']:+.3f} from the optimum",
            flush=True,
        )


def northeast(folder):
    boundary = Path(os.environ["EVGRID_DATA"]) / "us-northeast/boundary.geojson"
    for model in ({"family": "brown-resnick"}, {"family": "brown-resnick", "trend": {}}, {}):
        study = {
            "observations": {"dataset": "us-northeast"},
            "model": {"kind": "max-stable"} | model,
        }
        print("{}: {:.0f} s, {:,.0f} MB".format(model, *run_study(folder, study)), flush=True)
    simulation = ("simulate", folder / "out", "-o", folder / "s.zarr", "--overwrite")
    for command in (
        ("together", folder / "out", "--polygon", boundary),
        (*simulation, "--count", 1000),
        (*simulation, "--grid"),
        (*simulation, "--resolution", 0.065),
    ):
        seconds, memory = measured(sys.executable, "-m", "evgrid", *command)
        print(f"{command[0]} {command[-2:]}: {seconds:.0f} s, {memory:,.0f} MB", flush=True)


if __name__ == "__main__":
    threadpool_limits(1)
    swiss_fits()
    with tempfile.TemporaryDirectory() as name:
        northeast(Path(name))
