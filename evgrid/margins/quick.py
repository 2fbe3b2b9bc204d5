"""Maximum likelihood for ordinary samples, eight at a time in single precision.

Rounding moves an estimate by under a ten-thousandth of its standard error. A sample for which that
is not sure, or whose search is not plain, is left to `newton`. No lane depends on another, so a
site's fit is the same in any chunk.
"""

import numpy as np

from evgrid import lanes
from evgrid.compiled import inlined, kernel
from evgrid.lanes import WIDTH, Lanes, larger, load, size, store, where
from evgrid.margins import batch as batches
from evgrid.margins.batch import LONGEST, NEAREST_END, Batch, Parameters
from evgrid.margins.likelihood import likelihood_alone
from evgrid.margins.newton import DECREMENT_TOLERANCE, constrain, invert, keep_fit, newton_step
from evgrid.status import Status

_PASSES = 9
_SHAPES = (-0.499, 0.999)  # nearer to the regular range's ends, rounding would decide the status
_LEAST_SHAPE = 1e-6  # for `likelihood_alone`
_WIDEST = 300.0  # a sample's unit, in scales
_NOISE = 1e-5  # of the objective, for each value
_FITTED, _COUNT, _UNIT, _OPTIMUM, _INVERSE, _ROWS = 0, 1, 2, 3, 6, 12  # of the table `found`


@inlined
def _chosen(which: Lanes, new: Parameters, old: Parameters) -> Parameters:
    return where(which, new[0], old[0]), where(which, new[1], old[1]), where(which, new[2], old[2])


@inlined
def _moved(here: Parameters, step: Parameters, length: Lanes) -> Parameters:
    return here[0] + length * step[0], here[1] + length * step[1], here[2] + length * step[2]


@inlined
def _put(table: np.ndarray, first: int, which: Lanes, rows: tuple[Lanes, ...]) -> None:
    for i in range(len(rows)):
        store(table, first + i, where(which, rows[i], load(table, first + i)))


@inlined
def _search(
    batch: Batch, is_gev: bool, prior: tuple[float, float], least: int, found: np.ndarray
) -> None:
    """A product of comparisons is their `and`."""
    count, unit, _, low, high = outline = batches.standardise(batch)
    here = batches.start(batch, outline, is_gev)
    going = (count > least - 0.5) * (high - low > 1e-3)
    going *= (unit > 1e-30) * (unit < 1e30)
    zero, one, best = lanes.filled(0.0), lanes.filled(1.0), lanes.filled(np.inf)
    step, length = (zero, zero, zero), one
    _put(found, _FITTED, one, (zero, count, unit))
    for _ in range(_PASSES):
        if not lanes.any_of(going):
            break
        trial = _moved(here, step, length)
        terms = batches.batch_terms(batch, count, trial, is_gev)
        value, slope, hessian = constrain(terms, trial[2], is_gev, prior)
        per_scale = lanes.exp(-trial[1])
        end = 1.0 + trial[2] * per_scale * (where(trial[2] > 0.0, low, high) - trial[0])
        better = (end > NEAREST_END) * (value < best + _NOISE * count)
        minors, inverse = invert(hessian, 0.0)
        going *= where(better, (minors[0] > 0.0) * (minors[1] > 0.0) * (minors[2] > 0.0), 1.0)
        new, decrement = newton_step(inverse, slope)
        arrived = going * better * (decrement < DECREMENT_TOLERANCE)
        if lanes.any_of(arrived):
            optimum = _moved(trial, new, one)
            is_sure = (optimum[2] > _SHAPES[0]) * (optimum[2] < _SHAPES[1])
            is_sure *= (size(optimum[2]) > _LEAST_SHAPE) * (per_scale < _WIDEST)
            _put(found, _FITTED, arrived, (is_sure,))
            _put(found, _OPTIMUM, arrived, optimum)
            _put(found, _INVERSE, arrived, inverse)
        going, best = going - arrived, where(better, value, best)
        here, step = _chosen(better, trial, here), _chosen(better, new, step)
        longest = larger(larger(size(step[1]), 4.0 * size(step[2])), 1.0)
        length = where(better, 1.0 / longest, 0.5 * length)


@inlined
def _three(found: np.ndarray, first: int, lane: int) -> tuple[float, float, float]:
    a, b, c = found[first, lane], found[first + 1, lane], found[first + 2, lane]
    return np.float64(a), np.float64(b), np.float64(c)


@kernel
def fit_ordinary_rows(
    rows: np.ndarray,
    is_gev: bool,
    prior: tuple[float, float],
    min_count: int,
    estimates: np.ndarray,
    covariances: np.ndarray,
    objectives: np.ndarray,
    counts: np.ndarray,
    statuses: np.ndarray,
) -> None:
    """As `newton.fit_rows` with a free shape, but it may leave a row `UNFITTED`."""
    room = np.zeros((6, min(rows.shape[1], LONGEST), WIDTH), np.float32)
    found, origins = np.zeros((_ROWS, WIDTH), np.float32), np.empty(WIDTH)
    for first in range(0, rows.shape[0], WIDTH):
        batch = batches.gather(rows[first : first + WIDTH], is_gev, room, origins)
        _search(batch, is_gev, prior, min_count, found)
        for lane in range(min(WIDTH, rows.shape[0] - first)):
            site, origin, unit = first + lane, origins[lane], np.float64(found[_UNIT, lane])
            if not found[_FITTED, lane] or unit < 1e-9 * abs(origin):  # or nearly constant
                continue
            statuses[site], counts[site] = Status.OK.value, found[_COUNT, lane]
            optimum = _three(found, _OPTIMUM, lane)
            inverse = _three(found, _INVERSE, lane) + _three(found, _INVERSE + 3, lane)
            keep_fit(site, optimum, inverse, (origin, unit), is_gev, False, estimates, covariances)
            row, location, scale = (
                batches.unpadded(rows[site]),
                estimates[site, 0],
                estimates[site, 1],
            )
            objectives[site] = likelihood_alone(row, location, scale, optimum[2], is_gev)
