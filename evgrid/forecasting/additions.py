"""Join new months to a result's, and doubt those that are unlike its record."""

import numpy as np
import xarray as xr

from evgrid.errors import InputError, listing
from evgrid.events.droughts import month_text
from evgrid.events.signal import WINDOW
from evgrid.forecasting.stored import OPEN_MONTHS, StoredMonths
from evgrid.models.drought.forecast.covariates import climate_of

_LONGEST_FILLED = 7
_JUDGED_BANDS = 3
_USUAL = (1 / 10, 5)  # times the usual total of all the sites; inches and millimetres are 25 apart
_OVER_THE_RECORD = 2.0


def joined(
    stored: StoredMonths, recent: np.ndarray, new: xr.DataArray, source: str, notes: list[str]
) -> np.ndarray:
    """New values replace those that were added before, but not those that were fitted."""
    new = new.dropna("month", how="all")
    places, totals = new["month"].to_numpy() - stored.first_recent, new.to_numpy()
    later = places[places >= recent.shape[1]]
    if (
        len(later)
        and later[-1] + 1 - recent.shape[1] - len(later) > _LONGEST_FILLED
        and len(later) < WINDOW
    ):
        raise InputError(
            f"{source} has {month_text(stored.first_recent + later[-1])}, but the record ends in "
            f"{month_text(stored.first_recent + recent.shape[1] - 1)}. Check its dates, or add the "
            "months between."
        )
    size = max(recent.shape[1], places.max(initial=0) + 1)
    whole, fitted = (
        np.pad(each, [(0, 0), (0, size - each.shape[1])], constant_values=np.nan)
        for each in (recent, stored.last_fitted(OPEN_MONTHS))
    )
    before, is_fitted = whole[:, places], np.isfinite(fitted[:, places])
    differs, taken = (
        np.abs(before - totals) > 1e-4 * np.abs(before),
        np.isfinite(totals) & ~is_fitted,
    )
    if not taken.any():
        notes.append(f"{source} has no whole month beyond those that were fitted.")
    if count := np.sum(differs & is_fitted):
        notes.append(
            f"{count:,} values in {source} differ from those that were fitted, which are kept. To "
            "revise the record, run the study again."
        )
    if count := np.sum(differs & taken):
        notes.append(f"{count:,} values that were added before are replaced by those in {source}.")
    whole[:, places] = np.where(taken, totals, before)
    notes += _doubts(stored, new.copy(data=whole[:, places]).where(~is_fitted), source)
    return whole


def _doubts(stored: StoredMonths, new: xr.DataArray, source: str) -> list[str]:
    """Of a large grid, a few bands are judged."""
    given = usual = 0.0
    vast, notes = list[str](), []
    for band in np.unique(np.linspace(0, len(stored) - 1, 2 * _JUDGED_BANDS + 1)[1::2].round()):
        record = stored[int(band)]
        own, totals = new[record["site"].to_numpy()], record["monthly"].to_numpy()
        means = climate_of(totals)[0][:, (own["month"].to_numpy() - record.first_month) % 12]
        given, usual = given + own.sum().item(), usual + means[np.isfinite(own.to_numpy())].sum()
        over = own.to_numpy() > _OVER_THE_RECORD * np.fmax.reduce(totals, axis=1)[:, None]
        vast += own["station"].to_numpy()[over.any(axis=1)].tolist()
    remedy = "Check its units; adding the right values replaces these."
    if usual > 0 and not _USUAL[0] < given / usual < _USUAL[1]:
        notes.append(
            f"{source} leaves its months with {given / usual:.2g} times the usual total. {remedy}"
        )
    if vast:
        notes.append(
            f"Added months are over twice the wettest on record at {listing(vast)}. {remedy}"
        )
    return notes
