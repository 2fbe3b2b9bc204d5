"""Compare the families of each mark, and choose one for the whole study.

One for all keeps a map from being speckled by choices that twenty droughts cannot make.
"""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from evgrid.events.droughts import DroughtRecords
from evgrid.models.drought.bootstrap import excesses_of
from evgrid.models.drought.families import FAMILIES

_CONTINUOUS = ("exponential", "weibull", "gamma", "lognormal", "gpd")
# The first is the simplest. Counts and amounts are never compared.
OFFERED = {
    "duration": ("geometric", "negative-binomial"),
    "deficit": _CONTINUOUS,
    "peak": _CONTINUOUS,
    "spells": ("geometric", "negative-binomial", "poisson"),
}
# These err least in the tail. AIC often prefers the lognormal, for the smallest droughts' sake.
USUAL = {"duration": "geometric", "deficit": "exponential", "peak": "weibull", "spells": "poisson"}
_CLEAR_GAIN, _CHANCE_GAIN = 4.0, 6.0  # in AIC, for each site; the second fades with their number
_FAILING = 0.25  # of the sites


def compared(records: DroughtRecords, mark: str) -> pd.DataFrame:
    """A row for each site and family. The likelihood ratio is against the simplest."""
    rows, tables = np.sort(excesses_of(records, mark)), list[pd.DataFrame]()
    counts, ranks = records.counts, np.arange(1, rows.shape[1] + 1)
    for name in OFFERED[mark]:
        family = FAMILIES[name]
        mean, shape = family.fit(rows)[..., None]
        with np.errstate(invalid="ignore", divide="ignore"):
            fit = np.where(np.isnan(rows), 0, family.log_density(mean, shape, rows)).sum(axis=1)
            below, under = (
                -np.expm1(-family.variate(mean, shape, rows - step))
                for step in (0, family.is_discrete)
            )
        gaps = np.fmax(ranks / counts[:, None] - below, under - (ranks - 1) / counts[:, None])
        simplest = tables[0]["log_likelihood"] if tables else fit
        is_nested = family.parameters > 1 and name != "lognormal"
        columns = {
            "site": np.arange(len(rows)),
            "variable": mark,
            "family": name,
            "scale": mean[:, 0],
            "shape": shape[:, 0],
            "log_likelihood": fit,
            "aic": 2 * family.parameters - 2 * fit,
            "likelihood_ratio_p": chdtrc(1, 2 * np.maximum(fit - simplest, 0))
            if is_nested
            else np.nan,
            "ks_distance": np.fmax.reduce(gaps, axis=1),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def gains(table: pd.DataFrame, mark: str) -> pd.DataFrame:
    """By family: its mean `gain` in AIC over the usual one, and where it is `best` or `failed`."""
    aic = table.pivot(index="site", columns="family", values="aic")[list(OFFERED[mark])]
    aic = aic.where(np.isfinite(aic))
    best = aic.eq(aic.min(axis=1), axis=0)
    gain = aic.rsub(aic[USUAL[mark]], axis=0).mean()
    return pd.DataFrame({"gain": gain, "best": best.mean(), "failed": aic.isna().mean()})


def chosen_family(table: pd.DataFrame, mark: str) -> str:
    """The usual one, unless another is clearly better."""
    if table.empty:
        return USUAL[mark]
    found, needed = gains(table, mark), _CLEAR_GAIN + _CHANCE_GAIN / table["site"].nunique() ** 0.5
    clear = found["gain"][(found["gain"] > needed) & (found["failed"] < _FAILING)]
    return str(clear.idxmax()) if len(clear) else USUAL[mark]
