"""Exact simulation, by the extremal functions of Dombry, Engelke and Oesting (2016).

Nearly every storm that is tried is refused at a neighbour, so it is drawn there first, and over all
points only if it passes (as in Zhong, Huser and Opitz, 2022).
"""

import numpy as np

from evgrid.dependence.process import Process
from evgrid.dependence.storms import Storms

_NEIGHBOURS = 12
_POOL = 64  # fields are drawn in batches, which is many times faster than one by one


def simulate(
    process: Process, points: np.ndarray, count: int, random: np.random.Generator
) -> np.ndarray:
    """Unit Fréchet values over (replicate, point)."""
    order = random.permutation(len(points))  # so that early points lie all around later ones
    storms, maxima = Storms(process, points[order]), np.zeros((count, len(points)))
    pool = storms.fields(0, random)
    for point in range(len(points)):
        near = np.append(point, storms.nearest_before(point, _NEIGHBOURS))
        local = storms.among(near)
        root, arrivals = np.linalg.cholesky(local), random.exponential(size=count)
        waiting = np.arange(count)
        while (waiting := waiting[arrivals[waiting] * maxima[waiting, point] < 1]).size:
            fields = random.standard_normal((len(waiting), len(near))) @ root.T
            fields = storms.tilted(fields, 0, local[0], random)
            centres = storms.centres(point, len(waiting), random)
            sizes = storms.profiles(fields, 0, near, centres) / arrivals[waiting, None]
            passed = (sizes[:, 1:] < maxima[np.ix_(waiting, near[1:])]).all(axis=1)
            if (chosen := waiting[passed]).size:
                if len(pool) < len(chosen):
                    pool = storms.fields(max(len(chosen), _POOL), random)
                whole, pool = pool[: len(chosen)], pool[len(chosen) :]
                weights = np.linalg.solve(local, (fields[passed] - whole[:, near]).T)
                whole += weights.T @ np.array([storms.covariances(each) for each in near])
                sizes = storms.profiles(whole, point, slice(None), centres[passed])
                sizes /= arrivals[chosen, None]
                new = (sizes[:, :point] < maxima[chosen, :point]).all(axis=1)
                maxima[chosen[new]] = np.maximum(maxima[chosen[new]], sizes[new])
            arrivals[waiting] += random.exponential(size=len(waiting))
    return maxima[:, np.argsort(order)]
