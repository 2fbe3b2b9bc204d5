"""The layers of a kriged drought study at any places."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from evgrid.margins.levels import LevelRequest
from evgrid.models import extrapolation
from evgrid.models.drought.fields import Scaling
from evgrid.models.drought.forecast.layers import Nearest
from evgrid.models.drought.laws import Laws
from evgrid.models.drought.layers import law_layers, threshold_layers
from evgrid.models.drought.sites import SiteFitter
from evgrid.models.interface import Places
from evgrid.models.kriged.surface import KrigedFields
from evgrid.models.layers import CORRELATION
from evgrid.status import Status

_FITTED = (Status.OK, Status.PERIOD_TOO_SHORT, Status.FALLBACK_FIT)


@dataclass(frozen=True)
class DroughtSurface:
    """`statuses` are the stations' own."""

    groups: dict[str, KrigedFields]
    scaling: Scaling
    stations: Places
    statuses: np.ndarray
    forecasts: Nearest
    fitter: SiteFitter

    @cached_property
    def _judged(self) -> tuple[KDTree, np.ndarray]:
        """The stations that are deserts or have thresholds, and which are the former."""
        desert = self.statuses == Status.DESERT
        known = desert | self.groups["spread"].network.latent.fitted
        return KDTree(self.stations.points[known]), desert[known]

    def laws(
        self, places: Places, sites: np.ndarray | None, unseen: bool = False
    ) -> tuple[list[Laws], np.ndarray]:
        """With the thresholds."""
        found = {name: each.fields(places, sites, unseen) for name, each in self.groups.items()}
        means = {name: mean[:, 0] for name, (mean, _) in found.items()}
        variances = {name: covariance[:, 0, 0].clip(0) for name, (_, covariance) in found.items()}
        laws = []
        for mark, name in self.fitter.families.items():
            spare = (0, 2 - found[mark][0].shape[1])
            centre = np.pad(found[mark][0], [(0, 0), spare])
            covariance = np.pad(found[mark][1], [(0, 0), spare, spare])
            if mark != "duration":
                centre[:, 0] += self.scaling.log_deviation(means)
                covariance[:, 0, 0] += self.scaling.log_deviation(variances)
            laws.append(Laws(mark, name, centre, covariance, means["rate"], variances["rate"]))
        return laws, self.scaling.thresholds(means)

    def _kriged(self, places: Places, sites: np.ndarray | None) -> xr.Dataset:
        (laws, thresholds), units = self.laws(places, sites), self.fitter.units
        distance = self.groups["deficit"].reach.at(places)
        status = np.where((distance > 1) & (sites is None), Status.EXTRAPOLATED, Status.OK)
        layers = law_layers(laws, status, self.fitter.request, units)
        layers.update(threshold_layers(thresholds, units))
        return layers.assign(extrapolation=("site", distance, extrapolation.ATTRIBUTES))

    def layers(self, places: Places) -> xr.Dataset:
        """Around a desert station, the wetter stations say nothing."""
        tree, is_desert = self._judged
        desert = is_desert[tree.query(places.points)[1]]
        layers = _emptied(self._kriged(places, None), desert, Status.DESERT)
        return layers.assign(self.forecasts.at(places.points))

    def held_out(self, sites: np.ndarray, request: LevelRequest) -> xr.Dataset:
        laws = self.laws(self.stations[sites], sites, unseen=True)[0]
        return law_layers(laws, np.zeros(len(sites)), request, self.fitter.units)

    def at_sites(self, extremes: xr.Dataset) -> xr.Dataset:
        """A station keeps its own thresholds, which its droughts and forecasts are counted from."""
        sites, own = extremes["site"].to_numpy(), self.fitter(extremes)
        kriged = self._kriged(self.stations[sites], sites).drop_vars(
            ["threshold", "recovery_threshold"]
        )
        kriged = _emptied(kriged, ~np.isin(own["status"], _FITTED), own["status"].to_numpy())
        beside = [name for name in kriged if name in own and name != CORRELATION]
        return own.assign({f"site_{name}": own[name] for name in beside}).assign(kriged)


def _emptied(layers: xr.Dataset, empty: np.ndarray, reason: np.ndarray | int) -> xr.Dataset:
    for name, layer in layers.data_vars.items():
        if name != "extrapolation":
            filler = reason if name == "status" else np.nan
            layer.values = np.where(empty, filler, layer).astype(layer.dtype)
    return layers
