"""Do the network's extremes, taken together, fit the distributions that a model gives them?"""

import numpy as np
import xarray as xr

from evgrid.events.samples import Samples
from evgrid.margins.distribution import growth, variate_at, variate_of
from evgrid.margins.fit import Hazards, fit_samples
from evgrid.margins.levels import LevelRequest, Parameters

_CENSORED = 0.1  # of maxima: the lowest are the least like a GEV, and matter least to design
_WIDEST_VARIATE = 12.0  # a value beyond its distribution's end counts as this far out
_PERIODS = (2, 10)
_TOLERATED = (0.2, 0.35)  # in the yearly variate; for rain, about 5% and 7% of the level
_CHANCE = 4.0  # in standard errors of independent sites


def pooled_fit(extremes: xr.Dataset, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
    """Fit one distribution to all the extremes, each standardised by its own site's `parameters`.

    Returns the location, scale and shape, which are 0, 1 and 0 if the model is right, and their
    covariance if the sites were independent. They are NaN if there are too few extremes.
    """
    samples = Samples.of(extremes)
    base, log_scale, shape, _ = parameters.mean.T[..., None]
    location = (np.exp(base) if parameters.logged else base) * samples.is_gev
    variates = variate_of(shape, (samples.whole - location) / np.exp(log_scale))
    variates = variates[~np.isnan(variates)].clip(max=_WIDEST_VARIATE)
    hazards = None
    if samples.is_gev:
        kept = variates > variate_at(np.array(_CENSORED), True)
        lowest = variates[kept].min(initial=_WIDEST_VARIATE)
        variates, hazards = variates[kept], Hazards(*np.reshape([lowest, np.sum(~kept)], (2, 1, 1)))
    fit = fit_samples(variates[None], samples.is_gev, hazards=hazards)
    return fit.estimates[0], fit.covariances[0]


def check_residuals(
    extremes: xr.Dataset, parameters: Parameters
) -> tuple[dict[str, float], list[str]]:
    """Return the scores and the warnings of a model that has these `parameters` at the sites.

    A score is how much higher the model's level is than the pooled fit's, as a share of it.
    """
    known = np.isfinite(parameters.mean).all(axis=1) & extremes["long_enough"].to_numpy()
    (location, scale, shape), covariance = pooled_fit(extremes.isel(site=known), parameters[known])
    if np.isnan(scale):
        return {}, [_UNFIT] * bool(extremes["used"][known].sum() > 500)
    base, log_scale, own_shape, log_rate = parameters.mean[known].T
    base, surplus, surplus_variance = np.exp(base) if parameters.logged else base, 0.0, 0.0
    if parameters.is_peaks:
        seen = extremes["used"][known].sum().item()
        expected = np.exp(log_rate) @ extremes["exposure"][known].sum("year").to_numpy()
        surplus, surplus_variance = np.log(seen / expected), 1 / seen
        # A site's excesses are over its own threshold, not the model's smoothed one.
        own_base = extremes["threshold"].to_numpy()[known]
    else:
        own_base = base
    scores, worst = {}, (1.0, 0, 0.0)
    for period, tolerated, yearly in zip(
        _PERIODS, _TOLERATED, LevelRequest(_PERIODS).variates, strict=True
    ):
        variate = np.maximum(yearly + log_rate, 0 if parameters.is_peaks else -np.inf)
        pooled = location + scale * growth(shape, variate + surplus)
        modelled = base + np.exp(log_scale) * growth(own_shape, variate)
        seen_level = own_base + np.exp(log_scale) * growth(own_shape, pooled)
        gap = np.median((modelled - seen_level) / np.exp(log_scale + own_shape * variate))
        slopes = np.array([1, np.median(variate), np.median(variate) ** 2 / 2])
        error = np.sqrt(slopes @ covariance @ slopes + surplus_variance)
        shift = float(np.median((modelled - seen_level) / (np.abs(seen_level) + 1e-300)))
        scores[f"residual_shift_{period}y"] = -shift if parameters.lower_tail else shift
        worst = max(worst, (abs(gap) / max(tolerated, _CHANCE * error), period, shift))
    _, period, shift = worst
    note = (
        f"The network's extremes do not fit their mapped distributions: the {period}-year level is "
        f"about {abs(shift):.0%} too {'severe' if shift > 0 else 'mild'} at the sites as a whole. "
        "Do not design on this map. Compare `site_return_level` in the sites' table, and try "
        "another kind of events or model."
    )
    return scores, [note] * bool(period)


_UNFIT = (
    "The network's extremes do not fit their mapped distributions at all. Do not design on this "
    "map. Try another kind of events or model."
)
