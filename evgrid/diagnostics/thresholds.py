"""Compare thresholds, and choose the one whose GPD best gives the quantiles above it.

The criterion is the expected quantile discrepancy of Murphy, Tawn and Varty. Resampling makes it
pay for the noise of a high threshold as well as for the misfit of a low one.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from evgrid.arrays import Data
from evgrid.diagnostics.record import Record, for_each_record
from evgrid.errors import InputError
from evgrid.events.peaks import peaks_over_threshold
from evgrid.margins.distribution import growth, variate_at
from evgrid.margins.fit import fit_samples

NAMES = (
    "n",
    "mean_excess",
    "mean_excess_sd",
    "shape",
    "shape_sd",
    "modified_scale",
    "modified_scale_sd",
    "discrepancy",
)
LEAST_PEAKS = 25
_QUANTILES = (0.9, 0.93, 0.95, 0.96, 0.97, 0.98, 0.985, 0.99, 0.993, 0.995, 0.997, 0.998, 0.999)
_RESAMPLES = 100
_PROBABILITIES = np.arange(1, 200) / 200


def choose_threshold(
    data: Data,
    quantiles: Sequence[float] = _QUANTILES,
    *,
    separation: str = "2d",
    months: Sequence[int] | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Choose each site's threshold among `quantiles` of its values.

    Peaks are found afresh for each, as by `peaks_over_threshold`. One needs 25 to be chosen.

    Returns
    -------
    The chosen `threshold` and `chosen_quantile`; and over `quantile`, each `candidate` with its
    `n`, its `discrepancy`, and `mean_excess`, `shape` and `modified_scale` (σ − ξu) with their
    `_sd`. Above a good threshold the first of those three is linear and the others are constant.
    """
    if not len(quantiles):
        raise InputError("Give at least one quantile, such as 0.99.")
    rows = []
    for quantile in quantiles:
        peaks = peaks_over_threshold(data, quantile=quantile, separation=separation, months=months)
        found = for_each_record(
            lambda record: threshold_row(record, seed),
            {"row": len(NAMES)},
            *(peaks["excess"], "event", False, peaks["threshold"]),
        )
        columns = {name: found.isel(row=i) for i, name in enumerate(NAMES)}
        rows.append(xr.Dataset({"candidate": peaks["threshold"], **columns}))
    table = xr.concat(rows, xr.DataArray(list(quantiles), dims="quantile", name="quantile"))
    best = table["discrepancy"].idxmin("quantile")
    chosen = table["candidate"].where(table["quantile"] == best).max("quantile", keep_attrs=True)
    return table.assign(n=table["n"].astype(int), threshold=chosen, chosen_quantile=best)


def threshold_row(record: Record, seed: int) -> np.ndarray:
    """In the order of `NAMES`."""
    excesses, u = record.values, record.threshold
    if len(excesses) < LEAST_PEAKS or not record.is_fitted:
        return np.array([len(excesses)] + [np.nan] * (len(NAMES) - 1))
    (_, scale, shape), covariance = record.fit.estimates, record.fit.covariances[1:, 1:]
    return np.array(
        [
            len(excesses),
            excesses.mean(),
            excesses.std(ddof=1) / np.sqrt(len(excesses)),
            shape,
            np.sqrt(covariance[1, 1]),
            scale - shape * u,
            np.sqrt([1, -u] @ covariance @ [1, -u]),
            _discrepancy(excesses, seed),
        ]
    )


def _discrepancy(excesses: np.ndarray, seed: int) -> float:
    size = len(excesses)
    resamples = np.sort(np.random.default_rng(seed).choice(excesses, (_RESAMPLES, size)))
    _, scale, shape = fit_samples(resamples, False).estimates.T[..., None]
    if np.isnan(shape).mean() > 0.5:
        return np.nan
    share, below = np.modf(_PROBABILITIES * (size - 1))
    below = below.astype(int)
    empirical = resamples[:, below] * (1 - share) + resamples[:, below + 1] * share
    fitted = scale * growth(shape, variate_at(_PROBABILITIES, False))
    return float(np.nanmean(np.abs(fitted - empirical)))


def higher_thresholds(record: Record, seed: int) -> dict[str, np.ndarray]:
    """The record's own threshold and some higher ones, as `candidate`, with `NAMES` of each."""
    shares = np.geomspace(1, min(LEAST_PEAKS / len(record.values), 1), 9)[1:]
    raised = np.unique([0, *np.quantile(record.values, 1 - shares, method="lower")])
    rows = [
        threshold_row(
            Record(record.values[record.values > by] - by, False, record.threshold + by), seed
        )
        for by in raised
    ]
    columns = dict(zip(NAMES, np.transpose(rows), strict=True))
    return {"candidate": record.threshold + raised} | columns
