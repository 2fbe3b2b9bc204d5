"""The models. Each is a function from extremes and a `Context` to a `Fitted`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from evgrid.events.bands import Bands
from evgrid.models.bayes.model import MAX_SITES, fit_bayes
from evgrid.models.interface import Context, Fitted
from evgrid.models.kriged.model import fit_kriged
from evgrid.models.site import fit_site
from evgrid.spatial.grid import MAX_CELLS


@dataclass(frozen=True)
class Model:
    fit: Callable[[Bands, Any, Context], Fitted]
    interpolates: bool
    max_sites: int
    has_draws: bool = False


MODELS = {
    "kriged": Model(fit_kriged, interpolates=True, max_sites=1_200_000),
    "bayes": Model(fit_bayes, interpolates=True, max_sites=MAX_SITES, has_draws=True),
    "site": Model(fit_site, interpolates=False, max_sites=MAX_CELLS),
}
