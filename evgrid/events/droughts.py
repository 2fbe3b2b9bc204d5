"""Each site's droughts, from its monthly totals."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.errors import InputError
from evgrid.events.episodes import Episodes, Pooling, find_episodes
from evgrid.events.monthly import MonthSummer, MonthSums
from evgrid.events.signal import WINDOW, gaps_filled, signal_of, signal_quantiles
from evgrid.events.timeline import within
from evgrid.margins.fit import MIN_COUNT
from evgrid.status import Status
from evgrid.study_drought import Droughts

MARKS = ("duration", "deficit", "peak")
_LAX_QUANTILE, _NEGLIGIBLE = 0.1, 0.05  # of the mean deficit, under a threshold laxer than that
_WHOLE = 0.8  # of its span, which a record without long gaps has a signal for


def month_text(number: int) -> str:
    return f"{number // 12:04d}-{number % 12 + 1:02d}"


@dataclass(frozen=True)
class DroughtRecords:
    """`totals` are as observed, over (site, month); `thresholds` are over (2, site).

    In a year that is not among the `visible_years`, it is as if no drought could have been seen.
    """

    totals: np.ndarray
    first_month: int
    settings: Droughts
    given_thresholds: np.ndarray | None = None
    visible_years: np.ndarray | None = None

    @classmethod
    def of(cls, extremes: xr.Dataset) -> Self:
        totals, visible = extremes["monthly"].to_numpy(), extremes.attrs.get("visible_years")
        return cls(totals, extremes.first_month, extremes.settings, None, visible)

    def __len__(self) -> int:
        return len(self.totals)

    def at(self, sites: np.ndarray | slice) -> "DroughtRecords":
        return replace(self, totals=self.totals[sites], given_thresholds=self.thresholds[:, sites])

    @property
    def year_of_month(self) -> np.ndarray:
        """Counted from the record's first."""
        return (self.first_month % 12 + np.arange(self.totals.shape[1])) // 12

    @property
    def _visible(self) -> np.ndarray:
        years = self.visible_years
        return np.ones(self.totals.shape[1], bool) if years is None else years[self.year_of_month]

    @cached_property
    def filled(self) -> np.ndarray:
        return gaps_filled(self.totals) if self.settings.fill_gaps else self.totals

    @cached_property
    def imputed(self) -> np.ndarray:
        return np.isnan(self.totals) & ~np.isnan(self.filled)

    @cached_property
    def signal(self) -> np.ndarray:
        return signal_of(self.filled)

    @cached_property
    def reference(self) -> np.ndarray:
        """The signal in the months that set the thresholds."""
        year, month = np.divmod(self.first_month + np.arange(self.totals.shape[1]), 12)
        if not self.settings.reference:
            return self.signal
        return self.signal[:, within(self.settings.reference, 10000 * year + 100 * month + 101)]

    @cached_property
    def thresholds(self) -> np.ndarray:
        if self.given_thresholds is not None:
            return self.given_thresholds
        if self.settings.by_quantile:
            return signal_quantiles(self.reference, self.settings.levels)
        return np.array(self.settings.levels, np.float32)[:, None].repeat(len(self), axis=1)

    @property
    def pooling(self) -> Pooling:
        return Pooling(self.settings.longest_remission, self.settings.pooling == "recovery")

    @cached_property
    def droughts(self) -> Episodes:
        found = find_episodes(self.signal, self.thresholds, self.pooling)[0]
        return found.at(self._visible[found.middle])

    @cached_property
    def negligible(self) -> np.ndarray:
        """Of each drought. Remissions over the upper threshold can cancel a deficit."""
        found, least = self.droughts, np.zeros(len(self))
        if self.settings.by_quantile and self.settings.levels[0] > _LAX_QUANTILE:
            sums, counts = (np.bincount(found.site, w, len(self)) for w in (found.deficit, None))
            least = _NEGLIGIBLE * np.maximum(sums, 0) / np.maximum(counts, 1)
        return (found.deficit <= least[found.site]) & ~found.censored

    @cached_property
    def whole(self) -> Episodes:
        """The droughts whose marks are fitted."""
        return self.droughts.at(~self.droughts.censored & ~self.negligible)

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.whole.site, minlength=len(self))

    @cached_property
    def onsets(self) -> np.ndarray:
        """How many droughts each site saw begin."""
        found = self.droughts
        seen = ~np.isnan(self.signal[found.site, found.first - 1]) & ~self.negligible
        return np.bincount(found.site[seen], minlength=len(self))

    @cached_property
    def years(self) -> np.ndarray:
        return np.count_nonzero(~np.isnan(self.signal) & self._visible, axis=1) / 12

    @cached_property
    def threshold_status(self) -> np.ndarray:
        """Why a site's thresholds cannot be used."""
        observed, (low, high), least = ~np.isnan(self.totals), self.thresholds, self._least_months
        known = self.reference if self.settings.by_quantile else self.signal
        is_short = np.count_nonzero(~np.isnan(known), axis=1) < least
        constant = np.fmax.reduce(self.signal, axis=1) == np.fmin.reduce(self.signal, axis=1)
        reasons = {
            Status.NO_DATA: ~observed.any(axis=1),
            Status.LONG_GAPS: (12 * self.years < least) & (self._span >= least),
            Status.SHORT_RECORD: is_short,
            Status.DESERT: (low == 0) & self.settings.by_quantile,
            Status.CONSTANT: constant | (low == high),
        }
        return np.select(list(reasons.values()), list(reasons), Status.OK).astype(np.uint8)

    @cached_property
    def status(self) -> np.ndarray:
        """Why a site's droughts cannot be fitted."""
        few = (self.threshold_status == Status.OK) & (self.counts < MIN_COUNT)
        reason = np.where(
            12 * self.years < _WHOLE * self._span, Status.LONG_GAPS, Status.TOO_FEW_EVENTS
        )
        return np.where(few, reason, self.threshold_status).astype(np.uint8)

    @property
    def _least_months(self) -> float:
        return max(12 * self.settings.min_years - 11, 1)

    @cached_property
    def _span(self) -> np.ndarray:
        """The months that would have a signal, but for gaps."""
        observed = ~np.isnan(self.totals)
        return observed.shape[1] - observed.argmax(axis=1) - observed[:, ::-1].argmax(axis=1) - 11

    def filled_months(self, found: Episodes) -> np.ndarray:
        """How many of the months that each episode's signal rests on were filled."""
        sums = np.pad(self.imputed.cumsum(axis=1, dtype=np.int32), [(0, 0), (1, 0)])
        return sums[found.site, found.last + 1] - sums[found.site, found.first + 1 - WINDOW]

    def recurrences(self, found: Episodes, dates: np.ndarray) -> np.ndarray:
        """The months since the episode before; NaN for a site's first, and across a gap."""
        gaps = np.isnan(self.signal).cumsum(axis=1, dtype=np.int32)[found.site, dates]
        follows = (np.diff(found.site, prepend=-1) == 0) & (np.diff(gaps, prepend=-1) == 0)
        return np.where(follows, np.diff(dates, prepend=0), np.nan)

    def marks(self, name: str) -> np.ndarray:
        """Of the whole droughts, over (site, event), with NaN as padding."""
        out, site = np.full((len(self), self.counts.max(initial=1)), np.nan), self.whole.site
        out[site, np.arange(len(site)) - np.searchsorted(site, site)] = getattr(self.whole, name)
        return out


class DroughtReducer(MonthSummer):
    """It keeps every month, since a forecast needs them all."""

    def __init__(self, index: pd.Index, settings: Droughts) -> None:
        super().__init__(index, settings.period, settings.completeness)
        self._settings = settings
        months = np.zeros((1, len(self._expected)), np.float32)
        known = DroughtRecords(months, self.first_month, settings).reference
        if settings.reference and known.size < 12 * settings.min_years - 11:
            raise InputError(
                f"events.reference holds {known.size / 12:.3g} years of the record, under the "
                f"{settings.min_years:g} of `events.min_years`. Widen it."
            )

    def finish(self, summary: MonthSums) -> xr.Dataset:
        return super().finish(summary).assign_attrs(settings=self._settings)
