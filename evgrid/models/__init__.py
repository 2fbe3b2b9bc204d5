"""The models. Each is a function from extremes and a `Context` to a `Fitted`."""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from evgrid.results.folder import DRAWS, DROUGHT
from evgrid.spatial.grid import MAX_CELLS

if TYPE_CHECKING:
    from evgrid.events.bands import Bands
    from evgrid.models.interface import Context, Fitted

Fit = Callable[["Bands", Any, "Context"], "Fitted"]


@dataclass(frozen=True)
class Model:
    fit: Fit
    interpolates: bool
    max_sites: int
    extras: tuple[str, ...] = ()  # files and folders of its own in the result
    why_limited: str = ""  # if it is not memory
    max_pairs: int = 0  # sites, if each has two series
    band_sites: tuple[int, int] = (2048, MAX_CELLS)  # the most stations, and cells, for one task
    marks: int = 0  # variables that it makes of one series
    weighs_blocks: bool = False  # whether its likelihood can take a year that has gaps


def _imported_on_use(name: str) -> Fit:
    """So that no run, query or worker waits for the models that it does not use."""
    return lambda *given: resolve_name(f"{__name__}.{name}")(*given)


MODELS = {
    "kriged": Model(
        _imported_on_use("kriged.model:fit_kriged"),
        interpolates=True,
        max_sites=1_200_000,
        weighs_blocks=True,
    ),
    "bayes": Model(
        _imported_on_use("bayes.model:fit_bayes"),
        interpolates=True,
        max_sites=700,
        extras=(DRAWS,),
        why_limited="whose time grows as the cube of their number",
        weighs_blocks=True,
    ),
    "max-stable": Model(
        _imported_on_use("max_stable.model:fit_max_stable"),
        interpolates=True,
        max_sites=20_000,
        why_limited="which fits them in pairs",
    ),
    "site": Model(
        _imported_on_use("site:fit_site"),
        interpolates=False,
        max_sites=MAX_CELLS,
        weighs_blocks=True,
    ),
    "bivariate": Model(
        _imported_on_use("bivariate.model:fit_bivariate"),
        interpolates=False,
        max_sites=0,
        max_pairs=2_000_000,
        band_sites=(2, 512),
    ),
    "poisson-copula": Model(
        _imported_on_use("poisson_copula.model:fit_poisson_copula"),
        interpolates=False,
        max_sites=1_000_000,
        max_pairs=10_000,
        band_sites=(2, 256),
    ),
    "drought": Model(
        _imported_on_use("drought.model:fit_drought"),
        interpolates=False,  # unless its settings say `kriged`
        max_sites=5_000_000,
        extras=(DROUGHT,),
        band_sites=(64, 2048),
        marks=3,
    ),
}
