"""Simulate blocks' maxima from a result, in the data's units, into a Zarr store."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from evgrid.cluster.runner import Runner
from evgrid.dependence.estimate import Estimate
from evgrid.dependence.process import Process
from evgrid.dependence.simulation import simulate
from evgrid.errors import InputError
from evgrid.export.regrid import regridded
from evgrid.formats import replacing, stamp, stored_attributes
from evgrid.margins.distribution import growth
from evgrid.models.layers import CORRELATION
from evgrid.results.folder import check_outside, check_space
from evgrid.results.store import raster_of
from evgrid.spatial.grid import round_number
from evgrid.storage import Location

MAX_POINTS, MAX_VALUES = 10_000, 100_000_000
MARGINS = ["location", "scale", "shape", "status"]
_DEFAULT_POINTS = 2500
_TASK_VALUES, _LEAST_IN_TASK = 200_000, 50  # each task factorises the covariance anew


@dataclass(frozen=True)
class Request:
    count: int
    blocks: int
    seed: int

    def __post_init__(self) -> None:
        if min(self.count, self.blocks) < 1 or self.seed < 0:
            raise InputError("`count` and `blocks` must be 1 or more, and `seed` 0 or more.")


def grid_margins(grid: xr.Dataset, resolution: float | None, blocks: int) -> xr.Dataset:
    """By default on the map's own cells, or on coarser ones if those are many."""
    raster, margins = raster_of(grid), grid[MARGINS]
    cells = blocks * int(margins["scale"].chunk(2048).count())
    if resolution is None and cells > _DEFAULT_POINTS:
        resolution = raster.dx * np.ceil((cells / _DEFAULT_POINTS) ** 0.5)
    elif resolution and (wanted := cells * (raster.dx / resolution) ** 2) > 1.1 * MAX_POINTS:
        raise InputError(
            f"--resolution {resolution:g} makes about {wanted:,.0f} points, over the limit of "
            f"{MAX_POINTS:,}. Try {round_number(2 * resolution * (wanted / MAX_POINTS) ** 0.5):g}."
        )
    margins = margins if resolution is None else regridded(margins, None, resolution)
    return margins.load()


def point_margins(
    sites: xr.Dataset,
    lon: np.ndarray,
    lat: np.ndarray,
    names: Sequence[str] | None,
    found: np.ndarray,
    there: Callable[[str], np.ndarray],
) -> xr.Dataset:
    """`there` gives a layer at the points that were `found` on the map."""
    empty = ~found
    empty[found] = np.isnan(there("scale"))
    if empty.any():
        raise InputError(
            f"The map has no values at longitude {lon[empty][0]:g}, latitude {lat[empty][0]:g}. "
            "`evgrid query` says why."
        )
    coords = {"lon": ("site", lon), "lat": ("site", lat)} | name_coords(names, len(lon))
    return xr.Dataset({k: ("site", there(k), sites[k].attrs) for k in MARGINS}, coords)


def name_coords(names: Sequence[str] | None, count: int) -> dict[str, tuple[str, np.ndarray]]:
    if names is not None and len(names) != count:
        raise InputError("Give a name for each place.")
    return {} if names is None else {"name": ("site", np.array(names, str).astype(object))}


def check_target(target: Location, folder: Location, overwrite: bool) -> None:
    check_outside(target, folder)
    with target.reaching():
        ours = stored_attributes(target).get("evgrid_format") == "simulation"
        if (target.is_file() or target.files()) and not (ours and overwrite):
            remedy = ", or give --overwrite" if ours else ""
            raise InputError(f"{target} exists. Choose another name{remedy}.")


def simulated(
    estimate: Estimate, margins: xr.Dataset, sites: xr.Dataset, request: Request, runner: Runner
) -> xr.Dataset:
    """`margins` are over (y, x), or over one dimension with `lon` and `lat`."""
    if request.blocks > 1 and not estimate.process.form.time:
        raise InputError("This result's blocks are independent. For a sequence, fit `model.time`.")
    on_grid, known = "y" in margins.dims, margins["scale"].notnull().to_numpy()
    lon, lat = (
        raster_of(margins).lon_lat() if on_grid else (margins[k].data for k in ("lon", "lat"))
    )
    size, values = request.blocks * int(known.sum()), request.count * request.blocks * known.size
    if not 0 < size <= MAX_POINTS:
        raise InputError(
            f"The places with margins, times the blocks, make {size:,} points. Give from 1 to "
            f"{MAX_POINTS:,}."
        )
    if values > MAX_VALUES:
        most = MAX_VALUES // (request.blocks * known.size)
        raise InputError(
            f"That is {values:,} values (limit {MAX_VALUES:,}). Give a count to {most:,}."
        )
    points = estimate.plane.points(lon[known], lat[known], request.blocks)
    batch = max(_TASK_VALUES // size, _LEAST_IN_TASK)
    jobs = [(at, min(batch, request.count - at)) for at in range(0, request.count, batch)]
    with threadpool_limits(1, "blas"):
        parts = runner.map("Simulating", _variates, jobs, estimate.process, points, request.seed)
    location, scale, shape = (margins[name].to_numpy()[known].astype(float) for name in MARGINS[:3])
    scale = -scale if sites[CORRELATION].attrs["lower_tail"] else scale
    maxima = np.full((request.count, request.blocks, *known.shape), np.nan, np.float32)
    for (at, count), part in zip(jobs, parts, strict=True):
        variates = part.reshape(count, request.blocks, -1)
        maxima[at : at + count, :, known] = location + scale * growth(shape, variates)
    about = {"long_name": f"simulated {sites.description}", "units": sites["scale"].units}
    dims = ("replicate", "block", *margins["scale"].dims)
    found = margins.drop_encoding().assign(value=(dims, maxima, about))
    for layer in found.data_vars.values() if on_grid else ():
        layer.attrs["grid_mapping"] = "spatial_ref"
    found.attrs = stamp("simulation") | {
        "title": f"{sites.title}, simulated",
        "process": str(estimate.process.form),
        "status": estimate.status,
        "blocks_per_year": sites[CORRELATION].attrs["blocks_per_year"],
        "seed": request.seed,
    }
    return found if estimate.process.form.time else found.isel(block=0)


def _variates(job: tuple[int, int], process: Process, points: np.ndarray, seed: int) -> np.ndarray:
    first, count = job
    maxima = simulate(process, points, count, np.random.default_rng([seed, first]))
    return np.log(maxima).astype(np.float32)


def write_simulation(found: xr.Dataset, target: Location) -> None:
    """It is written elsewhere first, so that the target opens only when it is whole."""
    check_space(target.parent, found.nbytes, "give a smaller count")
    value = found["value"]
    chunks = (max(2**20 * len(value) // value.size, 1), *value.shape[1:])
    with replacing(target, "simulation") as scratch:
        store, encoding = (scratch / "new").store(read_only=False), {"value": {"chunks": chunks}}
        found.to_zarr(store, mode="w", consolidated=False, encoding=encoding)
