"""Fit one mark at each site, and refit it to resamples of the site's droughts."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from evgrid.events.droughts import DroughtRecords
from evgrid.models.drought.estimators import fit_mean
from evgrid.models.drought.families import FAMILIES, Family
from evgrid.models.drought.laws import FLOORS, Laws

REPLICATES = 200
_VALUES_AT_ONCE = 2**19
_LEAST_MEAN = 0.02  # of counts, all of which may be 0 in a resample


@dataclass(frozen=True)
class SiteFits:
    laws: Laws
    bias: np.ndarray  # of the laws' centre
    fell_back: np.ndarray


def excesses_of(records: DroughtRecords, mark: str) -> np.ndarray:
    return records.marks(mark) - FLOORS[mark]


def safe_fit(family: Family, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(log mean, shape) over (row, 2), and where the family's own fit failed. The last resort is a
    shape of 0."""
    found = family.fit(rows)
    failed = np.isnan(found[1])
    for fit in (family.second_fit, fit_mean):
        if fit and (left := np.isnan(found[1])).any():
            found[:, left] = fit(rows[left])
    found[0] = np.log(np.where(found[0] == 0, _LEAST_MEAN, found[0]))
    return found.T, failed


@lru_cache(256)
def _resamples(size: int, seed: int) -> np.ndarray:
    """Balanced, and the same at every site, so that no map is speckled by them."""
    picks = np.random.default_rng([seed, size]).permutation(np.tile(np.arange(size), REPLICATES))
    return picks.reshape(REPLICATES, size)


def fit_mark(
    records: DroughtRecords, mark: str, name: str, wanted: np.ndarray, seed: int
) -> SiteFits:
    """NaN but at the `wanted` sites. The rate's error is that of a Poisson count."""
    family, excesses, size = FAMILIES[name], excesses_of(records, mark), len(records)
    (centre, bias), covariance = np.full((2, size, 2), np.nan), np.full((size, 2, 2), np.nan)
    fell_back = np.zeros(size, bool)
    for count in np.unique(records.counts[wanted]).tolist():
        alike = np.flatnonzero(wanted & (records.counts == count))
        parts = min(len(alike) * count * REPLICATES // _VALUES_AT_ONCE + 1, len(alike))
        for sites in np.array_split(alike, parts):
            rows = np.ascontiguousarray(excesses[sites, :count])
            centre[sites], fell_back[sites] = safe_fit(family, rows)
            again = rows.take(_resamples(count, seed), axis=1).reshape(-1, count)
            draws = safe_fit(family, again)[0].reshape(len(sites), REPLICATES, 2)
            mean = draws.mean(axis=1)
            draws, bias[sites] = draws - mean[:, None], mean - centre[sites]
            # The variance is itself an estimate, so it is widened as Student's t is.
            widening = count / max(count - 3, 1) / (REPLICATES - 1)
            covariance[sites] = widening * (draws.swapaxes(1, 2) @ draws)
    onsets = np.where(wanted, records.onsets, np.nan)
    laws = Laws(mark, name, centre, covariance, np.log(onsets / records.years), 1 / onsets)
    return SiteFits(laws, bias, fell_back)
