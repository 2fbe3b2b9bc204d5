"""GEV margins whose location, scale and shape are linear in covariates."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from evgrid.errors import InputError, listing
from evgrid.models.interface import Places, Terrain
from evgrid.models.positions import Positions, covariates_to_make
from evgrid.study_max_stable import Trend

FIELDS = ("location", "scale", "shape")
_FARTHEST_LOG = 60.0


@dataclass(frozen=True)
class Design:
    """Covariates are standardised over the gauges, and the data by `level` and `unit`."""

    covariates: tuple[tuple[str, ...], ...]  # of each field
    available: tuple[str, ...]  # the terrain's
    positions: Positions
    standards: dict[str, tuple[float, float]]
    level: float
    unit: float

    @classmethod
    def of(cls, trend: Trend, terrain: Terrain, maxima: np.ndarray) -> "Design":
        default = ["lon", "lat", *terrain.given_names]
        lists = [default if (own := getattr(trend, key)) is None else own for key in FIELDS]
        covariates = tuple(tuple(dict.fromkeys(names)) for names in lists)
        named = [name for names in covariates for name in names]
        covariates_to_make(named, terrain)
        low, level, high = np.nanquantile(maxima, [0.25, 0.4, 0.75])
        unit, known = high - low or np.nanstd(maxima), np.isfinite(maxima).any(axis=1)
        design = cls(covariates, terrain.covariate_names, Positions.over(terrain), {}, level, unit)
        gauges = design.columns(terrain.sites[known])
        design.standards.update({k: (gauges[k].mean(), gauges[k].std() or 1) for k in named})
        for key, names, matrix in zip(
            FIELDS, covariates, design.at(terrain.sites[known]), strict=True
        ):
            if np.linalg.matrix_rank(matrix, 1e-4 * len(matrix) ** 0.5) < matrix.shape[1]:
                raise InputError(
                    f"model.trend: these {known.sum()} sites cannot tell apart the {key}'s mean "
                    f"and its slopes in {listing(names)}. Name fewer, as in `{key}: [{names[0]}]`."
                    if len(names) > 1
                    else f"model.trend: every site has the same {names[0]}. Write `{key}: []`."
                )
        return design

    @cached_property
    def names(self) -> list[str]:
        return [
            f"{key}.{term}"
            for key, names in zip(FIELDS, self.covariates, strict=True)
            for term in ("intercept", *(f"per_{name}" for name in names))
        ]

    def columns(self, places: Places) -> dict[str, np.ndarray]:
        given = dict(zip(self.available, places.covariates.T, strict=True))
        wanted = {name for names in self.covariates for name in names} - given.keys()
        return self.positions.at(places, wanted) | given

    def at(self, places: Places) -> list[np.ndarray]:
        """Each field's matrix."""
        found, ones = self.columns(places), np.ones(len(places))
        standard = {k: (found[k] - mean) / sd for k, (mean, sd) in self.standards.items()}
        return [np.column_stack([ones, *(standard[k] for k in own)]) for own in self.covariates]

    def loadings(self, places: Places) -> np.ndarray:
        """Over (place, field, coefficient), from coefficients to standardised parameters."""
        loadings, start = np.zeros((len(places), len(FIELDS), len(self.names))), 0
        for field, matrix in enumerate(self.at(places)):
            loadings[:, field, start : (start := start + matrix.shape[1])] = matrix
        return loadings

    def to_data_units(self) -> tuple[np.ndarray, np.ndarray]:
        """The offset and the matrix that give the coefficients in the covariates' own units."""
        blocks = []
        for names, unit in zip(self.covariates, (self.unit, self.unit, 1), strict=True):
            mean, sd = np.reshape([self.standards[name] for name in names], (-1, 2)).T
            blocks.append(np.diag(np.append(1, 1 / sd)) * unit)
            blocks[-1][0, 1:] = -unit * mean / sd
        return self.level * np.eye(len(self.names))[0], block_diag(*blocks)


class Transformed(NamedTuple):
    """Over (site, block): log z, log dz/dy, and log z's slopes in each of a site's parameters."""

    logs: np.ndarray
    log_jacobians: np.ndarray
    slopes: np.ndarray
    parameters: np.ndarray  # over (field, site, 1)

    def site_scores(self, in_logs: np.ndarray, uses: np.ndarray) -> np.ndarray:
        """Over (field, site, block), where each value's Jacobian counts `uses` times."""
        _, scale, shape = self.parameters
        scores = (in_logs + uses * (1 - shape)) * self.slopes
        scores[1] -= uses / scale
        scores[2] -= uses * self.logs
        return scores


class Margins:
    """Of the sites. One that has no value may have any parameters."""

    def __init__(self, design: Design, sites: Places, maxima: np.ndarray) -> None:
        self.design, self.seen = design, np.isfinite(maxima)
        self.loadings, self._values = design.loadings(sites), (maxima - design.level) / design.unit
        self._known = self.seen.any(axis=1)

    def start(self) -> np.ndarray:
        """Gumbel's moments, under which no value is impossible."""
        values, located = self._values[self._known], self.loadings[self._known, 0]
        start = np.linalg.lstsq(located, np.nanmean(values, axis=1))[0]
        scale = np.nanstd(values - (located @ start)[:, None]) * 6**0.5 / np.pi
        start[0] -= np.euler_gamma * scale
        start[self.design.names.index("scale.intercept")] = scale
        return start

    def parameters(self, coefficients: np.ndarray) -> np.ndarray:
        return np.where(self._known, (self.loadings @ coefficients).T, [[0], [1], [0]])

    def transformed(self, parameters: np.ndarray) -> Transformed | None:
        """None if some value is impossible."""
        location, scale, shape = parameters[..., None]
        if (scale <= 0).any():
            return None
        x = np.where(self.seen, (self._values - location) / scale, 0)
        if ((bent := shape * x) <= -1).any():
            return None
        small, safe = np.abs(bent) < 1e-4, np.where(shape == 0, 1, shape)
        logs = np.where(small, x * (1 - bent * (1 / 2 - bent / 3)), np.log1p(bent) / safe)
        if logs.min() < -_FARTHEST_LOG:
            return None
        in_shape = np.where(small, x * x * (2 / 3 * bent - 1 / 2), (x / (1 + bent) - logs) / safe)
        in_location = -1 / (scale * (1 + bent))
        jacobians = (1 - shape) * logs - np.log(scale * self.design.unit)
        slopes = np.array([in_location, x * in_location, in_shape])
        return Transformed(logs, jacobians, slopes, parameters[..., None])

    def block_scores(self, site_scores: np.ndarray) -> np.ndarray:
        """Over (coefficient, block)."""
        return np.tensordot(self.loadings, site_scores, ((1, 0), (0, 1)))

    def alone(self, parameters: np.ndarray) -> tuple[float, np.ndarray] | None:
        """The log likelihood of independent sites, and its `site_scores`."""
        if (found := self.transformed(parameters)) is None:
            return None
        rates = np.exp(-found.logs)
        value = np.sum((found.log_jacobians - 2 * found.logs - rates)[self.seen])
        return float(value), found.site_scores((rates - 2) * self.seen, self.seen)
