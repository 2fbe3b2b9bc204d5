"""Eight samples side by side in single precision: their layout, a start, and their likelihood."""

from typing import NamedTuple

import numpy as np

from evgrid import lanes
from evgrid.compiled import inlined
from evgrid.lanes import WIDTH, Lanes, larger, load, size, smaller, store, where
from evgrid.margins.likelihood import (
    Terms,
    closed_forms,
    reduced_series,
    terms_of_sums,
    terms_of_value,
)

Parameters = tuple[Lanes, Lanes, Lanes]  # μ, log σ and ξ

LONGEST = 500
NEAREST_END = 2e-3  # of 1 + ξz
_SERIES_BELOW = 0.08  # of |ξz|


class Batch(NamedTuple):
    """Arrays over (value, lane). All but the first two are room for the likelihood's stages."""

    values: np.ndarray
    weights: np.ndarray
    z: np.ndarray
    y_z: np.ndarray
    logs: np.ndarray
    tails: np.ndarray


class Outline(NamedTuple):
    """The last three are in the sample's `unit`."""

    number: Lanes
    unit: Lanes
    mean: Lanes
    low: Lanes
    high: Lanes


@inlined
def unpadded(row: np.ndarray) -> np.ndarray:
    """Without its last NaNs; and empty if it is too long for single precision's sums."""
    end = row.size
    while end and np.isnan(row[end - 1]):
        end -= 1
    return row[: end if end <= LONGEST else 0]


@inlined
def gather(rows: np.ndarray, is_gev: bool, room: np.ndarray, origins: np.ndarray) -> Batch:
    """Of up to `WIDTH` rows. Each loses its origin while its values are still exact."""
    n = 0
    for lane in range(len(rows)):
        n = max(n, unpadded(rows[lane]).size)
    for lane in range(WIDTH):
        row, origin = unpadded(rows[min(lane, len(rows) - 1)]), 0.0
        for i in range(row.size if is_gev else 0):
            if abs(row[i]) < np.inf:
                origin = row[i]
                break
        origins[lane] = origin
        for i in range(row.size):
            room[0, i, lane] = row[i] - origin
        for i in range(row.size, n):
            room[0, i, lane] = np.nan
    return Batch(room[0][:n], room[1], room[2], room[3], room[4], room[5])


@inlined
def standardise(batch: Batch) -> Outline:
    """To within ±1, with 0 for NaN. An infinite value, which may be an overflow, is the unit."""
    values, weights = batch.values, batch.weights
    count = total = lanes.filled(0.0)
    low, high = lanes.filled(np.inf), lanes.filled(-np.inf)
    for i in range(len(values)):
        x = load(values, i)
        weight = size(x) > -1.0
        store(weights, i, weight)
        low, high = smaller(x, low), larger(x, high)
        count, total = count + weight, total + where(weight, x, 0.0)
    unit = larger(high, -low)
    per_unit = 1.0 / unit
    for i in range(len(values)):
        store(values, i, where(load(weights, i), load(values, i) * per_unit, 0.0))
    return Outline(count, unit, total * per_unit / count, low * per_unit, high * per_unit)


@inlined
def start(batch: Batch, outline: Outline, is_gev: bool) -> Parameters:
    """From statistics that need no sorting. The polynomials are regressions of the optimum on them
    in simulated samples; they save steps, and do not move it."""
    count, _, mean, low, high = outline
    deviation = squares = lean = lanes.filled(0.0)
    for i in range(len(batch.values)):
        gap = (load(batch.values, i) - mean) * load(batch.weights, i)
        deviation, squares, lean = (
            deviation + size(gap),
            squares + gap * gap,
            lean + gap * size(gap),
        )
    deviation, lean = deviation / count, lean / squares
    even = deviation / lanes.root(squares / count)
    if is_gev:
        shape = -0.29 + lean * (6.235 * even - 3.711 + lean * (3.644 * lean - 0.854))
        shape = smaller(larger(shape, -0.45), 0.7)
        scale = deviation * lanes.exp(-shape * (0.942 + 0.814 * shape))
        location = mean - deviation * (0.584 + shape * (0.432 - 0.308 * shape))
    else:
        spread = deviation / mean
        shape = spread * (1.483 * spread + 3.673 * even - 3.237) - even * (1.256 + 1.988 * even)
        shape = smaller(larger(1.574 + shape, -0.45), 0.7)
        location, scale = lanes.filled(0.0), mean * (1.0 - shape)
    needed = larger(shape * (location - low), shape * (location - high))
    return location, lanes.log(larger(scale, 1.1 * needed)), shape


@inlined
def batch_terms(batch: Batch, count: Lanes, at: Parameters, is_gev: bool) -> Terms:
    """As `likelihood_terms`, but meaningless off support.

    Three short loops spill fewer registers than one long one.
    """
    location, log_scale, shape = at
    precision, per_shape, length = lanes.exp(-log_scale), 1.0 / shape, len(batch.values)
    for i in range(length):
        z = (load(batch.values, i) - location) * precision * load(batch.weights, i)
        t = larger(1.0 + shape * z, NEAREST_END)
        y_z, rounded_off = 1.0 / t, shape * z - (t - 1.0)
        store(batch.z, i, z)
        store(batch.y_z, i, y_z)
        store(batch.logs, i, lanes.log(t) + rounded_off * y_z)
    for i in range(length if is_gev else 0):
        store(batch.tails, i, load(batch.weights, i) * lanes.exp(-load(batch.logs, i) * per_shape))
    a = b = c = d = e = f = g = h = j = k = lanes.filled(0.0)
    for i in range(length):
        weight, z, y_z = load(batch.weights, i), load(batch.z, i), load(batch.y_z, i)
        y, _, y_kk = closed_forms(z, y_z, load(batch.logs, i), per_shape)
        y_kk = where(size(shape * z) < _SERIES_BELOW, reduced_series(z, shape)[2], y_kk)
        y_k = -0.5 * (z * z * y_z * y_z + shape * y_kk)  # this way round, nothing cancels
        own = terms_of_value(z, y, y_z, y_k, y_kk, shape, weight, load(batch.tails, i))
        a, b, c, d, e = a + own[0], b + own[1], c + own[2], d + own[3], e + own[4]
        f, g, h, j, k = f + own[5], g + own[6], h + own[7], j + own[8], k + own[9]
    return terms_of_sums((a, b, c, d, e, f, g, h, j, k), count, log_scale, precision)
