"""What a user should know of the records: gaps, storms that were left out, zeros and rounding."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from evgrid.events.samples import Samples
from evgrid.events.timeline import Timeline
from evgrid.margins.fit import MIN_COUNT
from evgrid.study import EventSettings, Maxima

Tally = dict[str, Any]
_MOST_NAMED, _EXAMPLES = 20, 6


def tally_records(extremes: xr.Dataset) -> Tally:
    """Count what is to be said of some sites of one series, in a form that JSON keeps."""
    values, used, sites = (extremes[name].to_numpy() for name in ("value", "used", "site"))
    largest = np.where(used, values, -np.inf).max(axis=1, initial=-np.inf)
    enough = used.sum(axis=1) >= MIN_COUNT
    left_out = np.where(np.isnan(values) | (used & enough[:, None]), -np.inf, values)
    # A site that is too short to fit has no record of its own to break.
    top = largest[enough].max(initial=-np.inf) if enough.any() else np.inf
    event, bar = left_out.argmax(axis=1), np.where(enough, largest, top)
    missed = np.flatnonzero(left_out.max(axis=1) > bar)
    missed = missed[np.argsort(bar[missed] - left_out[missed, event[missed]], kind="stable")]
    sign, steps = -1 if extremes.lower_tail else 1, extremes["step"].to_numpy()
    tally: Tally = {
        "missed": len(missed),
        "records": [
            (int(sites[i]), int(steps[i, event[i]]), sign * float(values[i, event[i]]))
            for i in missed[:_MOST_NAMED]
        ],
    }
    if "threshold" in extremes:
        rounded = np.flatnonzero(extremes["rounding"] > 0)
        examples = [
            (int(sites[i]), extremes["rounding"][i].item(), sign * extremes["threshold"][i].item())
            for i in rounded[:1]
        ]
        return tally | {"rounded": len(rounded), "roundings": examples}
    admitted = extremes["share"].to_numpy() > 0 if "share" in extremes else extremes["complete"]
    zeros = Samples.of(extremes).zeros if np.any(values == 0) else None
    dry = np.flatnonzero(zeros.share) if zeros else np.empty(0, int)
    return tally | {
        "blocks": int(np.isfinite(values).sum()),
        "admitted": int(admitted.sum()),
        "complete": int(extremes["complete"].sum()),
        "dry": len(dry),
        "zeros": [(int(sites[i]), int(np.sum(values[i] == 0))) for i in dry[:_EXAMPLES]],
    }


def record_notes(
    tallies: list[Tally],
    events: EventSettings,
    timeline: Timeline,
    name_of: Callable[[int], str],
    noun: str,
    fits_zeros: bool,
) -> list[str]:
    """`name_of` names a site by its number, and `noun` is what the sites are."""
    total: Tally = {}
    for tally in tallies:
        for key, value in tally.items():
            total[key] = total.get(key, type(value)()) + value
    notes = _block_notes(total, events, noun) if isinstance(events, Maxima) else []
    if total["missed"]:
        named = (
            f"{name_of(site)} ({value:.6g} on {str(timeline.times[step])[:10]})"
            for site, step, value in total["records"][:_MOST_NAMED]
        )
        notes.append(
            f"At {total['missed']:,} of the {noun}, a value that was left out is more extreme than "
            f"all that were used: {_some(named, total['missed'])}. Its block or its record was too "
            "incomplete to fit. Compare the levels there with it."
        )
    if total.get("dry"):
        named = (f"{name_of(site)} ({count})" for site, count in total["zeros"][:_EXAMPLES])
        cure = (
            "The distribution is fitted to the others, and the levels allow for the chance of a "
            "zero, `zero_share`."
            if fits_zeros
            else "This model takes them as ordinary extremes, so doubt its levels there."
        )
        blocks = "years" if getattr(events, "block", "") == "1y" else "blocks"
        notes.append(
            f"{total['dry']:,} of the {noun} have {blocks} whose extreme is zero, as in rainless "
            f"or dry {blocks}: {_some(named, total['dry'])}. {cure} If a zero means no data, blank "
            "it."
        )
    if total.get("rounded"):
        site, step, threshold = total["roundings"][0]
        notes.append(
            f"The values are coarsely rounded at {total['rounded']:,} of the {noun}, which is "
            f"allowed for. At {name_of(site)} they come in steps of {step:g}, so the threshold is "
            f"in effect {threshold:g}."
        )
    return notes


def _some(named: Iterable[str], count: int) -> str:
    """List the few that were kept of so many."""
    names = list(named)
    return ", ".join(names) + f" and {count - len(names):,} more" * (count > len(names))


def _block_notes(total: Tally, events: Maxima, noun: str) -> list[str]:
    found, dropped = total["blocks"], total["blocks"] - total["admitted"]
    more = "; events.csv lists them" * (noun == "stations")
    if events.completeness:
        return [
            f"{dropped:,} of {found:,} blocks were under {events.completeness:.0%} complete and "
            f"are not used{more}. `events.completeness` sets this limit."
        ] * bool(dropped)
    said = []
    if partial := total["admitted"] - total["complete"]:
        said.append(
            f"{partial:,} of {found:,} years are incomplete, and count by the share of their risk "
            "that was observed."
        )
    if dropped:
        said.append(
            f"{dropped:,} of {found:,} years have most of their values in months that are under "
            f"half observed, and are not used{more}."
        )
    return [f"{' '.join(said)} `events.completeness` would set a plain limit instead."] * bool(said)
