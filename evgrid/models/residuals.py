"""Do the network's extremes, taken together, fit the distributions that a model gives them?"""

import numpy as np
import xarray as xr

from evgrid.events.samples import Samples
from evgrid.margins.distribution import growth, variate_at, variate_of
from evgrid.margins.fit import Hazards, fit_samples
from evgrid.margins.levels import LevelRequest, Parameters

_CENSORED = 0.1  # of maxima: the lowest are the least like a GEV, and matter least to design
_WIDEST_VARIATE = 12.0  # a value beyond its distribution's end counts as this far out
_TOLERATED = {2: 0.2, 10: 0.35}  # by period, in the variate; for rain, about 5% and 7% of the level
_CHANCE = 4.0  # in standard errors of independent sites
_PLENTY = 500  # extremes, which always have a pooled fit if the model is anywhere near
_MISFIT = "The network's extremes do not fit their mapped distributions"
_REMEDY = (
    "Do not design on this map. Compare it with the sites' own levels in report.html, and try "
    "another kind of events or model."
)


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
    extremes, parameters = extremes.isel(site=known), parameters[known]
    pooled = pooled_fit(extremes, parameters)
    if np.isnan(pooled[0]).any():
        return {}, [f"{_MISFIT} at all. {_REMEDY}"] * bool(extremes["used"].sum() > _PLENTY)
    scores, notes = {}, []
    for period, tolerated in _TOLERATED.items():
        shift, gap, error = _shift_at(period, extremes, parameters, *pooled)
        scores[f"residual_shift_{period}y"] = -shift if parameters.lower_tail else shift
        if abs(gap) > max(tolerated, _CHANCE * error):
            notes.append(
                f"{_MISFIT}: the {period}-year level is about {abs(shift):.0%} too "
                f"{'severe' if shift > 0 else 'mild'} at the sites as a whole. {_REMEDY}"
            )
    return scores, notes[:1]


def _shift_at(
    period: int,
    extremes: xr.Dataset,
    parameters: Parameters,
    pooled: np.ndarray,
    covariance: np.ndarray,
) -> tuple[float, float, float]:
    """How far the model's level is above the pooled fit's at the median site: as a share of the
    level, and in the Gumbel variate; and the standard error of the second."""
    base, log_scale, shape, log_rate = parameters.mean.T
    base = seen_base = np.exp(base) if parameters.logged else base
    variate = LevelRequest((period,)).variates + log_rate
    surplus = surplus_variance = 0.0  # of the peaks seen over those expected, as a log
    if parameters.is_peaks:
        variate, count = variate.clip(0), extremes["used"].sum().item()
        expected = np.exp(log_rate) @ extremes["exposure"].sum("year").to_numpy()
        surplus, surplus_variance = np.log(count / expected), 1 / count
        seen_base = extremes["threshold"].to_numpy()  # the site's own, not the smoothed one
    seen_variate = pooled[0] + pooled[1] * growth(pooled[2], variate + surplus)
    seen = seen_base + np.exp(log_scale) * growth(shape, seen_variate)
    above = base + np.exp(log_scale) * growth(shape, variate) - seen
    typical = np.median(variate)
    slopes = np.array([1, typical, typical**2 / 2])  # of the pooled variate, in its parameters
    return (
        float(np.median(above / (np.abs(seen) + 1e-300))),
        float(np.median(above / np.exp(log_scale + shape * variate))),
        float(np.sqrt(slopes @ covariance @ slopes + surplus_variance)),
    )
