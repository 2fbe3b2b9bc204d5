"""Values that cannot be measurements. Whatever is set aside is reported."""

from dataclasses import replace

import numpy as np

from evgrid.errors import InputError, listing
from evgrid.ingest.quantities import Quantity
from evgrid.ingest.records import Series

CODES = np.array([99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999])
MAX_CODES = 10  # many different values over the ceiling mean the wrong units


def screen(
    series: list[Series],
    quantity: Quantity,
    units: str,
    missing: list[float] | None,
    notes: list[str],
) -> list[Series]:
    """Blank the declared `missing` codes and impossible values; refuse an undeclared code."""
    if missing:
        series = [_blanked(one, np.isin(one.values, missing)) for one in series]
    if ceiling := quantity.ceilings.get(units):
        impossible = [(one.values < 0) | (one.values > ceiling) for one in series]
        if any(mask.any() for mask in impossible):
            pairs = list(zip(series, impossible, strict=True))
            found, counts = np.unique(
                np.concatenate([one.values[mask] for one, mask in pairs]), return_counts=True
            )
            where = next(f"{o.path}, line {o.lines[m.argmax()]}" for o, m in pairs if m.any())
            if np.count_nonzero(found > ceiling) > MAX_CODES:
                raise InputError(
                    f"{where}: many values exceed {ceiling:g} {units}, more {quantity.long_name} "
                    "than has ever been measured. Check `units` (--units)."
                )
            examples = listing((f"{value:g}" for value in found[np.argsort(-counts)]), 4)
            notes.append(
                f"{counts.sum():,} impossible values ({examples}) were taken as missing; the first "
                f"is in {where}. List missing-value codes under `missing` (--missing)."
            )
            series = [_blanked(one, mask) for one, mask in pairs]
    if missing is None:
        for sign in (1, -1):
            _refuse_undeclared_code(series, sign)
    return series


def _blanked(one: Series, mask: np.ndarray) -> Series:
    return replace(one, values=np.where(mask, np.nan, one.values)) if mask.any() else one


def _refuse_undeclared_code(series: list[Series], sign: int) -> None:
    """A run of nines that stands far outside a station's other values."""
    for one in series:
        values = sign * one.values
        top = np.fmax.reduce(values, initial=-np.inf)
        if top not in CODES:
            continue
        at_top = values == top
        rest = np.fmax.reduce(values[~at_top], initial=-np.inf)
        # A real 99.0 mm day happens, so a lone two-digit one passes.
        if rest < top / 1.5 and (top > 100 or at_top.sum() > 2):
            raise InputError(
                f"{one.path}, line {one.lines[at_top.argmax()]}: {sign * top:g} at station "
                f"'{one.station}' looks like a missing-value code. Set `missing: [{sign * top:g}]` "
                "(--missing) if it is, or `missing: []` (--missing nan) if it is a measurement."
            )
