"""The models. Each is a function from extremes and a `Context` to a `Fitted`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import xarray as xr

from evgrid.models.interface import Context, Fitted
from evgrid.models.kriged.model import fit_kriged
from evgrid.models.site import fit_site


@dataclass(frozen=True)
class Model:
    fit: Callable[[xr.Dataset, Any, Context], Fitted]
    interpolates: bool


MODELS = {
    "kriged": Model(fit_kriged, interpolates=True),
    "site": Model(fit_site, interpolates=False),
}
