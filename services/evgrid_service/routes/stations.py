"""The stations as GeoJSON, each with its curve and its extremes."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import JSONResponse, StreamingResponse
from pydantic import Field

from evgrid_service import schemas
from evgrid_service.answers import MapId, Parameters, answer
from evgrid_service.encoding import csv_response, to_json
from evgrid_service.errors import unknown
from evgrid_service.served import Band, ServedMap, flag_names, tidy
from evgrid_service.statuses import reason_for

router = APIRouter(tags=["places"], responses=schemas.OF_A_MAP)
_LEVELS = {"return_level": "return_level"}
_LEVELS |= {key: f"return_level_{key}" for key in ("lower", "upper", "sd", "predictive")}
_OBSERVED = ("time", "value", "used", "return_period")
_BATCH = 200


class GeoJSON(JSONResponse):
    """For the OpenAPI document."""

    media_type = "application/geo+json"


class Wanted(Parameters):
    station: str | None = Field(None, description="Only the one with this id.")
    brief: bool = Field(False, description="Leave out the curves and the observations.")
    layer: str = Field("return_level", description="Which is given as `value`.")
    return_period: float | None = Field(None, description="Of `value`; by default 100 years.")
    variable: str | None = Field(None, description="Of several; by default the first.")
    format: Literal["json", "csv"] = Field("json", description="CSV has the `levels` alone.")


class _Network:
    """Read whole, so that an answer can be sent bit by bit while the result is replaced."""

    def __init__(self, served: ServedMap, variable: str | None) -> None:
        sites = served.result.sites if served.has_stations else served.result.sites.head(site=0)
        sites = sites.drop_vars([name for name in sites if str(name).startswith("fitted_")])
        events = served.result.events()
        position = sites.attrs.get("second_position")
        if position and variable == served.variables[1]["name"]:  # of a pair of stations
            sites = sites.assign_coords(lon=("site", position[:1]), lat=("site", position[1:]))
        sites = sites.sel(variable=variable) if variable else sites
        if "margin_n" in sites:
            sites = sites.assign(n=sites["margin_n"], years=sites["margin_years"])
        if variable and "variable" in events:
            events = events[(events["variable"] == variable) & events["value"].notna()]
        elif variable and len(events):  # a drought has a column for each mark
            periods = events[f"return_period_{variable}"]
            events = events.assign(value=events[variable].astype(float), return_period=periods)
        self._columns = {str(name): layer.to_numpy() for name, layer in sites.variables.items()}
        self._statuses = flag_names(sites["status"])
        self._codes = {k: flag_names(v) for k, v in sites.items() if "flag_values" in v.attrs}
        self._without_period = [
            k for k in served.bands if k in sites and sites[k].dims == ("site",)
        ]
        self._periods = [tidy(period) for period in self._columns["return_period"].tolist()]
        self.rows = {name: i for i, name in enumerate(self._columns.get("station", []))}
        self._events = {name: events[name].to_numpy() for name in _OBSERVED}
        self._events["used"] = self._events["used"].astype(object)
        self._events_of = events.groupby("station").indices

    def feature(self, row: int, band: Band, brief: bool) -> dict[str, Any]:
        columns = self._columns
        status, value = self._statuses[columns["status"][row]], columns[band.layer][..., row]
        about = {key: columns[key][row] if key in columns else None for key in ("station", "name")}
        about |= {"n": int(columns["n"][row]), "years": np.float32(columns["years"][row])}
        about |= {"status": status, "reason": reason_for(status)}
        at = self._periods.index(band.return_period) if band.return_period else ()
        about["value"] = np.float32(value[at])
        if not brief:
            about["levels"] = self._levels("", row)
            own = "site_return_level" in columns
            about["site_levels"] = self._levels("site_", row) if own else None
            about["layers"] = {name: self._own(name, row) for name in self._without_period}
            about["observations"] = [
                {name: column[event] for name, column in self._events.items()}
                for event in self._events_of.get(about["station"], ())
            ]
        geometry = None
        if "lon" in columns:
            lon = columns["lon"][row]
            position = [lon - 360 * (lon > 180), columns["lat"][row]]
            geometry = {"type": "Point", "coordinates": position}
        return {"type": "Feature", "geometry": geometry, "properties": about}

    def _own(self, layer: str, row: int) -> Any:
        value = self._columns[layer][row]
        return self._codes[layer][value] if layer in self._codes else np.float32(value)

    def table(self, rows: list[int], units: str) -> pd.DataFrame:
        """A row for each station and period."""
        columns, each = self._columns, len(self._periods)
        named = [key for key in ("station", "name", "lon", "lat") if key in columns]
        table = pd.DataFrame({key: np.repeat(columns[key][rows].tolist(), each) for key in named})
        table["return_period"] = self._periods * len(rows)
        for key, name in _LEVELS.items():
            table[key] = columns[name][:, rows].T.ravel().astype(np.float32)
        statuses = [self._statuses[code] for code in columns["status"][rows].repeat(each)]
        table = table.assign(units=units, status=statuses)
        table.loc[
            table["return_level"].notna() & (table["status"] == "period_too_short"), "status"
        ] = "ok"
        return table

    def _levels(self, prefix: str, row: int) -> list[dict[str, Any]]:
        return [
            {"return_period": period}
            | {
                key: np.float32(self._columns[prefix + name][i, row])
                for key, name in _LEVELS.items()
            }
            for i, period in enumerate(self._periods)
        ]


@router.get(
    "/maps/{id}/stations",
    response_class=GeoJSON,
    responses={200: {"model": schemas.Stations, "content": {"text/csv": {}}}},
)
async def stations(request: Request, id: MapId, wanted: Annotated[Wanted, Query()]) -> Response:
    """A map made from gridded records has none."""

    def make(served: ServedMap) -> Response:
        band = served.band(wanted.layer, wanted.return_period, wanted.variable)
        variable = served.variable(wanted.variable) or served.heading
        network = served.kept(
            ("network", variable.get("name")), lambda: _Network(served, variable.get("name"))
        )
        if wanted.station is not None and wanted.station not in network.rows:
            raise unknown("station", wanted.station, network.rows)
        one = wanted.station is not None and [network.rows[wanted.station]]
        rows = one or list(network.rows.values())
        if wanted.format == "csv":
            name = f"{served.id}_{wanted.station or 'stations'}"
            return csv_response(network.table(rows, variable["units"]), name)

        def pieces() -> Iterator[bytes]:
            units = to_json(variable["units"])
            yield b'{"type":"FeatureCollection","units":%s,"features":[' % units
            for at in range(0, len(rows), _BATCH):
                batch = [network.feature(row, band, wanted.brief) for row in rows[at : at + _BATCH]]
                yield b"," * bool(at) + to_json(batch)[1:-1]
            yield b"]}"

        return StreamingResponse(pieces(), media_type=GeoJSON.media_type)

    return await answer(request, id, make)
