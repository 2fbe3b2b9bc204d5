"""The latent fields that a study asks for, with every default settled."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit

from evgrid.errors import InputError
from evgrid.models.bayes.covariates import Covariates
from evgrid.models.bayes.links import Linked
from evgrid.models.bayes.priors import SCORES, prior_tables
from evgrid.models.kriged.network import INTERCEPT_SD, SLOPE_SD
from evgrid.study_bayes import Bayes, Latent

_FLAT_SD = 100.0  # in a field's usual spreads, which no data could tell from flat
_WIDEST_SD = 3e4  # likewise; a wider prior would drown the data in rounding


@dataclass(frozen=True)
class Field:
    """`key` is the study's, and `role` the likelihood's. The terms' priors are normal."""

    key: str
    role: int
    link: str
    terms: tuple[str, ...]
    means: np.ndarray
    deviations: np.ndarray
    columns: list[int]  # of the covariates that it has a slope on
    centres: np.ndarray
    regions: tuple[int, list[float]] | None  # a covariate's column, and its breaks
    tables: np.ndarray | None  # of the hyperparameters, if it is spatial

    @property
    def name(self) -> str:
        named = {"identity": self.key, "relative": "log_dispersion"}
        return named.get(self.link, f"{self.link}_{self.key}")

    def design(self, values: np.ndarray) -> np.ndarray:
        """From covariates over (place, name)."""
        levels = np.ones((len(values), 1))
        if self.regions:
            column, breaks = self.regions
            levels = np.eye(len(breaks) + 1)[np.digitize(values[:, column], breaks)]
        return np.hstack([levels, values[:, self.columns] - self.centres])

    def term_of(self, column: int) -> int | None:
        first = len(self.terms) - len(self.columns)
        return first + self.columns.index(column) if column in self.columns else None

    def implausible(
        self,
        given: Latent,
        design: np.ndarray,
        values: np.ndarray,
        errors: np.ndarray,
        distances: np.ndarray,
    ) -> Iterator[str]:
        """Priors that are likely in other units, which the posterior hides by bending the rest."""
        middle = design.mean(axis=0)
        room = 4 * np.linalg.norm([*middle * self.deviations, values.std(), np.median(errors)])
        if (
            given.intercept not in (None, "flat")
            and abs(middle @ self.means - values.mean()) > room
        ):
            yield "intercept"
        if self.tables is not None and (given.range or given.decay) and distances.any():
            low, high = np.exp(np.interp([-1.645, 1.645], SCORES, self.tables[1]))
            if low > 20 * distances.max() or high < np.median(np.sort(distances)[:, 1]) / 5:
                yield "range" if given.range else "decay"


def make_field(linked: Linked, model: Bayes, covariates: Covariates, typical: float) -> Field:
    """`typical` is a distance between the sites."""
    key, centre, spread = linked.key, linked.centre, linked.spread
    settings, trend, terrain = model.latent(key), covariates.trend, covariates.terrain
    usual = list(terrain.covariate_names) if model.covariates is None else model.covariates
    names = (
        usual * (settings.form == "spatial") if settings.covariates is None else settings.covariates
    )
    columns = [covariates.names.index(name) for name in dict.fromkeys(names)]
    # One that does not vary says nothing, and a prior that is scaled by its spread has no width.
    columns = [column for column in columns if np.isfinite(trend.spread[column])]
    usual_slopes = np.transpose(trend.prior(spread, linked.follows_terrain))[1:]
    usual_slopes[len(terrain.covariate_names) :, 1] = SLOPE_SD * spread  # the study named these
    if settings.slopes == "flat":
        usual_slopes[:] = 0.0, _FLAT_SD * spread
    slopes = (usual_slopes / trend.spread[:, None])[columns].tolist()
    if settings.slopes and settings.slopes != "flat":
        slopes = [(settings.slopes.normal[0], settings.slopes.normal[1])] * len(columns)
    level, first = (centre, spread * (_FLAT_SD if settings.intercept else INTERCEPT_SD)), ["mean"]
    centres = trend.centre[columns]
    if settings.intercept and settings.intercept != "flat":
        level = (settings.intercept.normal[0], settings.intercept.normal[1])
        first, centres = ["intercept"], 0 * centres
    regions = None
    if settings.regions:
        ((name, breaks),) = settings.regions.items()
        regions = (covariates.names.index(name), sorted(set(breaks)))
        first = [f"region_{number + 1}" for number in range(len(regions[1]) + 1)]
        found = np.digitize(covariates.at_sites[:, regions[0]], regions[1])
        if empty := set(range(len(first))) - set(found.tolist()):
            raise InputError(
                f"model.{key}.regions: no site is in region {min(empty) + 1}. Give breaks within "
                f"the sites' range of '{name}'."
            )
    means, deviations = np.transpose([level] * len(first) + slopes)
    reaches = [1.0] * len(first) + np.abs(covariates.at_sites[:, columns] - centres).max(0).tolist()
    deviations = np.minimum(deviations, _WIDEST_SD * spread / np.array(reaches))
    terms = (*first, *(f"per_{covariates.names[column]}" for column in columns))
    tables = prior_tables(settings, spread, typical) if settings.form == "spatial" else None
    return Field(
        key, linked.role, linked.link, terms, means, deviations, columns, centres, regions, tables
    )


@dataclass(frozen=True)
class Margin:
    """What turns the fields into a GEV, or a GPD with its threshold and rate."""

    fields: tuple[Field, ...]
    is_peaks: bool
    lower_tail: bool
    threshold: float  # if it is no field
    per_year: float  # blocks, or time steps
    coupling: float  # the slope of the log scale on the log base, under a `relative` link

    @property
    def logged(self) -> bool:
        return any(field.role == 0 and field.link == "log" for field in self.fields)

    def parameters(self, values: np.ndarray) -> np.ndarray:
        """Base (or its log, if `logged`), log scale, shape and log rate, along the first axis."""
        found = np.empty((4, *values.shape[1:]))
        found[0], found[3] = self.threshold, np.log(self.per_year)
        for field, own in zip(self.fields, values, strict=True):
            if field.key == "scale" and field.link != "log":
                own = own + self.coupling * found[0] if field.link == "relative" else np.log(own)
            found[field.role] = found[3] + log_expit(own) if field.key == "rate" else own
        return found
