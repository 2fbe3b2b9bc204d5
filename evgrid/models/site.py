"""The `site` model: each site's own fit, and nothing shared."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from evgrid.errors import InputError
from evgrid.events.bands import Bands
from evgrid.events.samples import Samples
from evgrid.margins.fit import MIN_COUNT, Fits
from evgrid.margins.levels import (
    ZERO_LAYERS,
    ZERO_SHARE,
    LevelRequest,
    Parameters,
    fitted_parameters,
)
from evgrid.margins.weibull import fit_bounded_minima
from evgrid.models.interface import Context, Fitted
from evgrid.models.layers import CORRELATION, level_layers
from evgrid.models.support import FREE_REACH, RESTRAINED_REACH, overshoots, with_doubtful_levels
from evgrid.status import Status
from evgrid.study import Site

_DISCORDANCE = {"long_name": "standard deviations from what the other sites predict", "units": "1"}
_NEAR_ZERO = 0.1  # of the mean minimum
_METHOD_NAMES = {
    "mle": "maximum likelihood",
    "penalized": "maximum likelihood with a penalty on the shape",
    "lmoments": "L-moments",
}


def site_layers(
    extremes: xr.Dataset, settings: Site, request: LevelRequest, units: str
) -> xr.Dataset:
    samples = Samples.of(extremes)
    fits = samples.fit(settings.method, settings.shape)
    if samples.is_gev and extremes.lower_tail and settings.shape is None:
        samples = _refit_bounded_minima(extremes, samples, fits)
    largest = np.fmax.reduce(samples.values, axis=1)
    implausible = (fits.statuses == Status.OK) & overshoots(fits, largest, samples.sizes)
    fits.statuses[implausible] = Status.DOUBTFUL_SHAPE
    parameters = replace(_parameters_of(extremes, fits), zeros=samples.zeros)
    fits.counts[:] = extremes["used"].sum("event")  # with the zeros, and the years only bounded
    is_free = settings.method != "penalized" and settings.shape is None
    years = extremes["exposure"].sum("year").to_numpy()
    reach = 1.01 * years * (FREE_REACH if is_free else RESTRAINED_REACH)
    layers = _layers_of(extremes, fits, parameters, request, units)
    return with_doubtful_levels(layers, parameters, reach)


def _refit_bounded_minima(extremes: xr.Dataset, samples: Samples, fits: Fits) -> Samples:
    """Where minima reach zero, or crowd so near it that the GEV fails, `fits` takes the Weibull."""
    assert samples.zeros
    lowest = np.fmax.reduce(samples.values, axis=1)
    typical = np.nansum(samples.values, axis=1) / np.maximum(samples.sizes, 1)
    failed = np.isin(fits.statuses, (Status.SHAPE_OUT_OF_RANGE, Status.DOUBTFUL_SHAPE))
    floored = (samples.zeros.share > 0) | (failed & (lowest <= 0) & (lowest > _NEAR_ZERO * typical))
    if not floored.any():
        return samples
    samples = Samples.of(extremes, floored)
    for array, refitted in zip(fits, fit_bounded_minima(samples.whole[floored]), strict=True):
        array[floored] = refitted
    return samples


def fitted_layers(
    extremes: xr.Dataset, fits: Fits, request: LevelRequest, units: str
) -> xr.Dataset:
    return _layers_of(extremes, fits, _parameters_of(extremes, fits), request, units)


def _parameters_of(extremes: xr.Dataset, fits: Fits) -> Parameters:
    is_peaks = "threshold" in extremes
    years = extremes["exposure"].sum("year").to_numpy()
    count = extremes["value"].count("event").to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        return fitted_parameters(
            fits.estimates,
            fits.covariances,
            np.where(count > 0, count / years, np.nan) if is_peaks else extremes.blocks_per_year,
            np.where(count > 0, 1 / count, np.nan) if is_peaks else 0.0,
            extremes["threshold"].to_numpy() if is_peaks else None,
            extremes.lower_tail,
        )


def _layers_of(
    extremes: xr.Dataset, fits: Fits, parameters: Parameters, request: LevelRequest, units: str
) -> xr.Dataset:
    observed = extremes["exposure"].to_numpy().any(axis=1) | extremes["value"].notnull().any(
        "event"
    )
    status = np.where(
        observed & (fits.statuses == Status.NO_DATA), Status.TOO_FEW_EVENTS, fits.statuses
    )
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
    own = own if ZERO_SHARE in layers else own.drop_vars(ZERO_LAYERS, errors="ignore")
    return layers.assign({f"site_{name}": layer for name, layer in own.data_vars.items()})


def too_little_data(is_peaks: bool, sites: int, most: int, fitted: int, needed: int) -> InputError:
    remedy = (
        "make `events.threshold` less extreme"
        if is_peaks
        else "lower `events.completeness`, or use `kind: peaks`"
    )
    return InputError(
        f"{fitted} of {sites:,} sites can be fitted, and this model needs {needed}. "
        f"A site needs `events.min_years` of record and {MIN_COUNT} extremes that vary, besides "
        f"any zeros; the most at any is {most}. Give longer records, or {remedy}."
        + (" If the records leave out dry times, set `observations.absent: dry`." * bool(most == 0))
        + (" For so few sites set `model: {kind: site}`." if fitted else "")
    )


def no_fit(sites: int, failed: int) -> InputError:
    """For records that are long enough, and yet have no fit."""
    return InputError(
        f"None of {sites:,} sites can be fitted. {failed:,} have enough extremes, but no plausible "
        "shape fits them best: they may crowd at a limit, or be of two kinds. Set `model: {kind: "
        "site, method: penalized}`, or fix `model.shape`."
    )


def fit_site(extremes: Bands, settings: Site, context: Context) -> Fitted:
    at_sites = partial(site_layers, settings=settings, request=context.request, units=context.units)
    shape = "" if settings.shape is None else f", with the shape set to {settings.shape:g}"
    return Fitted(
        at_sites,
        f"Each site was fitted alone, by {_METHOD_NAMES[settings.method]}{shape}. The bounds cover "
        "sampling error, and are approximate for a short record.",
    )
