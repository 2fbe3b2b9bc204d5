"""The whole Spain job, beside a plain script that gives no bounds. Set EVGRID_DATA first."""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import measured, run_study

ROUNDS = 5
PLAIN = (sys.executable, Path(__file__).with_name("plain_spain.py"))

if __name__ == "__main__":
    data, rounds = Path(os.environ["EVGRID_DATA"], "spain"), []
    for _ in range(ROUNDS + 1):
        with tempfile.TemporaryDirectory() as folder:
            rounds.append([run_study(Path(folder), "spain"), measured(*PLAIN, data, folder)])
    timed = np.array(rounds[1:])  # the first compiles
    for name, (seconds, memory) in zip(("evgrid", "plain"), np.median(timed, axis=0), strict=True):
        print(f"{name}: {seconds:.1f} s, {memory:,.0f} MB")
    shares = timed[:, 0, 0] / timed[:, 1, 0]
    print(f"{np.median(shares):.2f} of its time ({shares.min():.2f} to {shares.max():.2f})")
