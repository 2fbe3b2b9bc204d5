"""A simulated grid of monthly rain to drought layers, beside a plain pandas and SciPy loop."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from measure import measured, run_study
from rainfall import rain
from scipy import stats

import evgrid

SHAPE, MONTHS, PEER_CELLS, PERIOD = (250, 400), 1200, 200, 100


def write_cube(path):
    rng, times = np.random.default_rng(0), pd.date_range("1921", periods=MONTHS + 1, freq="MS")
    rows = [rain("dry season", SHAPE[1], MONTHS + 1, rng).T for _ in range(SHAPE[0])]
    axes = {
        "time": times,
        "lat": 30 + 0.05 * np.arange(SHAPE[0]),
        "lon": 0.05 * np.arange(SHAPE[1]),
    }
    cube = xr.Dataset({"pr": (tuple(axes), np.stack(rows, axis=1), {"units": "mm"})}, axes)
    cube.head(time=MONTHS).to_zarr(
        path, consolidated=False, encoding={"pr": {"chunks": (120, 125, 200)}}
    )
    cube.tail(time=1).to_netcdf(path.with_name("new.nc"))
    return cube["pr"][:MONTHS, 0, :PEER_CELLS].to_numpy().T


def plain(totals):
    """The three levels, with no bounds, no forecast and no files."""
    signal = pd.Series(totals, dtype=float).rolling(12).sum().dropna().reset_index(drop=True)
    low, high = signal.quantile([0.1, 0.3])
    dry = signal[signal < low].index.to_series()
    recovered = (signal > high).cumsum()[dry].diff() > 0
    spans = dry.groupby(((dry.diff() > 7) | recovered).cumsum()).agg(["min", "max"])
    whole = [
        signal[first : last + 1]
        for first, last in spans.to_numpy()
        if (first > 6 or (signal[:first] > high).any())
        and (last < len(signal) - 7 or (signal[last:] > high).any())
    ]
    rate = 12 * np.sum(spans["min"] > 0) / len(signal)
    chance = -np.log1p(-1 / PERIOD) / rate
    return (
        stats.geom.isf(chance, 1 / np.mean([len(part) for part in whole])),
        stats.expon.isf(chance, *stats.expon.fit([(high - part).sum() for part in whole], floc=0)),
        stats.weibull_min.isf(
            chance, *stats.weibull_min.fit([low - part.min() for part in whole], floc=0)
        ),
    )


with tempfile.TemporaryDirectory() as name:
    folder, cells = Path(name), np.prod(SHAPE)
    sample = write_cube(folder / "rain.zarr")
    study = {"observations": {"path": str(folder / "rain.zarr")}, "events": {"kind": "droughts"}}
    seconds, memory = run_study(folder, study)
    start = time.perf_counter()
    theirs = np.transpose([plain(totals) for totals in sample])
    loop = (time.perf_counter() - start) / PEER_CELLS * cells
    ours = evgrid.open_result(folder / "out").grid["return_level"].sel(return_period=PERIOD)
    gap = np.abs(ours[:, -1, :PEER_CELLS].to_numpy() / theirs - 1).max()
    print(f"{cells:,} cells: {seconds:.0f} s, {memory:,.0f} MB; the loop would take {loop:,.0f} s")
    print(f"{loop / seconds:.0f} times as fast; levels differ by up to {gap:.1e}")
    for flags in (("--add", folder / "new.nc"), ("--month", "2005-09")):
        seconds, memory = measured(
            sys.executable, "-m", "evgrid", "forecast", folder / "out", *flags
        )
        print(f"forecast {flags[0]}: {seconds:.0f} s, {memory:,.0f} MB")
