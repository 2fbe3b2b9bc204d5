"""The `site` model: each site's own fit, and nothing shared."""

from functools import partial

import numpy as np
import xarray as xr

from evgrid.errors import InputError
from evgrid.events.bands import Bands
from evgrid.margins.fit import MIN_COUNT, Fits, fit_samples
from evgrid.margins.levels import LevelRequest, fitted_parameters
from evgrid.models.interface import Context, Fitted
from evgrid.models.layers import CORRELATION, level_layers
from evgrid.status import Status
from evgrid.study import Site

_DISCORDANCE = {"long_name": "standard deviations from what the other sites predict", "units": "1"}
_METHOD_NAMES = {
    "mle": "maximum likelihood",
    "penalized": "maximum likelihood with a penalty on the shape",
    "lmoments": "L-moments",
}


def samples_of(extremes: xr.Dataset) -> np.ndarray:
    """The maxima or the excesses in use, over (site, event)."""
    values = np.where(extremes["used"], extremes["value"], np.nan)
    return values - extremes["threshold"].to_numpy()[:, None] if "threshold" in extremes else values


def site_layers(
    extremes: xr.Dataset, settings: Site, request: LevelRequest, units: str
) -> xr.Dataset:
    is_gev = "threshold" not in extremes
    fits = fit_samples(samples_of(extremes), is_gev, settings.method, settings.shape)
    return fitted_layers(extremes, fits, request, units)


def fitted_layers(
    extremes: xr.Dataset, fits: Fits, request: LevelRequest, units: str
) -> xr.Dataset:
    is_peaks = "threshold" in extremes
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


def with_own_fit(
    layers: xr.Dataset,
    extremes: xr.Dataset,
    discordance: np.ndarray,
    request: LevelRequest,
    units: str,
) -> xr.Dataset:
    """A spatial model's layers at some sites, beside each site's own."""
    own = site_layers(extremes, Site(kind="site"), request, units)
    layers = layers.assign(n=own["n"], discordance=("site", discordance, _DISCORDANCE))
    own = own.drop_vars(["n", CORRELATION])
    return layers.assign({f"site_{name}": layer for name, layer in own.data_vars.items()})


def too_little_data(is_peaks: bool, sites: int, most: int, fitted: int, needed: int) -> InputError:
    remedy = (
        "make `events.threshold` less extreme"
        if is_peaks
        else "lower `events.completeness`, or use `kind: peaks`"
    )
    return InputError(
        f"{fitted} of {sites:,} sites can be fitted, and this model needs {needed}. "
        f"A site needs `events.min_years` of record and {MIN_COUNT} extremes that vary; the most "
        f"at any is {most}. Give longer records, or {remedy}."
        + (" For so few sites set `model: {kind: site}`." if fitted else "")
    )


def fit_site(extremes: Bands, settings: Site, context: Context) -> Fitted:
    at_sites = partial(site_layers, settings=settings, request=context.request, units=context.units)
    shape = "" if settings.shape is None else f", with the shape set to {settings.shape:g}"
    return Fitted(
        at_sites,
        f"Each site was fitted alone, by {_METHOD_NAMES[settings.method]}{shape}. The bounds cover "
        "sampling error, and are approximate for a short record.",
    )
