"""One peak for each cluster of exceedances, and the extremal index."""

import numpy as np

from evgrid.compiled import kernel


@kernel
def decluster(
    offsets: np.ndarray,
    steps: np.ndarray,
    values: np.ndarray,
    positions: np.ndarray,
    separation: float,
    peaks: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Fill `peaks` with each cluster's index into `values`, site after site.

    Exceedances more than `separation` time steps apart are in different clusters.
    """
    found = 0
    for site in range(counts.size):
        before = found
        for i in range(offsets[site], offsets[site + 1]):
            if i == offsets[site] or positions[steps[i]] - positions[steps[i - 1]] > separation:
                peaks[found] = i
                found += 1
            elif values[i] > values[peaks[found - 1]]:
                peaks[found - 1] = i
        counts[site] = found - before


@kernel
def extremal_index(
    offsets: np.ndarray,
    steps: np.ndarray,
    years: np.ndarray,
    year_fraction: np.ndarray,
    observed: np.ndarray,
    out: np.ndarray,
) -> None:
    """The intervals estimator of Ferro and Segers (2003).

    A gap would pass for a long calm, so intervals are in observed time: each year counts for its
    `observed[year, site]` steps, spread evenly over it.
    """
    for site in range(out.size):
        year, elapsed, previous = 0, 0.0, 0.0
        total = squares = longest = 0.0
        for i in range(offsets[site], offsets[site + 1]):
            while year < years[steps[i]]:
                elapsed += observed[year, site]
                year += 1
            now = elapsed + year_fraction[steps[i]] * observed[year, site]
            if i > offsets[site]:
                interval = max(np.floor(now - previous + 0.5), 1.0)
                total, squares = total + interval, squares + interval * interval
                longest = max(longest, interval)
            previous = now
        n = offsets[site + 1] - offsets[site] - 1
        if longest > 2:
            total, squares = total - n, squares - 3 * total + 2 * n
        out[site] = min(2 * total * total / (n * squares), 1.0) if n > 0 else np.nan
