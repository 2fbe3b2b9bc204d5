"""Does one site's record look like a compound Poisson cluster process? These mask nothing."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from evgrid.diagnostics import randomness
from evgrid.diagnostics.randomness import LEAST_VALUES, UNTESTED, Outcome, kendall, spearman
from evgrid.events.droughts import MARKS, DroughtRecords
from evgrid.events.episodes import Episodes, find_spells

COLUMNS = ("hypothesis", "series", "test", "statistic", "p")
Row = tuple[str, str, str, Outcome]
_LAGS = 12
_BLOCKS = 15
_OF_ORDER = (randomness.runs_about_median, randomness.runs_up_and_down, randomness.rank_von_neumann)
_OF_TREND = (randomness.difference_sign, randomness.cox_stuart)
_OF_DATES = (randomness.military_handbook, randomness.laplace, randomness.lewis_robinson)


def observed_dates(signal: np.ndarray, months: np.ndarray) -> tuple[np.ndarray, int]:
    """On a clock that stops in gaps, with the record's length on it."""
    clock = np.cumsum(~np.isnan(signal))
    return clock[months] - 0.5, int(clock[-1])


def checks_of(record: DroughtRecords) -> list[tuple[str, str, str, float, float]]:
    """`COLUMNS`, for the tests that its one site has enough droughts for."""
    return [(*row[:3], *row[3]) for row in _checks(record) if not np.isnan(row[3][1])]


def _checks(record: DroughtRecords) -> Iterator[Row]:
    found = record.droughts.at(~record.negligible)
    if len(found.site) <= LEAST_VALUES:
        return
    for dating, months in (
        ("start", found.first),
        ("peak", found.worst),
        ("midpoint", found.middle),
    ):
        yield from _of_arrivals(record, found, months, f"arrivals by {dating}")
    marks = {
        name: np.where(found.censored, np.nan, getattr(found, name)) for name in (*MARKS, "spells")
    }
    season, wet = (record.first_month + found.middle + 1) // 3 % 4, _wet_periods(record, found)
    for name, values in (marks | wet).items():
        yield from _of_series(values, name, _LAGS if name in MARKS else 1)
    before = {"wait": record.recurrences(found, found.middle), "wet length": wet["wet length"]}
    for i, name in enumerate(MARKS):
        yield "seasonality", name, "kruskal_wallis", _by_season(marks[name], season)
        for other, values in before.items():
            yield (
                "independence",
                name,
                f"spearman with the {other} before",
                spearman(marks[name], values),
            )
        for other in MARKS[i + 1 :]:
            yield (
                "marks unrelated",
                name,
                f"spearman with {other}",
                spearman(marks[name], marks[other]),
            )
    deficits = find_spells(record.signal, record.thresholds[0])[0].deficit
    yield "spells need no pooling", "deficit", "kendall lag 1", kendall(deficits[1:], deficits[:-1])


def _of_arrivals(
    record: DroughtRecords, found: Episodes, months: np.ndarray, series: str
) -> Iterator[Row]:
    dates, length = observed_dates(record.signal[0], months)
    waits, counts = (
        record.recurrences(found, months),
        randomness.block_counts(dates, length, _BLOCKS),
    )
    yield "poisson", series, "dispersion", randomness.poisson_dispersion(counts)
    yield "poisson", series, "exponential_ks", randomness.exponential_ks(waits[np.isfinite(waits)])
    for test in _OF_DATES:
        yield "trend", series, test.__name__, test(dates, length)
    yield from _of_series(waits, series, _LAGS if series.endswith("midpoint") else 1)
    width = 2 if len(months) >= 30 else 3  # so that five are expected in most cells
    cells = np.bincount((record.first_month + months + 1) % 12 // width, minlength=12 // width)
    yield "seasonality", series, "chi_square", tuple(stats.chisquare(cells))


def _of_series(values: np.ndarray, series: str, lags: int) -> Iterator[Row]:
    known, order = values[np.isfinite(values)], np.arange(len(values))
    if len(known) < LEAST_VALUES:
        return
    for lag in range(1, min(lags, len(values) - LEAST_VALUES) + 1):
        yield "independence", series, f"kendall lag {lag}", kendall(values[lag:], values[:-lag])
    for hypothesis, tests in (("independence", _OF_ORDER), ("trend", _OF_TREND)):
        for test in tests:
            yield hypothesis, series, test.__name__, test(known)
    yield "trend", series, "kendall", kendall(values, order)
    yield "trend", series, "spearman", spearman(values, order)


def _wet_periods(record: DroughtRecords, found: Episodes) -> dict[str, np.ndarray]:
    """Of the time before each drought."""
    over, table = record.signal[0] - record.thresholds[0, 0], np.full((3, len(found.site)), np.nan)
    for i in np.flatnonzero(np.isfinite(record.recurrences(found, found.first))):
        between = over[found.last[i - 1] + 1 : found.first[i]]
        table[:, i] = len(between), between.sum(), between.max()
    return dict(zip(("wet length", "wet excess", "wet peak"), table, strict=True))


def _by_season(values: np.ndarray, season: np.ndarray) -> Outcome:
    groups = [own for k in range(4) if len(own := values[np.isfinite(values) & (season == k)])]
    if len(groups) < 2 or not np.ptp(np.concatenate(groups)):
        return UNTESTED
    return tuple(stats.kruskal(*groups))
