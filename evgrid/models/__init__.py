"""The models. Each is a function from extremes and a `Context` to a `Fitted`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from evgrid.events.bands import Bands
from evgrid.models.bayes import model as bayes
from evgrid.models.bivariate import model as bivariate
from evgrid.models.drought.model import fit_drought
from evgrid.models.interface import Context, Fitted
from evgrid.models.kriged.model import fit_kriged
from evgrid.models.max_stable import model as max_stable
from evgrid.models.poisson_copula import model as poisson_copula
from evgrid.models.site import fit_site
from evgrid.results.folder import DRAWS, DROUGHT
from evgrid.spatial.grid import MAX_CELLS


@dataclass(frozen=True)
class Model:
    fit: Callable[[Bands, Any, Context], Fitted]
    interpolates: bool
    max_sites: int
    extras: tuple[str, ...] = ()  # files and folders of its own in the result
    why_limited: str = ""  # if it is not memory
    max_pairs: int = 0  # sites, if each has two series
    band_sites: tuple[int, int] = (2048, MAX_CELLS)  # the most stations, and cells, for one task
    marks: int = 0  # variables that it makes of one series


MODELS = {
    "kriged": Model(fit_kriged, interpolates=True, max_sites=1_200_000),
    "bayes": Model(
        bayes.fit_bayes,
        interpolates=True,
        max_sites=bayes.MAX_SITES,
        extras=(DRAWS,),
        why_limited="whose time grows as the cube of their number",
    ),
    "max-stable": Model(
        max_stable.fit_max_stable,
        interpolates=True,
        max_sites=max_stable.MAX_SITES,
        why_limited="which fits them in pairs",
    ),
    "site": Model(fit_site, interpolates=False, max_sites=MAX_CELLS),
    "bivariate": Model(
        bivariate.fit_bivariate,
        interpolates=False,
        max_sites=0,
        max_pairs=bivariate.MAX_SITES,
        band_sites=(2, 512),
    ),
    "poisson-copula": Model(
        poisson_copula.fit_poisson_copula,
        interpolates=False,
        max_sites=poisson_copula.MAX_SITES,
        max_pairs=poisson_copula.MAX_PAIRED_SITES,
        band_sites=(2, 256),
    ),
    "drought": Model(
        fit_drought,
        interpolates=False,
        max_sites=5_000_000,
        extras=(DROUGHT,),
        band_sites=(64, 2048),
        marks=3,
    ),
}
