"""Values that cannot be measurements. Whatever is set aside is reported."""

from collections import Counter

import numpy as np

from evgrid.errors import InputError, listing
from evgrid.events.timeline import DAY, MONTH
from evgrid.ingest.ledger import Ledger
from evgrid.ingest.readings import Readings
from evgrid.ingest.spool import Series
from evgrid.study import Observations

CODES = np.array([99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999])
MAX_CODES = 10  # many different values over the ceiling mean the wrong units
WETTEST_MONTH = 4.9  # in daily ceilings: above Cherrapunji's 9,300 mm, and below 9999


class ValueScreen:
    def __init__(self, source: Observations, ledger: Ledger) -> None:
        self._missing, self._ledger = source.missing, ledger
        self._is_running = source.values == "running-total"
        self._impossible: Counter[float] = Counter()
        self._first = ""

    def cleaned(self, flat: Readings) -> np.ndarray:
        """Scaled, and without the declared codes and the impossible values."""
        values, measure = flat.values, flat.measure
        if self._missing:
            coded = np.isin(values, self._missing)
            self._ledger.routine["Missing-value codes"] += int(coded.sum())
            values = np.where(coded, np.nan, values)
        values = measure.scaled(values)
        if not (ceiling := measure.quantity.ceilings.get(measure.units)):
            return values
        if measure.quantity.name == "precipitation" and (values > ceiling).any() and _monthly(flat):
            ceiling *= WETTEST_MONTH
        ceiling = np.inf if self._is_running else ceiling
        if not (impossible := (values < 0) | (values > ceiling)).any():
            return values
        self._first = self._first or flat.place(int(impossible.argmax()))
        found, counts = np.unique(flat.values[impossible], return_counts=True)
        commonest = np.argsort(-counts)[1000:]  # the rest are counted under one of their values
        found[commonest] = found[commonest[:1]]
        for value, count in zip(found.tolist(), counts.tolist(), strict=True):
            self._impossible[value] += count
        if sum(value > 0 for value in self._impossible) > MAX_CODES and not measure.official:
            raise InputError(
                f"{flat.place(int((values > ceiling).argmax()))}: many values exceed {ceiling:g} "
                f"{measure.units}, more {measure.quantity.long_name} than has ever been measured. "
                "Check `units` (--units); for running totals, set --values running-total."
            )
        return np.where(impossible, np.nan, values)

    def finish(self) -> None:
        if self._impossible:
            examples = listing((f"{value:g}" for value, _ in self._impossible.most_common()), 4)
            self._ledger.note(
                f"{self._impossible.total():,} impossible values ({examples}) were taken as "
                f"missing; the first is in {self._first}. List missing-value codes under `missing` "
                "(--missing)."
            )


def _monthly(flat: Readings) -> bool:
    gaps = np.diff(np.unique(flat.seconds))
    return (flat.step or 0) >= MONTH or bool(gaps.size and 27 * DAY < gaps.min() < 32 * DAY)


def refuse_undeclared_code(series: Series) -> None:
    """A run of nines that stands far outside a station's other values."""
    for sign, top in ((1, series.values.max(initial=0)), (-1, -series.values.min(initial=0))):
        if top not in CODES:
            continue
        at_top = series.values == sign * top
        rest = (sign * series.values[~at_top]).max(initial=-np.inf)
        # A real 99.0 mm day happens, so a lone two-digit one passes.
        if rest < top / 1.5 and (top > 100 or at_top.sum() > 2):
            raise InputError(
                f"{series.place(at_top.argmax())}: {sign * top:g} at station '{series.station}' "
                f"looks like a missing-value code. Set `missing: [{sign * top:g}]` (--missing) if "
                "it is, or `missing: []` (--missing nan) if it is a measurement."
            )
