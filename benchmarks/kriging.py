"""Ordinary kriging with variance, 500 simulated stations to 300 × 300, beside PyKrige's C backend.

Each runs in a process of its own on one thread, so that peak memory is its own.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

X, Y, VALUES = np.random.default_rng(0).uniform(0, 300, (3, 500))
AXIS = np.arange(300) + 0.5


def with_evgrid():
    import xarray as xr

    from evgrid import krige

    values = xr.DataArray(VALUES, {"x": ("site", X), "y": ("site", Y)}, "site")
    targets = xr.Dataset(coords={"x": AXIS, "y": AXIS})
    start = time.perf_counter()
    result = krige(values, targets, sill=20, range_km=30, nugget=1).transpose("y", "x")
    return time.perf_counter() - start, [result["prediction"], result["variance"]]


def with_pykrige():
    from pykrige import OrdinaryKriging

    start = time.perf_counter()
    parameters = {"psill": 20.0, "range": 90.0, "nugget": 1.0}  # its range is three of ours
    result = OrdinaryKriging(X, Y, VALUES, "exponential", parameters).execute(
        "grid", AXIS, AXIS, backend="C"
    )
    return time.perf_counter() - start, result


if __name__ == "__main__" and len(sys.argv) > 1:
    runs = [{"evgrid": with_evgrid, "PyKrige": with_pykrige}[sys.argv[1]]() for _ in range(4)]
    seconds, layers = np.median([run[0] for run in runs[1:]]), runs[0][1]  # the first loads code
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    np.savez(sys.argv[2], seconds=seconds, megabytes=megabytes, layers=np.array(layers))
elif __name__ == "__main__":
    runs = []
    with tempfile.TemporaryDirectory() as folder:
        for name in ("evgrid", "PyKrige"):
            path, single = Path(folder, f"{name}.npz"), os.environ | {"OPENBLAS_NUM_THREADS": "1"}
            subprocess.run([sys.executable, __file__, name, path], check=True, env=single)
            runs.append(dict(np.load(path)))
            print(f"{name}: {runs[-1]['seconds']:.2f} s, {runs[-1]['megabytes']:.0f} MB")
    difference = np.abs(runs[0]["layers"] - runs[1]["layers"]).max()
    ratio = runs[1]["seconds"] / runs[0]["seconds"]
    print(f"{ratio:.1f} times as fast; largest difference {difference:.0e}")
