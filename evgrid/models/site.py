"""The `site` model: each site's own fit, and nothing shared."""

import numpy as np
import xarray as xr

from evgrid.errors import InputError
from evgrid.margins.fit import MIN_COUNT, fit_samples
from evgrid.margins.levels import LevelRequest, fitted_parameters
from evgrid.models.interface import Context, Fitted
from evgrid.models.layers import level_layers
from evgrid.status import Status
from evgrid.study import Site

_SITES_A_TASK = 4096


def samples_of(extremes: xr.Dataset) -> np.ndarray:
    """The maxima or the excesses in use, over (site, event)."""
    values = np.where(extremes["used"], extremes["value"], np.nan)
    return values - extremes["threshold"].to_numpy()[:, None] if "threshold" in extremes else values


def site_layers(
    extremes: xr.Dataset, settings: Site, request: LevelRequest, units: str
) -> xr.Dataset:
    is_peaks = "threshold" in extremes
    fits = fit_samples(samples_of(extremes), not is_peaks, settings.method, settings.shape)
    years = extremes["exposure"].sum("year").to_numpy()
    count = extremes["value"].count("event").to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        parameters = fitted_parameters(
            fits.estimates,
            fits.covariances,
            np.where(count > 0, count / years, np.nan) if is_peaks else extremes.blocks_per_year,
            np.where(count > 0, 1 / count, np.nan) if is_peaks else 0.0,
            extremes["threshold"].to_numpy() if is_peaks else None,
            extremes.lower_tail,
        )
    observed = (fits.statuses == Status.NO_DATA) & ((years > 0) | (count > 0))
    status = np.where(observed, Status.TOO_FEW_EVENTS, fits.statuses)
    layers = level_layers(parameters, status, request, units, plug_in=True)
    return layers.assign(n=("site", fits.counts, {"long_name": "extremes used", "units": "1"}))


def fit_sites(extremes: xr.Dataset, settings: Site, context: Context) -> xr.Dataset:
    starts = range(0, extremes.sizes["site"], _SITES_A_TASK)
    parts = [extremes.isel(site=slice(start, start + _SITES_A_TASK)) for start in starts]
    shared = (settings, context.request, context.units)
    return xr.concat(context.runner.map("Fitting sites", site_layers, parts, *shared), "site")


def too_little_data(extremes: xr.Dataset, fitted: int, needed: int) -> InputError:
    remedy = (
        "lower `events.threshold`"
        if "threshold" in extremes
        else "lower `events.completeness`, or use `kind: peaks`"
    )
    return InputError(
        f"{fitted} of {extremes.sizes['site']} sites can be fitted, and this model needs {needed}. "
        f"A site needs `events.min_years` of record and {MIN_COUNT} extremes that vary; the most "
        f"at any is {int(extremes['used'].sum('event').max())}. Give longer records, or {remedy}."
        + (" For so few stations set `model: {kind: site}`." if fitted else "")
    )


def fit_site(extremes: xr.Dataset, settings: Site, context: Context) -> Fitted:
    sites = fit_sites(extremes, settings, context)
    if not sites["scale"].count():
        raise too_little_data(extremes, 0, 1)
    return Fitted(sites)
