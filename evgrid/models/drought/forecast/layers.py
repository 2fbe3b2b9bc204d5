"""The forecast of a record's last month, as layers: at the sites, and between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from evgrid.errors import listing
from evgrid.events.droughts import DroughtRecords, month_text
from evgrid.events.episodes import State
from evgrid.events.signal import WINDOW
from evgrid.models.drought.forecast.forecaster import Forecaster
from evgrid.models.drought.forecast.training import Course
from evgrid.status import Status
from evgrid.study_drought import Forecast

STATE, FILLED = "drought_state", "n_filled_now"
_AMOUNTS = {
    "months_so_far": ("months that the {0} has lasted in {1}", "month"),
    "months_remaining": ("months that the {0} will last after {1}", "month"),
    "months_remaining_lower": ("lower {2} bound of the months after {1}", "month"),
    "months_remaining_upper": ("upper {2} bound of the months after {1}", "month"),
    "chance_ending": ("chance that the {0} ends with {1}", "1"),
    "chance_ending_lower": ("lower {2} bound of the chance of ending with {1}", "1"),
    "chance_ending_upper": ("upper {2} bound of the chance of ending with {1}", "1"),
    "ending_alarm": ("alarm that the {0} ends with {1}", "1"),
}
FORECAST_LAYERS = (STATE, *_AMOUNTS)
_FLAGS = {
    "flag_values": [*map(int, State), int(Status.OUTSIDE_BOUNDARY)],
    "flag_meanings": " ".join([*(state.name.lower() for state in State), "outside_boundary"]),
    "flag_colours": "#d9d9d9 #f0c05a #b2382b #8fa8c8 #ffffff",
}


def forecast_layers(
    records: DroughtRecords,
    usable: np.ndarray,
    packed: np.ndarray,
    settings: Forecast,
    interval: float,
    fitted: np.ndarray | None = None,
) -> xr.Dataset:
    """`usable` marks the sites that have thresholds, and `packed` holds each one's forecaster.

    The `fitted` totals, by default all, give the usual rain of each month.
    """
    course, now = Course(records, settings), records.totals.shape[1] - 1
    found, states = course.episodes()
    states[~usable] = State.UNKNOWN
    found = found.at((found.last == now) & usable[found.site])
    renumbered = found._replace(site=np.arange(len(found.site), dtype=np.int32))
    usual = (records.totals if fitted is None else fitted)[found.site]
    rows = Course(records.at(found.site), settings).rows(renumbered, usual)
    rows, values = rows.at(rows.month == now), np.full((len(_AMOUNTS), len(records)), np.nan)
    values[0, found.site] = found.duration
    able = np.flatnonzero(~np.isnan(packed[0, found.site]))
    models, which = np.unique(packed[:, found.site[able]], axis=1, return_inverse=True)
    for number, model in enumerate(models.T):
        own = able[which == number]
        values[1:, found.site[own]] = Forecaster.unpacked(model).forecast(rows.at(own), interval)
    month = month_text(records.first_month + now)
    words = (settings.episodes.removesuffix("s"), month, f"{100 * interval:g}%")
    layers = {STATE: ("site", states, {"long_name": f"state of drought in {month}"} | _FLAGS)}
    for (name, (text, units)), own in zip(_AMOUNTS.items(), values, strict=True):
        layers[name] = (
            "site",
            own.astype(np.float32),
            {"long_name": text.format(*words), "units": units},
        )
    filled = records.imputed[:, -WINDOW:].sum(axis=1, dtype=np.int32)
    about = {"long_name": f"filled months in the signal of {month}", "units": "1"}
    forecast = xr.Dataset(layers | {FILLED: ("site", filled, about)})
    forecast["ending_alarm"].attrs |= {"valid_range": [0.0, 1.0], "comment": "1 is yes, and 0 no"}
    return forecast


def filled_notes(layers: xr.Dataset, sites: xr.Dataset) -> list[str]:
    filled = (layers[FILLED].to_numpy() > 0) & (layers[STATE].to_numpy() != State.UNKNOWN)
    note = (
        f"At {listing(sites['station'].to_numpy()[filled])}, the last twelve months have gaps that "
        f"were filled, so the state is less sure. `{FILLED}` in sites.csv counts them."
    )
    return [note] if filled.any() else []


@dataclass(frozen=True)
class Nearest:
    """A state is no smooth field, so a place takes the forecast of a site within `reach` km."""

    points: np.ndarray
    layers: xr.Dataset
    reach: float

    @classmethod
    def of_stations(cls, points: np.ndarray, layers: xr.Dataset, reach: float) -> "Nearest":
        reporting = layers[STATE].to_numpy() != State.UNKNOWN
        return cls(points[reporting], layers.isel(site=reporting), reach)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)

    def at(self, points: np.ndarray, unseen: np.ndarray | bool = False) -> xr.Dataset:
        nearest = self._tree.query(points, distance_upper_bound=self.reach)[1]
        nearest, found = np.where(unseen, len(self.points), nearest), xr.Dataset()
        for name in FORECAST_LAYERS:
            layer, beyond = self.layers[name], State.UNKNOWN if name == STATE else np.nan
            found[name] = (
                "site",
                np.append(layer, beyond).astype(layer.dtype)[nearest],
                layer.attrs,
            )
        return found
