"""The layers of trend-surface margins at any places."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import ndtri

from evgrid.margins.fit import fit_samples
from evgrid.margins.levels import LevelRequest, fitted_parameters
from evgrid.margins.newton import REGULAR_SHAPES
from evgrid.models import extrapolation
from evgrid.models.interface import Context, Places
from evgrid.models.layers import level_layers
from evgrid.models.max_stable.account import deviates
from evgrid.models.max_stable.fitting import Fit, Sample, fit_independent
from evgrid.models.max_stable.trend import Design, Margins
from evgrid.models.site import with_own_fit
from evgrid.status import Status

METHOD = (
    "The location, scale and shape are linear trend surfaces. The bounds cover the errors of their "
    "coefficients, but not how far a place departs from them."
)
_NUDGE = 1e-6


@dataclass(frozen=True)
class TrendSurface:
    design: Design
    coefficients: np.ndarray
    covariance: np.ndarray
    sample: Sample
    own: np.ndarray  # each site's own location, scale and shape
    reach: extrapolation.Extrapolation
    blocks_per_year: float
    lower_tail: bool
    request: LevelRequest
    units: str

    @classmethod
    def of(cls, fit: Fit, sample: Sample, extremes: xr.Dataset, context: Context) -> "TrendSurface":
        assert fit.design and context.terrain
        interval, known = context.request.interval, np.isfinite(sample.values).any(axis=1)
        # Levels take their errors as normal, so Student's wider bounds are put into the errors.
        widening = (deviates(fit, interval) / ndtri(0.5 + interval / 2)) ** 2
        return cls(
            fit.design,
            fit.point[fit.of_trend],
            widening * fit.covariance[fit.of_trend, fit.of_trend],
            replace(sample, pairs=None),
            fit_samples(sample.values, True).estimates,
            extrapolation.Extrapolation(
                sample.sites[known], range(len(context.terrain.given_names))
            ),
            extremes.blocks_per_year,
            extremes.lower_tail,
            context.request,
            context.units,
        )

    def parameters(self, places: Places, shifts: np.ndarray | float = 0.0) -> np.ndarray:
        """Over (place, field), for the data as they are fitted."""
        standard = np.sum(self.design.loadings(places) * (self.coefficients + shifts), axis=-1)
        return standard * [self.design.unit, self.design.unit, 1] + [self.design.level, 0, 0]

    def _layers(self, places: Places, values: np.ndarray, request: LevelRequest) -> xr.Dataset:
        loadings = self.design.loadings(places) * [[self.design.unit], [self.design.unit], [1]]
        covariances = loadings @ self.covariance @ loadings.transpose(0, 2, 1)
        distance, (_, scale, shape) = self.reach.at(places), values.T
        status = np.select(
            [scale <= 0, (shape < REGULAR_SHAPES[0]) | (shape > REGULAR_SHAPES[1]), distance > 1],
            [Status.NEGATIVE_SCALE, Status.DOUBTFUL_SHAPE, Status.EXTRAPOLATED],
            Status.OK,
        )
        values = np.where((scale > 0)[:, None], values, np.nan)
        parameters = fitted_parameters(
            values, covariances, self.blocks_per_year, lower_tail=self.lower_tail
        )
        layers = level_layers(parameters, status, request, self.units, plug_in=True)
        return layers.assign(extrapolation=("site", distance, extrapolation.ATTRIBUTES))

    def layers(self, places: Places) -> xr.Dataset:
        return self._layers(places, self.parameters(places), self.request)

    def departures(self) -> np.ndarray:
        """Of each site's own location and scale from the surfaces, in its sampling deviations."""
        fitted, count = self.parameters(self.sample.sites), np.isfinite(self.sample.values).sum(1)
        # The errors of a fit of all three parameters, near the Gumbel (Prescott and Walden, 1980).
        errors = np.array([1.12, 0.81]) * np.abs(fitted[:, [1]]) / np.sqrt(count.clip(1))[:, None]
        return (self.own - fitted)[:, :2] / errors

    def at_sites(self, extremes: xr.Dataset) -> xr.Dataset:
        sites = extremes["site"].to_numpy()
        layers, unused = self.layers(self.sample.sites[sites]), np.isnan(self.sample.values[sites])
        status = layers["status"].to_numpy()
        status[unused.all(1) & np.isin(status, [Status.OK, Status.EXTRAPOLATED])] = (
            Status.RECORD_UNUSED
        )
        discordance = np.abs(self.departures()[sites]).max(axis=1)
        return with_own_fit(layers, extremes, discordance, self.request, self.units)

    def held_out(self, sites: np.ndarray, request: LevelRequest) -> xr.Dataset:
        """The coefficients move by one Newton step of the fit of independent sites."""
        margins = Margins(self.design, self.sample.sites, self.sample.values)
        parameters, loadings = margins.parameters(fit_independent(margins).point), margins.loadings

        def scores(shift: np.ndarray) -> np.ndarray:
            found = margins.alone(parameters + shift[:, None])
            return found[1].sum(axis=-1).T if found else np.zeros(parameters.T.shape)

        own = scores(np.zeros(3))
        bends = np.stack([own - scores(nudge) for nudge in _NUDGE * np.eye(3)], axis=-1) / _NUDGE
        each = loadings.transpose(0, 2, 1) @ bends @ loadings
        pulls = np.einsum("sfc,sf->sc", loadings, own)[sites, :, None]
        shifts = -np.linalg.pinv(each.sum(axis=0) - each[sites], 1e-6) @ pulls
        places = self.sample.sites[sites]
        return self._layers(places, self.parameters(places, shifts.transpose(0, 2, 1)), request)
