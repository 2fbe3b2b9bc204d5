"""A simulated 40-year daily cube, chunked in time, against just reading it and against xclim.

Needs 6 GB of temporary space. Each time is the median of three, taken in turn with its peer's.
"""

import os
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
from distributed import Client
from measure import measured, run_study

import evgrid

REPEATS, WIDTH, XCLIM_CELLS = 3, 400, 200
READ = """
import sys, xarray
values = xarray.open_zarr(sys.argv[1], consolidated=False).pr.data
values.map_blocks(lambda chunk: chunk[:1, :1, :1].copy(), chunks=(1, 1, 1)).compute()
"""


def write_cube(path, cells):
    """Half the days are dry. Zarr's default compression, in chunks of 100 days."""
    days, rows = xr.date_range("1981-01-01", "2020-12-31"), cells // WIDTH
    shape, generator = (len(days), rows, WIDTH), da.random.default_rng(0)
    rain = generator.standard_exponential(shape, chunks=(100, -1, -1)).astype("float32")
    axes = {"time": days, "lat": 35 + 0.05 * np.arange(rows), "lon": 0.05 * np.arange(WIDTH)}
    cube = xr.DataArray(da.maximum(8 * rain - 6, 0), axes, name="pr", attrs={"units": "mm/day"})
    cube.to_zarr(path, consolidated=False)
    return str(path)


def study_of(cube, kind):
    return {"observations": {"path": cube}, "events": {"kind": kind}}


def medians(**runs):
    rounds = [[run() for run in runs.values()] for _ in range(REPEATS)]
    return dict(zip(runs, np.median(rounds, axis=0), strict=True))


def xclim_seconds_a_cell(cube):
    """On one core, from values that are already in memory."""
    from xclim.indices.stats import frequency_analysis

    rain = xr.open_zarr(cube, consolidated=False).pr[:, :1, :XCLIM_CELLS].load()
    options = {"mode": "max", "dist": "genextreme", "freq": "YS", "method": "ML"}
    with warnings.catch_warnings(action="ignore"):
        frequency_analysis(rain[..., :1], t=100, **options)
        start = time.perf_counter()
        frequency_analysis(rain, t=[2, 5, 10, 25, 50, 100], **options)
    return (time.perf_counter() - start) / XCLIM_CELLS


def on_running_cluster(folder, study, workers):
    """Client, scheduler and workers all share as many cores as there are workers."""
    every = sorted(os.sched_getaffinity(0))

    def pin(cores):
        for thread in Path("/proc/self/task").iterdir():
            with suppress(ProcessLookupError):  # the last cluster's threads may still be ending
                os.sched_setaffinity(int(thread.name), cores)

    pin(every[:workers])
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with Client(n_workers=workers, **options) as client:
        for _ in range(2):  # the first loads the kernels
            start = time.perf_counter()
            evgrid.run(study, folder / "out", client)
            seconds = time.perf_counter() - start
    pin(every)
    return seconds


def main(folder):
    cubes = {n: write_cube(folder / f"{n}.zarr", n) for n in (10_000, 30_000, 100_000)}
    cube = cubes[100_000]
    maxima, peaks = study_of(cube, "maxima"), study_of(cube, "peaks")
    for kind in ("maxima", "peaks"):  # compiles the kernels
        run_study(folder, study_of(cubes[10_000], kind))
    whole = medians(
        read=lambda: measured(sys.executable, "-c", READ, cube),
        maxima=lambda: run_study(folder, maxima),
        peaks=lambda: run_study(folder, peaks),
        maxima_2_workers=lambda: run_study(folder, maxima, "--workers", 2),
        peaks_2_workers=lambda: run_study(folder, peaks, "--workers", 2),
        maxima_1_pinned_worker=lambda: run_study(folder, maxima, "--workers", 1, cores=[0]),
    )
    for name, (seconds, memory) in whole.items():
        print(f"{name}: {seconds:.1f} s, {seconds / whole['read'][0]:.2f} reads, {memory:,.0f} MB")
    ratio = xclim_seconds_a_cell(cube) * 100_000 / whole["maxima"][0]
    print(f"{ratio:.0f} times xclim on one core; {ratio / 2:.0f} if it used two perfectly")
    for kind, study in (("maxima", maxima), ("peaks", peaks)):
        one, two = medians(
            one=lambda study=study: on_running_cluster(folder, study, 1),
            two=lambda study=study: on_running_cluster(folder, study, 2),
        ).values()
        print(f"{kind} on a running cluster: {one:.1f} s, {two:.1f} s, {one / two:.2f} times")
    sizes = medians(
        **{
            str(cells): lambda path=path: run_study(folder, study_of(path, "maxima"))[0]
            for cells, path in cubes.items()
        }
    )
    for cells, seconds in sizes.items():
        print(f"{cells} cells: {seconds:.1f} s, {1e6 * seconds / int(cells):.0f} µs a cell")
    steps = 1e6 * np.diff(list(sizes.values())) / np.diff(list(cubes))
    print(f"each further cell: {steps[0]:.0f} µs, then {steps[1]:.0f} µs")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
