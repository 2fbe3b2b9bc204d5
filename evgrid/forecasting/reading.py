"""Monthly totals from more files, for the sites that a result already has."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from evgrid.cluster.runner import Runner
from evgrid.errors import InputError, listing
from evgrid.events.monthly import MonthSummer
from evgrid.events.reduction import fold
from evgrid.events.timeline import is_monthly, month_numbers
from evgrid.forecasting.stored import StoredMonths
from evgrid.ingest.cubes.opening import open_cube
from evgrid.ingest.cubes.reading import Reader
from evgrid.ingest.network import Network
from evgrid.ingest.observations import MONTHLY_NOTE, load_network
from evgrid.ingest.quantities import quantity_named
from evgrid.ingest.sources import is_gridded
from evgrid.models.drought.sites import MONTHLY
from evgrid.results.store import with_ids
from evgrid.schema import Period
from evgrid.spatial.geometry import to_km
from evgrid.storage import Location
from evgrid.study import Observations

_MOOT = (MONTHLY_NOTE, "The store has one value a month")
_SLAB_VALUES = 2**23
_SAME_CELL = 0.05  # of the distance between cells
Months = tuple[np.ndarray, np.ndarray]  # their numbers, and the totals over (site, month)


def read_new_months(
    source: Observations,
    files: list[Location],
    sites: xr.Dataset,
    stored: StoredMonths,
    notes: list[str],
) -> xr.DataArray:
    """Over (site, month), from the last fitted year on."""
    if is_gridded(files) == ("station" in sites.coords):
        own = "stations" if "station" in sites.coords else "a grid"
        raise InputError(
            f"{files[0]}: the result is of {own}, and this is not. Give the same kind."
        )
    read = _of_cube if is_gridded(files) else _of_stations
    (numbers, totals), units = read(source, files, sites, stored, notes)
    if units != sites[MONTHLY].units:
        raise InputError(
            f"{files[0]} has the unit '{units}', and the result '{sites[MONTHLY].units}'. "
            "Convert it."
        )
    coords = {"month": numbers, "station": with_ids(sites)["station"].variable}
    return xr.DataArray(totals, coords, ("site", "month"))[:, numbers >= stored.first_recent]


def _summed(summer: MonthSummer, slabs: Iterable[tuple[int, np.ndarray]]) -> np.ndarray:
    return summer.finish(fold(summer, slabs))["monthly"].to_numpy()


def _of_stations(
    source: Observations,
    files: list[Location],
    sites: xr.Dataset,
    stored: StoredMonths,
    notes: list[str],
) -> tuple[Months, str]:
    ids = pd.Index(sites["station"].to_numpy().tolist(), object)
    network = _loaded(source, files, ids, sites[MONTHLY].given_monthly)
    since, completeness = stored.first_recent, stored.settings.completeness
    rows, times = ids.get_indexer(network.ids), network.times
    if np.all(rows < 0):
        raise InputError(
            f"{files[0]} has none of the result's stations: it has {listing(network.ids, 3)}, and "
            f"the result {listing(ids, 3)}. Use the same ids."
        )
    notes += [note for note in network.notes if not note.startswith(_MOOT)]
    if np.any(rows < 0) and not source.only:
        notes.append(f"Not in the result, and so left out: {listing(network.ids[rows < 0])}.")
    if len(times) == 1 or is_monthly(times):
        numbers, values = month_numbers(times), network.rows(0, len(rows))
    else:
        summer = MonthSummer(times, Period(start=min(since // 12, times[-1].year)), completeness)
        values = np.vstack([_summed(summer, [(0, b.T)]) for _, b in network.blocks()])
        numbers = summer.first_month + np.arange(values.shape[1])
    totals = np.full((len(ids), len(numbers)), np.nan, np.float32)
    totals[rows[rows >= 0]] = values[rows >= 0]
    return (numbers, totals), network.units


def _loaded(source: Observations, files: list[Location], ids: pd.Index, monthly: bool) -> Network:
    """A month or two may show no time step, and are then read as additions to a monthly record."""
    try:
        return load_network(source, files)
    except InputError:
        if not monthly:
            raise
    months, stations = pd.date_range("2000-01", periods=2, freq="MS"), pd.DataFrame(index=ids)
    quantity = quantity_named(source.quantity or "precipitation")
    known = Network("", quantity, "", stations, months, lambda *_: np.empty(0), lambda *_: "")
    return load_network(source, files, known)


def _of_cube(
    source: Observations,
    files: list[Location],
    sites: xr.Dataset,
    stored: StoredMonths,
    notes: list[str],
) -> tuple[Months, str]:
    cube = open_cube(files, source, Runner(), lone_month=sites[MONTHLY].given_monthly)
    since, completeness = stored.first_recent, stored.settings.completeness
    cells, (steps, _, _) = cube.axes.cells(), cube.shape
    tree = KDTree(to_km(*cells.lon_lat(np.arange(cells.size))))
    gaps, own = tree.query(to_km(sites["lon"].to_numpy(), sites["lat"].to_numpy()))
    if gaps.max() > _SAME_CELL * cells.spacing_km():
        raise InputError(f"{files[0]} lacks some of the result's cells. Give it on the same grid.")
    rows, columns = cells.rows[own // cells.shape[1]], cells.columns[own % cells.shape[1]]
    window = (slice(rows.min(), rows.max() + 1), slice(columns.min(), columns.max() + 1))
    places = (rows - rows.min()) * (np.ptp(columns) + 1) + columns - columns.min()
    numbers = month_numbers(cube.index)
    first, size = min(int(np.searchsorted(numbers, since)), steps - 1), _SLAB_VALUES // len(own) + 1
    with Reader(cube.record) as reader:
        slabs = (
            (start, reader.read(start, min(start + size, steps), window).take(places, axis=1))
            for start in range(first, steps, size)
        )
        if steps == 1 or is_monthly(cube.index):
            months = numbers[first:], np.vstack([values for _, values in slabs]).T
        else:
            summer = MonthSummer(cube.index[first:], None, completeness)
            totals = _summed(summer, ((at - first, values) for at, values in slabs))
            months = summer.first_month + np.arange(totals.shape[1]), totals
    notes += cube.notes + cube.notes_on(reader.findings)
    return months, cube.units
