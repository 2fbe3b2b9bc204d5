"""The covariates of any places, those that evgrid makes among them; and their distances."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.spatial.distance import pdist

from evgrid.errors import InputError
from evgrid.models.interface import Places, Terrain
from evgrid.models.kriged.field_covariance import Block, FieldCovariance
from evgrid.models.kriged.hyperparameters import Prior, field_posterior
from evgrid.models.kriged.network import Trend
from evgrid.models.positions import Positions, covariates_to_make
from evgrid.spatial.system import precision_of
from evgrid.study_bayes import GAUGE_MEAN, Bayes

_MEAN_SPREAD = 0.4


def typical_distance(points: np.ndarray) -> float:
    apart = pdist(points)
    return float(np.median(apart[apart > 0])) / 2 if apart.any() else 1.0


@dataclass(frozen=True)
class GaugeMean:
    """The gauges' mean values, kriged on a log scale. Between them it is uncertain."""

    known: np.ndarray  # which sites it is kriged from
    gauges: Places
    trend: Trend
    covariance: FieldCovariance
    centre: float
    logs: np.ndarray  # less the centre
    precision: np.ndarray

    @classmethod
    def of(cls, terrain: Terrain, means: np.ndarray, seed: int) -> "GaugeMean":
        known = np.isfinite(means)
        gauges, logs, trend = terrain.sites[known], np.log(means[known]), Trend.over(terrain, known)
        design = trend.design(gauges) * trend.prior(_MEAN_SPREAD)[1]
        block = Block(logs - logs.mean(), trend.pairs(gauges, gauges), design @ design.T)
        prior = Prior("powered", _MEAN_SPREAD, typical_distance(gauges.points), bool(trend.main))
        found = field_posterior([block], prior, seed).covariance
        return cls(
            known,
            gauges,
            trend,
            found,
            logs.mean(),
            block.values,
            precision_of(block.matrix(found)),
        )

    def at(self, places: Places) -> tuple[np.ndarray, np.ndarray]:
        """The log's mean and standard deviation."""
        own, theirs = (
            self.trend.design(each) * self.trend.prior(_MEAN_SPREAD)[1]
            for each in (places, self.gauges)
        )
        pairs = self.trend.pairs(places, self.gauges)
        cross = self.covariance.between(pairs)
        cross += own @ theirs.T
        weights = cross @ self.precision
        variance = self.covariance.variances(pairs.ruggedness[0]) + (own**2).sum(axis=1)
        variance -= (weights * cross).sum(axis=1)
        return self.centre + weights @ self.logs, np.sqrt(variance.clip(0))

    def held_out(self) -> tuple[np.ndarray, np.ndarray]:
        """The same at each gauge, from the others."""
        own = self.precision.diagonal()
        return self.centre + self.logs - self.precision @ self.logs / own, own**-0.5


@dataclass(frozen=True)
class Covariates:
    """Its `names` are the terrain's, then those that the study asks evgrid to make."""

    terrain: Terrain
    names: tuple[str, ...]
    distance: str | list[str]
    means: np.ndarray  # each site's own, or NaN
    gauge_mean: GaugeMean | None
    derived: bool  # whether the derived covariates are in use

    @classmethod
    def of(
        cls,
        settings: Bayes,
        terrain: Terrain,
        extremes: xr.Dataset,
        outliers: np.ndarray,
        derived: bool,
        seed: int,
    ) -> "Covariates":
        made = covariates_to_make(settings.covariates_named(), terrain, GAUGE_MEAN)
        means, kriged = np.full(len(terrain.sites), np.nan), None
        if GAUGE_MEAN in made:
            means = np.where(extremes["long_enough"], extremes.get("mean", np.nan), np.nan)
            if np.isfinite(means).sum() < 3 or (means <= 0).any():
                raise InputError(
                    f"model: `{GAUGE_MEAN}` needs stations' whole records, with means above zero. "
                    "Give a raster of the mean in `grid.covariates` instead."
                )
            kriged = GaugeMean.of(terrain, np.where(outliers, np.nan, means), seed)
        return cls(
            terrain, (*terrain.covariate_names, *made), settings.distance, means, kriged, derived
        )

    @cached_property
    def _positions(self) -> Positions:
        return Positions.over(self.terrain)

    def at(self, places: Places) -> tuple[np.ndarray, np.ndarray]:
        """Over (place, name); and the deviation of the log of the gauge mean."""
        wanted = self.names[places.covariates.shape[1] :]
        made, doubt = self._positions.at(places, wanted), np.zeros(len(places))
        if self.gauge_mean:
            logs, doubt = self.gauge_mean.at(places)
            made[GAUGE_MEAN] = np.exp(logs)
        return np.column_stack([places.covariates, *(made[name] for name in wanted)]), doubt

    @cached_property
    def at_sites(self) -> np.ndarray:
        values, known = self.at(self.terrain.sites)[0], np.isfinite(self.means)
        if self.gauge_mean:
            values[known, self.names.index(GAUGE_MEAN)] = self.means[known]
        return values

    def hidden_means(self) -> tuple[np.ndarray, np.ndarray]:
        """What `at` would give of the log of the gauge mean at each site, were it not there."""
        assert self.gauge_mean
        (logs, doubt), known = self.gauge_mean.at(self.terrain.sites), self.gauge_mean.known
        logs[known], doubt[known] = self.gauge_mean.held_out()
        return logs, doubt

    @cached_property
    def trend(self) -> Trend:
        """Covariates that evgrid makes are scaled by their spread over the gauges."""
        own = Trend.over(self.terrain, np.arange(len(self.terrain.sites)), self.derived)
        made = self.at_sites[:, len(own.centre) :]
        spread = np.where(
            np.ptp(made, axis=0) > 1e-9 * np.abs(made).max(0), made.std(axis=0), np.inf
        )
        centre = np.append(own.centre, made.mean(axis=0))
        return replace(own, centre=centre, spread=np.append(own.spread, spread))

    def positions(self, places: Places, values: np.ndarray) -> np.ndarray:
        """What distances are measured between; in climate space, in standard deviations."""
        if isinstance(self.distance, list):
            columns = [self.names.index(name) for name in self.distance]
            return values[:, columns] / self.trend.spread[columns]
        if self.distance == "km":
            return places.points
        return np.column_stack(self._positions.lon_lat(places))

    @property
    def distance_unit(self) -> str:
        return "sd" if isinstance(self.distance, list) else self.distance
