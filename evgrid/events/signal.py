"""From monthly totals to the drought signal: fill short gaps, sum twelve months, set thresholds.

The rule for gaps is that of Cebrián's thesis (§1.3), from observed neighbours only.
"""

import numpy as np

from evgrid.compiled import kernel

WINDOW = 12
_REACH = 6  # months on each side of a gap, of which at least as many must be observed


@kernel
def _quantile(ascending: np.ndarray, count: int, share: float) -> float:
    at = share * (count - 1)
    low = min(int(at), count - 1)
    below, above = np.float64(ascending[low]), np.float64(ascending[min(low + 1, count - 1)])
    return below + (at - low) * (above - below)


@kernel
def _fill(totals: np.ndarray, ascending: np.ndarray, out: np.ndarray) -> None:
    """`ascending` is over (site, calendar month, year), with NaN last."""
    counts = np.zeros(12, np.int64)
    for site in range(totals.shape[0]):
        row, last = totals[site], -1
        counts[:] = 0
        for t in range(row.size):
            if not np.isnan(row[t]):
                counts[t % 12], last = counts[t % 12] + 1, t
        began = False
        for t in range(last):
            began |= not np.isnan(row[t])
            if not (began and np.isnan(row[t]) and counts[t % 12] > 1):
                continue
            found, weights, ranks = 0, 0.0, 0.0
            for near in range(max(t - _REACH, 0), min(t + _REACH, last) + 1):
                count = counts[near % 12]
                if np.isnan(row[near]) or count < 2:
                    continue
                twice, weight = -1, _REACH + 1 - abs(near - t)
                for other in ascending[site, near % 12, :count]:  # ties share their mean rank
                    twice += int(other < row[near]) + int(other <= row[near])
                found, weights = found + 1, weights + weight
                ranks += weight * twice / (2 * (count - 1))
            if found >= _REACH:
                share = np.floor(100 * ranks / weights + 0.5) / 100
                out[site, t] = _quantile(ascending[site, t % 12], counts[t % 12], share)


def by_calendar_month(values: np.ndarray) -> np.ndarray:
    """Over (site, month's position modulo 12, year)."""
    padded = np.pad(values, [(0, 0), (0, -values.shape[1] % 12)], constant_values=np.nan)
    return padded.reshape(len(values), padded.shape[1] // 12, 12).swapaxes(1, 2)


def gaps_filled(totals: np.ndarray) -> np.ndarray:
    """Over (site, month). Nothing is filled before a site's first value or after its last."""
    filled, gappy = totals.copy(), np.flatnonzero(np.isnan(totals).any(axis=1))
    own = totals[gappy]
    _fill(totals[gappy], np.sort(by_calendar_month(own).copy()), own)
    filled[gappy] = own
    return filled


@kernel
def _running_sums(totals: np.ndarray, out: np.ndarray) -> None:
    for site in range(totals.shape[0]):
        row, sums = totals[site], out[site, WINDOW - 1 :]
        for t in range(sums.size):
            total = 0.0
            for lag in range(WINDOW):
                total += row[t + lag]
            sums[t] = total


def signal_of(totals: np.ndarray) -> np.ndarray:
    """Each month's total with the eleven before it. Single precision keeps equal sums equal."""
    signal = np.full(totals.shape, np.nan, np.float32)
    _running_sums(totals, signal)
    return signal


@kernel
def _quantiles(
    ascending: np.ndarray, counts: np.ndarray, shares: np.ndarray, out: np.ndarray
) -> None:
    for site in range(counts.size):
        for k in range(shares.size if counts[site] else 0):
            out[k, site] = _quantile(ascending[site], counts[site], shares[k])


def signal_quantiles(signal: np.ndarray, shares: list[float]) -> np.ndarray:
    """Over (share, site), by linear interpolation, skipping NaN."""
    out = np.full((len(shares), len(signal)), np.nan, np.float32)
    counts = np.count_nonzero(~np.isnan(signal), axis=1)
    _quantiles(np.ascontiguousarray(np.sort(signal)), counts, np.array(shares), out)
    return out
