"""How the errors of site fits are correlated, because one storm hits many gauges.

A fit's error is, to first order, the mean of its yearly scores. So two sites' errors are as
correlated as their scores are, times the overlap of their records. The scores are whitened and
turned to the axes along which neighbours agree most and least; each axis then gets a correlation
function of its own, a non-negative sum of exponentials, which keeps the whole a valid covariance.
"""

import numpy as np
import xarray as xr
from scipy.optimize import nnls
from scipy.spatial.distance import cdist

from evgrid.margins.distribution import growth, variate_of
from evgrid.models.kriged.site_errors import symmetric_power
from evgrid.spatial.covariance import Covariance

_MAX_SHARED = 0.95  # even twin gauges keep some error of their own
_BINS = 24
# What all sites share is known from few years, and looks least when no great storm has been seen,
# which is also when the levels are too low. So it is raised by this over the length of a record.
_DOUBT_YEARS = 13
UNSHARED = Covariance("exponential", (), (), 1.0)


def summed_scores(
    extremes: xr.Dataset, samples: np.ndarray, estimates: np.ndarray, shape: float
) -> xr.Dataset:
    """Each site's scores summed by year, their products, and its count of events by year.

    They are the scores of (location, log scale, shape), or of (log scale, shape).
    """
    is_gev = "threshold" not in extremes
    location, scale, own = (column[:, None] for column in estimates.T)
    y = variate_of(own, (samples - location) / scale)
    site, event = np.nonzero(np.isfinite(y))
    y = y[site, event]
    shape = max(shape, 1e-3) if shape >= 0 else float(np.clip(shape, -0.3, -1e-3))
    z, y_z, slope = growth(shape, y), np.exp(-shape * y), 1 + shape - is_gev * np.exp(-y)
    scores = np.column_stack([slope * y_z, slope * y_z * z - 1, -y - slope * (z * y_z - y) / shape])
    scores = scores if is_gev else scores[:, 1:]
    for column in scores.T:
        column -= np.bincount(site, column)[site] / np.bincount(site)[site]
    sites, years = extremes["exposure"].shape
    products = np.zeros((sites, scores.shape[1], scores.shape[1]))
    np.add.at(products, site, scores[:, :, None] * scores[:, None, :])
    cell = site * years + extremes["event_year"].to_numpy()[site, event]
    sums = np.stack([np.bincount(cell, column, sites * years) for column in scores.T], axis=-1)
    tables = {
        "sums": (("site", "year", "score"), sums.reshape(sites, years, scores.shape[1])),
        "products": (("site", "score", "score_2"), products),
        "counts": (("site", "year"), np.bincount(cell, None, sites * years).reshape(sites, years)),
    }
    return xr.Dataset(tables, {"site": extremes["site"]})


def yearly_scores(summed: xr.Dataset, exposure: np.ndarray) -> np.ndarray:
    """Over (site, year, 3), of unit variance if a year's events are independent; else NaN.

    For peaks, the third is the score of the log rate.
    """
    counts = summed["counts"].to_numpy()
    whitener = symmetric_power(summed["products"].to_numpy().sum(axis=0) / counts.sum(), -0.5)
    yearly = np.dstack([summed["sums"].to_numpy() @ whitener, counts])
    with np.errstate(invalid="ignore", divide="ignore"):
        expected = exposure * (yearly[..., -1].sum(axis=1) / exposure.sum(axis=1))[:, None]
        yearly[..., -1] -= expected
        yearly = yearly[..., :3] / np.sqrt(expected)[..., None]
    return np.where((expected > 0)[..., None], yearly, np.nan)


def fit_processes(
    scores: np.ndarray, exposure: np.ndarray, points: np.ndarray, several_a_year: bool
) -> tuple[np.ndarray, tuple[Covariance, ...]]:
    """The axes, as columns, and the covariance of the yearly scores along each."""
    weight = np.sqrt(exposure) * np.isfinite(scores[..., 0])
    scores = np.nan_to_num(scores) * weight[..., None]
    distances = cdist(points, points)
    overlap = weight**2 @ weight.T**2
    np.fill_diagonal(overlap, 0)
    pairs = overlap > 0
    if not pairs.any():
        return np.eye(scores.shape[2]), (UNSHARED,) * scores.shape[2]
    near = pairs & (distances <= np.quantile(distances[pairs], min(0.3, 10 / len(points))))
    agreement = np.einsum("iya,iyb->ab", scores, np.tensordot(near.astype(float), scores, 1))
    axes = np.linalg.eigh(agreement)[1]
    scores = scores @ axes

    # Bins are narrow at short range, where the correlation changes fastest.
    distances, overlap = distances[pairs], overlap[pairs]
    edges = np.quantile(distances, np.linspace(0, 1, _BINS + 1)[1:-1] ** 2)
    which = np.searchsorted(edges, distances)
    amount = np.bincount(which, overlap)
    filled = amount > 0
    middle = np.bincount(which, overlap * distances)[filled] / amount[filled]
    far = max(middle[-1], 1e-3)
    ranges = np.geomspace(max(middle[0], far / 200), 3 * far, 6)
    # Pairs in a bin share sites, so they tell much less than their number suggests.
    trust = amount[filled] ** 0.25
    basis = np.exp(-middle[:, None] / ranges) * trust[:, None]
    processes, doubt = [], _DOUBT_YEARS / np.median(np.count_nonzero(weight, axis=1))
    for k in range(scores.shape[2]):
        own = scores[..., k]
        variance = 1.0
        if several_a_year:  # events of one year may be alike, which widens every error
            variance = max(np.sum(own**2) / np.sum(np.maximum((weight**2).sum(1) - 1, 0.5)), 1.0)
        products = np.bincount(which, (own @ own.T)[pairs])[filled] / amount[filled]
        sills = nnls(basis, products * trust)[0]
        if sills.sum() > _MAX_SHARED * variance:
            pin = 1e3 * trust.max()
            target = np.append(products * trust, pin * _MAX_SHARED * variance)
            sills = nnls(np.vstack([basis, np.full(len(ranges), pin)]), target)[0]
        nugget, everywhere = variance - sills.sum(), np.average(products, weights=amount[filled])
        sills = np.append(sills, everywhere * doubt)
        kept, reach = sills > 0, np.append(ranges, np.inf)
        processes.append(Covariance("exponential", tuple(sills[kept]), tuple(reach[kept]), nugget))
    return axes, tuple(processes)
