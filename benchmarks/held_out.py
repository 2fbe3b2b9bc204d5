"""Score the defaults on real networks, at stations and in years that are left out together.

It is the `stations` design of `evgrid validate --hold-out-years`. The networks that come with an
elevation raster are scored with it and without it. Set EVGRID_DATA first.

    python benchmarks/held_out.py [NETWORK ...]
"""

import sys
import tempfile
from unittest.mock import patch

from real_data import maxima_study

import evgrid
from evgrid.validation import command

NETWORKS = ("spain", "colorado", "germany", "swiss", "us-northeast")
WITHOUT_RASTER = ("canada-idf", "australia")
BASELINES = ("inverse distance", "plain kriging", "regional L-moments")


def studies(network):
    if network in WITHOUT_RASTER:
        return {"no": maxima_study(network)}
    source = {"observations": {"dataset": network}}
    return {"yes": source, "no": source | {"grid": {"covariates": {}}}}


def scores_of(study):
    # The other candidates and designs would take most of the time, and are not printed.
    designs = command.designs_of
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(command, "variations", lambda _: []),
        patch.object(command, "designs_of", lambda *a: {"stations": designs(*a)["stations"]}),
    ):
        scores = evgrid.validate(study, folder, hold_out_years=True)
    return scores.set_index(["method", "return_period"])


if __name__ == "__main__":
    print("| Network | Raster | Exceeded at 10, 50, 100 years | Gains on each baseline, likewise |")
    for network in sys.argv[1:] or NETWORKS + WITHOUT_RASTER:
        for raster, study in studies(network).items():
            scores = scores_of(study)
            cells = [", ".join(f"{ratio:.2f}" for ratio in scores.loc["study"].exceedance[1:])]
            for method in BASELINES:
                rows = scores.loc[method].iloc[1:].itertuples()
                gains = (f"{100 * row.gain:+.1f}{'*' * (row.gain_lower > 0)}" for row in rows)
                cells.append(", ".join(gains))
            print(f"| `{network}` | {raster} | {' | '.join(cells)} |", flush=True)
