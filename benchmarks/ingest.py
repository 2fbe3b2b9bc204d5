"""Ingesting the Spanish records, against `pandas.read_csv` of them; then ten times as many.

Needs EVGRID_DATA. Each time is the median of several, taken in turn with its peer's.
"""

import gzip
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measure import measured

from evgrid.catalog import data_root
from evgrid.cluster.runner import Runner
from evgrid.ingest.command import ingest_files
from evgrid.storage import Location
from evgrid.study import Observations

READ = "import sys, pandas; pandas.read_csv(sys.argv[1], dtype={'station': str, 'flag': str})"


def timed(function, *arguments, **options):
    start = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - start


def multiplied(folder, records, stations, times):
    """Each station again under other ids, a little to the east."""
    header, rows = gzip.decompress(records.read_bytes()).split(b"\n", 1)
    with gzip.open(path := folder / f"{times}.csv.gz", "wb", 4) as file:
        file.write(header)
        for copy in range(times):
            file.write((b"\n" + rows.rstrip()).replace(b"\n", b"\n%d-" % copy))
    table = pd.read_csv(stations, dtype={"station": str})
    copies = (
        table.assign(station=f"{i}-" + table.station, lon=table.lon + i / 500) for i in range(times)
    )
    pd.concat(copies).to_csv(places := folder / f"{times}-stations.csv", index=False)
    return path, places


def compare(label, folder, records, stations, repeats):
    source = Observations(path=str(records), stations=str(stations))
    store, command = Location.of(folder / "o.zarr"), Path(sys.executable).with_name("evgrid")
    rounds = [
        [
            timed(pd.read_csv, records, dtype={"station": str, "flag": str}),
            timed(ingest_files, source, store, Runner()),
            *measured(sys.executable, "-c", READ, records),
            *measured(command, "ingest", records, "--stations", stations, "-o", store),
        ]
        for _ in range(repeats)
    ]
    read, ingest, read_whole, read_memory, whole, memory = np.median(rounds, axis=0)
    print(
        f"{label}: {ingest:.2f} s, {ingest / read:.2f} times pandas. As commands: {whole:.2f} s, "
        f"{whole / read_whole:.2f} times pandas; {memory:,.0f} MB, and pandas {read_memory:,.0f} MB"
    )
    return np.array([ingest, whole])


def main(folder):
    files = (data_root() / "spain/daily.csv.gz", data_root() / "spain/stations.csv")
    once = compare("Spain", folder, *files, 7)
    tenfold = compare("Ten times", folder, *multiplied(folder, *files, 10), 3)
    print(
        "Ten times the data takes {:.1f} times as long; as a command, {:.1f}".format(
            *tenfold / once
        )
    )
    compare("Thirty times", folder, *multiplied(folder, *files, 30), 1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
