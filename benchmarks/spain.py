"""The whole Spain job, beside a plain script that gives no bounds. Set EVGRID_DATA first.

Given the folder of another checkout, it times that one's run beside this one's instead.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import measured, run_study

ROUNDS = 5
OTHER = sys.argv[1:] and (
    "env",
    "-C",
    sys.argv[1],
    sys.executable,
    "-m",
    "evgrid",
    "run",
    "spain",
    "-o",
)
PLAIN = (sys.executable, Path(__file__).with_name("plain_spain.py"))

if __name__ == "__main__":
    data, rounds = Path(os.environ["EVGRID_DATA"], "spain"), []
    for _ in range(ROUNDS * (3 if OTHER else 1) + 1):
        with tempfile.TemporaryDirectory() as folder:
            peer = (*OTHER, Path(folder, "other")) if OTHER else (*PLAIN, data, folder)
            rounds.append([run_study(Path(folder), "spain"), measured(*peer)])
    timed = np.array(rounds[1:])  # the first compiles
    for name, (seconds, memory) in zip(("evgrid", "peer"), np.median(timed, axis=0), strict=True):
        print(f"{name}: {seconds:.1f} s, {memory:,.0f} MB")
    shares = timed[:, 0, 0] / timed[:, 1, 0]
    print(f"{np.median(shares):.2f} of its time ({shares.min():.2f} to {shares.max():.2f})")
