"""Bring readings more frequent than daily onto one clock. A day stays the date it was given."""

from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from evgrid.errors import InputError
from evgrid.events.timeline import DAY
from evgrid.ingest.ledger import Ledger, Origin
from evgrid.ingest.readings import Readings
from evgrid.ingest.spool import time_text


class Clocks:
    def __init__(self, timezone: str | None, ledger: Ledger) -> None:
        self._ledger, self._offsets = ledger, dict[int | None, Origin]()
        self._doubled: set[tuple[str, int]] = set()
        self._origin: Origin | None = None
        try:
            self._zone = ZoneInfo(timezone) if timezone else None
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(
                f"timezone '{timezone}' is unknown. Write such as Europe/Madrid or UTC."
            ) from None

    def seconds(self, flat: Readings) -> np.ndarray:
        """In UTC if there is a `timezone`; else as they are."""
        seconds = flat.seconds
        if not self._zone and flat.utc_offset in self._offsets:
            return seconds
        if not len(seconds) or not _within_days(seconds):
            return seconds
        if not self._zone:
            self._offsets[flat.utc_offset] = flat.origin
            return seconds
        return self._from_local(flat) if flat.utc_offset is None else seconds - flat.utc_offset

    def _from_local(self, flat: Readings) -> np.ndarray:
        local = pd.DatetimeIndex(flat.seconds.astype("datetime64[s]"))
        first, second = (
            local.tz_localize(self._zone, np.full(len(local), summer), "NaT").as_unit("s")
            for summer in (True, False)
        )
        if (never := first.isna() & ~np.isnan(flat.values)).any():
            row = never.argmax()
            raise InputError(
                f"{flat.origin.at(flat.lines[row])}: clocks in {self._zone} skipped "
                f"{time_text(flat.seconds[row])}. If the record keeps standard time all year, "
                "remove `timezone` (--timezone)."
            )
        if flat.origin != self._origin:
            self._origin, self._doubled = flat.origin, set()
        seconds = first.asi8.copy()
        # When clocks go back an hour comes twice, and its readings come in that order.
        for row in np.flatnonzero(first.asi8 != second.asi8):
            key = (flat.ids[np.asarray(flat.station)[row]], int(flat.seconds[row]))
            seconds[row] = (second if key in self._doubled else first).asi8[row]
            self._doubled.add(key)
        return np.where(first.isna(), seconds.max(), seconds)

    def finish(self) -> None:
        if len(self._offsets) > 1:
            self._ledger.note(
                "The times in {} may be on different clocks. Set `timezone` (--timezone) to that "
                "of the files that state none, and all become UTC.",
                *self._offsets.values(),
            )


def _within_days(seconds: np.ndarray) -> bool:
    clock = seconds % DAY
    return bool(np.ptp(clock) or (clock[0] and np.ptp(seconds) < DAY))
