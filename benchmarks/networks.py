"""Wall time and peak memory of `evgrid run` on each ready study. Set EVGRID_DATA first."""

import tempfile
from pathlib import Path

from measure import run_study

STUDIES = ("spain-peaks", "colorado", "germany", "swiss", "us-northeast")

if __name__ == "__main__":
    for study in STUDIES:
        with tempfile.TemporaryDirectory() as folder:
            seconds, memory = run_study(Path(folder), study)
        print(f"{study}: {seconds:.1f} s, {memory:,.0f} MB", flush=True)
