"""Copy a cube to the observation store, decoded, in chunks like its own."""

import itertools
import math

import numpy as np
import xarray as xr
import zarr
from pyproj import CRS

from evgrid.cluster.runner import Runner
from evgrid.errors import InputError, size_text
from evgrid.formats import replacing, stamp
from evgrid.ingest.coordinates import POSITION_ATTRIBUTES
from evgrid.ingest.cubes.cube import Cube
from evgrid.ingest.cubes.decoding import Findings
from evgrid.ingest.cubes.parts import Window
from evgrid.ingest.cubes.reading import Reader, Record
from evgrid.ingest.meaning.words import maxima_method
from evgrid.ingest.store import KIND, measurement_attributes, variable_name
from evgrid.regions import blank, lay_out, write_region
from evgrid.spatial.grid import MAX_CELLS, WGS84
from evgrid.storage import Location

_MAX_TASKS = 2000
_BEST_COMPRESSION = 100


def write_cube(cube: Cube, path: Location, runner: Runner) -> tuple[Findings, list[str]]:
    _check_size(cube, path)
    chunks, name = cube.slab_shape(*cube.shape[1:]), variable_name(cube.variable, cube.quantity)
    stretches, *across = (
        [slice(start, min(start + chunk, size)) for start in range(0, size, chunk)]
        for size, chunk in zip(cube.shape, chunks, strict=True)
    )
    windows = list(itertools.product(*across))
    together = math.ceil(len(stretches) * len(windows) / _MAX_TASKS)
    tasks = [
        (stretches[first : first + together], window)
        for first in range(0, len(stretches), together)
        for window in windows
    ]
    with replacing(path, KIND) as scratch:
        runner.share(scratch / "depot")
        lay_out(new := scratch / "new", None, _frame(cube, name, chunks))
        found = runner.map("Storing values", copy_slabs, tasks, cube.record, new, name)
        findings = Findings.joined(found)
        notes = cube.notes + cube.notes_on(findings)
        root = zarr.open_group(new.store(read_only=False), mode="r+", use_consolidated=False)
        root.attrs.update(stamp(KIND) | {"notes": notes, "history": " ".join(cube.statements)})
    return findings, notes


def _check_size(cube: Cube, path: Location) -> None:
    steps, height, width = cube.shape
    source = cube.record.parts[0].location
    if height * width > MAX_CELLS:
        raise InputError(
            f"{source}: its {height * width:,} cells are over the limit of {MAX_CELLS:,}. Cut it "
            "down, or run a study of it with a `grid.boundary`, which reads only that area."
        )
    size = steps * height * width * cube.record.precision.itemsize / _BEST_COMPRESSION
    if size > (free := path.free_bytes()):
        raise InputError(
            f"{path}: the store of {source} needs over {size_text(size)}, and {size_text(free)} "
            "are free. Choose another disk, or run a study of the files themselves."
        )


def copy_slabs(
    task: tuple[list[slice], Window], record: Record, store: Location, name: str
) -> Findings:
    stretches, window = task
    with Reader(record) as reader:
        for steps in stretches:
            values = reader.read(steps.start, steps.stop, window)
            values = values.reshape(len(values), window[0].stop - window[0].start, -1)
            write_region(store, (steps, *window), {name: values})
    return reader.findings


def _frame(cube: Cube, name: str, chunks: tuple[int, int, int]) -> xr.Dataset:
    axes, crs = cube.axes, CRS(cube.axes.crs or WGS84)
    frame = xr.Dataset(coords={"time": ("time", cube.index, {"standard_name": "time"})})
    attributes = measurement_attributes(cube.quantity, cube.units)
    if cube.holds_maxima:
        attributes["cell_methods"] = maxima_method(cube.duration)
    elif cube.quantity.name == "precipitation":
        attributes["cell_methods"] = "time: sum"
    if axes.crs:
        cf = {axis["axis"].lower(): axis for axis in crs.cs_to_cf()}
        frame = frame.assign_coords(y=("y", axes.y, cf["y"]), x=("x", axes.x, cf["x"]))
        frame.coords["spatial_ref"] = ((), 0, crs.to_cf())
        attributes["grid_mapping"] = "spatial_ref"
    else:
        for (key, about), values in zip(POSITION_ATTRIBUTES.items(), (axes.x, axes.y), strict=True):
            frame.coords[key] = (("y", "x"), values, about)
    sizes = dict(zip(("time", "y", "x"), cube.shape, strict=True))
    return frame.assign({name: blank(sizes, chunks, cube.record.precision, np.nan, attributes)})
