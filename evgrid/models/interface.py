"""What a model is given and what it returns. Tiling, storage and export know nothing more."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.charts import Panel, Section
from evgrid.cluster.runner import Runner
from evgrid.margins.levels import LevelRequest
from evgrid.variables import Variable


@dataclass(frozen=True)
class Places:
    """Stations or cells: positions in km over (place, 3), and covariates over (place, name)."""

    points: np.ndarray
    covariates: np.ndarray

    def __getitem__(self, index: np.ndarray | slice) -> "Places":
        return Places(self.points[index], self.covariates[index])

    def __len__(self) -> int:
        return len(self.points)


@dataclass(frozen=True)
class Terrain:
    """For models that interpolate. `map_covariates` samples the area to be mapped."""

    sites: Places
    covariate_names: tuple[str, ...]
    map_covariates: np.ndarray
    stations: np.ndarray | None = None  # their ids, unless the sites are cells
    derived: int = 0  # how many of the covariates, which come last, evgrid made itself
    crs: str = "EPSG:4326"  # of the map
    from_world: bool = False  # whether the derived ones come from the world's elevation

    @property
    def given_names(self) -> tuple[str, ...]:
        return self.covariate_names[: len(self.covariate_names) - self.derived]

    @property
    def derived_names(self) -> tuple[str, ...]:
        return self.covariate_names[len(self.given_names) :]

    def derived_column(self, ending: str) -> int | None:
        """The column of the derived covariate whose name ends so, if there is one."""
        names = (name for name in self.derived_names if name.endswith(ending))
        return next(map(self.covariate_names.index, names), None)


@dataclass(frozen=True)
class Context:
    request: LevelRequest
    units: str
    seed: int
    runner: Runner
    notes: list[str]
    terrain: Terrain | None = None
    variables: tuple[Variable, ...] = ()


class Surface(Protocol):
    """Sent to the workers, so it pickles small."""

    def layers(self, places: Places) -> xr.Dataset:
        """Every layer over `site` (last), with `status`. No value depends on the other places."""

    def held_out(self, sites: np.ndarray, request: LevelRequest) -> xr.Dataset:
        """The levels at each of `sites`, as nearly as is cheap without that site's record."""


@dataclass(frozen=True)
class Account:
    """What a model says of itself, where it has no extremes to be examined in the usual way."""

    sections: list[Section]
    panels: list[Panel]
    tables: dict[str, pd.DataFrame]
    scores: dict[str, float]
    summary: dict[str, Any]


@dataclass(frozen=True)
class Fitted:
    """`at_sites` gives the layers, and `n`, of any band of the extremes. It goes to the workers."""

    at_sites: Callable[[xr.Dataset], xr.Dataset]
    method: str  # in a few sentences, for the report
    surface: Surface | None = None
    parameters: dict[str, dict[str, Any]] = field(default_factory=dict)
    scores: dict[str, float] = field(default_factory=dict)
    sections: Callable[[], list[Section]] = list
    tables: dict[str, Any] = field(default_factory=dict)  # for the summary
    draws: Callable[[], xr.DataTree] | None = None
    caveat: str = ""  # a few words that go wherever the result is described
    covariates: tuple[str, ...] | None = None  # those in use, if not the terrain's
    panels: list[Panel] = field(default_factory=list)
    # Completes it, given the written `sites` and a sample of their extremes.
    review: Callable[["Fitted", xr.Dataset, xr.Dataset], "Fitted"] | None = None
    # Given the written `sites`, and what they are called.
    account: Callable[[xr.Dataset, str], Account] | None = None
