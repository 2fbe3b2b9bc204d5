"""A result's extremes, each with the return period that its rank in the record suggests."""

import io

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.margins.levels import convention_of, ranked_periods
from evgrid.models.drought.layers import is_drought
from evgrid.models.layers import CORRELATION
from evgrid.results.naming import variables_in
from evgrid.variables import margin_layers, names_in

_TYPES = {"station": str, "time": str, "value": float, "used": bool, "reason": str}


def read_events(content: bytes | None, sites: xr.Dataset) -> pd.DataFrame:
    """`content` is that of events.csv, which the result of a grid does not have."""
    if content is None:
        empty = {name: pd.Series(dtype=kind) for name, kind in _TYPES.items()}
        return pd.DataFrame(empty).assign(return_period=np.nan)
    blank = {name: [""] for name in ("value", "duration_hours", "total")}
    options = {"dtype": _TYPES | {"variable": str}, "keep_default_na": False, "na_values": blank}
    table = pd.read_csv(io.BytesIO(content), **options)
    ids = sites["station"].to_numpy().tolist()
    guarded = {f"'{name}": name for name in ids}  # as `write_csv` spells what looks like a formula
    table["station"] = table["station"].map(guarded | {name: name for name in ids})
    table["return_period"] = np.nan
    if is_drought(sites):
        return _with_mark_periods(table, sites)
    for name in variables_in(sites["scale"]) if CORRELATION in sites else ():
        used = table[table["used"] & (table["variable"] == name if name else True)]
        table.loc[used.index, "return_period"] = _ranked(used, margin_layers(sites, name))
    return table


def _ranked(used: pd.DataFrame, sites: xr.Dataset) -> np.ndarray:
    about, records = sites[CORRELATION].attrs, used.groupby("station")["value"]
    size = records.transform("size").to_numpy()
    rank = records.rank(method="first", ascending=not about["lower_tail"]).to_numpy()
    years = pd.Series(sites["years"].to_numpy(), sites["station"].to_numpy().tolist())
    is_gev = "threshold" not in sites
    rate = about["blocks_per_year"] if is_gev else size / used["station"].map(years).to_numpy()
    positions = rank / (size + 1)
    if "risk_share" in used:
        positions = _positions_with_gaps(used.assign(rank=rank))
    return ranked_periods(positions, rate, is_gev, convention_of(sites))


def _positions_with_gaps(used: pd.DataFrame) -> np.ndarray:
    """A product-limit estimate, which for whole years is rank / (size + 1).

    Going down from the largest, each maximum had the years not yet passed in which to occur.
    """
    ordered = used.sort_values("rank")
    remaining = ordered.groupby("station")["risk_share"].cumsum()
    factors = (remaining / (remaining + 1)).clip(1e-4)[::-1]
    return factors.groupby(ordered["station"]).cumprod()[used.index].to_numpy()


def _with_mark_periods(table: pd.DataFrame, sites: xr.Dataset) -> pd.DataFrame:
    """A drought's own `return_period` is that of its deficit."""
    used, own = table[table["used"]], sites.get("site_rate", sites["rate"])
    rate = used["station"].map(pd.Series(own.to_numpy(), sites["station"].to_numpy().tolist()))
    for mark in names_in(sites):
        records = used.groupby("station")[mark]
        positions = records.rank(method="first") / (records.transform("size") + 1)
        table[f"return_period_{mark}"] = ranked_periods(
            positions.astype(float), rate.astype(float), False, convention_of(sites)
        )
    return table.assign(return_period=table["return_period_deficit"])
