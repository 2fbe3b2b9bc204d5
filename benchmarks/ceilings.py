"""How near the kernels come to what one core can do: its rate in a large matrix product.

Also how soon the command answers.
"""

import subprocess
import sys
import timeit

import numpy as np
from kriging import AXIS, VALUES, with_evgrid
from threadpoolctl import threadpool_limits

from evgrid.margins.fit import fit_samples

ROUNDS, SIDE, SITES, LENGTH = 9, 1500, 100_000, 50
# Counted in `margins/batch.py`, with a fused multiply-add as two. An ordinary GEV sample needs four
# passes on average, and its likelihood in double precision, which costs twice as much.
FIT_OPERATIONS = LENGTH * (4 * 115 + 2 * 55)
# The variance is a triangular product for each target.
KRIGING_OPERATIONS = len(AXIS) ** 2 * len(VALUES) ** 2


def rate(operations, work):
    return operations / min(timeit.repeat(work, number=1, repeat=3))


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    square = generator.random((SIDE, SIDE), np.float32)
    shapes = generator.uniform(-0.3, 0.4, (SITES, 1))
    maxima = np.expm1(shapes * generator.gumbel(size=(SITES, LENGTH))) / shapes
    with threadpool_limits(1):
        rates = [
            (
                rate(2 * SIDE**3, lambda: square @ square),
                rate(SITES * FIT_OPERATIONS, lambda: fit_samples(maxima, True)),
                rate(KRIGING_OPERATIONS, with_evgrid),
            )
            for _ in range(ROUNDS)
        ]
    ceiling = np.array(rates)[:, 0]
    for name, own in zip(
        ("matrix product", "GEV fits", "kriging"), np.transpose(rates), strict=True
    ):
        print(f"{name}: {np.median(own) / 1e9:.0f} GFLOP/s, {np.median(own / ceiling):.0%}")
    command = (sys.executable, "-m", "evgrid", "--help")
    seconds = timeit.repeat(lambda: subprocess.check_output(command), number=1, repeat=ROUNDS)
    print(f"evgrid --help: {np.median(seconds):.2f} s")
