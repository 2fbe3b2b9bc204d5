"""The share of a year's risk that a record with gaps observed.

A year that lacks its dry season has seen nearly all its storms, and one that lacks its wet season
nearly none. So each month counts by how often the site's maxima fall in it.
"""

import numpy as np

_NEIGHBOUR_WEIGHT = 0.02  # of a month's risk, lent to the month on each side
_PRIOR_MAXIMA = 0.5  # spread over the whole season, so that no month is taken to be safe
_ITERATIONS, _NEARLY_WHOLE = 6, 0.95
_SOUND_MONTH = 0.5


def observed_risk(
    counts: np.ndarray, expected: np.ndarray, month_of_maximum: np.ndarray, subdaily: bool
) -> np.ndarray:
    """Return the share over (site, year), or 0 where it cannot be told.

    `counts` are the values observed, over (site, year, month), of the `expected` over (year,
    month). Gaps must be outages. A record that is thinned instead, such as a log of wet days alone
    or a buoy that reports every third hour, has seen far more of the risk than of the time.
    """
    covered = np.minimum(counts / np.maximum(expected, 1e-9), 1)
    in_sound_months = np.sum(counts * (covered > _SOUND_MONTH), axis=-1)
    covered *= (2 * in_sound_months > counts.sum(axis=-1))[..., None]
    if subdaily:  # hours that are lost here and there all year round hide few storms
        covered /= np.maximum(covered.max(axis=-1, keepdims=True), _SOUND_MONTH)
    risks = monthly_risk(covered, month_of_maximum, expected.mean(axis=0))
    share = np.einsum("iym,im->iy", covered, risks)
    return np.where(share > 1 - 1e-9, 1.0, share)


def monthly_risk(
    covered: np.ndarray, month_of_maximum: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """Return each month's share of the year's risk, over (site, month).

    A year's maximum falls in a month in proportion to its risk times the share of it that is
    `covered`. The iteration climbs that likelihood, so a month that is often missing does not
    pass for a safe one. `lengths` are 0 for the months out of season.
    """
    even, seen = lengths / lengths.sum(), covered.sum(axis=-1) > 0
    cells = 12 * np.arange(len(covered))[:, None] + month_of_maximum

    def improved(years: np.ndarray, shares: np.ndarray) -> np.ndarray:
        maxima = np.bincount(cells[years], minlength=12 * len(covered)).reshape(-1, 12)
        chances = np.einsum("iym,iy->im", covered, years / np.maximum(shares, 1e-12))
        risks = (maxima + _PRIOR_MAXIMA * even) / (chances + _PRIOR_MAXIMA)
        return risks / risks.sum(axis=1, keepdims=True)

    # The climb is slow, so it starts from what the nearly whole years show alone.
    risks = improved(covered @ even > _NEARLY_WHOLE, np.ones(seen.shape))
    for _ in range(_ITERATIONS):
        risks = improved(seen, np.einsum("iym,im->iy", covered, risks))
    beside = np.roll(risks, 1, axis=1) + np.roll(risks, -1, axis=1)
    risks = (even > 0) * ((1 - 2 * _NEIGHBOUR_WEIGHT) * risks + _NEIGHBOUR_WEIGHT * beside)
    return risks / risks.sum(axis=1, keepdims=True)
