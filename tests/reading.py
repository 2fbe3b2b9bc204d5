"""Read files as `evgrid ingest` does, into something easy to assert on."""

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.cluster.runner import Runner
from evgrid.ingest.cubes.decoding import Findings
from evgrid.ingest.cubes.opening import open_cube
from evgrid.ingest.cubes.reading import Reader
from evgrid.ingest.observations import load_network
from evgrid.ingest.sources import source_files
from evgrid.study import Observations

DAYS = pd.date_range("2001-01-01", periods=20)
VALUES = np.arange(40).reshape(2, 20) / 2
IDS = ["007", "Ávila"]
LONG = "station,date,rain_mm\n" + "".join(
    f"{station},{day:%Y-%m-%d},{value}\n"
    for station, row in zip(IDS, VALUES, strict=True)
    for day, value in zip(DAYS, row, strict=True)
)


def network_of(*paths, **settings):
    settings |= {"stations": str(settings["stations"])} if "stations" in settings else {}
    source = Observations(path=list(map(str, paths)), **settings)
    return load_network(source, source_files(source))


def load(*paths, **settings):
    network = network_of(*paths, **settings)
    coords = network.station_variables() | {"time": network.times}
    about = {"quantity": network.quantity.name, "units": network.units}
    about |= {"notes": " ".join(network.notes), "history": network.history}
    values = network.rows(0, len(network.ids))
    return xr.DataArray(values, coords, ("station", "time"), network.name, about)


def read_cube(path, **settings):
    """Over (time, y, x) from the north-west; the cube; and its cells."""
    source = Observations(path=str(path), **settings)
    opened = open_cube(source_files(source), source, Runner())
    steps, height, width = opened.shape
    with Reader(opened.record) as reader:
        spans = [(start, min(start + 333, steps)) for start in range(0, steps, 333)]
        slabs = [reader.read(*span, (slice(0, height), slice(0, width))).copy() for span in spans]
    opened.notes.extend(opened.notes_on(Findings.joined([reader.findings])))
    cells = opened.axes.cells()
    values = np.concatenate(slabs).reshape(opened.shape)
    return values[:, cells.rows][:, :, cells.columns], opened, cells


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(folder, content, name="rain.csv", **settings):
    return load(write(folder / name, content), **settings)


def peak(data):
    """The largest value, its station and its time."""
    top = data.isel(data.argmax(...))
    return float(top), top.station.item(), str(top.time.values)[:16].removesuffix("T00:00")


def span(data):
    return tuple(str(time)[:10] for time in data.time.values[[0, -1]])
