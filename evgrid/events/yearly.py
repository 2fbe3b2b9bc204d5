"""Each site's yearly maxima, whatever kind of extreme was found: what trends and scores are of."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

_LEAST_EXPOSURE = 0.8


@dataclass(frozen=True)
class Yearly:
    """Over (site, year). Of a year without a peak, only the threshold, `floor`, is known."""

    maxima: np.ndarray
    exposure: np.ndarray
    floor: np.ndarray  # over (site, 1)

    def __getitem__(self, sites: np.ndarray) -> "Yearly":
        return Yearly(self.maxima[sites], self.exposure[sites], self.floor[sites])

    @classmethod
    def of(cls, extremes: xr.Dataset) -> "Yearly":
        exposure = extremes["exposure"].to_numpy()
        floor = np.full((len(exposure), 1), -np.inf)
        if "threshold" in extremes:
            floor[:, 0] = extremes["threshold"]
        maxima = floor.repeat(exposure.shape[1], axis=1)
        site, event = np.nonzero(extremes["used"].to_numpy())
        year, value = (extremes[name].to_numpy()[site, event] for name in ("event_year", "value"))
        np.maximum.at(maxima, (site, year), value)
        whole = (exposure >= _LEAST_EXPOSURE) & extremes["long_enough"].to_numpy()[:, None]
        return cls(np.where(whole, maxima, np.nan), np.minimum(exposure, 1), floor)


def in_years(extremes: xr.Dataset, kept: np.ndarray) -> xr.Dataset:
    """As if only the years marked in `kept` had been observed."""
    within = extremes["used"].copy(data=kept[extremes["event_year"].to_numpy()])
    return extremes.assign(
        value=extremes["value"].where(within),
        used=extremes["used"] & within,
        exposure=extremes["exposure"] * kept,
    )
