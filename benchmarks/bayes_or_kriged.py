"""`bayes` beside `kriged` on real networks: the time of a run, and scores at stations left out.

Set EVGRID_DATA first.
"""

import tempfile
from pathlib import Path
from unittest.mock import patch

from measure import run_study

import evgrid
from evgrid.study_files import load_study
from evgrid.validation import command


def cell(row, name, form):
    return "{} ({} to {})".format(
        *(format(row[name + end], form) for end in ("", "_lower", "_upper"))
    )


NETWORKS = ("spain", "colorado", "germany", "swiss")
SHORT = {"kind": "bayes", "chains": 2, "max_draws": 500}  # enough for a predictive level


def stations_only(*arguments, designs=command._designs):
    return {"stations": designs(*arguments)["stations"]}


if __name__ == "__main__":
    for network in NETWORKS:
        study = load_study(network).model_dump(exclude_none=True)
        study["grid"]["resolution"] = 0.02
        with (
            tempfile.TemporaryDirectory() as folder,
            patch.object(command, "_designs", stations_only),
        ):
            seconds = [
                run_study(Path(folder), study | {"model": {"kind": kind}})[0]
                for kind in ("kriged", "bayes")
            ]
            scores = evgrid.validate(study | {"model": SHORT}, folder).set_index(
                ["return_period", "method"]
            )
        cells = [f"`{network}`", "{:.0f} s, {:.0f} s".format(*seconds)]
        cells.append(
            ", ".join(f"{scores.exceedance[50, name]:.2f}" for name in ("kind: kriged", "study"))
        )
        cells += [cell(scores.loc[period, "kind: kriged"], "gain", "+.1%") for period in (10, 50)]
        print("|", " | ".join(cells), "|", flush=True)
