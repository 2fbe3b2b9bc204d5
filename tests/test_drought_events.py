"""Months, gaps, the signal and its droughts, against hand-worked cases and pandas."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from rainy import LEVELS, WORKED, rain, records

from evgrid.events.episodes import Pooling, State, find_episodes, find_spells
from evgrid.events.monthly import MonthSummer
from evgrid.events.reduction import fold
from evgrid.events.signal import gaps_filled
from evgrid.status import Status

RECOVERY = Pooling(6, True)


def test_the_signal_and_its_thresholds_are_those_of_pandas():
    totals = rain(1, 1644)
    whole, expected = records(totals), pd.Series(totals[0], dtype=float).rolling(12).sum()
    assert_allclose(whole.signal[0], expected, 1e-6)
    assert_allclose(whole.thresholds[:, 0], expected.quantile([0.1, 0.3]), 1e-6)
    early = records(totals, reference={"start": 1910, "end": 1949})
    assert_allclose(early.thresholds[:, 0], expected[120:600].quantile([0.1, 0.3]), 1e-6)
    totals[0, 700] = np.nan
    assert [12 * each.years[0] for each in (whole, records(totals, fill_gaps=False))] == [
        1633,
        1621,
    ]


def test_a_gap_takes_the_percentile_of_its_neighbours():
    years = np.r_[0:40, 41:51, 40, 51:101][:, None]  # year 50 is at the 40th percentile
    totals = (years + 1000.0 * np.arange(12)).reshape(1, -1).astype("f")
    totals[0, 606], totals[0, 612] = np.nan, totals[0, 600]
    totals[0, 480] = 51  # so that January's ranks stay whole
    filled = gaps_filled(totals)
    assert filled[0, 606] == pytest.approx(np.nanpercentile(totals[0, 6::12], 40))
    totals[0, 600:606] = totals[0, 612] = np.nan  # five neighbours are left
    assert np.isnan(gaps_filled(totals)[0, 606])


def test_nearer_neighbours_weigh_more_and_the_ends_are_not_filled():
    totals = rain(1, 600)
    totals[0, [0, 300, 599]] = np.nan
    table = pd.DataFrame(totals.reshape(-1, 12))
    ranks = (100 * (table.rank() - 1) / (table.count() - 1)).to_numpy().ravel()
    rank = np.average(np.delete(ranks[294:307], 6), weights=[1, 2, 3, 4, 5, 6, 6, 5, 4, 3, 2, 1])
    filled = gaps_filled(totals)[0]
    assert filled[300] == pytest.approx(table[0].quantile(round(rank) / 100))
    assert np.isnan(filled[[0, 599]]).all()


def test_the_worked_example():
    found, _ = find_episodes(WORKED, LEVELS, RECOVERY)
    marks = np.transpose([found.first, found.duration, found.deficit, found.peak, found.spells])
    assert marks.tolist() == [[1, 6, 142, 20, 2], [8, 8, 104, 3, 2], [23, 1, 24, 4, 1]]
    assert (found.middle.tolist(), found.worst.tolist()) == ([3, 11, 23], [5, 15, 23])
    assert not found.censored.any()
    assert find_spells(WORKED, LEVELS[0])[0].deficit.tolist() == [15, 22, 1, 3, 4]
    by_gap, _ = find_episodes(WORKED, LEVELS, Pooling(11, False))
    assert (by_gap.duration.tolist(), by_gap.deficit[0]) == ([23], np.sum(120 - WORKED[0, 1:24]))


@pytest.mark.parametrize(
    ("month", "state"),
    [
        (0, "NO_DROUGHT"),
        (3, "INDETERMINATE"),
        (6, "DROUGHT"),
        (21, "INDETERMINATE"),
        (22, "NO_DROUGHT"),
    ],
)
def test_a_drought_closes_at_a_recovery_or_in_the_seventh_month(month, state):
    assert find_episodes(WORKED[:, : month + 1], LEVELS, RECOVERY)[1] == [State[state]]


@given(
    st.lists(st.sampled_from([80, 95, 100, 110, 110, 120, 130, np.nan]), min_size=1, max_size=60),
    st.integers(0, 7),
    st.booleans(),
)
def test_episodes_follow_their_definition(values, remission, by_recovery):
    signal = np.array(values)

    def parts(between):
        return len(between) > remission or (by_recovery and (between > 120).any())

    def open_before(earlier):
        return not parts(earlier[max([0, *np.flatnonzero(np.isnan(earlier)) + 1]) :])

    groups = []
    for t in np.flatnonzero(signal < 100):
        between = signal[groups[-1][-1] + 1 : t] if groups else signal[:0]
        if groups and not (np.isnan(between).any() or parts(between)):
            groups[-1].append(t)
        else:
            groups.append([t])
    found, _ = find_episodes(
        np.tile(signal, (2, 1)), LEVELS.repeat(2, 1), Pooling(remission, by_recovery)
    )
    found = found.at(found.site == 1)
    assert list(zip(found.first, found.last, strict=True)) == [(g[0], g[-1]) for g in groups]
    for i, group in enumerate(groups):
        own = signal[group[0] : group[-1] + 1]
        assert (found.deficit[i], found.peak[i]) == (np.sum(120 - own), 100 - own.min())
        assert found.spells[i] == 1 + np.sum(np.diff(group) > 1)
        calm = np.where(signal < 100, 130, signal)  # another drought is no gap
        sides = calm[: group[0]], calm[: group[-1] : -1] if group[-1] + 1 < len(calm) else calm[:0]
        assert found.censored[i] == any(map(open_before, sides))


def test_independent_rain_has_the_known_droughts():
    found = records(rain(1000, 1644))
    assert len(find_spells(found.signal, found.thresholds[0])[0].site) / 1000 == pytest.approx(
        46.1, abs=1
    )
    assert len(found.droughts.site) / 1000 == pytest.approx(31.6, abs=0.7)
    assert found.whole.duration.mean() == pytest.approx(6.24, abs=0.15)


def test_no_wait_spans_a_gap_and_a_lax_threshold_drops_the_negligible():
    totals = rain(1, 1200)
    totals[0, 500:560] = np.nan
    found = records(totals)
    waits = found.recurrences(found.droughts, found.droughts.middle)
    assert np.flatnonzero(np.isnan(waits)).tolist() == [0, np.argmax(found.droughts.first > 500)]
    lax = records(totals, threshold={"quantile": 0.29})
    small = lax.droughts.deficit < 0.05 * lax.droughts.deficit.mean()
    assert small.any() and not found.negligible.any()
    assert_array_equal(lax.negligible, small & ~lax.droughts.censored)


def test_each_hopeless_record_has_its_reason():
    totals = rain(8, 1200)
    totals[1], totals[2], totals[3, np.arange(1200) % 50 > 0] = np.nan, 7, 0
    totals[4, 200:] = totals[5, np.arange(1200) % 30 > 17] = totals[6, 330:] = np.nan
    totals[7, 150:1000] = np.nan
    names = "OK NO_DATA CONSTANT DESERT SHORT_RECORD LONG_GAPS TOO_FEW_EVENTS LONG_GAPS"
    assert [Status(code).name for code in records(totals).status] == names.split()


@given(
    st.sampled_from(["standard", "360_day"]),
    st.sampled_from(["D", "12h"]),
    st.lists(st.integers(1, 199)),
)
def test_months_are_summed_alike_from_any_chunks(calendar, step, cuts):
    times = xr.date_range("2000-01-20", periods=200, freq=step, calendar=calendar)
    values = rain(200, 2).astype(float)
    values[45, 0] = values[30:50, 1] = np.nan
    summer, edges = MonthSummer(times, None, 0.9), [0, *sorted(set(cuts)), 200]
    slabs = [(start, values[start:stop]) for start, stop in pairwise(edges)]
    groups = xr.DataArray(values, {"time": times}, ("time", "site")).resample(time="MS")
    steps = groups.count().time.dt.days_in_month * (1 if step == "D" else 2)
    expected = (groups.mean() * steps).where(groups.count() >= 0.9 * steps)
    assert_allclose(summer.finish(fold(summer, slabs))["monthly"].T, expected, 1e-6)
