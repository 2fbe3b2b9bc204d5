"""The margins' layers at any places, with those of the dependence on a chosen place."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from evgrid.dependence.estimate import Estimate
from evgrid.dependence.process import both_exceed
from evgrid.errors import InputError, suggestion
from evgrid.margins.levels import LevelRequest
from evgrid.models.interface import Places, Surface, Terrain
from evgrid.spatial.geometry import SAME_PLACE_KM, to_km, to_lon_lat
from evgrid.study_max_stable import Place

_FARTHEST = 3  # times the network's radius, from its middle


@dataclass(frozen=True)
class Reference:
    name: str
    point: np.ndarray

    @classmethod
    def of(cls, given: str | Place | None, terrain: Terrain, known: np.ndarray) -> "Reference":
        """By default the site, among those `known`, that is nearest their middle."""
        points, ids = terrain.sites.points, terrain.stations
        middle = points[known].mean(axis=0)
        away = np.linalg.norm(points - middle, axis=1)
        if isinstance(given, Place):
            point = to_km(np.array(given.lon), np.array(given.lat))
            if (km := np.linalg.norm(point - middle)) > _FARTHEST * away.max():
                raise InputError(
                    f"model.reference is {km:,.0f} km from the middle of the sites. Are its `lon` "
                    "and `lat` swapped, or of the wrong sign?"
                )
            return cls(f"{given.lon:g}, {given.lat:g}", point)
        if given is not None and (ids is None or given not in ids):
            remedy = "" if ids is None else f"{suggestion(given, ids)} Quote an id of digits. "
            raise InputError(
                f"model.reference: there is no station '{given}'. {remedy}A place is written "
                "{lon: X, lat: Y}."
            )
        site = (
            np.argmin(np.where(known, away, np.inf)) if given is None else np.argmax(ids == given)
        )
        lon, lat = to_lon_lat(points[site])
        return cls(f"{lon:.4f}, {lat:.4f}" if ids is None else f"station {ids[site]}", points[site])


@dataclass(frozen=True)
class DependentSurface:
    margins: Surface
    margins_at_sites: Callable[[xr.Dataset], xr.Dataset]
    sites: Places
    estimate: Estimate
    reference: Reference
    request: LevelRequest
    blocks_per_year: float

    def layers(self, places: Places) -> xr.Dataset:
        return self._joined(self.margins.layers(places), places)

    def at_sites(self, extremes: xr.Dataset) -> xr.Dataset:
        return self._joined(
            self.margins_at_sites(extremes), self.sites[extremes["site"].to_numpy()]
        )

    def held_out(self, sites: np.ndarray, request: LevelRequest) -> xr.Dataset:
        return self.margins.held_out(sites, request)

    def _joined(self, layers: xr.Dataset, places: Places) -> xr.Dataset:
        reference, blocks = self.reference, self.blocks_per_year
        points = self.estimate.plane.points(
            *to_lon_lat(np.vstack([reference.point, places.points]))
        )
        elsewhere = np.linalg.norm(places.points - reference.point, axis=1) > SAME_PLACE_KM
        offsets = (points[1:] - points[0]) * elsewhere[:, None]
        coefficient, sd = self.estimate.with_sd(
            lambda process: process.extremal_coefficient(offsets)
        )
        levels = blocks * np.exp(self.request.variates)[:, None]
        neither = 1 - both_exceed(coefficient, levels)
        slope = blocks * neither ** (blocks - 1) * np.exp(-coefficient / levels) / levels
        name = f"extremal coefficient with {reference.name}"
        joint = f"chance of the return level jointly with {reference.name}"
        by_period = ("return_period", "site")
        return layers.assign(
            extremal_coefficient=_layer(
                "site", coefficient, name, "1: always together; 2: independent"
            ),
            extremal_coefficient_sd=_layer("site", sd, f"standard deviation of the {name}"),
            joint_exceedance=_layer(
                by_period,
                1 - neither**blocks,
                joint,
                "yearly chance that both exceed it in one block",
            ),
            joint_exceedance_sd=_layer(by_period, slope * sd, f"standard deviation of the {joint}"),
        )


def _layer(
    dims: str | tuple[str, str], values: np.ndarray, long_name: str, comment: str = ""
) -> xr.Variable:
    about = {"long_name": long_name, "units": "1"}
    return xr.Variable(dims, values, about | {"comment": comment} if comment else about)
