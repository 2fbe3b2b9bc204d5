"""The task graphs that reduce a global 0.25° hourly cube of 80 years. No value is ever read."""

import pickle
import tempfile
import time
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

from evgrid.cluster.runner import Runner
from evgrid.events.sweep import scan_cube
from evgrid.storage import Location
from evgrid.study_files import load_study
from evgrid.surveys import open_survey


def write_empty_cube(path, chunks):
    hours = xr.date_range("1941-01-01", "2020-12-31T23", freq="h")
    axes = {"time": hours, "lat": np.linspace(90, -90, 721), "lon": 0.25 * np.arange(1440)}
    values = da.empty((len(hours), 721, 1440), dtype="float32", chunks=-1)
    cube = xr.DataArray(values, axes, name="tp", attrs={"units": "m"}).to_dataset()
    options = {"compute": False, "consolidated": False, "safe_chunks": False, "mode": "w"}
    cube.to_zarr(path, encoding={"tp": {"chunks": chunks}}, **options)


def ours(path, kind):
    start, runner = time.perf_counter(), Runner()
    study = load_study({"observations": {"path": path}, "events": {"kind": kind}})
    survey = open_survey(study, [Location.of(path)], runner, [])
    sweep = survey.readings[0].sweep(Location.of(path.parent))
    waves, bands, size = sweep.waves(survey.readings[0].plan), len(sweep.layout.sources), 0
    for _, scans in waves:
        runner.tasks(scan_cube, {scan.name: scan for scan in scans}, (), None)
        size += len(pickle.dumps(scans))
    print(
        f"  {kind}: {sum(len(scans) for _, scans in waves):,} scans and {bands * len(waves):,} "
        f"merges in {len(waves)} waves; {size / 1e6:.1f} MB of tasks and "
        f"{len(pickle.dumps(sweep)) / 1e6:.0f} MB shared; {survey.scratch_bytes / 1e9:,.0f} GB of "
        f"scratch; built in {time.perf_counter() - start:.1f} s"
    )


def by_xarray(path):
    start = time.perf_counter()
    maxima = xr.open_zarr(path, consolidated=False).tp.resample(time="YS").max()
    tasks = len(dict(maxima.__dask_graph__()))
    print(
        f"  xarray's yearly maxima: {tasks:,} tasks, built in {time.perf_counter() - start:.1f} s"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "global.zarr")
        write_empty_cube(store, (1, 721, 1440))
        print("A chunk an hour:")
        ours(store, "maxima")
        ours(store, "peaks")
        by_xarray(store)
        write_empty_cube(store, (8760, 32, 32))
        print("Chunks of a year by 32 × 32 cells:")
        ours(store, "maxima")
        ours(store, "peaks")
