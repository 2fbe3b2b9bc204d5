"""Open a result folder, and ask it about places."""

import os
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from evgrid.errors import InputError, listing, suggestion
from evgrid.models.layers import CORRELATION
from evgrid.results.folder import STORE
from evgrid.results.lookup import Lookup
from evgrid.results.naming import headline_period, layer_table
from evgrid.results.observed import read_events
from evgrid.results.opening import open_checked, take_inventory
from evgrid.results.places import STATION_REACH_KM, on_globe, stations_near
from evgrid.results.queries import Points, layer_values, level_table, rarity_table
from evgrid.results.store import map_layers
from evgrid.storage import Location
from evgrid.variables import margin_layers, names_in, selected, side_of

if TYPE_CHECKING:
    import shapely
    from distributed import Client

    from evgrid.results.joint import JointSites


class Result:
    """A whole result. Get one from `run` or `open_result`.

    Attributes
    ----------
    path
        The folder, as a `Path`; or its URL.
    grid
        The layers over (y, x), read as they are used; None for a `site` model of stations.
    sites
        The model at each station, and the station's own fit.
    summary
        The content of `summary.json`.
    layers
        A table with a row for each `layer` and `return_period` that can be mapped: its
        `long_name` and `units`, and the GeoTIFF `file` and `band` that hold it, if there is a grid.
        A result of two variables also has their `variable`.
    """

    def __init__(self, path: Path | str) -> None:
        self._given = Location.of(path)
        self._inventory = inventory = take_inventory(self._given)
        self._folder = folder = inventory.folder
        self.path: Path | str = folder.url if folder.is_remote else folder.local
        if folder == self._given and not folder.is_remote:
            self.path = Path(path)
        lesser_faults = inventory.inspect()
        self.summary: dict[str, Any] = inventory.summary()
        self.summary["warnings"] = lesser_faults + self.summary.get("warnings", [])
        self.sites: xr.Dataset = open_checked(inventory, "sites")
        self.grid: xr.Dataset | None = None
        if inventory.has_group("grid"):
            self.grid = open_checked(inventory, "grid")
        self._margins = dict[str | None, xr.Dataset]()
        self._lookup = None if self.grid is None else Lookup(self.grid)

    def _refresh(self) -> None:
        """If a run has replaced the result since it was opened, become the new one."""
        if not self._inventory.is_current():
            self.__dict__ = Result(self._given.url).__dict__

    def verify(self, *files: str) -> None:
        """Read the result's files, and raise `DamagedResult` if any is not as it was written.

        Parameters
        ----------
        files
            Names within the folder, such as "geotiff/return_level_100y.tif". By default all.
            Of a result from before 0.10, only their presence is checked.
        """
        self._inventory.verify(files)

    @cached_property
    def layers(self) -> pd.DataFrame:
        return layer_table(map_layers(self.sites) if self.grid is None else self.grid)

    def __repr__(self) -> str:
        return f"<evgrid.Result {self.summary['name']!r} in {self.path}>"

    def query(
        self,
        lon: ArrayLike,
        lat: ArrayLike,
        value: ArrayLike | None = None,
        *,
        variable: str | None = None,
        layers: Sequence[str] = (),
    ) -> pd.DataFrame:
        """The levels of the cell under each point: a row for each point and period.

        Without a grid, those of a station within 1 km. A point that has neither gets NaN and the
        status "off_map". Longitudes may run from −180 or from 0.

        Given a `value`, in the result's units, each point instead has one row: the value's
        `return_period` there, with its `lower` and `upper` bounds and its `predictive` period.

        Of several variables, each has its rows, with a `variable` column, unless one is chosen.

        Given `layers`, named as in sites.csv, each point instead has one row, with their values.
        """
        self._refresh()
        if layers:
            if value is not None or variable is not None:
                raise InputError("Give layers alone, such as return_level_100y_deficit.")
            lons, lats = on_globe(lon, lat)
            wanted = [layers] if isinstance(layers, str) else list(layers)
            whole = map_layers(self.sites) if self.grid is None else self.grid
            return layer_values(whole, Points(lons, lats, *self._locate(lons, lats)), wanted)
        names = names_in(self.sites)
        if variable is None and names and value is not None:
            raise InputError(
                f"Say which `variable` the value is of: {listing(names)}."
                + " For a pair of values, use --pair, or `joint_periods`." * (len(names) == 2)
            )
        lons, lats, amounts = on_globe(lon, lat, 0 if value is None else value)
        places = (lons, lats, None if value is None else amounts)
        if variable is None and not names:
            return self._query(*places, None)
        wanted = names if variable is None else [variable]
        tables = [self._query(*places, name).assign(variable=name) for name in wanted]
        points = np.tile(np.arange(len(lons)).repeat(len(tables[0]) // len(lons)), len(tables))
        return pd.concat(tables).iloc[np.argsort(points, kind="stable")].reset_index(drop=True)

    def _query(
        self, lons: np.ndarray, lats: np.ndarray, amounts: np.ndarray | None, variable: str | None
    ) -> pd.DataFrame:
        whole = self.sites if self.grid is None else self.grid
        if variable not in self._margins:
            self._margins[variable] = margin_layers(whole, variable)
        layers, (found, anywhere) = self._margins[variable], self._locate(lons, lats)

        def there(name: str) -> np.ndarray:
            if variable is None:
                return anywhere(name)
            stored = f"margin_{name}" if f"margin_{name}" in whole else name
            values = anywhere(stored)
            return values[side_of(whole, variable)] if "variable" in whole[stored].dims else values

        points = Points(lons, lats, found, there)
        if amounts is None:
            return level_table(layers, points)
        if not np.isfinite(amounts).all():
            raise InputError(f"The value must be a number, in {layers['return_level'].units}.")
        if CORRELATION not in layers:
            raise InputError(
                f"{self.path} was written by evgrid {self.summary['evgrid_version']}, which did "
                "not store all that a value's period needs. Run its study.yaml again."
            )
        return rarity_table(layers, points, amounts)

    def joint_periods(
        self,
        first: float,
        second: float,
        lon: ArrayLike | None = None,
        lat: ArrayLike | None = None,
        *,
        station: str | None = None,
    ) -> pd.DataFrame:
        """How rare a value of each of two variables is: at places, at a station, or at every one.

        Returns
        -------
        For each `event` ("alone", "or", "and", "given_other_below" and "given_other_above") and
        the `variable` that is exceeded in it, the `return_period` and the `probability`, each with
        its bounds.
        """
        self._refresh()
        if not np.isfinite([first, second]).all():
            raise InputError(f"The values must be numbers, in {self.summary['units']}.")
        return self._joint.periods(self._joint_rows(lon, lat, station), [first, second])

    def joint_curves(
        self,
        lon: ArrayLike | None = None,
        lat: ArrayLike | None = None,
        *,
        station: str | None = None,
    ) -> pd.DataFrame:
        """The pairs of values that have each return period, at places as for `joint_periods`.

        Returns
        -------
        The points of each `curve`, "or" and "and", with their bounds and the likeliest marked as
        `design_point`; then any "threshold", and the largest "observed" events.
        """
        self._refresh()
        return self._joint.curves(self._joint_rows(lon, lat, station))

    @cached_property
    def _joint(self) -> "JointSites":
        from evgrid.results.joint import JointSites  # it is slow to import

        return JointSites(self.sites, self.grid, self.path)

    def _joint_rows(
        self, lon: ArrayLike | None, lat: ArrayLike | None, station: str | None
    ) -> np.ndarray:
        if lon is None and lat is None:
            return self._joint.stations(station)
        if station is not None:
            raise InputError("Give either a station or a position.")
        lons, lats = on_globe(lon, lat)
        if self.grid is None:
            rows = stations_near(self.sites, lons, lats, self.path)
        else:
            rows = self._joint.cell_under(lons, lats)
        if (off := rows < 0).any():
            raise InputError(
                f"Longitude {lons[off][0]:g}, latitude {lats[off][0]:g} is "
                + (
                    f"over {STATION_REACH_KM:g} km from any station."
                    if self.grid is None
                    else "off the map."
                )
            )
        return rows

    def together(
        self,
        lon: ArrayLike | None = None,
        lat: ArrayLike | None = None,
        *,
        polygon: "str | os.PathLike[str] | shapely.Geometry | None" = None,
        shares: Sequence[float] | float = (),
        seed: int = 0,
    ) -> pd.DataFrame:
        """How often several places exceed their own levels in one block. For `max-stable`.

        Parameters
        ----------
        lon, lat
            The places.
        polygon
            Instead, an area: a file, or a Shapely geometry in degrees.
        shares
            Of the places or the area, such as 0.5, to be given beside "any" and "all".

        Returns
        -------
        For each `event` and `level_period`, its `return_period` with `lower` and `upper` bounds.
        """
        from evgrid.results import together  # it is slow to import

        self._refresh()
        estimate = together.stored_estimate(self.summary, self.path)
        if (lon is None or lat is None) == (polygon is None):
            raise InputError("Give either the places' positions or a polygon.")
        places = (lon, lat) if polygon is None else together.places_within(polygon)
        (lons, lats), wanted = on_globe(*places), np.ravel(shares).tolist()
        assert self.grid is not None
        return together.periods_together(estimate, self.grid, lons, lats, wanted, seed)

    def simulate(
        self,
        path: str | os.PathLike[str],
        count: int = 100,
        *,
        lon: ArrayLike | None = None,
        lat: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        grid: bool = False,
        resolution: float | None = None,
        blocks: int = 1,
        seed: int = 0,
        overwrite: bool = False,
        client: "Client | None" = None,
    ) -> xr.Dataset:
        """Write `count` simulated blocks' maxima to a Zarr store, and return it.

        For `max-stable`, they are at the result's sites, or at `lon` and `lat`, or on its `grid`.
        For two variables, they are blocks or storms at each of its stations or of those places.

        Parameters
        ----------
        names
            Of the places at `lon` and `lat`.
        resolution
            Of the grid, in the units of its CRS. By default one that gives up to 2,500 cells.
        blocks
            For a space-time model, how many follow each other in a replicate.
        """
        from evgrid.cluster.runner import Runner
        from evgrid.results import simulated, together  # they are slow to import

        self._refresh()
        request, target = simulated.Request(count, blocks, seed), Location.of(path)
        at_points = lon is not None or lat is not None
        if len(names_in(self.sites)) == 2:
            if grid or resolution is not None or blocks > 1:
                raise InputError(
                    "Two variables are simulated at stations or at points, one event at a time."
                )
            simulated.check_target(target, self._folder, overwrite)
            found = self._joint.scenarios(self._joint_rows(lon, lat, None), request)
            found = found.assign_coords(simulated.name_coords(names, found.sizes["site"]))
            simulated.write_simulation(found, target)
            return found
        estimate = together.stored_estimate(self.summary, self.path)
        simulated.check_target(target, self._folder, overwrite)
        assert self.grid is not None
        if grid or resolution is not None:
            if at_points:
                raise InputError("Give either the places' positions or a grid.")
            margins = simulated.grid_margins(self.grid, resolution, blocks)
        elif at_points:
            lons, lats = on_globe(lon, lat)
            found_at = self._locate(lons, lats)
            margins = simulated.point_margins(self.sites, lons, lats, names, *found_at)
        else:
            margins = self.sites[simulated.MARGINS].load()
        found = simulated.simulated(estimate, margins, self.sites, request, Runner(client))
        simulated.write_simulation(found, target)
        return found

    def events(self) -> pd.DataFrame:
        """The stations' extremes, as in `events.csv`; a grid has none.

        Each that was `used` has the `return_period` of its plotting position, rank / (n + 1), or
        where years have gaps, the product-limit estimate that extends it.
        """
        self._refresh()
        has_events = self._inventory.lists("events.csv")
        return read_events(self._inventory.read("events.csv") if has_events else None, self.sites)

    def legend(
        self, layer: str, return_period: float | None = None, variable: str | None = None
    ) -> pd.DataFrame:
        """The classes in which evgrid draws a layer: `lower`, `upper`, `label` and `colour`.

        A class includes its lower edge. The default period is 100 years, or else the longest; and
        the default variable is the first.
        """
        from evgrid.results.palette import legend_of, thinned  # it is slow to import

        self._refresh()
        layers = self.sites if self.grid is None else self.grid
        if layer not in (names := list(self.layers["layer"].unique())):
            raise InputError(f"Unknown layer '{layer}'. {suggestion(layer, names)}")
        values = selected(thinned(layers), variable or next(iter(names_in(layers)), None))[layer]
        if "return_period" in values.dims:
            period = headline_period(layers) if return_period is None else return_period
            if period not in (periods := layers["return_period"].to_numpy()):
                known = ", ".join(f"{each:g}" for each in periods)
                raise InputError(f"There is no return period of {period:g}. Choose from: {known}.")
            values = values.sel(return_period=period)
        return legend_of(values.load())

    def export(
        self,
        path: str | os.PathLike[str],
        layers: Sequence[str] = (),
        *,
        crs: str | None = None,
        resolution: float | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write the map as the ending of `path` says: .nc, .gpkg, .csv, .asc, .tif or .qml.

        Parameters
        ----------
        layers
            Named as the columns of sites.csv, such as "return_level_100y_upper". By default all;
            or for .asc, .tif and .qml, which take one, the 100-year or else the longest level.
        crs, resolution
            Of a new grid, each of whose cells copies the one under its centre.
        """
        from evgrid.export.command import export_result  # it is slow to import

        self._refresh()
        names = [layers] if isinstance(layers, str) else layers
        places = (Location.of(self.path), self.grid, self.sites, Location.of(path))
        export_result(*places, names, crs and str(crs), resolution, overwrite)

    def _locate(
        self, lon: np.ndarray, lat: np.ndarray
    ) -> tuple[np.ndarray, Callable[[str], np.ndarray]]:
        """Which points are on the map, and a function that gives any layer at those, last."""
        if self._lookup:
            rows, columns = self._lookup.raster.cells_of(lon, lat)
            found = rows >= 0
            return found, self._lookup.at(rows[found], columns[found])
        nearest = stations_near(self.sites, lon, lat, self.path)
        found = nearest >= 0
        return found, lambda name: self.sites[name].to_numpy()[..., nearest[found]]


def open_result(path: str | os.PathLike[str]) -> Result:
    """Open a result folder, or its URL. One that is damaged or partly copied is refused."""
    folder = Location.of(path)
    folder = folder.parent if folder.name == STORE else folder
    return Result(folder.url if folder.is_remote else folder.local)
