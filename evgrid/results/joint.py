"""Answer from the joint model that a result stores: periods, curves and scenarios."""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from evgrid.errors import InputError, suggestion
from evgrid.formats import stamp
from evgrid.margins.levels import LevelRequest, convention_of
from evgrid.models.joint.curves import joint_curves
from evgrid.models.joint.laws import law_of
from evgrid.models.joint.layers import EVENTS, MODEL, NO_COPULA
from evgrid.models.joint.periods import period_table
from evgrid.models.joint.sections import CURVE_DRAWS
from evgrid.models.layers import CORRELATION
from evgrid.results.simulated import MAX_VALUES, Request
from evgrid.results.store import raster_of
from evgrid.spatial.geometry import to_km
from evgrid.status import Status, status_names
from evgrid.variables import names_in, own_position

_NEEDED = [MODEL, EVENTS, "copula", "status", CORRELATION]
_PERIOD_COLUMNS = ["event", "variable", "return_period", "lower", "upper"]
_PERIOD_COLUMNS += ["probability", "probability_lower", "probability_upper"]


class JointSites:
    def __init__(self, sites: xr.Dataset, grid: xr.Dataset | None, where: object) -> None:
        if MODEL not in sites:
            raise InputError(
                f"{where} has no joint model. Run a study of two variables, or with `model.pair`."
            )
        self._sites, self._grid = sites[_NEEDED + ["threshold"] * ("threshold" in sites)], grid
        self._names, periods = names_in(sites), sites["return_period"].to_numpy().tolist()
        self._request = LevelRequest(tuple(periods), sites.interval, convention_of(sites))

    @cached_property
    def _cells(self) -> KDTree:
        return KDTree(to_km(self._sites["lon"].to_numpy(), self._sites["lat"].to_numpy()))

    def cell_under(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """The row of the cell that the map shows at each point; −1 off the map."""
        assert self._grid is not None
        raster = raster_of(self._grid)
        rows, columns = raster.cells_of(lon, lat)
        found = np.full(len(lon), -1)
        for i in np.flatnonzero(rows >= 0):
            row, column = slice(rows[i], rows[i] + 1), slice(columns[i], columns[i] + 1)
            status = self._grid["status"][row, column].item()
            centre = (axis.ravel() for axis in raster.window(row, column).lon_lat())
            nearest = self._cells.query(to_km(*centre))[1].item()
            is_blank = status in (Status.OUTSIDE_BOUNDARY, Status.NO_DATA)
            found[i] = -1 if is_blank and status != self._sites["status"][nearest] else nearest
        return found

    def stations(self, station: str | None) -> np.ndarray:
        """The row of one, or of each."""
        if self._grid is not None:
            raise InputError("This result is a grid. Give a longitude and a latitude.")
        ids = self._sites["station"].to_numpy().tolist()
        if station is not None and station not in ids:
            raise InputError(f"There is no station '{station}'. {suggestion(station, ids)}")
        return np.arange(len(ids)) if station is None else np.array([ids.index(station)])

    def periods(self, rows: np.ndarray, values: list[float]) -> pd.DataFrame:
        tables = []
        for site in self._each(rows):
            law = law_of(site) if _has_copula(site) else None
            table = pd.DataFrame({"event": ["or", "and"], "variable": ""})
            if law:
                levels = [np.full((1, 1, 1), law.sign * value) for value in values]
                table = period_table(law, levels, self._names, self._request)
            table = _labelled(table.reindex(columns=_PERIOD_COLUMNS), site)
            unknown = table["probability"].isna() & table["return_period"].isna()
            own = table[table["event"] == "alone"]["probability"]
            table.loc[unknown & own.isna().any(), "status"] = "under_threshold"
            if second := own_position(site, self._names[1]):
                table.loc[table["variable"] == self._names[1], ["lon", "lat"]] = second
            tables.append(table)
        return pd.concat(tables, ignore_index=True)

    def curves(self, rows: np.ndarray) -> pd.DataFrame:
        tables = []
        columns = [f"{end}_{name}" for end in ("value", "lower", "upper") for name in self._names]
        for site in self._each(rows):
            events = site[EVENTS].to_numpy()[..., 0].T
            events = events[np.isfinite(events).any(axis=1)]
            parts = []
            laws = [law_of(site, draws) for draws in (CURVE_DRAWS, 0) if _has_copula(site)]
            for curve in joint_curves(laws[0], laws[1], self._request) if laws else ():
                part = pd.DataFrame(curve.levels.reshape(6, -1).T, columns=columns)
                about = {"curve": curve.kind, "return_period": curve.period}
                parts.append(part.assign(**about, design_point=part.index == curve.likeliest))
            seen = {"threshold": site["threshold"].to_numpy().T} if "threshold" in site else {}
            for name, pairs in (seen | {"observed": events}).items():
                parts.append(pd.DataFrame(pairs, columns=columns[:2]).assign(curve=name))
            order = ["curve", "return_period", *columns, "design_point"]
            table = pd.concat(parts).reindex(columns=order)
            tables.append(
                _labelled(table.assign(design_point=table["design_point"].eq(True)), site)
            )
        return pd.concat(tables, ignore_index=True)

    def scenarios(self, rows: np.ndarray, request: Request) -> xr.Dataset:
        if (values := 2 * request.count * len(rows)) > MAX_VALUES:
            most = MAX_VALUES // (2 * len(rows))
            raise InputError(
                f"That is {values:,} values (limit {MAX_VALUES:,}). Give a count to {most:,}."
            )
        found = np.full((request.count, 2, len(rows)), np.nan, np.float32)
        yearly = np.full(len(rows), np.nan)
        for i, site in enumerate(self._each(rows)):
            if _has_copula(site):
                rng = np.random.default_rng([request.seed, rows[i]])
                drawn, yearly[i] = law_of(site, 0).scenarios(request.count, rng)
                found[..., i] = drawn.T
        chosen = self._sites[["status"]].isel(site=rows).load()
        labels = {k: v for k, v in self._sites.coords.items() if v.dims == ("variable",)}
        about = {
            "long_name": f"simulated {self._sites.description}",
            "comment": "each site is simulated alone; "
            + (
                "only the storms in which both are over their thresholds are drawn"
                if self._sites.model == "poisson-copula"
                else "NaN is a value under its threshold"
            ),
        }
        layers = {
            "value": (("replicate", "variable", "site"), found, about),
            "replicates_a_year": ("site", yearly),
        }
        simulation = chosen.assign(layers).assign_coords(labels).drop_encoding()
        title = f"{self._sites.title}, simulated"
        simulation.attrs = stamp("simulation") | {"title": title, "seed": request.seed}
        return simulation

    def _each(self, rows: np.ndarray) -> list[xr.Dataset]:
        loaded = self._sites.isel(site=rows).load()
        return [loaded.isel(site=[i]) for i in range(len(rows))]


def _has_copula(site: xr.Dataset) -> bool:
    return bool(site["copula"].item() != NO_COPULA)


def _labelled(table: pd.DataFrame, site: xr.Dataset) -> pd.DataFrame:
    table = table.astype(dict.fromkeys(table.select_dtypes(float), "float32"))
    place = {name: site[name].item() for name in ("station", "lon", "lat") if name in site.coords}
    status = str(status_names(site["status"].to_numpy())[0]).replace("period_too_short", "ok")
    return table.assign(**place, status=status)[[*place, *table.columns, "status"]]
