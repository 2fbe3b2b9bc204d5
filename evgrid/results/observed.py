"""A result's extremes, each with the return period that its rank in the record suggests."""

import io

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.margins.levels import convention_of, ranked_periods
from evgrid.models.layers import CORRELATION
from evgrid.storage import Location

_TYPES = {"station": str, "time": str, "value": float, "used": bool, "reason": str}


def read_events(file: Location, sites: xr.Dataset) -> pd.DataFrame:
    if not file.is_file():
        empty = {name: pd.Series(dtype=kind) for name, kind in _TYPES.items()}
        return pd.DataFrame(empty).assign(return_period=np.nan)
    table = pd.read_csv(io.BytesIO(file.read()), dtype=_TYPES, keep_default_na=False)
    ids = sites["station"].to_numpy().tolist()
    guarded = {f"'{name}": name for name in ids}  # as `write_csv` spells what looks like a formula
    table["station"] = table["station"].map(guarded | {name: name for name in ids})
    table["return_period"] = np.nan
    if CORRELATION in sites:
        about, used = sites[CORRELATION].attrs, table[table["used"]]
        records = used.groupby("station")["value"]
        size = records.transform("size").to_numpy()
        rank = records.rank(method="first", ascending=not about["lower_tail"]).to_numpy()
        years = used["station"].map(pd.Series(sites["years"].to_numpy(), ids)).to_numpy()
        is_gev = "threshold" not in sites
        rate = about["blocks_per_year"] if is_gev else size / years
        periods = ranked_periods(rank / (size + 1), rate, is_gev, convention_of(sites))
        table.loc[used.index, "return_period"] = periods
    return table
