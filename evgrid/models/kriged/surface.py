"""The layers of the `kriged` model at any places."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from evgrid.margins.levels import LevelRequest, Parameters
from evgrid.models import extrapolation
from evgrid.models.interface import Places
from evgrid.models.kriged.cokriging import Coefficients, Cokriging
from evgrid.models.kriged.field_covariance import FieldCovariance
from evgrid.models.kriged.network import Network
from evgrid.models.kriged.patches import Patches
from evgrid.models.layers import level_layers
from evgrid.models.site import with_own_fit
from evgrid.models.support import with_doubtful_levels
from evgrid.status import Status


@dataclass
class KrigedFields:
    """Latent fields, whatever they stand for."""

    network: Network
    patches: Patches
    covariances: tuple[FieldCovariance, ...]
    coefficients: Coefficients
    departures: np.ndarray  # over (field, site): from what the other sites predict, in deviations

    def __getstate__(self) -> dict[str, Any]:
        """Each worker solves the systems for itself: that is quicker than sending them."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def _local(self, members: np.ndarray) -> Cokriging:
        return Cokriging(self.network[members], self.covariances, self.coefficients)

    @cached_property
    def _whole(self) -> Cokriging:
        return self._local(self.patches.members(0))

    @cached_property
    def reach(self) -> extrapolation.Extrapolation:
        gauges, trend = self.network.places[self.network.latent.fitted], self.network.trend
        return extrapolation.Extrapolation(gauges, trend.main, trend.terrain_columns)

    @cached_property
    def discordance(self) -> np.ndarray:
        return np.fmax.reduce(np.abs(self.departures))

    def fields(
        self, places: Places, sites: np.ndarray | None, unseen: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The fields' mean and covariance; at the network's own `sites`, as `Cokriging` has it.

        Blending the patches' covariances errs wide, by as much as their errors differ.
        """
        count = len(self.covariances)
        mean, covariance = np.zeros((len(places), count)), np.zeros((len(places), count, count))
        for patch, (reached, weights) in self.patches.shares(places.points).items():
            members = self.patches.members(patch)
            local = self._whole if len(self.patches) == 1 else self._local(members)
            own = None
            if sites is not None:
                at = np.minimum(np.searchsorted(members, sites[reached]), len(members) - 1)
                own = np.where(members[at] == sites[reached], at, -1)
            local_mean, local_covariance = local.predict(places[reached], own, unseen)
            mean[reached] += weights[:, None] * local_mean
            covariance[reached] += weights[:, None, None] * local_covariance
        return mean, covariance


@dataclass
class KrigedSurface(KrigedFields):
    request: LevelRequest
    units: str
    shape_offset: float = 0.0  # from the pooled likelihood; see `pooled_shape`

    def parameters(
        self, places: Places, sites: np.ndarray | None, unseen: bool = False
    ) -> Parameters:
        """The distribution at each place. The arguments are those of `fields`."""
        latent = self.network.latent
        found = latent.with_local_errors(
            latent.link.parameters(*self.fields(places, sites, unseen))
        )
        found.mean[:, 2] += self.shape_offset
        return replace(
            found, zeros=latent.zeros.at(places.points, unseen) if latent.zeros else None
        )

    def layers(self, places: Places, sites: np.ndarray | None = None) -> xr.Dataset:
        latent = self.network.latent
        parameters = self.parameters(places, sites)
        distance = self.reach.at(places)
        status = np.where(distance > 1, Status.EXTRAPOLATED, Status.OK)
        if sites is not None:
            status = np.where(latent.fitted[sites], Status.OK, Status.RECORD_UNUSED)
        layers = level_layers(parameters, status, self.request, self.units, plug_in=False)
        layers = with_doubtful_levels(layers, parameters)
        return layers.assign(extrapolation=("site", distance, extrapolation.ATTRIBUTES))

    def held_out(self, sites: np.ndarray, request: LevelRequest) -> xr.Dataset:
        parameters = self.parameters(self.network.places[sites], sites, unseen=True)
        return level_layers(parameters, np.zeros(len(sites)), request, self.units, plug_in=False)

    def at_sites(self, extremes: xr.Dataset) -> xr.Dataset:
        sites = extremes["site"].to_numpy()
        layers = self.layers(self.network.places[sites], sites)
        return with_own_fit(layers, extremes, self.discordance[sites], self.request, self.units)
