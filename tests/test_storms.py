"""Storms of one series and of two, against a plain loop."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from scipy.stats import hypergeom

from evgrid import InputError
from evgrid.events.extraction import make_reducer
from evgrid.events.pairing import Pairing
from evgrid.events.reduction import fold
from evgrid.events.timeline import ALL_MONTHS
from evgrid.study import Maxima, Storms

MONTHS = list(ALL_MONTHS)


def hours(count, start="2001-01-01", freq="h"):
    return pd.date_range(start, periods=count, freq=freq)


def paired(events, series, indexes, cuts=()):
    """Of values over (time, site), read in pieces."""
    pairing, summaries = Pairing.of(events, indexes, [MONTHS, MONTHS], []), []
    for reducer, values in zip(pairing.reducers, series, strict=True):
        pieces = zip([0, *cuts], np.split(values.reshape(len(values), -1), cuts), strict=True)
        summaries.append(reducer.merge([fold(reducer, [piece]) for piece in pieces]))
    return pairing.finish(summaries)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("separation, peaks", [("120h", [6, 7]), ("168h", [7])])
def test_gaps_are_counted_from_the_last_exceedance(separation, peaks, sparse):
    values = np.full(400, np.nan if sparse else 1.0)
    values[[0, 100, 220, 341]] = 5, 6, 4.5, 7
    events = Storms(kind="storms", threshold=4.3, separation=separation)
    reducer = make_reducer(events, hours(400), MONTHS, [])
    storms = reducer.finish(fold(reducer, [(0, values[:, None])])).isel(site=0)
    assert_array_equal(storms["value"], peaks)
    assert (storms["duration"].sum(), storms["total"].sum()) == (4, 22.5)


READINGS = st.lists(
    st.sampled_from([0, 0, 0, 0, 1, 2, 3, np.nan, np.nan]), min_size=60, max_size=60
)


@given(
    READINGS,
    READINGS,
    st.integers(0, 4),
    st.integers(0, 3),
    st.sets(st.integers(1, 59), max_size=3),
)
def test_pairing_is_that_of_a_loop_whatever_the_pieces(first, second, gap, least, cuts):
    both, runs = np.array([first, second], float), []
    over = both > [[0], [1]]
    for t in np.flatnonzero(over.any(axis=0)):
        if runs and t - runs[-1].stop < gap:
            runs[-1] = slice(runs[-1].start, t + 1)
        else:
            runs.append(slice(t, t + 1))
    runs = [run for run in runs if over[:, run].sum(axis=1).max() >= least]
    events = Storms(kind="storms", threshold=[0, 1], separation=f"{gap}h", min_duration=f"{least}h")
    found = paired(events, both, [hours(60)] * 2, sorted(cuts)).isel(site=0)
    assert found["value"].notnull().any("variable").sum() == len(runs)
    for event, run in enumerate(runs):
        own, sizes = found.isel(event=event), np.where(over, both, np.nan)[:, run]
        lasts = over[:, run].sum(axis=1) >= least
        assert_array_equal(own["value"], np.where(lasts, np.fmax.reduce(sizes, axis=1), np.nan))
        assert_array_equal(own["total"].fillna(0), np.nansum(sizes, axis=1))
        assert_array_equal(own["duration"].fillna(0), over[:, run].sum(axis=1))
        assert_array_equal(own["observed"], np.isfinite(both[:, run]).mean(axis=1) >= 0.5)
    assert_allclose(found["common_years"] * 8766, np.isfinite(both).all(axis=0).sum(), 2e-3)


def test_series_of_other_steps_and_periods_are_paired_by_the_clock():
    hourly, coarse = np.zeros(24 * 40), np.zeros(4 * 40)
    hourly[[24 * 5, 24 * 25, 24 * 35]], coarse[[4 * 5 + 1, 4 * 30]] = 1, 2
    indexes = [hours(len(hourly), "2000-12-12"), hours(len(coarse), "2001-01-01", "6h")]
    found = paired(Storms(kind="storms", threshold=0.5), [hourly, coarse], indexes).isel(site=0)
    assert_array_equal(found["value"], [[1, 1, 1, np.nan], [np.nan, 2, np.nan, 2]])
    assert_array_equal(found["paired"], [False, True, True, False])
    assert_array_equal(
        found["event_year"].where(found["value"] > 0, -1), [[0, 1, 1, -1], [-1, 1, -1, 1]]
    )
    assert found["common_years"] * 365.25 == pytest.approx(20, rel=2e-3)


def test_blocks_are_paired_by_their_dates():
    indexes = [hours(3, "2001", "YS"), hours(3, "2002", "YS")]
    found = paired(Maxima(), [np.array([1.0, 2, 3]), np.array([4, np.nan, 6])], indexes).isel(
        site=0
    )
    assert_array_equal(found["value"], [[1, 2, 3, np.nan], [np.nan, 4, np.nan, 6]])
    assert_array_equal(found["paired"], [False, True, False, False])
    with pytest.raises(InputError, match="no common period: they span 2001-01-01 to 2003"):
        Pairing.of(Maxima(), [indexes[0], hours(3, "2005", "YS")], [MONTHS, MONTHS], [])


def test_independent_storms_coincide_as_often_as_their_slots_say():
    noise = np.random.default_rng(0).normal(size=(2, 29_200, 150))
    series = lfilter([0.3], [1, -0.9], noise, axis=1)
    events = Storms(kind="storms", threshold={"quantile": 0.99})
    found = paired(events, series, [hours(29_200, freq="6h")] * 2)
    counts, seen = found["used"].sum("event").to_numpy(), found["used"].all("variable").sum()
    assert seen / hypergeom.mean(found["slots"], *counts).sum() == pytest.approx(1, abs=0.15)
    assert seen / hypergeom.mean(29_200 // 8, *counts).sum() > 2  # in slots of one separation
