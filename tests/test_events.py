import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from simulated import series

from evgrid import InputError, block_maxima, fit_gev, peaks_over_threshold, return_levels


def test_year_edges_partial_years_and_water_years():
    data = series(np.zeros(740))  # ends on 10 January 2003
    data.loc["2001-12-31"], data.loc["2002-01-01"], data.loc["2003-01-05"] = 7, 9, 50
    assert_array_equal(block_maxima(data), [7, 9, np.nan])
    assert_array_equal(block_maxima(data, year_start=10), [np.nan, 9, np.nan])
    assert_array_equal(block_maxima(data, months=[12, 1, 2]), [np.nan, 9, np.nan])
    assert_array_equal(block_maxima(data, "6mo"), [0, 7, 9, 0, np.nan])


def test_absent_rows_are_missing_values():
    data = series(np.arange(730.0))
    gap = (data > 99) & (data < 120)
    for block in ("1y", "3d"):
        absent, blank = (
            block_maxima(d, block, completeness=1) for d in (data[~gap], data.where(~gap))
        )
        xr.testing.assert_equal(absent.dropna("time"), blank.dropna("time"))
    assert_array_equal(block_maxima(data[~gap], completeness=1), [np.nan, 729])
    assert block_maxima(data, "3d").size == 2 * 121


def test_a_360_day_year_is_complete():
    assert_array_equal(
        block_maxima(series(np.arange(720.0), calendar="360_day"), completeness=1), [359, 719]
    )


@pytest.mark.parametrize("block", ["1y", "6mo", "1mo", "10d"])
def test_every_block_length_gives_the_annual_level(block):
    data = series(np.random.default_rng(0).gumbel(size=365 * 400), "1800-01-01")
    levels = return_levels(fit_gev(block_maxima(data, block), "time", shape=0), [100])
    assert_allclose(levels.return_level, np.log(365.25) + 4.6, rtol=0.04)


def test_rates_use_observed_time():
    data = series(np.zeros(10957), "1981-01-01")
    data[7305 - 1 :: -122] = 25
    peaks = peaks_over_threshold(data.where(data.time.dt.year <= 2000), 20)
    assert peaks.n == 60
    assert_allclose(peaks.rate, 3, rtol=1e-3)
    assert_allclose(peaks_over_threshold(data, 20, months=range(4, 11)).years, 30)


def test_a_storm_across_a_chunk_edge_is_one_peak():
    data = series(np.zeros(200), freq="h")
    data[91:109] = np.arange(2, 20)
    peaks = peaks_over_threshold(data.chunk(time=100), 1, separation="12h")
    assert list(peaks.peak) == [19]
    assert peaks.time[0] == data.time[108]


@pytest.mark.filterwarnings("ignore:The peaks are rounded")
@given(st.integers(0, 999), st.integers(30, 900), st.sampled_from([0.5, 0.9, 0.99]), st.booleans())
def test_chunks_do_not_matter_and_numpy_agrees(seed, chunk, quantile, wet_only):
    generator = np.random.default_rng(seed)
    values = np.maximum(generator.normal(-2, 5, (730, 2, 3)), 0).round()
    values[generator.random(values.shape) < 0.05] = np.nan
    data = series(values)
    pieces = data.chunk(time=chunk, y=1, x=2)
    assert_array_equal(block_maxima(pieces), data.groupby("time.year").max())
    rule = {"quantile": quantile, "above": 1 if wet_only else None, "separation": "0d"}
    whole = peaks_over_threshold(data, **rule)
    xr.testing.assert_allclose(peaks_over_threshold(pieces, **rule), whole)
    expected = np.nanquantile(data.where(data > 1) if wet_only else data, quantile, axis=0)
    assert_allclose(whole.threshold, expected)
    assert_array_equal(whole.n, (values > expected.round(9)).sum(axis=0))


def test_monthly_data_have_maxima_but_no_peaks():
    monthly = series(np.arange(48.0), freq="MS")
    assert_array_equal(block_maxima(monthly), [11, 23, 35, 47])
    with pytest.raises(InputError, match="daily or finer"):
        peaks_over_threshold(monthly, 5)
