"""Return levels with their uncertainty, from fitted or kriged parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import ndtri

from evgrid.errors import InputError, suggestion
from evgrid.margins.distribution import growth
from evgrid.margins.fit import RENAMED, SHAPE_CONVENTION
from evgrid.margins.level_kernel import summarise_levels
from evgrid.margins.zeros import Summarise, Zeros
from evgrid.status import Status, flag_attributes

LEVEL_LAYERS = tuple(
    f"return_level{suffix}" for suffix in ("", "_lower", "_upper", "_sd", "_predictive")
)
CONVENTIONS = {
    "annual": "a T-year level is exceeded in a year with probability 1/T",
    "recurrence": "a T-year level is exceeded once in T years on average",
}
ZERO_SHARE = "zero_share"
ZERO_LAYERS = (ZERO_SHARE, f"{ZERO_SHARE}_sd")
MAX_PERIOD = 1e7
_VAST_LOG = 70.0  # single precision holds its exponential


def convention_of(layers: xr.Dataset) -> str:
    return next(name for name, text in CONVENTIONS.items() if text == layers.attrs["convention"])


def mirrored(levels: np.ndarray) -> np.ndarray:
    """`LEVEL_LAYERS` over (layer, period, site), as they are for the negated data."""
    return levels[[0, 2, 1, 3, 4]] * np.array([-1, -1, -1, 1, -1])[:, None, None]


def period_of(rate: np.ndarray, convention: str) -> np.ndarray:
    """The return period of what happens `rate` times a year."""
    with np.errstate(divide="ignore"):
        return 1 / np.abs(rate if convention == "recurrence" else np.expm1(-rate))


def ranked_periods(
    positions: np.ndarray, rate: np.ndarray | float, is_gev: bool, convention: str
) -> np.ndarray:
    """The return periods of plotting positions, among `rate` maxima or peaks a year."""
    return period_of(rate * (-np.log(positions) if is_gev else 1 - positions), convention)


@dataclass(frozen=True)
class Parameters:
    """Jointly normal (base, log scale, shape, log rate), over the last axes.

    The base is the location or the threshold, or its logarithm if `logged`. The rate counts
    blocks or peaks a year. For a lower tail they describe the negated data. With `log_excesses`
    they describe its logarithm. With `zeros` they describe the blocks that are not zero.
    """

    mean: np.ndarray
    covariance: np.ndarray
    is_peaks: bool
    logged: bool = False
    lower_tail: bool = False
    blocks_per_year: float = 1.0
    log_excesses: bool = False
    zeros: Zeros | None = None

    def __getitem__(self, sites: np.ndarray) -> "Parameters":
        zeros = self.zeros[sites] if self.zeros else None
        return replace(self, mean=self.mean[sites], covariance=self.covariance[sites], zeros=zeros)

    def layers(self) -> dict[str, np.ndarray]:
        """The median and the standard deviation of each parameter, on its own scale."""
        names = ["threshold", "scale", "shape", "rate"]
        layers = {}
        for i, name in enumerate(names if self.is_peaks else ["location", "scale", "shape"]):
            value, variance = self.mean[..., i], np.maximum(self.covariance[..., i, i], 0.0)
            if i in (1, 3) or (i == 0 and (self.logged or self.log_excesses)):
                value = np.exp(value)
                variance = value**2 * np.exp(variance) * np.expm1(variance)
            layers[name] = -value if i == 0 and self.lower_tail else value
            layers[f"{name}_sd"] = np.sqrt(variance)
        if self.zeros:
            for name, values in zip(ZERO_LAYERS, (self.zeros.share, self.zeros.sd), strict=True):
                layers[name] = np.where(np.isnan(layers["scale"]), np.nan, values)
        return layers


@dataclass(frozen=True)
class LevelRequest:
    """Which levels are wanted."""

    periods: tuple[float, ...]
    interval: float = 0.9
    convention: str = "annual"

    def __post_init__(self) -> None:
        if self.convention not in CONVENTIONS:
            remedy = suggestion(self.convention, CONVENTIONS)
            raise InputError(f"Unknown convention '{self.convention}'. {remedy}")
        if not 0 < self.interval < 1:
            raise InputError(f"interval is {self.interval}; give a fraction, such as 0.9.")
        shortest = 1 if self.convention == "annual" else 0
        for period in self.periods:
            if not shortest < period <= MAX_PERIOD:
                raise InputError(
                    f"A return period of {period:g} years is out of range: "
                    f"{CONVENTIONS[self.convention]}, so give T above {shortest} and up to "
                    f"{MAX_PERIOD:,.0f}."
                )

    @property
    def variates(self) -> np.ndarray:
        """The Gumbel variate of each period: minus the log of the yearly exceedance rate."""
        periods = np.array(self.periods, float)
        if self.convention == "recurrence":
            return np.log(periods)
        return -np.log(-np.log1p(-1 / periods))

    @property
    def chances(self) -> np.ndarray:
        """Of lying under the median, the lower bound and the upper bound."""
        return 0.5 + np.array([0, -0.5, 0.5]) * self.interval

    def levels(self, parameters: Parameters, plug_in: bool) -> tuple[np.ndarray, np.ndarray]:
        """`LEVEL_LAYERS` over (layer, period, *sites), and where a period is too short."""
        sites = parameters.mean.shape[:-1]
        mean, covariance = parameters.mean.reshape(-1, 4), parameters.covariance.reshape(-1, 4, 4)
        parameters = replace(parameters, mean=mean, covariance=covariance)

        def shifted(period: int, which: np.ndarray, shift: np.ndarray) -> np.ndarray:
            some = parameters[which]
            some.mean[:, 3] += shift
            return self.at(period)._summarised(some, plug_in)[:, 0]

        out = self._summarised(parameters, plug_in)
        if parameters.zeros:
            form = (parameters.blocks_per_year, parameters.lower_tail)
            self.allow_for_zeros(out, parameters.zeros, shifted, *form)
        out, too_short = self.finished(out, parameters)
        return out.reshape(out.shape[:2] + sites), too_short.reshape(sites)

    def at(self, period: int) -> "LevelRequest":
        """The request for one of the periods, by its position."""
        return replace(self, periods=(self.periods[period],))

    def allow_for_zeros(
        self,
        levels: np.ndarray,
        zeros: Zeros,
        summarise: Summarise,
        blocks_per_year: float,
        lower_tail: bool,
    ) -> None:
        """See `Zeros.allow_for`."""
        variates = self.variates + np.log(blocks_per_year)
        zeros.allow_for(levels, summarise, variates, self.interval, lower_tail)

    def _summarised(self, parameters: Parameters, plug_in: bool) -> np.ndarray:
        """The upper tail's `LEVEL_LAYERS` over (layer, period, site), as if it had no zeros."""
        mean, covariance, variates = parameters.mean, parameters.covariance, self.variates
        known = np.isfinite(mean.sum(axis=1) + covariance[:, 1, 1] + covariance[:, 2, 2])
        own = (np.asarray(each[known], float, "C") for each in (mean, covariance))
        found = np.empty((len(LEVEL_LAYERS), variates.size, known.sum()))
        z = float(ndtri(0.5 + self.interval / 2))
        summarise_levels(*own, parameters.logged, variates, z, found)
        if plug_in:
            base, log_scale, shape, log_rate = mean[known].T
            grown = np.exp(log_scale) * growth(shape, variates[:, None] + log_rate)
            found[0] = (np.exp(base) if parameters.logged else base) + grown
        np.minimum(found[1], found[0], out=found[1])
        np.maximum(found[2], found[0], out=found[2])
        if known.all():
            return found
        out = np.full((*found.shape[:2], len(mean)), np.nan)
        out[..., known] = found
        return out

    def finished(self, levels: np.ndarray, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """As `levels`, from those of the upper tail over (layer, period, site), which it alters."""
        # Such a level would lie under the threshold, where the GPD says nothing.
        too_short = (self.variates[:, None] + parameters.mean[:, 3] < 0) & parameters.is_peaks
        levels[:, too_short] = np.nan
        if parameters.log_excesses:
            levels[[0, 1, 2, 4]] = np.exp(levels[[0, 1, 2, 4]].clip(max=_VAST_LOG))
            levels[3] *= levels[0]
        # Adding 0 turns a level of −0 into 0.
        return mirrored(levels) + 0.0 if parameters.lower_tail else levels, too_short.any(axis=0)


def fitted_parameters(
    estimates: np.ndarray,
    covariances: np.ndarray,
    rate: np.ndarray | float,
    rate_variance: np.ndarray | float = 0.0,
    threshold: np.ndarray | float | None = None,
    lower_tail: bool = False,
) -> Parameters:
    """Carry a fit of (location, scale, shape) to log scale. `rate_variance` is the log rate's."""
    mean = np.empty((*estimates.shape[:-1], 4))
    covariance = np.zeros((*mean.shape, 4))
    slope = np.ones(estimates.shape)
    slope[..., 1] = 1 / estimates[..., 1]
    mean[..., :3] = estimates
    with np.errstate(divide="ignore"):
        mean[..., 1], mean[..., 3] = np.log(estimates[..., 1]), np.log(rate)
    if threshold is not None:
        mean[..., 0] = threshold
    covariance[..., :3, :3] = covariances * slope[..., :, None] * slope[..., None, :]
    covariance[..., 3, 3] = rate_variance
    blocks = 1.0 if isinstance(rate, np.ndarray) else float(rate)
    return Parameters(mean, covariance, threshold is not None, False, lower_tail, blocks)


def return_levels(
    fit: xr.Dataset,
    periods: Sequence[float],
    *,
    threshold: xr.DataArray | float | None = None,
    rate: xr.DataArray | float | None = None,
    interval: float = 0.9,
    convention: str = "annual",
) -> xr.Dataset:
    """Levels of a `fit_gev` or `fit_gpd` result, over a new `return_period` dimension, in years.

    Parameters
    ----------
    threshold
        For a GPD, the threshold that the excesses are over.
    rate
        Peaks a year for a GPD, taken as a Poisson count of `fit.n`. Blocks a year for a GEV:
        by default what the maxima's dates show, or else 1.
    interval
        The probability between the bounds.
    convention
        "annual": exceeded in a year with probability 1/T. "recurrence": once in T years on average.

    Returns
    -------
    `return_level` at the fitted parameters; `return_level_lower`, `_upper`, `_sd` and
    `_predictive`, taking (location, log scale, shape, log rate) as normal; and `status`.
    """
    request = LevelRequest(tuple(np.atleast_1d(periods).tolist()), interval, convention)
    if not (isinstance(fit, xr.Dataset) and "covariance" in fit):
        raise InputError("Give the Dataset that `fit_gev` or `fit_gpd` returned.")
    is_peaks = "location" not in fit.data_vars
    renamed = {n: str(n).removesuffix(RENAMED) for n in {*fit.dims, *fit.coords}}
    renamed = {n: own for n, own in renamed.items() if own != n and own in fit.data_vars}
    if isinstance(rate, xr.DataArray):
        rate = rate.rename(
            {own: n for n, own in renamed.items() if own in {*rate.dims, *rate.coords}}
        )
    if is_peaks and (threshold is None or rate is None):
        raise InputError("Levels of a GPD need threshold= and rate= (peaks a year).")
    if not is_peaks and threshold is not None:
        raise InputError("This is a GEV fit, which has no threshold. Leave threshold= out.")

    def compute(*arrays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        base, scale, shape, rates, count, status = np.broadcast_arrays(*arrays[1:])
        free = arrays[0].shape[-1]
        covariances = np.zeros((*scale.shape, 3, 3))
        covariances[..., -free:, -free:] = arrays[0]
        parameters = fitted_parameters(
            np.stack([base, scale, shape], axis=-1),
            covariances,
            rates,
            1 / np.maximum(count, 1) if is_peaks else 0.0,
            base if is_peaks else None,
        )
        levels, too_short = request.levels(parameters, plug_in=True)
        status = np.where(too_short & (status == Status.OK), Status.PERIOD_TOO_SHORT, status)
        return np.moveaxis(levels, (0, 1), (-2, -1)), status.astype(np.uint8)

    levels, status = xr.apply_ufunc(
        compute,
        fit["covariance"],
        threshold if is_peaks else fit["location"],
        fit["scale"],
        fit["shape"],
        fit.coords.get("blocks_per_year", 1.0) if rate is None else rate,
        fit["n"],
        fit["status"],
        input_core_dims=[["parameter", "parameter_2"]] + [[]] * 6,
        output_core_dims=[["layer", "return_period"], []],
        dask="parallelized",
        output_dtypes=[float, np.uint8],
        dask_gufunc_kwargs={
            "output_sizes": {"layer": len(LEVEL_LAYERS), "return_period": len(request.periods)}
        },
        keep_attrs=False,
    )
    result = xr.Dataset(
        {
            name: levels.isel(layer=i).assign_attrs(fit["scale"].attrs)
            for i, name in enumerate(LEVEL_LAYERS)
        },
        coords={"return_period": ("return_period", list(request.periods), {"units": "year"})},
        attrs={
            "convention": CONVENTIONS[convention],
            "interval": interval,
            "shape_convention": SHAPE_CONVENTION,
        },
    )
    result = result.assign(status=status.assign_attrs(flag_attributes()))
    return result.rename({n: own for n, own in renamed.items() if own not in result})
