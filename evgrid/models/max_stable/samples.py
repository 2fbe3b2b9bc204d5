"""From the extremes to the sample that the candidates are fitted to."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from pyproj import CRS

from evgrid.dependence.forms import INDEPENDENT
from evgrid.dependence.plane import Plane
from evgrid.errors import InputError
from evgrid.margins.distribution import variate_at
from evgrid.models.interface import Terrain
from evgrid.models.kriged.latent import MIN_SITES
from evgrid.models.max_stable.fitting import Sample
from evgrid.models.max_stable.records import MIN_REPLICATES, Pairing, Records, pair_up, usable
from evgrid.models.max_stable.transforms import by_margins, by_own_fit, by_ranks
from evgrid.models.max_stable.trend import Design
from evgrid.models.site import too_little_data
from evgrid.spatial.geometry import to_lon_lat
from evgrid.study_max_stable import MaxStable

_RAREST = 100  # a margin may make a value rarer than its rank does by so many times at most


@dataclass(frozen=True)
class Prepared:
    sample: Sample
    records: Records
    pairing: Pairing | None
    designs: list[Design | None]  # of each of the study's choices
    clipped: int  # values that their margin made all but impossible


def plane_of(settings: MaxStable, terrain: Terrain) -> Plane:
    if settings.distance == "grid" and CRS(terrain.crs).is_geographic:
        raise InputError("model.distance: `grid` needs a projected `grid.crs`. Or use `km`.")
    lon, lat = to_lon_lat(terrain.sites.points.mean(axis=0))
    return Plane(settings.distance, round(float(lon), 6), round(float(lat), 6), terrain.crs)


def prepare(
    extremes: xr.Dataset,
    settings: MaxStable,
    terrain: Terrain,
    kriged: np.ndarray | None = None,
    year: int | None = None,
) -> Prepared:
    """`kriged` is the location, scale and shape over (site, parameter), for those margins."""
    lags = settings.time.lags if settings.time else 0
    records = Records.of(extremes, settings.replicate, lags, year)
    values, clipped = usable(records.maxima), 0
    if settings.margins == "ranks":
        values = by_ranks(values)
    elif settings.margins != "trend":
        logs = by_own_fit(values) if kriged is None else by_margins(values, kriged)
        values, clipped = _clipped(logs, np.isfinite(values).sum(axis=1, keepdims=True))
    seen = np.isfinite(values)
    if (sites := int(seen.any(axis=1).sum())) < MIN_SITES:
        most = int(np.isfinite(records.maxima).sum(axis=1).max())
        raise too_little_data(False, len(values), most, sites, MIN_SITES)
    pairing = None
    if settings.family != [INDEPENDENT]:
        points = terrain.sites.points
        positions = plane_of(settings, terrain).positions(*to_lon_lat(points))
        maxima = np.where(seen, records.maxima, np.nan)
        pairing = pair_up(maxima, positions, points, lags, settings.max_distance)
    if (count := records.replicates[-1] + 1) < MIN_REPLICATES:
        raise InputError(
            f"The record makes {count} replicates of {records.size} blocks, and errors need "
            f"{MIN_REPLICATES}. Give a smaller `model.replicate`, or a longer record."
        )
    designs = [Design.of(c.trend, terrain, values) if c.trend else None for c in settings.choices()]
    sample = Sample(values, records.replicates, pairing.pairs if pairing else None, terrain.sites)
    return Prepared(sample, records, pairing, designs, clipped)


def _clipped(logs: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, int]:
    least = 1 / (_RAREST * (1 + counts))
    low, high = variate_at(least, True), variate_at(1 - least, True)
    return logs.clip(low, high), int(np.sum((logs < low) | (logs > high)))
