"""Each site's extremes as a likelihood takes them, allowing for gaps, zeros and rounding."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from evgrid.events.rounding import unrounded
from evgrid.margins.fit import Fits, Hazards, fit_samples
from evgrid.margins.zeros import Zeros

_LEAST_WHOLE = 3
# Of minima. A lone zero may be the lowest so far of something that can be negative.
_LEAST_ZEROS, _LEAST_ZERO_SHARE = 2, 0.05


def samples_of(extremes: xr.Dataset) -> np.ndarray:
    """Return the maxima of whole blocks, or the excesses, as recorded, over (site, event)."""
    used = extremes["used"] & extremes.get("complete", True)
    values = np.where(used, extremes["value"], np.nan)
    return values - extremes["threshold"].to_numpy()[:, None] if "threshold" in extremes else values


@dataclass(frozen=True)
class Samples:
    """The arrays are over (site, event), with NaN as padding, or over sites. Zeros are left out."""

    is_gev: bool
    values: np.ndarray  # those whose density enters the likelihood
    whole: np.ndarray  # those of whole blocks, for methods that cannot weigh the others
    hazards: Hazards | None  # what the gaps change in the likelihood
    sizes: np.ndarray  # the number of whole blocks, or of peaks, that each sample is worth
    zeros: Zeros | None  # None for peaks

    @classmethod
    def of(cls, extremes: xr.Dataset, floored: np.ndarray | None = None) -> "Samples":
        """`floored` marks sites whose values are known to stop at zero, however few reach it."""
        whole = samples_of(extremes)
        if "threshold" in extremes:
            whole = unrounded(whole, extremes["rounding"].to_numpy())
            return cls(False, whole, whole, None, np.isfinite(whole).sum(axis=1), None)
        values, zeros = np.where(extremes["used"], extremes["value"], np.nan), _zeros(whole)
        if extremes.lower_tail:  # they are negated
            several = np.sum(whole == 0, axis=1) >= _LEAST_ZEROS
            real = several & (zeros.share >= _LEAST_ZERO_SHARE) & ~np.any(values > 0, axis=1)
        else:
            real = ~np.any(values < 0, axis=1)
        real &= zeros.share < 1  # a record of nothing but zeros is a constant one
        zeros = zeros.where(real if floored is None else real | floored)
        if zeros.share.any():
            dry = (zeros.share > 0)[:, None] & (values == 0)
            values, whole = np.where(dry, np.nan, values), np.where(dry, np.nan, whole)
        shares = extremes["share"].to_numpy() if "share" in extremes else 1.0
        shares = np.where(np.isnan(values), 0.0, shares)
        values, hazards = _weighed(values, whole, shares)
        return cls(True, values, whole, hazards, shares.sum(axis=1), zeros)

    def fit(self, method: str = "mle", shape: float | None = None) -> Fits:
        if method == "lmoments":
            return fit_samples(self.whole, self.is_gev, method, shape)
        return fit_samples(self.values, self.is_gev, method, shape, hazards=self.hazards)


def _zeros(whole: np.ndarray) -> Zeros:
    return Zeros.counted(np.sum(whole == 0, axis=1), np.isfinite(whole).sum(axis=1))


def _weighed(
    values: np.ndarray, whole: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, Hazards | None]:
    """The maximum of a share s of the risk has the distribution Fˢ.

    That holds only for values that are extreme: the wettest day of one dry month is no such value.
    So of a partial year whose maximum is under the site's lower quartile, only that fact is used.
    """
    partial = (shares > 0) & (shares < 1)
    if not partial.any():
        return values, None
    enough = np.isfinite(whole).sum(axis=1, keepdims=True) >= _LEAST_WHOLE
    ordered = np.sort(np.where(enough, whole, values), axis=1)
    quartile = np.take_along_axis(ordered, np.isfinite(ordered).sum(axis=1)[:, None] // 4, 1)
    censored = partial & np.isnan(whole) & (values < quartile)
    levels = np.where(censored, quartile, np.nan_to_num(values))
    weights = np.where(censored, shares, (shares - 1) * partial)
    first = np.argsort(~partial, axis=1, kind="stable")[:, : partial.sum(axis=1).max()]
    hazards = Hazards(*(np.take_along_axis(each, first, 1) for each in (levels, weights)))
    return np.where(censored, np.nan, values), hazards
