"""The `max-stable` model's warnings."""

import numpy as np

from evgrid.dependence import empirical
from evgrid.dependence.plane import Plane
from evgrid.dependence.process import Process
from evgrid.errors import listing
from evgrid.margins.fit import MIN_COUNT
from evgrid.models.max_stable.checks import Bin, Checks
from evgrid.models.max_stable.fitting import ON_BOUND, SINGULAR, Fit
from evgrid.models.max_stable.records import Pairing

_MATERIAL_GAP, _CLEAR = 0.08, 3.0  # in the extremal coefficient; and in deviations
_MATERIAL_RATIO, _MATERIAL_MEMORY = 1.25, 0.2
_WIDE_KM = 3000


def pairing_notes(pairing: Pairing, ids: np.ndarray | None, plane: Plane, given: bool) -> list[str]:
    notes = []
    if count := len(pairing.coincident):
        which = "" if ids is None else f" ({listing(map(' and '.join, ids[pairing.coincident]))})"
        notes.append(
            f"{count:,} pairs of sites{which} are at one place or have one record, and so "
            "are not fitted as pairs. If they are one gauge under two ids, keep one."
        )
    if pairing.unshared:
        notes.append(
            f"{pairing.unshared:,} pairs of sites have under {MIN_COUNT} blocks in common, and are "
            "not fitted."
        )
    if pairing.cut_off and not given:
        notes.append(
            f"The network is large, so only pairs within {pairing.cut_off:g} {plane.unit} are "
            "fitted. `model.max_distance` sets this."
        )
    return notes


def plane_notes(positions: np.ndarray, plane: Plane) -> list[str]:
    note = (
        f"The sites reach over {_WIDE_KM:,} km from their middle, so the plane in which distances "
        "are measured stretches the outer ones by over 3%. Fit a region at a time."
    )
    return [note] if plane.distance == "km" and np.hypot(*positions.T).max() > _WIDE_KM else []


def fit_notes(fit: Fit) -> list[str]:
    if fit.status == SINGULAR:
        return [
            f"The records do not settle the parameters of {fit.choice.form} (the Hessian is "
            "singular): other values fit as well. They have no errors, nothing that follows from "
            "them has bounds, and the CLIC is unreliable. Hold one with `model.fixed`, or try "
            "another `model.family`."
        ]
    values = fit.process.values
    ends = [f"{name} at {values[name]:.4g}" for name in np.array(fit.names)[fit.on_bound]]
    note = (
        f"The fit of {fit.choice.form} ended on a bound: {listing(ends)}. That has no error, the "
        "other errors take it as known, and the CLIC is unreliable. Hold it with `model.fixed` or "
        "`model.nugget`, or try another `model.family`."
    )
    return [note] if fit.status == ON_BOUND else []


def misfit_notes(process: Process, checks: Checks, unit: str) -> list[str]:
    notes, limit, far = [], process.far_coefficient, checks.by_distance[-1]
    most = np.mean(empirical.extremal_coefficient(*checks.sides()) > limit) > 0.5
    lagged = checks.by_lag[-1:]
    beyond = [each for each in (far, *lagged) if each.seen - limit > max(2 * each.sd, 0.02)]
    if limit < 1.95 and (beyond or most):
        worst = (beyond or [far])[0]
        where = f"{far.at:,.3g} {unit}" if worst is far else f"a lag of {worst.at:g} blocks"
        notes.append(
            f"This {process.form.family} process cannot reach the independence that the data show: "
            f"its extremal coefficient never passes {limit:.2f}, and theirs is {worst.seen:.2f} at "
            f"{where}. It overstates the chance that distant extremes come together, and "
            "understates that of any one. "
            + ("Try a smaller `model.time.lags`." if worst is not far else "Try `brown-resnick`.")
        )
    gaps = [
        each for each in checks.by_distance if _is_off(each) and not (notes and each.seen > limit)
    ]
    if gaps:
        worst = max(gaps, key=lambda each: abs(each.seen - each.expected))
        notes.append(
            f"The process fits poorly at {worst.at:,.3g} {unit}: its extremal coefficient is "
            f"{worst.expected:.2f}, and the data's {worst.seen:.2f}. Try `nugget: fitted`, another "
            "`model.family`, or a `model.max_distance` near the distances that matter to you."
        )
    for count in checks.counts[::-1]:
        material = not 1 / _MATERIAL_RATIO < count.ratio < _MATERIAL_RATIO
        if material and abs(count.ratio - 1) > _CLEAR * count.sd:
            notes.append(
                f"Pairs of sites exceeded their 1-in-{count.rarity} levels together "
                f"{count.ratio:.2f} times as often as the process has it, so its chances of rare "
                f"extremes together are too {'low' if count.ratio > 1 else 'high'}."
            )
            break
    return notes


def chance_notes(checks: Checks) -> list[str]:
    note = (
        "At no distance do the records show dependence that can be told from chance. Extremes may "
        "come together far more rarely than the process, or its bounds, say."
    )
    shown = any(2 - each.seen > _CLEAR * each.sd for each in checks.by_distance)
    return [] if shown else [note]


def _is_off(found: Bin) -> bool:
    return abs(found.seen - found.expected) > max(_MATERIAL_GAP, _CLEAR * found.sd)


def memory_notes(chances: np.ndarray) -> list[str]:
    """Of blocks that are shorter than a year."""
    level = np.nanmean(chances[:, np.isfinite(chances).any(axis=0)], axis=0)
    memory = np.corrcoef(level[:-1], level[1:])[0, 1]
    note = (
        f"One block's maxima correlate {memory:.2f} with the next's, as under a season or a trend. "
        "What the sites share of that counts as dependence, and return periods count each block "
        "as a new event. A single season in `events.months` may help."
    )
    return [note] if memory > max(_MATERIAL_MEMORY, _CLEAR / len(level) ** 0.5) else []


def trend_notes(departures: np.ndarray) -> list[str]:
    """Sites share their errors, so it is about the sites' mean departure that they are judged."""
    known = departures[np.isfinite(departures).all(axis=1)]
    spread = float(np.sqrt(known.var(axis=0).max())) if len(known) else 0.0
    note = (
        f"The sites' own fits scatter about the trend surfaces {spread:.1f} times as widely as "
        "sampling explains. The bounds leave that out, so at any one place they are too narrow. "
        "For levels, use `margins: kriged`."
    )
    return [note] if spread > 1 + 2 / max(len(known), 1) ** 0.5 else []
