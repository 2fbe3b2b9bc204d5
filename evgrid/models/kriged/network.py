"""The gauges as kriging sees them: places, observed fields, errors and trend."""

from dataclasses import dataclass, replace

import numpy as np

from evgrid.models.interface import Places, Terrain
from evgrid.models.kriged import learnt_priors
from evgrid.models.kriged.field_covariance import Block, Pairs
from evgrid.models.kriged.latent import Field, Latent
from evgrid.spatial.distances import distances_between
from evgrid.spatial.landscape import HEIGHT, RUGGEDNESS

INTERCEPT_SD = 10.0  # in units of a field's prior spread, around its mean: all but flat
SLOPE_SD = 0.6  # likewise, for one standard deviation of a covariate
DERIVED_SLOPE_SD = 0.13  # nobody chose these, and there are many


@dataclass(frozen=True)
class Trend:
    """Covariates are scaled by their spread over the gauges or the map, whichever is larger.

    With a prior on the slopes, that keeps a trend from a plain from running wild on a mountain,
    and makes collinear covariates harmless.
    """

    centre: np.ndarray
    spread: np.ndarray
    # The columns of those that are sure to matter: the user's, and the world's height. They get
    # the wider prior, and a contrast in them counts as distance.
    main: tuple[int, ...] = ()
    learnt: tuple[tuple[int, str], ...] = ()  # the columns that have a learnt prior, and its name
    terrain_columns: tuple[int, int] | None = None  # of the height and the ruggedness

    @classmethod
    def over(cls, terrain: Terrain, sites: np.ndarray, derived: bool = True) -> "Trend":
        """Without `derived`, or where the land is flat, those covariates have no effect."""
        gauges, mapped = terrain.sites.covariates[sites], terrain.map_covariates
        centre = gauges.mean(axis=0)
        spread = np.maximum(gauges.std(axis=0), np.sqrt(np.mean((mapped - centre) ** 2, axis=0)))
        spread = np.where(spread > 1e-9 * np.maximum(np.abs(centre), 1e-3), spread, np.inf)
        main = tuple(range(len(terrain.given_names)))
        height, ruggedness = terrain.derived_column(HEIGHT), terrain.derived_column(RUGGEDNESS)
        if not derived or height is None or ruggedness is None or np.isinf(spread[height]):
            spread[len(main) :] = np.inf
            return cls(centre, spread, main)
        main += (height,) * terrain.from_world
        columns = {ending: terrain.derived_column(ending) for ending in learnt_priors.SLOPES}
        learnt = tuple(
            (column, ending)
            for ending, column in columns.items()
            if column is not None and np.isfinite(spread[column])
        )
        return cls(centre, spread, main, learnt, (height, ruggedness))

    def design(self, places: Places) -> np.ndarray:
        standard = (places.covariates - self.centre) / self.spread
        return np.column_stack([np.ones(len(places)), standard])

    def prior(self, spread: float, follows_terrain: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients' prior means and deviations, for a field of that prior `spread`."""
        means, deviations = np.zeros(len(self.centre)), np.full(len(self.centre), DERIVED_SLOPE_SD)
        deviations[list(self.main)] = SLOPE_SD
        for column, name in self.learnt if follows_terrain else ():
            slope = np.array(learnt_priors.SLOPES[name]) / learnt_priors.SPREAD
            means[column], deviations[column] = slope * self.spread[column]
        return spread * np.append(0, means), spread * np.append(INTERCEPT_SD, deviations)

    def ruggedness(self, places: Places) -> np.ndarray:
        """Over the reference, or 0 if it is not known."""
        if self.terrain_columns is None:
            return np.zeros(len(places))
        return places.covariates[:, self.terrain_columns[1]] - learnt_priors.REFERENCE_RUGGEDNESS

    def pairs(self, first: Places, second: Places) -> Pairs:
        main, contrasts = list(self.main), None
        if main:
            scaled = (each.covariates[:, main] / self.spread[main] for each in (first, second))
            contrasts = distances_between(*scaled)
        ruggedness = self.ruggedness(first), self.ruggedness(second)
        return Pairs(distances_between(first.points, second.points), contrasts, ruggedness)


@dataclass(frozen=True)
class Network:
    places: Places
    latent: Latent
    trend: Trend
    means: np.ndarray  # of each field, over the whole network
    rugged: bool = False  # whether local variation grows with the ruggedness

    def __getitem__(self, sites: np.ndarray) -> "Network":
        return replace(self, places=self.places[sites], latent=self.latent[sites])

    def with_peculiar(self, variances: dict[int, np.ndarray]) -> "Network":
        fields = tuple(
            replace(field, peculiar=variances.get(index, field.peculiar))
            for index, field in enumerate(self.latent.fields)
        )
        return replace(self, latent=replace(self.latent, fields=fields))

    def trend_prior(self, field: Field) -> tuple[np.ndarray, np.ndarray]:
        return self.trend.prior(field.spread, field.follows_terrain)

    def block(self, index: int) -> Block:
        """One field's data less their prior mean, for its likelihood. It is known at every site."""
        field, design = self.latent.fields[index], self.trend.design(self.places)
        pairs = self.trend.pairs(self.places, self.places)
        means, deviations = self.trend_prior(field)
        errors = self.latent.errors.covariance(pairs.distances, [index])[0, :, 0]
        known = errors + (design * deviations**2) @ design.T + np.diag(field.peculiar)
        return Block(field.values - self.means[index] - design @ means, pairs, known)
