"""Trends and breaks across a network, and plain words about them and about short records."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from evgrid.diagnostics.trends import NAMES, discovery_rates, series_tests
from evgrid.errors import listing
from evgrid.events.yearly import Yearly

FALSE_DISCOVERY_RATE = 0.05
SHORT_YEARS = 20


@dataclass(frozen=True)
class Changes:
    """`sites` has a row for each site. `together` is the network's yearly standing, a normal
    score, and `together_p` the p-value of a trend in it."""

    sites: pd.DataFrame
    together: np.ndarray
    together_p: float

    @classmethod
    def of(cls, extremes: xr.Dataset, years: np.ndarray) -> "Changes":
        maxima = Yearly.of(extremes).maxima * (-1 if extremes.lower_tail else 1)
        sites = pd.DataFrame([series_tests(row, years) for row in maxima], columns=NAMES)
        for test in ("trend", "break"):
            sites[f"{test}_q"] = discovery_rates(sites[f"{test}_p"].to_numpy())
        # One series for all, since sites that share their storms are not so many witnesses.
        tested = pd.DataFrame(maxima[sites["trend_p"].notna()].T)
        together = ndtri(tested.rank() / (tested.count() + 1)).mean(axis=1).to_numpy()
        return cls(sites, together, float(series_tests(together, years)[1]))

    def found(self, test: str) -> np.ndarray:
        return (self.sites[f"{test}_q"] <= FALSE_DISCOVERY_RATE).to_numpy()


def change_notes(changes: Changes, ids: np.ndarray, noun: str, units: str) -> list[str]:
    sites, notes = changes.sites, []
    trending, tested = changes.found("trend"), int(sites["trend_p"].count())
    advice = "The levels describe the record as a whole, not today; `events.period` can shorten it."
    if trending.any():
        slopes = sites["slope"][trending]
        counts = {"rising": (slopes >= 0).sum(), "falling": (slopes < 0).sum()}
        ways = " and ".join(f"{way} at {count}" for way, count in counts.items() if count)
        notes.append(
            f"The yearly extremes have a trend at {len(slopes)} of {tested} {noun} tested "
            f"({listing(ids[trending])}): {ways}, by about "
            f"{10 * slopes.abs().median():.2g} {units} per decade. {advice}"
        )
    if changes.together_p <= FALSE_DISCOVERY_RATE and tested > 1:
        slope = 10 * sites["slope"].median()
        notes.append(
            f"Taken together, the {noun} have a trend (p = {changes.together_p:.1g}): their yearly "
            f"extremes {'rise' if slope > 0 else 'fall'} by about {abs(slope):.2g} {units} per "
            f"decade. {'' if trending.any() else advice}".strip()
        )
    if (broken := changes.found("break") & ~trending).any():
        steps = zip(ids[broken], sites["break_year"][broken], strict=True)
        notes.append(
            f"The yearly extremes take a step at {listing(f'{i} (in {y:.0f})' for i, y in steps)}. "
            "Check for a move, or a change of instrument or units."
        )
    return notes


def short_record_notes(years: np.ndarray, longest_period: float, ids: np.ndarray) -> list[str]:
    """`years` are those of the sites that were fitted."""
    short = years < 0.99 * SHORT_YEARS
    if not short.any() or longest_period <= 3 * years.min():
        return []
    if short.all():
        return [
            f"The record is short ({years.max():.1f} years), so levels beyond "
            f"{3 * years.max():.0f} years are guesses, and even their bounds are rough."
        ]
    return [
        f"{short.sum():,} of {len(years):,} stations ({listing(ids[short])}) have short records, "
        f"under {SHORT_YEARS} years. Alone, they say little about a {longest_period:g}-year level."
    ]
